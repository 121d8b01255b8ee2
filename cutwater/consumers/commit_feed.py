"""Reads on from a position, and gives each later commit with its records. It holds nothing of the graph."""

import bisect
import itertools
import time
from collections.abc import Callable, Collection
from typing import NamedTuple, Self

from confluent_kafka import Message, TopicPartition

from cutwater.consumers.parts import as_arrays
from cutwater.consumers.positions import Position, overtaken
from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster, Consumer, timed_out
from cutwater.kafka.metadata import Partition, TopicMetadata
from cutwater.kafka.reader import CHUNK_RECORDS, Record, commit_in, fetch, gc_paused
from cutwater.kafka.stalls import StallCheck
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.record_batch import Records
from cutwater.schemas.records.commits import Commit
from cutwater.schemas.topics import Topics

VERTICES = -1
"""Stands for `NAME.vertices` among the numbers of the parts."""

_POLL_SECONDS = 0.01
_READ_AHEAD = 20_000
"""A topic-partition is paused while this many of its records, or BATCH_BYTES, wait for their commit."""


class Step(NamedTuple):
    """One shard's commit, and what it has written since `before`, as far as Kafka still has that."""

    before: Commit
    commit: Commit
    parts: dict[int, Records]
    vertices: list[Record]
    position: Position
    """The position after it."""


class _Waiting:
    """The records of a topic-partition that are fetched, and that no commit has taken yet."""

    def __init__(self, start: int) -> None:
        self.records: list[Record] = []
        self.read_to, self._bytes = start, 0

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


class CommitFeed:
    """`wanted` are the parts to read, or None for all. After a failure, open another feed."""

    def __init__(
        self,
        consumer: Consumer,
        metadata: TopicMetadata,
        topics: Topics,
        position: Position,
        wanted: Collection[int] | None,
        vertices: bool,
    ) -> None:
        self._consumer, self._topics, self._position = consumer, topics, position
        self._wanted, self._wants_vertices = wanted, vertices
        self._waiting: dict[Partition, _Waiting] = {}
        self._paused: set[Partition] = set()
        self._stalls = StallCheck(metadata)

    @classmethod
    def open(
        cls,
        cluster: Cluster,
        topics: Topics,
        position: Position,
        wanted: Collection[int] | None,
        vertices: bool = False,
    ) -> Self:
        """Raises Overtaken if a topic that the position refers to is gone."""
        consumer = cluster.consumer(topics.group, {"enable.partition.eof": True})
        feed = cls(consumer, metadata := TopicMetadata(cluster), topics, position, wanted, vertices)
        starts = {(topics.commits, 0): position.offset}
        for commit in position.commits:
            starts |= dict(feed._ends_of(commit).values())
        names = list({topic for topic, _ in starts})
        if len(metadata.ids(names)) < len(names):
            raise overtaken(topics.name, position.commit_set.number)
        feed._assign(dict(zip(starts, map(max, starts.values(), metadata.starts(starts)), strict=True)))
        return feed

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close()

    def next(self, seconds: float, on_wait: Callable[[], None] = lambda: None) -> Step | None:
        """Any shard's next commit, which may be partial. None if none comes in so many seconds.

        `on_wait` is called whenever nothing has come, and may raise to end the wait.
        """
        if not (found := self._next_commit(time.monotonic() + seconds, on_wait)):
            return None
        before, position = self._position.commits[found[0].shard], self._position.after(*found)
        ends, had = self._ends_of(found[0]), self._ends_of(before)
        self._unassign([had[part][0] for part in had.keys() - ends])
        # A new part is empty, on a topic that may have been used before. `NAME.vertices` starts at 0.
        self._assign({ends[new][0]: ends[new][1] * (new != VERTICES) for new in ends.keys() - had})
        taken = {part: self._take(*end, position, on_wait) for part, end in ends.items()}
        vertices, self._position = taken.pop(VERTICES, []), position
        parts = {part: as_arrays(records) for part, records in taken.items() if records}
        return Step(before, found[0], parts, vertices, position)

    def _ends_of(self, commit: Commit) -> dict[int, tuple[Partition, int]]:
        """For each part that is read, its topic-partition and the commit's offset there."""
        ends = {
            number: ((self._topics.part(number), commit.shard), part.offset)
            for number, part in enumerate(commit.parts)
            if self._wanted is None or number in self._wanted
        }
        if self._wants_vertices and commit.vertex_topic:
            ends[VERTICES] = (self._topics.vertices, commit.shard), commit.vertex_topic.offset
        return ends

    def _assign(self, starts: dict[Partition, int]) -> None:
        self._waiting |= {partition: _Waiting(start) for partition, start in starts.items()}
        if starts:
            self._consumer.incremental_assign([TopicPartition(*each, at) for each, at in starts.items()])

    def _unassign(self, partitions: list[Partition]) -> None:
        if partitions:
            self._consumer.resume([TopicPartition(*partition) for partition in partitions])
            self._consumer.incremental_unassign([TopicPartition(*partition) for partition in partitions])
        for partition in partitions:
            del self._waiting[partition]
            self._paused.discard(partition)

    def _next_commit(self, deadline: float, on_wait: Callable[[], None]) -> tuple[Commit, int] | None:
        waiting = self._waiting[partition := (self._topics.commits, 0)]
        while True:
            while waiting.records:
                [record] = waiting.take(waiting.records[0].offset() + 1)
                commit = commit_in(record)
                if commit and commit.number > self._position.commits[commit.shard].number:
                    return commit, record.offset()
            if not self._fetch(partition):
                on_wait()
                self._stalls.after_silence({partition: waiting.read_to})
                if time.monotonic() > deadline:
                    return None

    def _take(
        self, partition: Partition, end: int, position: Position, on_wait: Callable[[], None]
    ) -> list[Record]:
        waiting, deadline = self._waiting[partition], time.monotonic() + REQUEST_SECONDS
        while waiting.read_to < end:
            if self._fetch(partition):
                deadline = time.monotonic() + REQUEST_SECONDS
            elif time.monotonic() > deadline:
                raise timed_out(f"{partition[0]} stops short of commit {position.commit_set.number}")
            else:
                on_wait()
        return waiting.take(end) if waiting.records else []

    def _fetch(self, wanted: Partition) -> bool:
        """Read from every topic-partition that has room, and say whether the wanted one gave a record."""
        full = {each for each, waiting in self._waiting.items() if waiting.is_full} - {wanted}
        if full != self._paused:
            self._consumer.pause([TopicPartition(*partition) for partition in full - self._paused])
            self._consumer.resume([TopicPartition(*partition) for partition in self._paused - full])
            self._paused = full
        before = len(self._waiting[wanted].records)
        with gc_paused():
            records, notices = fetch(self._consumer, CHUNK_RECORDS, _POLL_SECONDS)
        for topic, of_topic in itertools.groupby(records, Message.topic):
            for partition, run in itertools.groupby(of_topic, Message.partition):
                self._waiting[topic, partition].add(list(run))  # type: ignore[index]
        for notice in notices:
            if waiting := self._waiting.get((notice.topic(), notice.partition())):
                waiting.read_to = max(waiting.read_to, notice.offset())
        return len(self._waiting[wanted].records) > before
