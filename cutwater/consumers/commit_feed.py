"""The feed of commits under `follow`, `follow_arrow` and the sinks. It holds nothing of the graph.

It gives each commit after a position with its records, connects again after a failure, and notices a reset.

It also proves that no record is missing. Checksums need a copy of the parts, since only that tells a new edge
from new props. So records are counted instead: each commit says how many it wrote. Compaction can only remove
records, and the commits are numbered with no gaps.
"""

import bisect
import itertools
import math
import threading
import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from confluent_kafka import KafkaException, Message

from cutwater.consumers.parts import ChecksumMismatch, as_arrays
from cutwater.consumers.positions import Position, overtaken
from cutwater.consumers.resets import ResetGuard
from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster, timed_out
from cutwater.kafka.metadata import Partition
from cutwater.kafka.reader import (
    CHUNK_RECORDS,
    OffsetOutOfRange,
    PartitionConsumer,
    Record,
    commit_in,
    gc_paused,
)
from cutwater.kafka.retries import Backoff, is_outage
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.record_batch import SAME_AS_KEY, TOMBSTONE, Records, concatenate
from cutwater.schemas.records.commits import CHECKSUM_MODULUS, Commit, Part
from cutwater.schemas.records.part_records import decode_keys
from cutwater.schemas.topics import Topics
from cutwater.state.last_values import LastValues

VERTICES = -1
"""Stands for `NAME.vertices` among the numbers of the parts."""

_POLL_SECONDS = 0.01
_READ_AHEAD = 20_000
"""A topic-partition is paused while this many of its records, or BATCH_BYTES, wait for their commit."""


class FeedStopped(Exception):
    """The reader was told to stop."""


class Step(NamedTuple):
    """One shard's commit, and what it has written since `before`."""

    before: Commit
    commit: Commit
    parts: dict[int, Records]
    vertices: list[Record]
    position: Position
    """The position after it."""


class _Waiting:
    """The records of a topic-partition that are fetched, and that no commit has taken yet."""

    def __init__(self) -> None:
        self.records: list[Record] = []
        self.read_to = self._bytes = 0

    @property
    def is_full(self) -> bool:
        return len(self.records) > _READ_AHEAD or self._bytes > BATCH_BYTES

    def add(self, records: list[Record]) -> None:
        self.records += records
        self.read_to, self._bytes = records[-1].offset() + 1, self._bytes + sum(map(len, records))

    def take(self, end: int) -> list[Record]:
        """Remove the records before this offset."""
        taken = self.records[: bisect.bisect_left(self.records, end, key=lambda record: record.offset())]
        del self.records[: len(taken)]
        self._bytes = self._bytes - sum(map(len, taken)) if self.records else 0
        return taken


@dataclass(eq=False)
class CommitFeed:
    """Gives the commits after a position, one at a time. Close it after use, and once it has raised."""

    cluster: Cluster
    position: Position
    """The position after the last step that it gave."""
    wanted: Collection[int] | None
    """The parts to read, or None for all."""
    wants_vertices: bool = False
    is_counted: bool = True
    """Whether steps are proved whole by counting. A reader that checks the checksums needs no more."""
    stop: threading.Event = field(default_factory=threading.Event)

    def __post_init__(self) -> None:
        self._topics, self._backoff = Topics(self.position.graph), Backoff(self.stop)
        self._guard = ResetGuard(self.cluster, self._topics, self.position.graph_id)
        self._consumer: PartitionConsumer | None = None
        self._waiting = defaultdict[Partition, _Waiting](_Waiting)

    def close(self) -> None:
        if self._consumer:
            self._consumer.close()
        self._consumer = None
        self._waiting.clear()

    def steps(self, timeout: float | None) -> Iterator[Step]:
        """Yield each next commit, until none comes for `timeout` seconds."""
        with closing(self):
            while step := self.next(math.inf if timeout is None else timeout):
                yield step
            self._guard.check()

    def next(self, seconds: float = math.inf) -> Step | None:
        """Any shard's next commit, which may be partial, or None if none comes in so many seconds.

        An outage is waited out only if there is no limit. Raises Overtaken, GraphReset or FeedStopped.
        """
        while not self.stop.is_set():
            try:
                with self._guard.explaining():
                    step = self._next(self._consumer or self._connect(), time.monotonic() + seconds)
                    if step:
                        step = _counted(step, self.wanted) if self.is_counted else step
                        self.position = step.position
                        self._backoff.reset()
                    return step
            except (KafkaException, OffsetOutOfRange) as failure:
                self.close()
                if seconds < math.inf and is_outage(failure):
                    raise
                self._backoff.wait(failure, "Connecting again.")
        raise FeedStopped

    def _connect(self) -> PartitionConsumer:
        consumer = self._consumer = PartitionConsumer(self.cluster, self._topics)
        starts = {(self._topics.commits, 0): self.position.offset}
        for commit in self.position.commits:
            starts |= dict(self._ends_of(commit).values())
        names = list({topic for topic, _ in starts})
        if len(consumer.metadata.ids(names)) < len(names):
            raise overtaken(self._topics.name, self.position.commit_set.number)
        consumer.assign(
            dict(zip(starts, map(max, starts.values(), consumer.metadata.starts(starts)), strict=True))
        )
        self._guard.check()
        return consumer

    def _next(self, consumer: PartitionConsumer, deadline: float) -> Step | None:
        if not (found := self._next_commit(consumer, deadline)):
            return None
        before, position = self.position.commits[found[0].shard], self.position.after(*found)
        ends, had = self._ends_of(found[0]), self._ends_of(before)
        consumer.unassign(dropped := [had[part][0] for part in had.keys() - ends])
        for partition in dropped:
            self._waiting.pop(partition, None)
        # A new part is empty, on a topic that may have been used before. `NAME.vertices` starts at 0.
        consumer.assign({ends[new][0]: ends[new][1] * (new != VERTICES) for new in ends.keys() - had})
        taken = {part: self._take(consumer, *end) for part, end in ends.items()}
        vertices = taken.pop(VERTICES, [])
        parts = {part: as_arrays(records) for part, records in taken.items() if records}
        return Step(before, found[0], parts, vertices, position)

    def _ends_of(self, commit: Commit) -> dict[int, tuple[Partition, int]]:
        """The topic-partition of each part that is read, and the commit's offset there."""
        ends = {
            number: ((self._topics.part(number), commit.shard), part.offset)
            for number, part in enumerate(commit.parts)
            if self.wanted is None or number in self.wanted
        }
        if self.wants_vertices and commit.vertex_topic:
            ends[VERTICES] = (self._topics.vertices, commit.shard), commit.vertex_topic.offset
        return ends

    def _next_commit(self, consumer: PartitionConsumer, deadline: float) -> tuple[Commit, int] | None:
        waiting = self._waiting[partition := (self._topics.commits, 0)]
        while True:
            while waiting.records:
                [record] = waiting.take(waiting.records[0].offset() + 1)
                commit = commit_in(record)
                if commit and commit.number > self.position.commits[commit.shard].number:
                    return commit, record.offset()
            if not self._fetch(consumer, partition):
                consumer.check_stall([partition])
                if time.monotonic() > deadline:
                    return None

    def _take(self, consumer: PartitionConsumer, partition: Partition, end: int) -> list[Record]:
        waiting, deadline = self._waiting[partition], time.monotonic() + REQUEST_SECONDS
        while max(consumer.starts[partition], waiting.read_to, consumer.drained_at[partition]) < end:
            if self._fetch(consumer, partition):
                deadline = time.monotonic() + REQUEST_SECONDS
            elif time.monotonic() > deadline:
                raise timed_out(f"{partition[0]} stops short of offset {end}")
        return waiting.take(end) if waiting.records else []

    def _fetch(self, consumer: PartitionConsumer, wanted: Partition) -> bool:
        """Read from every topic-partition that has room, and say whether the wanted one gave a record."""
        consumer.pause_only({each for each, waiting in self._waiting.items() if waiting.is_full} - {wanted})
        before = len(self._waiting[wanted].records)
        with gc_paused():
            records = consumer.fetch(CHUNK_RECORDS, _POLL_SECONDS)
        for topic, of_topic in itertools.groupby(records, Message.topic):
            for partition, run in itertools.groupby(of_topic, Message.partition):
                self._waiting[topic, partition].add(list(run))  # type: ignore[index]
        if len(self._waiting[wanted].records) > before:
            return True
        if self.stop.is_set():
            raise FeedStopped
        self._guard.check_if_due()
        return False


def _counted(step: Step, wanted: Collection[int] | None) -> Step:
    """The step with just the records that its commit wrote. Raises Overtaken if any is gone."""
    commit, parts = step.commit, dict(step.parts)
    is_whole = commit.number == step.before.number + 1
    for part in (part for part in range(len(commit.parts)) if wanted is None or part in wanted):
        if not commit.written:  # release 0.1 wrote it, and new props cannot be told from a lost tombstone
            is_whole &= adds_only_new_edges(step, part)
        elif (surplus := (parts[part].size if part in parts else 0) - commit.written[part]) < 0:
            is_whole = False
        elif surplus and is_whole:
            parts[part] = _repairs(step, part, surplus)
    if not is_whole:
        raise overtaken(step.position.graph, step.position.commit_set.after(step.before).number)
    return step._replace(parts=parts)


def adds_only_new_edges(step: Step, part: int) -> bool:
    """Whether the part's new totals follow from taking each value as a new edge, and none as new props."""
    before = step.before.parts[part] if part < len(step.before.parts) else Part()
    records = step.parts[part] if part in step.parts else concatenate([])
    signs, after = np.where(records.value == TOMBSTONE, -1, 1), step.commit.parts[part]
    checksum = (before.checksum + int(signs @ records.crc)) % CHECKSUM_MODULUS
    return (before.edges + int(signs.sum()), checksum) == (after.edges, after.checksum)


def _repairs(step: Step, part: int, orphans: int) -> Records:
    """The commit's own records, which must undo the orphans before them, less any that is no edge."""
    records = step.parts[part]
    own, keys = records.rows(slice(orphans, None)), records.with_value(SAME_AS_KEY)
    if LastValues.of([keys.rows(slice(orphans, None))]).lacking(keys).size:
        topics = Topics(step.position.graph)
        raise ChecksumMismatch(topics, topics.part(part), step.position.commit_set)
    return own.rows(np.delete(np.arange(own.size), decode_keys(own)[1]))
