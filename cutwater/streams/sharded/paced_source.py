"""Paces a shard's batches, so that it has the other shards' replica deltas before it places its own edges.

Shards that meet a new community at the same moment would each start it on a different part. So they form a
pipeline: each takes a range of the input once the shard before it has committed that range. The first shard
sets the pace, in steps that are small while the graph is. All work at once, each on another range.
"""

import math
import time
from collections import deque

from cutwater.schemas.records.commits import Commit, Offsets, covers
from cutwater.streams.input.batches import Batch
from cutwater.streams.sharded.delta_reader import DeltaReader
from cutwater.streams.sharded.reorder_buffer import TIMEOUT_SECONDS, ReorderBuffer

POLL_SECONDS = 0.02
_LEAST_STEP = 64
_IN_FLIGHT_DIVISOR = 4
"""The steps in the pipeline together hold at most 1 / this of the events so far."""
_SLACK = 2_000
"""Below 2,000 events a commit, shards do not wait for each other: one may lead by this many events."""


class PacedSource:
    def __init__(self, buffer: ReorderBuffer, peers: DeltaReader, last: Commit, batch_size: int) -> None:
        self._buffer, self._peers, self._batch_size = buffer, peers, batch_size
        self._shard, self._shards, self._events = last.shard, last.settings.shards, last.totals.events
        self._in_flight: deque[int] = deque(maxlen=self._shards + 1)  # the sum of each batch's offsets
        self._awaited: tuple[int, float] | None = None  # the number of the other's commit, and since when
        self._last_arrival = time.monotonic()

    @property
    def quiet_seconds(self) -> float:
        return time.monotonic() - self._last_arrival if self._buffer.is_drained else 0.0

    def has_reached(self, ends: Offsets) -> bool:
        return covers(self._buffer.offsets, ends)

    def read(self, seconds: float) -> Batch | None:
        """Fetch as `Input.read` does, but also return early when another shard's commit arrives."""
        deadline = time.monotonic() + seconds
        while True:
            self._peers.poll(0)
            size, span = (self._batch_size, self._follow()) if self._shard else (self._lead(), math.inf)
            if batch := self._buffer.read(size, min(seconds, POLL_SECONDS), span=span):
                self._events += batch.events.size
                self._in_flight.append(sum(batch.offsets))
                self._last_arrival = time.monotonic()
            if batch or self._peers.updates or time.monotonic() >= deadline:
                return batch

    def _lead(self) -> int:
        """The size of the first shard's next batch, which grows with the events that it has had."""
        last = self._peers.commits.get(self._shards - 1)
        is_full = len(self._in_flight) == self._in_flight.maxlen
        is_ahead = is_full and not (last and sum(last.input_offsets) >= self._in_flight[0])
        step = max(self._events // (_IN_FLIGHT_DIVISOR * self._shards), _LEAST_STEP)
        return 0 if self._waits(last, is_ahead) else min(step, self._batch_size)

    def _follow(self) -> float:
        """How many more offsets this shard may take."""
        before = self._peers.commits.get(self._shard - 1)
        taken, slack = sum(self._buffer.offsets), min(self._events // _IN_FLIGHT_DIVISOR, _SLACK)
        slack = min(slack, slack * taken // max(self._events * self._shards, 1))  # a pack has many events
        span = sum(before.input_offsets if before else ()) + slack - taken
        # One that has had no events must not start alone, as the first shard may yet announce a backlog.
        is_held = span <= 0 and self._events > 0 and not self._buffer.is_drained
        return math.inf if is_held and not self._waits(before, True) else span

    def _waits(self, other: Commit | None, is_behind: bool) -> bool:
        """Whether to wait for another shard. One that has made no commit in TIMEOUT_SECONDS is not waited
        for.
        """
        number, now = other.number if other else -1, time.monotonic()
        if not is_behind:
            self._awaited = None
            return False
        if not self._awaited or self._awaited[0] != number:
            self._awaited = number, now
        return now - self._awaited[1] < TIMEOUT_SECONDS
