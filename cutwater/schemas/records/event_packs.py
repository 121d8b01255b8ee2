"""Packs: records of the input topic that hold many events, one on each line, after the line `{"packed":1}`.

Each line counts as the record that it would be alone. So a bad one is rejected, and the others are applied.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import EventBatch
from cutwater.schemas.limits import MAX_PACKED_LINES, MAX_RECORD_BYTES
from cutwater.schemas.records import event_json

VERSION = 1
USUAL_EVENTS = 1_000
"""The most events in a pack that Cutwater writes. More would save nothing, and a commit takes whole packs."""

_HEADER = b'{"packed":%d}\n' % VERSION
_ANY_HEADER = re.compile(rb'\{[ \t]*"packed"[ \t]*:[ \t]*([0-9]{1,9})[ \t]*\}[ \t\r]*(?:\n|\Z)')
_HEADER_THIRD_BYTES = np.isin(np.arange(256), list(b'p" \t'))
_NEWLINE, _RETURN = b"\n\r"


class Bad(NamedTuple):
    record: int  # its index among the values
    reason: str
    value: bytes | None  # the record, or the line of a pack


class Unpacked(NamedTuple):
    events: EventBatch
    records: Array  # for each event, the index of its record
    rejects: list[Bad]


class Joined(NamedTuple):
    """Records of the input, and their values as one text."""

    values: Sequence[bytes | None]
    text: Array
    starts: Array
    ends: Array

    def rows(self, start: int, end: int) -> "Joined":
        first, last = self.starts[start], self.ends[end - 1]
        starts, ends = self.starts[start:end] - first, self.ends[start:end] - first
        return Joined(self.values[start:end], self.text[first:last], starts, ends)


def join(values: Sequence[bytes | None]) -> Joined:
    return Joined(values, *event_json.spans_of(values))


def sizes_of(joined: Joined) -> Array:
    """About how many events each record holds, and at least 1, without decoding it."""
    sizes = np.ones(len(joined.values), np.int64)
    for record, header in _headers(*joined):
        sizes[record] = min(max(header.string.count(b"\n", 0, -1), 1), MAX_PACKED_LINES)
    return sizes


def decode(values: Sequence[bytes | None]) -> Unpacked:
    """Decode records of the input, packed or not."""
    return decode_joined(join(values))


def decode_joined(joined: Joined) -> Unpacked:
    values, text, starts, ends = joined
    is_pack, rejects, lines = np.zeros(len(values), np.bool_), [], []
    for record, header in _headers(values, text, starts, ends):
        is_pack[record] = True
        if fault := _fault_of(header):
            rejects.append(Bad(record, fault, values[record]))
        else:
            lines.append(_lines_of(record, text, starts[record] + header.end(), ends[record]))
    records, numbers = np.arange(len(values)), np.zeros(len(values), np.int64)
    if is_pack.any():
        spans = np.concatenate([np.stack([records, numbers, starts, ends])[:, ~is_pack], *lines], axis=1)
        records, numbers, starts, ends = spans.take(np.argsort(spans[0], kind="stable"), axis=1)
    events, bad = event_json.decode_spans(text, starts, ends)
    for row, reason in bad:
        record, line = int(records[row]), text[starts[row] : ends[row]].tobytes()
        if numbers[row]:
            rejects.append(Bad(record, f"line {numbers[row]} of the pack: {reason}", line))
        else:
            rejects.append(
                Bad(record, "the value is null" if values[record] is None else reason, values[record])
            )
    records = np.delete(records, [row for row, _ in bad]) if bad else records
    return Unpacked(events, records, sorted(rejects, key=lambda each: each.record))


def encode(batch: EventBatch) -> Iterator[bytes]:
    """Encode events, in order, as packs. An event too long or with a line break gets its own record."""
    text, ends = event_json.encode_lines(batch)
    room = MAX_RECORD_BYTES - len(_HEADER)
    goes_alone = np.diff(ends, prepend=0) > room
    if (batch.props != ABSENT).any():  # which are copied as they came, with any line breaks
        goes_alone |= np.diff(np.searchsorted(np.flatnonzero(text == _NEWLINE), ends), prepend=0) > 1
    row, start = 0, 0
    while row < batch.size:
        if goes_alone[row]:
            yield text[start : ends[row] - 1].tobytes()
            row += 1
        else:
            fits = (ends[row : row + USUAL_EVENTS] <= start + room) & ~goes_alone[row : row + USUAL_EVENTS]
            row += len(fits) if fits.all() else int(fits.argmin())
            yield _HEADER + text[start : ends[row - 1]].data
        start = ends[row - 1]


def _headers(
    values: Sequence[bytes | None], text: Array, starts: Array, ends: Array
) -> Iterator[tuple[int, re.Match[bytes]]]:
    """Yield each pack's index and header. The third byte rules out most other records without a regex."""
    long_enough = np.flatnonzero(ends - starts >= len(_HEADER) - 1)
    third = text[starts[long_enough] + 2]
    for record in long_enough[_HEADER_THIRD_BYTES[third]].tolist():
        if header := _ANY_HEADER.match(values[record] or b""):
            yield record, header


def _fault_of(header: re.Match[bytes]) -> str | None:
    pack = header.string
    if int(header[1]) != VERSION:
        return f"the pack has version {int(header[1])}, and this release reads version {VERSION}"
    if len(pack) > MAX_RECORD_BYTES:
        return f"the pack has {len(pack):,} bytes, over the limit of {MAX_RECORD_BYTES:,}"
    if (lines := pack.count(b"\n", 0, -1)) > MAX_PACKED_LINES:
        return f"the pack has {lines:,} lines after its first, over the limit of {MAX_PACKED_LINES:,}"
    return None


def _lines_of(record: int, text: Array, start: int, end: int) -> Array:
    """Find a pack's non-empty lines, as an array of four rows: record index, line number, start and end."""
    ends = np.append(start + np.flatnonzero(text[start:end] == _NEWLINE), end)
    starts = np.append(start, ends[:-1] + 1)
    lines = np.stack([np.full(len(ends), record), np.arange(len(ends)) + 2, starts, ends])
    return lines[:, ends - starts > (text[ends - 1] == _RETURN)]
