"""The records of `NAME.routed`: one shard's share of a stretch of the input, already parsed.

A piece depends on the input alone. So it may come twice, or never: the shard then reads the stretch itself.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array
from cutwater.schemas.commits import Reject
from cutwater.schemas.events import DELETE_VERTEX, EventBatch
from cutwater.schemas.packed import (
    RECORD_BYTES,
    Packed,
    decode_packed,
    encode_packed,
    pack,
    trimmed,
    unpack,
)
from cutwater.schemas.shards import shards_of

BLOCK = 1 << 18
"""So many offsets of the input in a row go through one shard's router. Each start wastes a little reading."""

_EVENT_COLUMNS = {"op": "u1", "src": "<i8", "dst": "<i8", "label": "<i8", "props": "<i8", "text": "u1"}
_OFFSET_COLUMN = {"offsets": "<i4"}


def router_of(partition: int, offset: int, shards: int) -> int:
    """The shard that reads this record of the input for all, and to which it belongs if it is rejected."""
    return (offset // BLOCK + partition) % shards


def block_end(offset: int) -> int:
    return (offset // BLOCK + 1) * BLOCK


class RoutedChunk(NamedTuple):
    """What the offsets from `start` to just before `end` hold. They are all of one block."""

    partition: int
    start: int
    end: int
    events: EventBatch
    offsets: Array  # of each event, from the block's start
    rejects: list[Reject]

    @property
    def bytes(self) -> int:
        arrays = sum(column.nbytes for column in (*self.events, self.offsets))
        return arrays + sum(len(reject.value or b"") + len(reject.reason) for reject in self.rejects)

    @property
    def block_start(self) -> int:
        return self.start - self.start % BLOCK

    def offset_of(self, row: int) -> int:
        return self.block_start + int(self.offsets[row])

    def between(self, start: int, end: int) -> "RoutedChunk":
        rows = slice(*np.searchsorted(self.offsets, (start - self.block_start, end - self.block_start)))
        rejects = [reject for reject in self.rejects if start <= reject.offset < end]
        return RoutedChunk(self.partition, start, end, self.events.rows(rows), self.offsets[rows], rejects)

    def trimmed(self) -> "RoutedChunk":
        encoded_ids, text = trimmed(self.events[1:-1], self.events.text)
        return self._replace(events=EventBatch(self.events.op, *encoded_ids, text))  # type: ignore[call-arg]


def split_by_shard(whole: RoutedChunk, shards: int) -> Iterator[RoutedChunk]:
    """Each shard's, in order. A vertex delete goes to all."""
    events, router = whole.events, router_of(whole.partition, whole.start, shards)
    owners, is_for_all = shards_of(shards, events.src, events.dst, events.text), events.op == DELETE_VERTEX
    for shard in range(shards):
        rows = np.flatnonzero((owners == shard) | is_for_all)
        rejects = whole.rejects if shard == router else []
        yield whole._replace(events=events.rows(rows), offsets=whole.offsets[rows], rejects=rejects)


class _Record(Packed, frozen=True, kw_only=True):
    """One with no columns stands for a record of the input that is too large to pass on."""

    input_id: str
    partition: int
    start: int
    end: int
    rejects: Sequence[Reject] = ()


class Arrival(NamedTuple):
    partition: int
    end: int
    chunk: RoutedChunk | None


def encode_chunk(chunk: RoutedChunk, input_id: str) -> Iterator[bytes]:
    chunk = chunk.trimmed()
    head = {"input_id": input_id, "partition": chunk.partition, "start": chunk.start, "end": chunk.end}
    columns = pack(chunk.events, _EVENT_COLUMNS) | pack(chunk, _OFFSET_COLUMN)
    value = encode_packed(_Record(columns=columns, rejects=chunk.rejects, **head))  # type: ignore[arg-type]
    if len(value) <= RECORD_BYTES:
        yield value
    elif chunk.end - chunk.start == 1:
        yield encode_packed(_Record(columns={}, **head))  # type: ignore[arg-type]
    else:
        middle = (chunk.start + chunk.end) // 2
        yield from encode_chunk(chunk.between(chunk.start, middle), input_id)
        yield from encode_chunk(chunk.between(middle, chunk.end), input_id)


def decode_chunk(value: bytes | None, input_id: str, place: str) -> Arrival | None:
    """None for a piece of an earlier input of the same name."""
    record = decode_packed(value, _Record, place)
    if record.input_id != input_id:
        return None
    if not record.columns:
        return Arrival(record.partition, record.end, None)
    events = EventBatch(**unpack(record.columns, _EVENT_COLUMNS))
    [offsets] = unpack(record.columns, _OFFSET_COLUMN).values()
    chunk = RoutedChunk(record.partition, record.start, record.end, events, offsets, [*record.rejects])
    return Arrival(record.partition, record.end, chunk)
