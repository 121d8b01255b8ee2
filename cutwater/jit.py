"""How per-edge code is compiled: three decorators, and the processor instructions that numba does not expose.

A `kernel` is called from Python, runs without the GIL and is cached on disk. An `inline` or a `subroutine`
is called from kernels only. None of them may allocate: they are compiled without reference counting, which
would otherwise cost two atomic operations for every array in every call. Callers pass scratch space in.

Signed overflow is undefined in a kernel: numba tells LLVM that `+`, `-` and `*` never wrap, and LLVM removes
branches on that promise. Hashes and generators must use `wrapping_add` and `wrapping_mul`.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, register_jitable

from cutwater.jit_cache import CHECKS_OVERFLOW, enable_cache

F = TypeVar("F", bound=Callable[..., Any])

Array = Any
"""A NumPy array inside a kernel, where numba's typing rules hold and not NumPy's."""

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

GOLDEN_GAMMA = -0x61C8864680B583EB
"""2**64 over the golden ratio, as an int64. Its multiples spread evenly over all words."""


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        enable_cache(dispatcher)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Compile a small function into each kernel that calls it."""
    return register_jitable(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def subroutine(function: F) -> F:
    """Compile a function that kernels call, and that is too large or too rarely run to copy into each."""
    return register_jitable(no_cpython_wrapper=True, **_OPTIONS)(function)


def _raising_on_overflow(instruction: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, _signature: Any, words: Any) -> Any:
        outcome = getattr(builder, f"{instruction}_with_overflow")(*words)
        with cgutils.if_unlikely(builder, builder.extract_value(outcome, 1)):
            context.call_conv.return_user_exc(builder, OverflowError, ("signed overflow in a kernel",))
        return builder.extract_value(outcome, 0)

    return generate


if CHECKS_OVERFLOW:
    for _name in "add", "sub", "mul":
        for _operator in getattr(operator, _name), getattr(operator, f"i{_name}"):
            lower_builtin(_operator, types.int64, types.int64)(_raising_on_overflow(f"s{_name}"))


@intrinsic
def wrapping_add(typing_context: Any, first: Any, second: Any) -> Any:
    """`first + second` modulo 2**64."""
    return types.int64(types.int64, types.int64), lambda _, builder, __, words: builder.add(*words)


@intrinsic
def wrapping_mul(typing_context: Any, first: Any, second: Any) -> Any:
    """`first * second` modulo 2**64."""
    return types.int64(types.int64, types.int64), lambda _, builder, __, words: builder.mul(*words)


def _address_of_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Generate the address of the row that a call's first two arguments name: an array and an index."""
    view = context.make_array(signature.args[0])(context, builder, arguments[0])
    position = context.cast(builder, arguments[1], signature.args[1], types.intp)
    stride = cgutils.unpack_tuple(builder, view.strides)[0]
    return builder.gep(builder.bitcast(view.data, cgutils.voidptr_t), [builder.mul(position, stride)])


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]`, or the start of that row. An index out of range is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, word = _address_of_row(context, builder, signature, arguments), ir.IntType(32)
        call = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        read, keep_in_all_caches, data = word(0), word(3), word(1)
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], call)
        builder.call(function, [address, read, keep_in_all_caches, data])
        return context.get_dummy_value()

    return types.none(array, index), generate


@intrinsic
def atomic_add(typing_context: Any, array: Any, index: Any, amount: Any) -> Any:
    """Add to the first 64-bit word of `array[index]`. Integer sums are the same in any order of threads."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address_of_row(context, builder, signature, arguments)
        word = builder.bitcast(address, ir.IntType(64).as_pointer())
        builder.atomic_rmw("add", word, arguments[2], "monotonic")
        return context.get_dummy_value()

    return types.none(array, index, types.int64), generate


@intrinsic
def atomic_claim(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    """Set the 32-bit `array[index]` if it is zero, and say whether it was. Only one thread succeeds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        address = builder.bitcast(_address_of_row(context, builder, signature, arguments), word.as_pointer())
        return builder.extract_value(
            builder.cmpxchg(address, word(0), builder.trunc(arguments[2], word), "monotonic"), 1
        )

    return types.boolean(array, index, types.int64), generate


@intrinsic
def count_bits(typing_context: Any, word: Any) -> Any:
    """How many bits of a 64-bit word are set."""
    return types.int64(types.int64), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


@intrinsic
def lowest_bit(typing_context: Any, word: Any) -> Any:
    """The position of the lowest set bit of a 64-bit word, or 64 if there is none."""
    return types.int64(types.int64), lambda _, builder, __, words: builder.cttz(words[0], cgutils.false_bit)


@intrinsic
def highest_bit(typing_context: Any, word: Any) -> Any:
    """The position of the highest set bit of a 64-bit word that is not zero."""

    def generate(_context: Any, builder: Any, _signature: Any, words: Any) -> Any:
        return builder.sub(ir.IntType(64)(63), builder.ctlz(words[0], ir.IntType(1)(0)))

    return types.int64(types.int64), generate


@intrinsic
def shift_down(typing_context: Any, word: Any, places: Any) -> Any:
    """`word >> places` filling with zeros. Kernels keep to int64, as numba makes int64 + uint64 a float."""
    return types.int64(types.int64, types.int64), lambda _, builder, __, words: builder.lshr(*words)


@intrinsic
def either(typing_context: Any, condition: Any, first: Any, second: Any) -> Any:
    """`first if condition else second` with no branch, for a condition that the processor cannot predict."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), generate


@inline
def natural(index: int) -> int:
    """Mark an index as from 0 to 2**31 - 1, so that numba emits no code for negative indexing."""
    return index & 0x7FFFFFFF


@inline
def scramble(word: int) -> int:
    """SplitMix64's finalizer, a bijection in which every bit of the result depends on every bit given."""
    word = wrapping_mul(word ^ shift_down(word, 30), -0x40A7B892E31B1A47)
    word = wrapping_mul(word ^ shift_down(word, 27), -0x6B2FB644ECCEEE15)
    return word ^ shift_down(word, 31)


@inline
def pick(word: int, choices: int) -> int:
    """Map a scrambled word evenly onto range(choices), with no division. `choices` is below 2**31."""
    return (shift_down(word, 32) * choices) >> 32


@inline
def draw(state: Array) -> int:
    """The next scrambled word from the generator whose state is `state[0]`."""
    state[0] = wrapping_add(state[0], GOLDEN_GAMMA)
    return scramble(state[0])
