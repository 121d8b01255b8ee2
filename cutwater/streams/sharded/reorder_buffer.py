"""Puts a shard's events back in the input's order, from the routed chunks that the routers send.

The chunks only save work. Where one is missing, or its router is down, the shard reads the input itself.
"""

import itertools
import logging
import math
import time
from bisect import insort
from collections import defaultdict
from contextlib import ExitStack, suppress
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from confluent_kafka import KafkaException

from cutwater.jit import Array
from cutwater.kafka.reader import CHUNK_RECORDS, PartitionConsumer, Reader, location_of
from cutwater.schemas.events import DELETE_VERTEX, concatenate
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.records.commits import Commit, Offsets, padded
from cutwater.schemas.records.routed_chunks import (
    RoutedChunk,
    block_end,
    decode_chunk,
    router_of,
    split_by_shard,
)
from cutwater.schemas.records.time_order import counts_of, merge_by_time
from cutwater.schemas.scopes import further_copies
from cutwater.schemas.shards import shards_of
from cutwater.streams.config import WorkerConfig
from cutwater.streams.input.batches import Batch
from cutwater.streams.sharded.router import Router, chunk_of

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 10.0
"""How long a shard waits for another before it goes on alone. A killed worker is replaced sooner."""
_ENOUGH_BYTES, _MOST_BYTES = BATCH_BYTES, 8 * BATCH_BYTES
"""Above _ENOUGH_BYTES, chunks are fetched only while the next one is missing. Above _MOST_BYTES, none are."""
_FETCHED_CHUNKS = 16
_REFRESH_SECONDS = 0.5
_RULES = {"auto.offset.reset": "earliest"}
_TUNING = {"queued.max.messages.kbytes": 4 << 10}


class _Held(NamedTuple):
    routed_offset: int
    chunk: RoutedChunk


class ReorderBuffer:
    """Reads a shard's routed input after its last commit, and runs its router, until the stack closes."""

    def __init__(self, config: WorkerConfig, last: Commit, ends: Offsets, stack: ExitStack) -> None:
        assert last.exchange
        self._consumer = PartitionConsumer(config.cluster, config.topics, _TUNING, _RULES)
        stack.callback(self._consumer.close)
        self._consumer.assign({(config.topics.routed, last.shard): last.exchange.routed_offset})
        self._reader = stack.enter_context(Reader.open(config.cluster, config.topics))
        self._topics, self._shard, self._shards = config.topics, last.shard, last.settings.shards
        self._input_id, self._routed_offset = last.input_id, last.exchange.routed_offset
        self._offsets, self._ends = list(padded(last.input_offsets, len(ends))), list(ends)
        self._held: defaultdict[int, list[_Held]] = defaultdict(list)  # by their starts
        self._held_bytes = 0
        self._routed_to: defaultdict[tuple[int, int], int] = defaultdict(int)  # by Kafka partition and router
        self._missed_since: dict[int, float] = {}
        self._absent: set[int] = set()
        self._refreshed_at = time.monotonic()
        self._routing = Router(config, last, lambda: (self.offsets, tuple(self._ends)), stack).outcome

    @property
    def offsets(self) -> Offsets:
        return tuple(self._offsets)

    @property
    def is_drained(self) -> bool:
        return all(offset >= end for offset, end in zip(self._offsets, self._ends, strict=True))

    def read(
        self, size: int, seconds: float, until: Offsets | None = None, span: float = math.inf
    ) -> Batch | None:
        """Return up to `size` next events, waiting `seconds` for any.

        They are before the offsets `until`, and within about `span` more offsets of all the Kafka partitions.
        """
        if self._routing.done():
            self._routing.result()  # raises the router's failure
        if time.monotonic() - self._refreshed_at > _REFRESH_SECONDS:
            with suppress(KafkaException):  # the consumers reconnect by themselves
                self._refresh_ends()
        for partition, end in enumerate(until or ()):
            self._note_end(partition, end)
        is_open = size > 0 and span > 0
        is_starved = is_open and self._is_starved(until)
        self._receive(
            seconds if is_starved or not is_open else 0, _MOST_BYTES if is_starved else _ENOUGH_BYTES
        )
        for partition in self._unfinished(until) if is_open else ():
            self._fill_gap(partition)
        if not is_open or self._is_starved(until):
            return None
        if len(self._offsets) > 1 and until is None:
            self._refresh_ends()  # one that seems drained may have got an earlier event than those held

        chunks: list[RoutedChunk] = []
        room, last = BATCH_BYTES, sum(self._offsets) + span
        while size > 0 and room > 0 and (step := self._take(size, until, last - sum(self._offsets))):
            chunks += step
            size -= sum(chunk.events.size + len(chunk.rejects) for chunk in step)
            room -= sum(chunk.bytes for chunk in step)
        return self._batch(chunks) if chunks else None

    def _unfinished(self, until: Offsets | None) -> dict[int, int]:
        """The Kafka partitions that are known to have more to read, each with the offset where that ends."""
        ends = self._ends if until is None else until
        return {partition: end for partition, end in enumerate(ends) if self._offsets[partition] < end}

    def _is_starved(self, until: Offsets | None) -> bool:
        unfinished = self._unfinished(until)
        return not (unfinished and all(map(self._next, unfinished)))

    def _take(self, size: int, until: Offsets | None, span: float) -> list[RoutedChunk]:
        """Take from each Kafka partition's next chunk what comes before any event of the later chunks."""
        if span <= 0 or self._is_starved(until):
            return []
        ends, heads = self._unfinished(until), []
        for partition, end in ends.items():
            chunk = self._held[partition][0].chunk
            heads.append(chunk.between(self._offsets[partition], min(chunk.end, end)))
        times = list(map(_times_of, heads))
        order = merge_by_time(times, [head.end < ends[head.partition] for head in heads])[:size]
        if span < math.inf:
            steps = [np.diff(head.offsets, prepend=head.start - head.block_start - 1) for head in heads]
            order = order[: np.searchsorted(np.cumsum(np.concatenate(steps)[order]), span, "right")]
        taken = []
        for head, count in zip(heads, counts_of(order, times), strict=True):
            if count:  # a pack is taken whole
                count = int(np.searchsorted(head.offsets, head.offsets[count - 1], "right"))
            end = head.end if count == head.events.size else head.offset_of(count)
            taken += [head.between(head.start, end)] if end > head.start else []
            self._offsets[head.partition] = end
        return taken

    def _refresh_ends(self) -> None:
        self._refreshed_at = time.monotonic()
        for partition, end in enumerate(self._reader.metadata.ends_of(self._topics.events, TIMEOUT_SECONDS)):
            self._note_end(partition, end)

    def _note_end(self, partition: int, end: int) -> None:
        for each in self._ends, self._offsets:
            each += [0] * (partition + 1 - len(each))
        self._ends[partition] = max(self._ends[partition], end)

    def _receive(self, seconds: float, most_bytes: int) -> None:
        if self._held_bytes > most_bytes:
            return time.sleep(seconds)
        records = self._consumer.fetch(_FETCHED_CHUNKS, seconds)
        if len(records) == _FETCHED_CHUNKS:  # it is this shard that is behind, and no router
            self._missed_since.clear()
        for record in records:
            self._routed_offset = record.offset()
            if arrival := decode_chunk(record.value(), self._input_id, location_of(record)):
                partition, end, chunk = arrival
                router = router_of(partition, end - 1, self._shards)
                self._note_end(partition, end)
                self._routed_to[partition, router] = max(self._routed_to[partition, router], end)
                if chunk and end > self._offsets[partition]:
                    self._absent.discard(router)
                    self._hold(chunk)
            self._routed_offset += 1
        return None

    def _hold(self, chunk: RoutedChunk) -> None:
        insort(self._held[chunk.partition], _Held(self._routed_offset, chunk), key=attrgetter("chunk.start"))
        self._held_bytes += chunk.bytes

    def _next(self, partition: int) -> RoutedChunk | None:
        held, offset = self._held[partition], self._offsets[partition]
        needs_times = len(self._offsets) > 1
        while held and (held[0].chunk.end <= offset or (needs_times and held[0].chunk.times is None)):
            self._held_bytes -= held.pop(0).chunk.bytes
        return held[0].chunk if held and held[0].chunk.start <= offset else None

    def _fill_gap(self, partition: int) -> None:
        """Read the input itself, if the next chunk will not come."""
        start = self._offsets[partition]
        if self._next(partition) or start >= self._ends[partition]:
            self._missed_since.pop(partition, None)
            return
        router, now = router_of(partition, start, self._shards), time.monotonic()
        missed_seconds = now - self._missed_since.setdefault(partition, now)
        if missed_seconds > TIMEOUT_SECONDS and router not in self._absent:
            log.info("Shard %d reads the input itself until shard %d routes again.", self._shard, router)
            self._absent.add(router)
        is_passed = self._routed_to[partition, router] > start
        if is_passed or router in self._absent or self._held_bytes > _MOST_BYTES:
            later = [held.chunk.start for held in self._held[partition][:1]]
            end = min(block_end(start), self._ends[partition], start + CHUNK_RECORDS, *later)
            whole = self._read_input(partition, start, end)
            self._hold(list(split_by_shard(whole, self._shards))[self._shard].trimmed())
            self._missed_since.pop(partition)

    def _read_input(self, partition: int, start: int, end: int) -> RoutedChunk:
        """The records from `start` to `end`, or as far as a batch's worth of bytes goes."""
        records, room, timed = [], BATCH_BYTES, len(self._offsets) > 1
        for fetched in self._reader.read_range(self._topics.events, partition, start, end):
            records += fetched
            if (room := room - sum(map(len, fetched))) <= 0:
                return chunk_of(partition, start, fetched[-1].offset() + 1, records, timed)
        return chunk_of(partition, start, end, records, timed)

    def _batch(self, chunks: list[RoutedChunk]) -> Batch:
        chunks.sort(key=lambda chunk: chunk.partition)
        events, partitions, stamps = concatenate([chunk.events for chunk in chunks]), None, None
        if len(self._offsets) > 1:
            groups = itertools.groupby(chunks, lambda chunk: chunk.partition)
            times = [np.concatenate(list(map(_times_of, own))) for _, own in groups]
            order, sizes = merge_by_time(times, [False] * len(times)), [chunk.events.size for chunk in chunks]
            events, stamps = events.rows(order), np.concatenate(times)[order]
            partitions = np.repeat(np.array([chunk.partition for chunk in chunks], np.int32), sizes)[order]
        deletes = events.rows(events.op == DELETE_VERTEX)
        owners = shards_of(self._shards, deletes.src, deletes.dst, deletes.text)
        owners[further_copies(deletes)] = self._shard  # which no shard counts
        for partition in self._held:
            self._next(partition)  # which drops those that are used up
        needed = [held.routed_offset for own in self._held.values() for held in own]
        return Batch(
            events,
            [reject for chunk in chunks for reject in chunk.rejects],
            self.offsets,
            counted_elsewhere=int(np.count_nonzero(owners != self._shard)),
            routed_offset=min(needed, default=self._routed_offset),
            partitions=partitions,
            times=stamps,
        )


def _times_of(chunk: RoutedChunk) -> Array:
    """The chunks of an input with one Kafka partition have no timestamps, and need none."""
    return chunk.offsets if chunk.times is None else chunk.times
