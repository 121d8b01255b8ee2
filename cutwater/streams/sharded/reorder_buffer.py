"""Puts a shard's events back in the input's order, from the routed chunks that the routers send.

The chunks only save work. Where one is missing, or its router is down, the shard reads the input itself.
"""

import heapq
import itertools
import logging
import math
import time
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, suppress
from typing import NamedTuple

import numpy as np
from confluent_kafka import Consumer, KafkaException, TopicPartition

from cutwater.kafka.reader import CHUNK_RECORDS, Reader, fetch, location_of
from cutwater.schemas.commits import Commit, Offsets, padded
from cutwater.schemas.events import DELETE_VERTEX, concatenate
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.routed_chunks import RoutedChunk, block_end, decode_chunk, router_of, split_by_shard
from cutwater.schemas.shards import shards_of
from cutwater.streams.config import WorkerConfig
from cutwater.streams.input import Batch
from cutwater.streams.sharded.router import chunk_of, start_router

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
    start: int
    turn: int  # so that chunks are never compared
    routed_offset: int
    chunk: RoutedChunk


def open_reorder_buffer(
    config: WorkerConfig, last: Commit, ends: Offsets, stack: ExitStack
) -> "ReorderBuffer":
    """Open a shard's routed input after its last commit, and start its router."""
    assert last.exchange
    consumer = stack.enter_context(closing(config.cluster.consumer(config.topics.group, _RULES, _TUNING)))
    consumer.assign([TopicPartition(config.topics.routed, last.shard, last.exchange.routed_offset)])
    reader = stack.enter_context(Reader.open(config.cluster, config.topics))
    buffer = ReorderBuffer(consumer, reader, last, ends)
    buffer.routing = start_router(config, last, buffer.position, stack)
    return buffer


class ReorderBuffer:
    def __init__(self, consumer: Consumer, reader: Reader, last: Commit, ends: Offsets) -> None:
        assert last.exchange
        self._consumer, self._reader, self.routing = consumer, reader, Future[None]()
        self._topics, self._shard, self._shards = reader.topics, last.shard, last.settings.shards
        self._input_id, self._routed_offset = last.input_id, last.exchange.routed_offset
        self._offsets, self._ends = list(padded(last.input_offsets, len(ends))), list(ends)
        self._held: defaultdict[int, list[_Held]] = defaultdict(list)  # heaps
        self._held_bytes = 0
        self._turns = itertools.count()
        self._routed_to: defaultdict[tuple[int, int], int] = defaultdict(int)  # by Kafka partition and router
        self._missed_since: dict[int, float] = {}
        self._absent: set[int] = set()
        self._refreshed_at = time.monotonic()

    @property
    def offsets(self) -> Offsets:
        return tuple(self._offsets)

    @property
    def is_drained(self) -> bool:
        return all(offset >= end for offset, end in zip(self._offsets, self._ends, strict=True))

    def read(self, size: int, limits: Sequence[int] | None, seconds: float) -> Batch | None:
        """Return up to `size` next events before the offsets `limits`, waiting `seconds` for any."""
        if self.routing.done():
            self.routing.result()  # raises the router's failure
        self._refresh_ends()
        count = len(self._offsets)
        bounds: Sequence[float] = [math.inf] * count if limits is None else padded(tuple(limits), count)
        open_ones = [each for each in range(count) if size and self._offsets[each] < bounds[each]]
        is_starved = not any(map(self._next, open_ones))
        most_bytes = _MOST_BYTES if open_ones and is_starved else _ENOUGH_BYTES
        self._receive(seconds if is_starved else 0, most_bytes)

        chunks, turn, room = [], next(self._turns), BATCH_BYTES
        for partition in sorted(open_ones, key=lambda each: (each + turn) % count):
            self._fill_gap(partition)
            bound = bounds[partition]
            while size > 0 and self._offsets[partition] < bound and (chunk := self._next(partition)):
                chunk = chunk.between(self._offsets[partition], int(min(chunk.end, bound)))
                if chunk.events.size > size:
                    chunk = chunk.between(chunk.start, chunk.offset_of(size))
                chunks.append(chunk)
                self._offsets[partition], size = chunk.end, size - chunk.events.size - len(chunk.rejects)
                if (room := room - chunk.bytes) <= 0:
                    size = 0
        return self._batch(chunks) if chunks else None

    def position(self) -> tuple[Offsets, Offsets]:
        return self.offsets, tuple(self._ends)

    def _refresh_ends(self) -> None:
        if time.monotonic() - self._refreshed_at > _REFRESH_SECONDS:
            with suppress(KafkaException):  # the consumers reconnect by themselves
                for partition, end in enumerate(self._reader.input_watermarks()[1]):
                    self._note_end(partition, end)
            self._refreshed_at = time.monotonic()

    def _note_end(self, partition: int, end: int) -> None:
        for each in self._ends, self._offsets:
            each += [0] * (partition + 1 - len(each))
        self._ends[partition] = max(self._ends[partition], end)

    def _receive(self, seconds: float, most_bytes: int) -> None:
        if self._held_bytes > most_bytes:
            return time.sleep(seconds)
        records, _ = fetch(self._consumer, _FETCHED_CHUNKS, seconds)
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
        held = _Held(chunk.start, next(self._turns), self._routed_offset, chunk)
        heapq.heappush(self._held[chunk.partition], held)
        self._held_bytes += chunk.bytes

    def _next(self, partition: int) -> RoutedChunk | None:
        held, offset = self._held[partition], self._offsets[partition]
        while held and held[0].chunk.end <= offset:
            self._held_bytes -= heapq.heappop(held).chunk.bytes
        return held[0].chunk if held and held[0].start <= offset else None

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
            later = [held.start for held in self._held[partition][:1]]
            end = min(block_end(start), self._ends[partition], start + CHUNK_RECORDS, *later)
            whole = self._read_input(partition, start, end)
            self._hold(list(split_by_shard(whole, self._shards))[self._shard].trimmed())
            self._missed_since.pop(partition)

    def _read_input(self, partition: int, start: int, end: int) -> RoutedChunk:
        """The records from `start` to `end`, or as far as a batch's worth of bytes goes."""
        records, room = [], BATCH_BYTES
        for fetched in self._reader.read_range(self._topics.events, partition, start, end):
            records += fetched
            if (room := room - sum(map(len, fetched))) <= 0:
                return chunk_of(partition, start, fetched[-1].offset() + 1, records)
        return chunk_of(partition, start, end, records)

    def _batch(self, chunks: list[RoutedChunk]) -> Batch:
        events = concatenate([chunk.events for chunk in chunks])
        deletes = events.rows(events.op == DELETE_VERTEX)
        owners = shards_of(self._shards, deletes.src, deletes.dst, deletes.text)
        for partition in self._held:
            self._next(partition)  # which drops those that are used up
        needed = [held.routed_offset for heap in self._held.values() for held in heap]
        return Batch(
            events,
            [reject for chunk in chunks for reject in chunk.rejects],
            self.offsets,
            counted_elsewhere=int(np.count_nonzero(owners != self._shard)),
            routed_offset=min(needed, default=self._routed_offset),
        )
