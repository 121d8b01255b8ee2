"""The loop over the parts in one word of a bitset, as an iterator for kernels.

numba does not inline a generator, with which such a loop takes 2.5 times as long.
"""

from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model
from numba.types import CPointer


class _SetBits(types.SimpleIteratorType):  # type: ignore[name-defined]
    """The iterator's type. Its value points to the word's number and the bits that are left, on the stack."""


register_model(_SetBits)(lambda manager, _: models.PointerModel(manager, CPointer(types.int64)))


@intrinsic
def set_bits(typing_context: Any, word: Any, bits: Any) -> Any:
    """Iterate, rising, over the parts whose `bits` are set in word number `word` of a bitset."""

    def generate(_context: Any, builder: Any, _signature: Any, words: Any) -> Any:
        state = cgutils.alloca_once_value(builder, cgutils.pack_array(builder, words))
        return cgutils.gep_inbounds(builder, state, 0, 0)

    return _SetBits("set_bits", types.int64)(types.int64, types.int64), generate


@lower_builtin("iternext", _SetBits)
def _next_part(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    word, bits = builder.load(arguments[0]), builder.load(left := cgutils.gep(builder, arguments[0], 1))
    builder.store(builder.and_(bits, builder.sub(bits, bits.type(1))), left)
    part = builder.or_(builder.shl(word, word.type(6)), builder.cttz(bits, cgutils.false_bit))
    part = builder.and_(part, part.type(0x7FFFFFFF))  # so that numba emits no code for negative indexing
    return cgutils.make_anonymous_struct(builder, [part, cgutils.is_not_null(builder, bits)])
