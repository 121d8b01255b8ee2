"""The records of the part topics, written from changes and read back as events.

A key is the edge as compact JSON. A value is the key itself, or the key with `props` as one more field.
"""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from cutwater.errors import CutwaterError
from cutwater.jit import Array, kernel
from cutwater.schemas.changes import NOWHERE, ChangeBatch
from cutwater.schemas.encoded_ids import (
    ABSENT,
    MAX_DIGITS,
    same_text,
    span,
    span_length,
    span_start,
    text_bytes,
    text_of,
)
from cutwater.schemas.events import DELETE, INSERT, EventBatch
from cutwater.schemas.json_scan import CLOSE_OBJECT, starts_with, word
from cutwater.schemas.json_write import LONGEST_ESCAPE, put, put_string
from cutwater.schemas.packed import copy_text
from cutwater.schemas.record_batch import TOMBSTONE, Records, crc32
from cutwater.schemas.records import event_json
from cutwater.schemas.records.commits import CHECKSUM_MODULUS

_SRC, _THEN_DST, _THEN_LABEL = word(b'{"src":'), word(b',"dst":'), word(b',"label":')
_THEN_PROPS = b',"props":'
_THEN_PROPS_WORD = word(_THEN_PROPS)
_PARSED_AT_ONCE = 100_000
_FIXED_BYTES = len(b'{"src":"","dst":"","label":""}\0') + 3 * MAX_DIGITS


class ForeignRecord(CutwaterError):
    """A record on a part topic that no agent wrote."""


class EdgeKey(msgspec.Struct, omit_defaults=True, gc=False):
    src: str
    dst: str
    label: str = ""


class Keys(NamedTuple):
    """The keys of a batch of changes, each followed by a zero byte, which JSON never holds."""

    text: Array
    spans: Array  # int64: each key and its zero byte in `text`
    hashes: Array

    def rows(self, rows: slice) -> "Keys":
        return Keys(self.text, self.spans[rows], self.hashes[rows])

    def take(self, rows: Array) -> list[bytes]:
        """The keys of these rows as bytes, allocated in order so that a loop over them stays in cache."""
        spans = self.spans[rows]
        copy_text(spans, self.text, text := np.empty(np.sum(span_length(spans)), np.uint8), 0)
        return text.tobytes().split(b"\0")[:-1]

    def split(self) -> list[bytes]:
        return self.take(np.arange(len(self.spans)))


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
    keys = Keys(text, np.empty(changes.size, np.int64), np.empty(changes.size, np.int64))
    _write_keys(*columns, changes.text, keys)
    return keys


def gains(changes: ChangeBatch, hashes: Array, k: int) -> Array:
    """What the changes add to each part's edge count (row 0) and to its checksum (row 1)."""
    sums = np.zeros((2, k + 1), np.int64)  # NOWHERE falls in the last column
    for parts, sign in (changes.new, 1), (changes.old, -1):
        np.add.at(sums[0], parts, sign)
        np.add.at(sums[1], parts, sign * hashes)
    return sums[:, :k]


def checksum(keys: Iterable[bytes]) -> int:
    return sum(map(zlib.crc32, keys)) % CHECKSUM_MODULUS


def records_by_part(
    changes: ChangeBatch, keys: Keys, gained: Array, props: Mapping[int, bytes], unchanged: list[int]
) -> list[PartRecords]:
    """Build each part's records. `props` maps a row to its props, and `unchanged` rows get no record."""
    on, off = changes.new != NOWHERE, (changes.old != NOWHERE) & (changes.old != changes.new)
    on[unchanged] = False
    runs = np.concatenate([2 * changes.old[off], 2 * changes.new[on] + 1])  # a part's tombstones come first
    rows = np.concatenate([np.flatnonzero(off), np.flatnonzero(on)])[np.argsort(runs, kind="stable")]
    bounds = [0, *np.cumsum(np.bincount(runs, minlength=2 * gained.shape[1])).tolist()]
    listed, records = keys.take(rows), []
    for part, (start, middle, end) in enumerate(zip(bounds[::2], bounds[1::2], bounds[2::2], strict=False)):
        values = listed[middle:end]
        if props:
            contents = map(props.get, rows[middle:end].tolist())
            values = [
                value_of(key, each) if each else key for key, each in zip(values, contents, strict=True)
            ]
        if start < end:
            tombstones: list[bytes | None] = [None] * (middle - start)
            records.append(
                PartRecords(part, listed[start:end], tombstones + values, *gained[:, part].tolist())
            )
    return records


def value_of(key: bytes, props: bytes) -> bytes:
    return b"%b%b%b}" % (key[:-1], _THEN_PROPS, props)


def props_of(key: bytes, value: bytes) -> bytes:
    """The props in a record's value, which are empty if it has none."""
    if value == key:
        return b""
    start = key[:-1] + _THEN_PROPS
    if not (value.startswith(start) and value.endswith(b"}")):
        raise _foreign_value(key, value)
    return value[len(start) : -1]


def parse_keys(keys: Sequence[bytes]) -> Iterator[EdgeKey]:
    """Decode part keys as Python objects, with no kernel. Raises msgspec.DecodeError if one is no edge."""
    for start in range(0, len(keys), _PARSED_AT_ONCE):
        array = b"[%b]" % b",".join(keys[start : start + _PARSED_AT_ONCE])
        yield from msgspec.json.decode(array, type=list[EdgeKey])


def read_records(records: Records) -> EventBatch:
    """Decode part records: a value is an insert, and a tombstone a delete. Raises ForeignRecord."""
    batch, unread = decode_keys(records)
    for row in unread:
        raise ForeignRecord(f"the key {text_of(records.key[row], records.text)[:100]!r} is not an edge")
    if (row := _find_props(records, batch.op, batch.props)) < records.size:
        key, value = (text_of(column[row], records.text) for column in (records.key, records.value))
        raise _foreign_value(key, value)
    return batch


def decode_keys(records: Records) -> tuple[EventBatch, list[int]]:
    """Decode part keys as inserts. Also returns the rows of the keys that are not edges."""
    starts = span_start(records.key)
    batch, unread = event_json.decode_spans(records.text, starts, starts + span_length(records.key), True)
    return batch, [row for row, _ in unread]


def _foreign_value(key: bytes, value: bytes) -> ForeignRecord:
    return ForeignRecord(f"the value {value[:100]!r} is not that of its key {key[:100]!r}")


@kernel
def _find_props(records: Records, ops: Array, props: Array) -> int:
    """Fill in each record's op and props. Returns the first row whose value is not its key's, or the size."""
    text = records.text
    for row in range(len(ops)):
        value, shared = records.value[row], span_length(records.key[row]) - 1
        ops[row], props[row] = DELETE if value == TOMBSTONE else INSERT, ABSENT
        if value < 0:
            start, end = span_start(value), span_start(value) + span_length(value) - 1
            if not (starts_with(text, start + shared, end, _THEN_PROPS_WORD) and text[end] == CLOSE_OBJECT):
                return row
            if not same_text(span(start, shared), text, span(span_start(records.key[row]), shared), text):
                return row
            start += shared + len(_THEN_PROPS_WORD)
            props[row] = span(start, end - start)
    return len(ops)


@kernel
def _write_keys(src: Array, dst: Array, label: Array, text: Array, keys: Keys) -> None:
    out, at = keys.text, 0
    for row in range(len(src)):
        start = at
        at = put_string(src[row], text, out, put(_SRC, out, at))
        at = put_string(dst[row], text, out, put(_THEN_DST, out, at))
        if label[row] != ABSENT:
            at = put_string(label[row], text, out, put(_THEN_LABEL, out, at))
        out[at], out[at + 1] = CLOSE_OBJECT, 0
        at += 2
        keys.spans[row], keys.hashes[row] = span(start, at - start), crc32(out, start, at - 1)
