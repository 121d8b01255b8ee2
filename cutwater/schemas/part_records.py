"""The records of the part topics, written from changes and read back as events.

A key is the edge as compact JSON. A value is the key itself, or the key with `props` as one more field.
"""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from cutwater.errors import CutwaterError
from cutwater.jit import Array, inline, kernel
from cutwater.schemas import event_json
from cutwater.schemas.changes import NOWHERE, ChangeBatch
from cutwater.schemas.commits import CHECKSUM_MODULUS
from cutwater.schemas.encoded_ids import ABSENT, MAX_DIGITS, append_span, text_bytes
from cutwater.schemas.events import DELETE, EventBatch
from cutwater.schemas.json_scan import CLOSE_OBJECT, word
from cutwater.schemas.json_write import LONGEST_ESCAPE, put, put_string

_SRC, _THEN_DST, _THEN_LABEL = word(b'{"src":'), word(b',"dst":'), word(b',"label":')
_THEN_PROPS = b',"props":'
_PARSED_AT_ONCE = 100_000
_FIXED_BYTES = len(b'{"src":"","dst":"","label":""}\0') + 3 * MAX_DIGITS

# Row n holds what each byte does to the CRC when n more bytes follow it, so four can be taken at once.
_CRC_STEPS = np.array([[zlib.crc32(bytes([b]) + bytes(n)) for b in range(256)] for n in range(4)])
_CRC_STEPS ^= _CRC_STEPS[:, :1].copy()


class ForeignRecord(CutwaterError):
    """A record on a part topic that no agent wrote."""


class EdgeKey(msgspec.Struct, omit_defaults=True, gc=False):
    src: str
    dst: str
    label: str = ""


class Keys(NamedTuple):
    """The keys of a batch of changes, each followed by a zero byte, which JSON never holds."""

    text: Array
    hashes: Array

    def split(self) -> list[bytes]:
        return self.text.tobytes().split(b"\0")[:-1]


class PartRecords(NamedTuple):
    """One part's records in a commit, and what they add to its edge count and its checksum."""

    part: int
    keys: list[bytes]
    values: list[bytes | None]
    edges: int
    checksum: int


def keys_of(changes: ChangeBatch) -> Keys:
    columns = changes.src, changes.dst, changes.label
    text = np.empty(changes.size * _FIXED_BYTES + text_bytes(*columns) * LONGEST_ESCAPE, np.uint8)
    hashes = np.empty(changes.size, np.int64)
    return Keys(text[: _write_keys(*columns, changes.text, text, hashes)], hashes)


def gains(changes: ChangeBatch, hashes: Array, k: int) -> Array:
    """Two rows: what the changes add to each part's edge count, and to its checksum."""
    sums = np.zeros((2, k + 1), np.int64)  # NOWHERE falls in the last column
    for parts, sign in (changes.new, 1), (changes.old, -1):
        np.add.at(sums[0], parts, sign)
        np.add.at(sums[1], parts, sign * hashes)
    return sums[:, :k]


def checksum(keys: Iterable[bytes]) -> int:
    return sum(map(zlib.crc32, keys)) % CHECKSUM_MODULUS


def records_by_part(
    changes: ChangeBatch, keys: list[bytes], gained: Array, props: Mapping[int, bytes], unchanged: list[int]
) -> list[PartRecords]:
    """Build each part's records. `props` maps a row to its props, and `unchanged` rows get no record."""
    key_column = np.fromiter(keys, object, len(keys))
    value_column = key_column.copy()
    for row, content in props.items():
        value_column[row] = value_of(keys[row], content)
    on, off = changes.new != NOWHERE, (changes.old != NOWHERE) & (changes.old != changes.new)
    on[unchanged] = False
    parts = np.concatenate([changes.old[off], changes.new[on]])
    order = np.argsort(parts, kind="stable")
    key_column = np.concatenate([key_column[off], key_column[on]])[order]
    value_column = np.concatenate([np.full(off.sum(), None), value_column[on]])[order]
    ends = np.cumsum(np.bincount(parts)).tolist()
    return [
        PartRecords(
            part, key_column[start:end].tolist(), value_column[start:end].tolist(), *gained[:, part].tolist()
        )
        for part, (start, end) in enumerate(zip([0, *ends], ends, strict=False))
        if start < end
    ]


def value_of(key: bytes, props: bytes) -> bytes:
    return b"%b%b%b}" % (key[:-1], _THEN_PROPS, props)


def props_of(key: bytes, value: bytes) -> bytes:
    """The props in a record's value, which are empty if it has none."""
    if value == key:
        return b""
    start = key[:-1] + _THEN_PROPS
    if not (value.startswith(start) and value.endswith(b"}")):
        raise ForeignRecord(f"the value {value[:100]!r} is not that of its key {key[:100]!r}")
    return value[len(start) : -1]


def parse_keys(keys: Sequence[bytes]) -> Iterator[EdgeKey]:
    """Decode part keys as Python objects, with no kernel. Raises msgspec.DecodeError if one is no edge."""
    for start in range(0, len(keys), _PARSED_AT_ONCE):
        array = b"[%b]" % b",".join(keys[start : start + _PARSED_AT_ONCE])
        yield from msgspec.json.decode(array, type=list[EdgeKey])


def read_keys(keys: Sequence[bytes]) -> EventBatch:
    """Decode part keys as insert events. Raises ForeignRecord."""
    batch, unread = event_json.decode([key and b'{"op":"insert",' + key[1:] for key in keys])
    for row, _ in unread:
        raise ForeignRecord(f"the key {keys[row] and keys[row][:100]!r} is not an edge")
    return batch


def read_records(keys: list[bytes], values: list[bytes | None]) -> EventBatch:
    """Decode part records as events: an insert for each value, and a delete for each tombstone."""
    batch = read_keys(keys)
    if values == keys:
        return batch
    text = bytearray(batch.text)
    for row, (key, value) in enumerate(zip(keys, values, strict=True)):
        if value is None:
            batch.op[row] = DELETE
        elif value != key:
            batch.props[row] = append_span(props_of(key, value), text)
    return batch._replace(text=np.frombuffer(text, np.uint8))


@kernel
def _write_keys(src: Array, dst: Array, label: Array, text: Array, out: Array, hashes: Array) -> int:
    at = 0
    for row in range(len(src)):
        start = at
        at = put_string(src[row], text, out, put(_SRC, out, at))
        at = put_string(dst[row], text, out, put(_THEN_DST, out, at))
        if label[row] != ABSENT:
            at = put_string(label[row], text, out, put(_THEN_LABEL, out, at))
        out[at], out[at + 1] = CLOSE_OBJECT, 0
        hashes[row] = crc32(out, start, at + 1)
        at += 2
    return at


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
