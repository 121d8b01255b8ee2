"""A batch of Kafka records as arrays, for kernels that need only their bytes."""

import itertools
import operator
import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.jit import Array, inline, kernel
from cutwater.schemas.encoded_ids import MAX_LENGTH, joined, span, span_length
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.packed import trimmed

TOMBSTONE, SAME_AS_KEY = range(2)
"""The two values that need no text. Every span is negative."""

# Row n holds what each byte does to the CRC when n more bytes follow it, so four can be taken at once.
_CRC_STEPS = np.array([[zlib.crc32(bytes([b]) + bytes(n)) for b in range(256)] for n in range(4)])
_CRC_STEPS ^= _CRC_STEPS[:, :1].copy()
_CHUNK_ROWS = 1 << 16


class Records(NamedTuple):
    crc: Array  # uint32: the key's CRC-32
    key: Array  # int64: a span of `text`
    value: Array  # int64: a span of `text`, TOMBSTONE or SAME_AS_KEY
    text: Array  # uint8

    @property
    def size(self) -> int:
        return len(self.key)

    def rows(self, which: slice | Array) -> "Records":
        return Records(self.crc[which], self.key[which], self.value[which], self.text)

    def with_value(self, value: int) -> "Records":
        """The same keys, all with TOMBSTONE or all with SAME_AS_KEY."""
        return self._replace(value=np.full_like(self.value, value))

    def copy(self) -> "Records":
        """A copy whose text has only these records."""
        (key, value), text = trimmed((self.key, self.value), self.text)
        return Records(self.crc.copy(), key, value, text)

    def chunks(self) -> Iterator["Records"]:
        """Copies of the records, a bounded number at a time, with about BATCH_BYTES of text at most."""
        start = 0
        while start < self.size:
            ahead = self.rows(slice(start, start + _CHUNK_ROWS))
            sizes = span_length(ahead.key) + span_length(ahead.value) * (ahead.value < 0)
            yield (chunk := ahead.rows(slice(np.searchsorted(np.cumsum(sizes), BATCH_BYTES) + 1)).copy())
            start += chunk.size


def records_of(keys: Sequence[bytes | None], values: Sequence[bytes | None]) -> Records:
    """Most values equal their keys, and are not copied. A null key is taken as an empty one."""
    size, differs = len(keys), bytes(map(operator.ne, keys, values))
    others = list(itertools.compress(values, differs))
    is_null = np.frombuffer(bytes(map(operator.is_, others, itertools.repeat(None))), np.bool_)
    pieces = [*keys, *itertools.compress(others, (~is_null).tobytes())]
    try:
        text = bytearray().join(pieces)  # type: ignore[arg-type]
    except TypeError:
        return records_of([key or b"" for key in keys], values)
    lengths = np.fromiter(map(len, pieces), np.int64, len(pieces))  # type: ignore[arg-type]
    if lengths.max(initial=0) > MAX_LENGTH:
        raise CutwaterError(f"A record has {lengths.max():,} bytes, so Cutwater did not write it.")
    value = np.full(size, SAME_AS_KEY, np.int64)
    records = Records(
        np.empty(size, np.uint32), np.empty(size, np.int64), value, np.frombuffer(text, np.uint8)
    )
    rows = np.flatnonzero(np.frombuffer(differs, np.bool_))
    value[rows[is_null]] = TOMBSTONE
    _find_spans(records, lengths, rows[~is_null])
    return records


def concatenate(batches: Sequence[Records]) -> Records:
    if len(batches) <= 1:
        return batches[0] if batches else records_of([], [])
    return Records(np.concatenate([each.crc for each in batches]), *joined([each[1:] for each in batches]))


@kernel
def _find_spans(records: Records, lengths: Array, rows_with_text: Array) -> None:
    """The text has every key, and then the values of `rows_with_text`."""
    at, size = 0, len(records.key)
    for row in range(size):
        records.key[row] = span(at, lengths[row])
        records.crc[row] = crc32(records.text, at, at + lengths[row])
        at += lengths[row]
    for i in range(len(rows_with_text)):
        records.value[rows_with_text[i]] = span(at, lengths[size + i])
        at += lengths[size + i]


@inline
def crc32(text: Array, at: int, end: int) -> int:
    crc = 0xFFFFFFFF
    while at + 4 <= end:
        before, crc = crc, 0
        for i in range(4):
            crc ^= _CRC_STEPS[3 - i, (before >> 8 * i ^ text[at + i]) & 0xFF]
        at += 4
    for byte in text[at:end]:
        crc = crc >> 8 ^ _CRC_STEPS[0, (crc ^ byte) & 0xFF]
    return crc ^ 0xFFFFFFFF
