"""Reads the parts as any consumer does: the last value of each key, up to the offsets of a commit."""

import functools
import operator
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Self

import numpy as np
from confluent_kafka import TopicPartition

from cutwater.errors import CutwaterError, UsageError
from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster, Consumer, timed_out
from cutwater.kafka.metadata import Partition
from cutwater.kafka.reader import CHUNK_RECORDS, Reader, Record, commit_in, fetch, keys_and_values
from cutwater.schemas.changes import ChangeBatch, placements
from cutwater.schemas.commit_set import CommitSet
from cutwater.schemas.commits import CHECKSUM_MODULUS, Commit
from cutwater.schemas.part_records import checksum, read_keys
from cutwater.schemas.progress import Progress
from cutwater.schemas.topics import Topics

_POLL_SECONDS = 0.01
_READ_AHEAD = 20_000
"""A topic-partition is paused while this many of its records wait for their commit."""


Edges = dict[bytes, bytes]
"""The value of each live key of a part."""


class ChecksumMismatch(CutwaterError):
    def __init__(self, topics: Topics, part: int, commit_set: CommitSet) -> None:
        super().__init__(
            f"{topics.part(part)} does not hold what commit {commit_set.number} says. If compaction overtook "
            f"the reading, start again. Otherwise `cutwater verify {topics.name}` shows what differs."
        )


def read_part(reader: Reader, commit: Commit, part: int) -> Edges:
    """Read the live keys and values that one shard has on a part, without checking them."""
    last: Edges = {}
    for records in reader.read_part(commit, part):
        keys, values = keys_and_values(records)
        last.update(zip(keys, values, strict=True))
        if None in values or None in keys:
            last.pop(None, None)  # type: ignore[call-overload]
            for key in keys:
                if last.get(key, b"") is None:
                    del last[key]
    return last


def read_vertex_records(reader: Reader, commit: Commit) -> dict[bytes, bytes]:
    """Read the live keys and values that one shard has on `NAME.vertices`, without checking them."""
    last: dict[bytes, bytes | None] = {}
    for records in reader.read_vertices(commit):
        last.update(zip(*keys_and_values(records), strict=True))
    return {key: value for key, value in last.items() if value is not None}


def checked_part(reader: Reader, commit_set: CommitSet, part: int) -> Edges:
    edges = functools.reduce(operator.ior, (read_part(reader, commit, part) for commit in commit_set.commits))
    if (len(edges), checksum(edges)) != commit_set.part_totals(part):
        raise ChecksumMismatch(reader.topics, part, commit_set)
    return edges


def read_assignment(reader: Reader, commit_set: CommitSet, progress: Progress) -> Iterator[ChangeBatch]:
    """Yield every edge as a change that puts it on its part, one checked part after another."""
    done = 0
    with progress("Exporting", commit_set.edges, "edges") as report:
        for part in range(commit_set.settings.k):
            keys = list(checked_part(reader, commit_set, part))
            for start in range(0, len(keys), CHUNK_RECORDS):
                _, src, dst, label, _, text = read_keys(keys[start : start + CHUNK_RECORDS])
                yield placements(src, dst, label, np.full(len(src), part, np.int16), text)
                report(done := done + len(src))


def chosen_parts(commit_set: CommitSet, parts: Iterable[int] | None) -> list[int]:
    """The parts that a reader asked for, sorted, or else all. Raises UsageError if one does not exist."""
    every = range(commit_set.settings.k)
    chosen = set(every if parts is None else parts)
    for part in chosen.difference(every):
        raise UsageError(f"There is no part {part!r}. The graph's parts are numbered from 0 to {every[-1]}.")
    return [part for part in every if part in chosen]


class PartView:
    """A copy of some or all of the parts, which starts at the newest commits and follows commit by commit.

    Between calls `parts` is exactly what `commit_set` published, so it never shows half a move. A part that
    was not asked for stays empty, and so does one that a resize has dropped.
    """

    def __init__(
        self,
        consumer: Consumer,
        topics: Topics,
        start: CommitSet,
        parts: list[Edges],
        wanted: set[int] | None,
    ) -> None:
        self._consumer, self._topics, self._wanted = consumer, topics, wanted
        self.commit_set, self.parts = start, parts
        self.replaced: list[dict[bytes, bytes | None]] = []
        """For each part, the values that the keys in the last `advance` had before it."""
        self._waiting: dict[Partition, deque[Record]] = {}
        self._read_to: dict[Partition, int] = {}
        self._paused: set[Partition] = set()

    @classmethod
    def open(cls, cluster: Cluster, topics: Topics, parts: Iterable[int] | None = None) -> Self:
        """Read some or all of the parts at the newest complete commits."""
        wanted = None if parts is None else set(parts)
        with Reader.open(cluster, topics) as reader:
            newest = reader.require_commit_set()
            chosen = chosen_parts(newest, wanted)
            edges = [checked_part(reader, newest, p) if p in chosen else {} for p in range(newest.settings.k)]
            start = reader.watermarks(topics.commits, 0)[0]
        consumer = cluster.consumer(topics.group, {"enable.partition.eof": True})
        view = cls(consumer, topics, newest, edges, wanted)
        view._assign({(topics.commits, 0): start})
        for commit in newest.commits:
            view._assign({each: commit.parts[p].offset for p, each in view._partitions_of(commit).items()})
        return view

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close()

    def advance(self, seconds: float, on_wait: Callable[[], None] = lambda: None) -> Commit | None:
        """Go on to any shard's next commit, which may be partial. None if none comes in so many seconds.

        `on_wait` is called whenever nothing has come, and may raise to end the wait.
        """
        self.replaced = [{} for _ in self.parts]
        commit = self._next_commit(time.monotonic() + seconds, on_wait)
        if commit is None:
            return None
        before, after = self.commit_set.commits[commit.shard], self.commit_set.after(commit)
        partitions, had = self._partitions_of(commit), self._partitions_of(before)
        self._unassign([had[part] for part in had.keys() - partitions])
        self._assign({partitions[new]: commit.parts[new].offset for new in partitions.keys() - had})
        for each in self.parts, self.replaced:
            each += [{} for _ in commit.parts[len(each) :]]
        for part in partitions.keys() | had:
            total = self.commit_set.part_totals(part)[1]
            if part in partitions:
                self._await(partitions[part], commit.parts[part].offset, after.number, on_wait)
                total += self._apply(part, partitions[part], commit.parts[part].offset)
            if (len(self.parts[part]), total % CHECKSUM_MODULUS) != after.part_totals(part):
                raise ChecksumMismatch(self._topics, part, after)
        self.commit_set = after
        return commit

    def roll_back(self) -> None:
        """After `advance` has failed, return `parts` to those of `commit_set`. It cannot go on."""
        for edges, replaced in zip(self.parts, self.replaced, strict=True):
            for key, value in replaced.items():
                edges.pop(key, None)
                if value is not None:
                    edges[key] = value

    def _partitions_of(self, commit: Commit) -> dict[int, Partition]:
        chosen = (part for part in range(len(commit.parts)) if self._wanted is None or part in self._wanted)
        return {part: (self._topics.part(part), commit.shard) for part in chosen}

    def _assign(self, starts: dict[Partition, int]) -> None:
        self._waiting |= {partition: deque() for partition in starts}
        self._read_to |= starts
        if starts:
            self._consumer.incremental_assign([TopicPartition(*each, at) for each, at in starts.items()])

    def _unassign(self, partitions: list[Partition]) -> None:
        if partitions:
            self._consumer.resume([TopicPartition(*partition) for partition in partitions])
            self._consumer.incremental_unassign([TopicPartition(*partition) for partition in partitions])
        for partition in partitions:
            del self._waiting[partition], self._read_to[partition]
            self._paused.discard(partition)

    def _next_commit(self, deadline: float, on_wait: Callable[[], None]) -> Commit | None:
        partition = self._topics.commits, 0
        while True:
            while self._waiting[partition]:
                commit = commit_in(self._waiting[partition].popleft())
                if commit and commit.number > self.commit_set.commits[commit.shard].number:
                    return commit
            if not self._fetch(partition):
                on_wait()
                if time.monotonic() > deadline:
                    return None

    def _await(self, partition: Partition, end: int, number: int, on_wait: Callable[[], None]) -> None:
        deadline = time.monotonic() + REQUEST_SECONDS
        while self._read_to[partition] < end:
            if self._fetch(partition):
                deadline = time.monotonic() + REQUEST_SECONDS
            elif time.monotonic() > deadline:
                raise timed_out(f"{partition[0]} stops short of commit {number}")
            else:
                on_wait()

    def _apply(self, part: int, partition: Partition, end: int) -> int:
        """Apply a part's waiting records before offset `end`, and return what they add to its checksum."""
        edges, replaced, waiting, gain = self.parts[part], self.replaced[part], self._waiting[partition], 0
        while waiting and waiting[0].offset() < end:
            record = waiting.popleft()
            replaced.setdefault(record.key(), edges.get(record.key()))
            if edges.pop(record.key(), None) is not None:
                gain -= zlib.crc32(record.key())
            if None not in (record.key(), record.value()):
                edges[record.key()] = record.value()
                gain += zlib.crc32(record.key())
        return gain

    def _fetch(self, wanted: Partition) -> bool:
        """Read from every topic-partition that has room, and say whether the wanted one gave a record."""
        full = {each for each, waiting in self._waiting.items() if len(waiting) > _READ_AHEAD} - {wanted}
        if full != self._paused:
            self._consumer.pause([TopicPartition(*partition) for partition in full - self._paused])
            self._consumer.resume([TopicPartition(*partition) for partition in self._paused - full])
            self._paused = full
        before = len(self._waiting[wanted])
        records, notices = fetch(self._consumer, CHUNK_RECORDS, _POLL_SECONDS)
        for record in records:
            self._waiting[partition := (record.topic(), record.partition())].append(record)
            self._read_to[partition] = record.offset() + 1
        for notice in notices:
            if (partition := (notice.topic(), notice.partition())) in self._read_to:
                self._read_to[partition] = max(self._read_to[partition], notice.offset())
        return len(self._waiting[wanted]) > before
