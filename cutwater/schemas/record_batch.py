"""A batch of Kafka records as arrays, for kernels that need only their bytes."""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from cutwater.errors import CutwaterError
from cutwater.jit import Array, inline, kernel
from cutwater.schemas.encoded_ids import MAX_LENGTH, copy_id, joined, same_text, span, span_length
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.packed import trimmed

TOMBSTONE, SAME_AS_KEY = range(2)
"""The codes in `Records.value` for a null value and for one equal to its key. Every span is negative."""

# Row n holds what each byte does to the CRC when n more bytes follow it, so four can be taken at once.
_CRC_STEPS = np.array([[zlib.crc32(bytes([b]) + bytes(n)) for b in range(256)] for n in range(4)])
_CRC_STEPS ^= _CRC_STEPS[:, :1].copy()
_CHUNK_ROWS = 1 << 16
_NIL, _BIN_8, _ARRAY_16 = 0xC0, 0xC4, 0xDC
"""MessagePack's type tags. The tags after the last two are for lengths of twice as many bytes, in turn."""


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


class PackedRecords(NamedTuple):
    """Keys and values as two MessagePack arrays: the quickest way from Python's bytes to a kernel."""

    size: int
    keys: bytes
    values: bytes

    @classmethod
    def of(cls, keys: Sequence[bytes | None], values: Sequence[bytes | None]) -> "PackedRecords":
        if len(keys) != len(values):
            raise ValueError(f"There are {len(keys):,} keys, and {len(values):,} values.")
        return cls(len(keys), msgspec.msgpack.encode(keys), msgspec.msgpack.encode(values))

    @property
    def nbytes(self) -> int:
        return len(self.keys) + len(self.values)

    def unpack(self) -> Records:
        """Decode the records into arrays. A value equal to its key is not copied, and a null key is empty."""
        columns = (np.empty(self.size, kind) for kind in (np.uint32, np.int64, np.int64))
        records = Records(*columns, np.empty(self.nbytes, np.uint8))  # type: ignore[call-arg]
        keys, values = np.frombuffer(self.keys, np.uint8), np.frombuffer(self.values, np.uint8)
        used, longest = _unpack(keys, values, records)
        if longest > MAX_LENGTH:
            raise CutwaterError(f"A record has {longest:,} bytes, so Cutwater did not write it.")
        return records._replace(text=records.text[:used].copy())


def records_of(keys: Sequence[bytes | None], values: Sequence[bytes | None]) -> Records:
    return PackedRecords.of(keys, values).unpack()


def concatenate(batches: Sequence[Records]) -> Records:
    if len(batches) <= 1:
        return batches[0] if batches else records_of([], [])
    return Records(np.concatenate([each.crc for each in batches]), *joined([each[1:] for each in batches]))


@kernel
def _unpack(keys: Array, values: Array, records: Records) -> tuple[int, int]:
    """Fill `records`. Returns the bytes of text used, and the length of the longest key or value."""
    top = longest = 0
    key_end = value_end = 1 if keys[0] < _ARRAY_16 else 1 + (2 << keys[0] - _ARRAY_16)
    for row in range(len(records.key)):
        is_null = values[value_end] == _NIL
        key_start, key_end = _next_item(keys, key_end)
        value_start, value_end = _next_item(values, value_end)
        key, value = span(key_start, key_end - key_start), span(value_start, value_end - value_start)
        longest = max(longest, key_end - key_start, value_end - value_start)
        records.crc[row] = crc32(keys, key_start, key_end)
        records.key[row], top = copy_id(key, keys, records.text, top)
        if is_null:
            records.value[row] = TOMBSTONE
        elif same_text(key, keys, value, values):
            records.value[row] = SAME_AS_KEY
        else:
            records.value[row], top = copy_id(value, values, records.text, top)
    return top, longest


@inline
def _next_item(packed: Array, at: int) -> tuple[int, int]:
    """Where the bytes of the item at `at` start and end. A nil has none."""
    start, length = at + 1 + (0 if packed[at] == _NIL else 1 << packed[at] - _BIN_8), 0
    for byte in packed[at + 1 : start]:
        length = length << 8 | byte
    return start, start + length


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
