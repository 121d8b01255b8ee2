"""A shard's own events, in the input's order, from the pieces that the routers send.

The pieces only save work. Where one is missing, or its router is away, the shard reads the input itself.
"""

import heapq
import itertools
import logging
import math
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from confluent_kafka import KafkaException, TopicPartition

from cutwater.schemas.commits import Commit, Offsets, padded
from cutwater.schemas.events import DELETE_VERTEX, concatenate
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.pieces import Piece, block_end, decode_piece, router_of, shares
from cutwater.schemas.reader import CHUNK_RECORDS, Reader, fetch, place_of
from cutwater.schemas.shards import shards_of
from cutwater.streams.input import Batch
from cutwater.streams.job import Job
from cutwater.streams.sharded.router import Router, piece_of

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 10.0
"""How long a shard waits for another before it does without. A killed worker is replaced sooner."""
_ENOUGH_BYTES, _MOST_BYTES = BATCH_BYTES, 8 * BATCH_BYTES
"""Past the first, pieces are fetched only while the next one is missing. Past the second they are not."""
_FETCHED_PIECES = 16
_LOOK_SECONDS = 0.5
_RULES = {"auto.offset.reset": "earliest"}
_TUNING = {"queued.max.messages.kbytes": 4 << 10}


class _Held(NamedTuple):
    start: int
    turn: int  # so that pieces are never compared
    routed_offset: int
    piece: Piece


class Intake:
    def __init__(self, job: Job, last: Commit, ends: Offsets) -> None:
        assert last.exchange
        self._topics, self._shard, self._shards = job.topics, last.shard, last.settings.shards
        self._input_id, self._routed_offset = last.input_id, last.exchange.routed_offset
        self._offsets, self._ends = list(padded(last.input_offsets, len(ends))), list(ends)
        self._held: defaultdict[int, list[_Held]] = defaultdict(list)  # heaps
        self._held_bytes = 0
        self._turns = itertools.count()
        self._routed_to: defaultdict[tuple[int, int], int] = defaultdict(int)  # by Kafka partition and router
        self._missed_since: dict[int, float] = {}
        self._absent: set[int] = set()
        self._looked_at = time.monotonic()
        self._reader = Reader(job.cluster, job.topics)
        self._consumer = job.cluster.consumer(job.topics.group, _RULES, _TUNING)
        self._consumer.assign([TopicPartition(job.topics.routed, self._shard, self._routed_offset)])
        self._router = Router(job, self._shard, self._shards, self._input_id, self._whereabouts)

    def close(self) -> None:
        self._router.close()
        self._consumer.close()
        self._reader.close()

    @property
    def offsets(self) -> Offsets:
        return tuple(self._offsets)

    @property
    def is_drained(self) -> bool:
        return all(offset >= end for offset, end in zip(self._offsets, self._ends, strict=True))

    def read(self, size: int, limits: Sequence[int] | None, seconds: float) -> Batch | None:
        """What has come of the next `size` events before these offsets, waiting so long if nothing has."""
        self._router.check()
        self._look_for_ends()
        count = len(self._offsets)
        bounds: Sequence[float] = [math.inf] * count if limits is None else padded(tuple(limits), count)
        open_ones = [each for each in range(count) if size and self._offsets[each] < bounds[each]]
        is_starved = not any(map(self._next, open_ones))
        self._receive(
            seconds if is_starved else 0, _MOST_BYTES if open_ones and is_starved else _ENOUGH_BYTES
        )

        pieces, turn, room = [], next(self._turns), BATCH_BYTES
        for partition in sorted(open_ones, key=lambda each: (each + turn) % count):
            self._fill_gap(partition)
            while (
                size > 0 and self._offsets[partition] < bounds[partition] and (piece := self._next(partition))
            ):
                piece = piece.between(self._offsets[partition], int(min(piece.end, bounds[partition])))
                if piece.events.size > size:
                    piece = piece.between(piece.start, piece.offset_of(size))
                pieces.append(piece)
                self._offsets[partition], size = piece.end, size - piece.events.size - len(piece.rejects)
                if (room := room - piece.bytes) <= 0:
                    size = 0
        return self._batch(pieces) if pieces else None

    def _whereabouts(self) -> tuple[Offsets, Offsets]:
        return self.offsets, tuple(self._ends)

    def _look_for_ends(self) -> None:
        if time.monotonic() - self._looked_at > _LOOK_SECONDS:
            with suppress(KafkaException):  # the consumers ride out a broker's absence by themselves
                for partition, end in enumerate(self._reader.input_bounds()[1]):
                    self._note_end(partition, end)
            self._looked_at = time.monotonic()

    def _note_end(self, partition: int, end: int) -> None:
        for each in self._ends, self._offsets:
            each += [0] * (partition + 1 - len(each))
        self._ends[partition] = max(self._ends[partition], end)

    def _receive(self, seconds: float, most_bytes: int) -> None:
        if self._held_bytes > most_bytes:
            return time.sleep(seconds)
        records, _ = fetch(self._consumer, _FETCHED_PIECES, seconds)
        if len(records) == _FETCHED_PIECES:  # it is this shard that is behind, and no router
            self._missed_since.clear()
        for record in records:
            self._routed_offset = record.offset()
            if arrival := decode_piece(record.value(), self._input_id, place_of(record)):
                partition, end, piece = arrival
                router = router_of(partition, end - 1, self._shards)
                self._note_end(partition, end)
                self._routed_to[partition, router] = max(self._routed_to[partition, router], end)
                if piece and end > self._offsets[partition]:
                    self._absent.discard(router)
                    self._hold(piece)
            self._routed_offset += 1
        return None

    def _hold(self, piece: Piece) -> None:
        held = _Held(piece.start, next(self._turns), self._routed_offset, piece)
        heapq.heappush(self._held[piece.partition], held)
        self._held_bytes += piece.bytes

    def _next(self, partition: int) -> Piece | None:
        held, offset = self._held[partition], self._offsets[partition]
        while held and held[0].piece.end <= offset:
            self._held_bytes -= heapq.heappop(held).piece.bytes
        return held[0].piece if held and held[0].start <= offset else None

    def _fill_gap(self, partition: int) -> None:
        """Read the input itself, if the next piece will not come."""
        start = self._offsets[partition]
        if self._next(partition) or start >= self._ends[partition]:
            self._missed_since.pop(partition, None)
            return
        router, now = router_of(partition, start, self._shards), time.monotonic()
        if (
            now - self._missed_since.setdefault(partition, now) > PATIENCE_SECONDS
            and router not in self._absent
        ):
            log.info("Shard %d reads the input itself until shard %d routes again.", self._shard, router)
            self._absent.add(router)
        is_passed = self._routed_to[partition, router] > start
        if is_passed or router in self._absent or self._held_bytes > _MOST_BYTES:
            later = [held.start for held in self._held[partition][:1]]
            end = min(block_end(start), self._ends[partition], start + CHUNK_RECORDS, *later)
            whole = self._read_input(partition, start, end)
            self._hold(list(shares(whole, self._shards))[self._shard].trimmed())
            self._missed_since.pop(partition)

    def _read_input(self, partition: int, start: int, end: int) -> Piece:
        """The records from `start` to `end`, or as far as a batch's worth of bytes goes."""
        records, room = [], BATCH_BYTES
        for chunk in self._reader.span(self._topics.events, partition, start, end):
            records += chunk
            if (room := room - sum(map(len, chunk))) <= 0:
                return piece_of(partition, start, chunk[-1].offset() + 1, records)
        return piece_of(partition, start, end, records)

    def _batch(self, pieces: list[Piece]) -> Batch:
        events = concatenate([piece.events for piece in pieces])
        deletes = events.rows(events.op == DELETE_VERTEX)
        owners = shards_of(self._shards, deletes.src, deletes.dst, deletes.text)
        for partition in self._held:
            self._next(partition)  # which drops those that are used up
        needed = [held.routed_offset for heap in self._held.values() for held in heap]
        return Batch(
            events,
            [reject for piece in pieces for reject in piece.rejects],
            self.offsets,
            borrowed=int(np.count_nonzero(owners != self._shard)),
            routed_offset=min(needed, default=self._routed_offset),
        )
