"""Encodes ids, labels and props as 64-bit integers, so that a batch of them is one array and one text buffer.

A value from zero up is the number that the id spells, so `"42"` and `42` encode alike. Any other id, `"042"`
and `"-1"` too, is a negative value, a span, that gives its start and length in the batch's UTF-8 text.
"""

from collections.abc import Sequence

import numpy as np

from cutwater.jit import Array, inline

ABSENT = -1
"""The encoding of the empty text, which stands for no label or no props."""

_LENGTH_BITS = 24
MAX_LENGTH = (1 << _LENGTH_BITS) - 1
MAX_DIGITS = 19
_USUAL_DIGITS = 8
"""`text_length` counts this many digits without a branch, which ids of mixed lengths would mispredict."""
_MAX_NUMBER = 2**63 - 1
_ZERO = ord("0")
_POWERS = 10 ** np.arange(MAX_DIGITS, dtype=np.uint64)


@inline
def span(start: int, length: int) -> int:
    """Encode `text[start : start + length]` as a span, even if it spells a number. Props are always spans."""
    return ~(start << _LENGTH_BITS | length) if length else ABSENT


@inline
def span_start(encoded: int) -> int:
    return ~encoded >> _LENGTH_BITS


@inline
def span_length(encoded: int) -> int:
    return ~encoded & MAX_LENGTH


@inline
def encode_id(text: Array, start: int, length: int) -> int:
    """Encode the id or label at `text[start : start + length]`."""
    if length == 0 or length > MAX_DIGITS or (length > 1 and text[start] == _ZERO):
        return span(start, length)
    number = 0
    for i in range(start, start + length):
        digit = text[i] - _ZERO
        if not 0 <= digit <= 9 or (i - start == MAX_DIGITS - 1 and number > (_MAX_NUMBER - digit) // 10):
            return span(start, length)
        number = number * 10 + digit
    return number


@inline
def text_length(encoded: int) -> int:
    """How many bytes `write_text` writes."""
    if encoded < 0:
        return span_length(encoded)
    digits, bound = 1, 10
    for _ in range(_USUAL_DIGITS):
        digits += encoded >= bound
        bound *= 10
    while digits < MAX_DIGITS and np.uint64(encoded) >= _POWERS[digits]:
        digits += 1
    return digits


@inline
def write_text(encoded: int, text: Array, out: Array, at: int) -> int:
    """Write an encoded id's text at `out[at]`, unescaped, and return where it ends."""
    length = text_length(encoded)
    if encoded < 0:
        start = span_start(encoded)
        for i in range(length):  # with unsigned indexes, this compiles to vector code
            out[np.uint64(at + i)] = text[np.uint64(start + i)]
    else:
        number, ten = np.uint64(encoded), np.uint64(10)  # unsigned, a division is one multiplication
        for i in range(at + length - 1, at - 1, -1):
            out[np.uint64(i)] = _ZERO + np.uint8(number % ten)
            number //= ten
    return at + length


@inline
def copy_id(encoded: int, text: Array, out: Array, at: int) -> tuple[int, int]:
    """Copy an id's text, unless it is a number, to `out[at:]`. Returns its encoding there, and the end."""
    if encoded >= 0:
        return encoded, at
    return span(at, span_length(encoded)), write_text(encoded, text, out, at)


@inline
def same_text(first: int, first_text: Array, second: int, second_text: Array) -> bool:
    """Whether two encoded ids, each of its own text, are the same number or spans of the same bytes."""
    if first >= 0 or second >= 0:
        return first == second
    one = first_text[span_start(first) : span_start(first) + span_length(first)]
    other = second_text[span_start(second) : span_start(second) + span_length(second)]
    if len(one) != len(other):
        return False
    differences = 0
    for i in range(len(one)):  # over slices, this compiles to vector code
        differences |= one[i] ^ other[i]
    return differences == 0


def text_bytes(*columns: Array) -> int:
    """How many bytes of text the spans in these columns of encoded ids refer to."""
    return sum(int(np.sum(span_length(column[column < ABSENT]))) for column in columns)


def joined(batches: Sequence[Sequence[Array]]) -> list[Array]:
    """Concatenate batches, each a sequence of columns of encoded ids followed by the text they refer to."""
    shifted, start = [], 0
    for *columns, text in batches:
        shift = span(start, 1) - span(0, 1)
        shifted.append(
            [*(np.where(each < ABSENT, each + shift, each) if shift else each for each in columns), text]
        )
        start += len(text)
    return [np.concatenate(columns) for columns in zip(*shifted, strict=True)]


def text_of(encoded: int, text: Array) -> bytes:
    """Decode one encoded id, for Python callers."""
    encoded = int(encoded)
    if encoded >= 0:
        return b"%d" % encoded
    return bytes(text[span_start(encoded) : span_start(encoded) + span_length(encoded)])


def append_text(value: bytes, text: bytearray) -> int:
    """Encode one id or label, for Python callers. Its bytes are added to `text` unless it is a number."""
    encoded = encode_id(value, 0, len(value))
    return encoded if encoded >= 0 else append_span(value, text)


def append_span(value: bytes, text: bytearray) -> int:
    """Add bytes to `text`, and return their span."""
    if len(value) > MAX_LENGTH:
        raise ValueError(f"a field of {len(value):,} bytes is over the limit of {MAX_LENGTH:,}")
    text += value
    return span(len(text) - len(value), len(value))


@inline
def _byte_at(encoded: int, text: Array, position: int) -> int:
    if encoded < 0:
        return text[span_start(encoded) + position]
    for _ in range(text_length(encoded) - 1 - position):
        encoded //= 10
    return _ZERO + encoded % 10


@inline
def sorts_after(first: int, second: int, text: Array) -> bool:
    """Whether the first id's text comes after the second's, byte by byte."""
    first_length, second_length = text_length(first), text_length(second)
    if first >= 0 and second >= 0:
        longest = max(first_length, second_length)  # 19 digits fit only in an unsigned word
        first_padded = np.uint64(first) * _POWERS[longest - first_length]
        second_padded = np.uint64(second) * _POWERS[longest - second_length]
        return (first_padded > second_padded) | ((first_padded == second_padded) & (first > second))
    for i in range(min(first_length, second_length)):
        if _byte_at(first, text, i) != _byte_at(second, text, i):
            return _byte_at(first, text, i) > _byte_at(second, text, i)
    return first_length > second_length
