"""The records of `NAME.routed`. Each is a routed chunk: one shard's events from a range of the input, parsed.

A chunk depends on the input alone. So it may arrive twice, or never: the shard then reads that range itself.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from cutwater.jit import Array
from cutwater.schemas.events import DELETE_VERTEX, EventBatch
from cutwater.schemas.packed import RECORD_BYTES, Packed, pack, trimmed_events, unpack
from cutwater.schemas.records.commits import Reject
from cutwater.schemas.shards import shards_of

BLOCK = 1 << 18
"""How many consecutive input offsets one shard's router reads. Each new block wastes some fetched records."""

_EVENT_COLUMNS = {"op": "u1", "src": "<i8", "dst": "<i8", "label": "<i8", "props": "<i8", "text": "u1"}
_OFFSET_COLUMN, _TIME_COLUMN = {"offsets": "<i4"}, {"times": "<i8"}


def router_of(partition: int, offset: int, shards: int) -> int:
    """The shard whose router reads this input record, and which publishes its reject if it is invalid."""
    return (offset // BLOCK + partition) % shards


def block_end(offset: int) -> int:
    return (offset // BLOCK + 1) * BLOCK


class RoutedChunk(NamedTuple):
    """The events and rejects in input offsets [start, end), which lie within one block."""

    partition: int
    start: int
    end: int
    events: EventBatch
    offsets: Array  # each event's input offset, counted from the block's start
    rejects: list[Reject]
    times: Array | None = None
    """Each event's timestamp, if the input had several Kafka partitions when it was read."""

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
        return self.rows(rows)._replace(start=start, end=end, rejects=rejects)

    def rows(self, which: slice | Array) -> "RoutedChunk":
        times = None if self.times is None else self.times[which]
        return self._replace(events=self.events.rows(which), offsets=self.offsets[which], times=times)

    def trimmed(self) -> "RoutedChunk":
        return self._replace(events=trimmed_events(self.events))


def split_by_shard(whole: RoutedChunk, shards: int) -> Iterator[RoutedChunk]:
    """Yield each shard's share of a chunk, in shard order. A vertex delete goes to every shard."""
    events, router = whole.events, router_of(whole.partition, whole.start, shards)
    owners, is_for_all = shards_of(shards, events.src, events.dst, events.text), events.op == DELETE_VERTEX
    for shard in range(shards):
        rows = np.flatnonzero((owners == shard) | is_for_all)
        rejects = whole.rejects if shard == router else []
        yield whole.rows(rows)._replace(rejects=rejects)


class _Record(Packed, frozen=True, kw_only=True):
    """A routed chunk as stored. It has no columns if a single input record is too large to pass on."""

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
    empty = _Record(
        columns={}, input_id=input_id, partition=chunk.partition, start=chunk.start, end=chunk.end
    )
    columns = pack(chunk.events, _EVENT_COLUMNS) | pack(chunk, _OFFSET_COLUMN)
    columns |= {} if chunk.times is None else pack(chunk, _TIME_COLUMN)
    value = msgspec.structs.replace(empty, columns=columns, rejects=chunk.rejects).encode()
    if len(value) <= RECORD_BYTES:
        yield value
    elif chunk.end - chunk.start == 1:
        yield empty.encode()
    else:
        middle = (chunk.start + chunk.end) // 2
        yield from encode_chunk(chunk.between(chunk.start, middle), input_id)
        yield from encode_chunk(chunk.between(middle, chunk.end), input_id)


def decode_chunk(value: bytes | None, input_id: str, place: str) -> Arrival | None:
    """Decode a record of `NAME.routed`. None if it is from an earlier input topic of the same name."""
    record = _Record.decode(value, place)
    if record.input_id != input_id:
        return None
    if not record.columns:
        return Arrival(record.partition, record.end, None)
    events = EventBatch(**unpack(record.columns, _EVENT_COLUMNS))
    [offsets] = unpack(record.columns, _OFFSET_COLUMN).values()
    times = unpack(record.columns, _TIME_COLUMN)["times"] if "times" in record.columns else None
    chunk = RoutedChunk(record.partition, record.start, record.end, events, offsets, [*record.rejects], times)
    return Arrival(record.partition, record.end, chunk)
