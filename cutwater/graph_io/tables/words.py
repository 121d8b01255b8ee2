"""Scans text eight bytes at a time, so that the length of a field costs no mispredicted branch.

A word is little-endian, and unsigned, since numba lets LLVM assume that signed arithmetic never overflows.
The text ends in a newline, and every scan stops at one.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from cutwater.jit import Array, inline, lowest_bit
from cutwater.schemas.encoded_ids import MAX_DIGITS

_WORD_BYTES = 8
_ZERO, _NEWLINE = b"0\n"
_u64: Any = np.uint64
_ONES, _TOPS, _ZEROS, _ABOVE_NINE = (_u64(byte * 0x0101010101010101) for byte in (1, 0x80, _ZERO, 0x76))
_PAIRS, _QUADS = _u64(0x00FF00FF00FF00FF), _u64(0x0000FFFF0000FFFF)


@intrinsic
def _load(typing_context: Any, text: Any, at: Any) -> Any:
    """Load the word at `text[at]`. Not even numba's bounds checks see this, so the caller must check."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.gep(context.make_array(text)(context, builder, arguments[0]).data, [arguments[1]])
        return builder.load(builder.bitcast(start, ir.IntType(64).as_pointer()), align=1)

    return types.uint64(text, types.int64), generate


@inline
def _first(flags: Any) -> int:
    """Return the place of the first byte whose top bit is set, or 8."""
    signed: Any = np.int64(flags & _TOPS)
    return int(lowest_bit(signed) >> 3)


@inline
def read_number(text: Array, start: int) -> tuple[int, int]:
    """Return the encoded id of the digits here, or -1 if they are no plain number, and where they end."""
    number, at = _u64(0), start
    if at + _WORD_BYTES <= len(text):
        digits = _load(text, at) ^ _ZEROS
        count = _first((digits + _ABOVE_NINE) | digits)
        if count:
            number = digits << _u64(64 - 8 * count)
            number = (number * _u64(10 << 8 | 1)) >> _u64(8) & _PAIRS
            number = (number * _u64(100 << 16 | 1)) >> _u64(16) & _QUADS
            number = (number * _u64(10_000 << 32 | 1)) >> _u64(32)
        at += count
    while _ZERO <= text[at] <= _ZERO + 9:
        number, at = number * _u64(10) + _u64(text[at] - _ZERO), at + 1
    signed: Any = np.int64(number)
    is_plain = 0 < at - start < MAX_DIGITS and (text[start] != _ZERO or at == start + 1)
    return signed if is_plain else -1, at


@inline
def _equal(word: Any, byte: int) -> Any:
    """Sets the top bit of the first byte that equals `byte`, and of none before it."""
    differences = word ^ (_ONES * _u64(byte))
    return (differences - _ONES) & ~differences


@inline
def find_either(text: Array, at: int, one: int, other: int) -> int:
    """Find the next place of either byte, or of a newline."""
    while at + _WORD_BYTES <= len(text):
        word = _load(text, at)
        count = _first(_equal(word, one) | _equal(word, other) | _equal(word, _NEWLINE))
        at += count
        if count < _WORD_BYTES:
            return at
    while text[at] != one and text[at] != other and text[at] != _NEWLINE:
        at += 1
    return at


@inline
def skip_ascii(text: Array, at: int, end: int) -> int:
    """Pass some of the ASCII other than zero bytes that starts here, and nothing else. May pass `end`."""
    while at < end and at + _WORD_BYTES <= len(text):
        word = _load(text, at)
        count = _first(word | _equal(word, 0))
        at += count
        if count < _WORD_BYTES:
            break
    return at
