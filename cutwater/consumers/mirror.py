"""The parts as any reader has them: the last value of each key, up to the offsets of a commit."""

import functools
import operator
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterable
from typing import Self

from confluent_kafka import TopicPartition

from cutwater.errors import CutwaterError, UsageError
from cutwater.schemas.cluster import REQUEST_SECONDS, Cluster
from cutwater.schemas.commits import CHECKSUM_MODULUS, Commit
from cutwater.schemas.cuts import Cut
from cutwater.schemas.reader import CHUNK_RECORDS, Reader, Record, commit_in, fetch, keys_and_values
from cutwater.schemas.records import checksum
from cutwater.schemas.topics import Topics

_POLL_SECONDS = 0.01
_READ_AHEAD = 20_000
"""A lane is paused while this many of its records wait for their commit."""


Lane = tuple[str, int]
"""A topic and one of its Kafka partitions."""


class OutOfStep(CutwaterError):
    def __init__(self, topics: Topics, part: int, cut: Cut) -> None:
        super().__init__(
            f"{topics.part(part)} does not hold what commit {cut.number} says. If compaction overtook the "
            f"reading, start again. Otherwise `cutwater verify {topics.name}` shows what differs."
        )


def read_part(reader: Reader, commit: Commit, part: int) -> dict[bytes, bytes]:
    """The value of each key that one shard has there, unchecked."""
    last: dict[bytes, bytes] = {}
    for records in reader.part_span(commit, part):
        keys, values = keys_and_values(records)
        last.update(zip(keys, values, strict=True))
        if None in values or None in keys:
            last.pop(None, None)  # type: ignore[call-overload]
            for key in keys:
                if last.get(key, b"") is None:
                    del last[key]
    return last


def checked_part(reader: Reader, cut: Cut, part: int) -> dict[bytes, bytes]:
    edges = functools.reduce(operator.ior, (read_part(reader, commit, part) for commit in cut.commits))
    if (len(edges), checksum(edges)) != cut.holds(part):
        raise OutOfStep(reader.topics, part, cut)
    return edges


def chosen_parts(cut: Cut, parts: Iterable[int] | None) -> list[int]:
    """Those that a reader asked for, in order and once each, or else all."""
    every = range(cut.settings.k)
    chosen = set(every if parts is None else parts)
    for part in chosen.difference(every):
        raise UsageError(f"There is no part {part!r}. The graph's parts are numbered from 0 to {every[-1]}.")
    return [part for part in every if part in chosen]


class Mirror:
    """A copy of the graph that starts at the newest commits, and follows commit by commit.

    Between calls `parts` is exactly what `cut` published, so it never shows half a move. A part that was not
    asked for stays empty, and so does one that a resize has dropped.
    """

    def __init__(self, cluster: Cluster, topics: Topics, parts: Iterable[int] | None = None) -> None:
        self._topics, self._wanted = topics, None if parts is None else set(parts)
        with Reader(cluster, topics) as reader:
            self.cut = reader.newest_graph()
            self.parts: list[dict[bytes, bytes]] = [{} for _ in range(self.cut.settings.k)]
            for part in chosen_parts(self.cut, self._wanted):
                self.parts[part] = checked_part(reader, self.cut, part)
            start = reader.bounds(topics.commits, 0)[0]
        self.replaced: list[dict[bytes, bytes | None]] = []
        """For each part, the values that the keys in the last `advance` had before it."""
        self._waiting: dict[Lane, deque[Record]] = {}
        self._read_to: dict[Lane, int] = {}
        self._paused: set[Lane] = set()
        self._consumer = cluster.consumer(topics.group, {"enable.partition.eof": True})
        self._open({(topics.commits, 0): start})
        for commit in self.cut.commits:
            self._open({lane: commit.parts[part].offset for part, lane in self._lanes(commit).items()})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close()

    def advance(self, seconds: float, on_wait: Callable[[], None] = lambda: None) -> Commit | None:
        """Go on to any shard's next commit, which may be partial. None if none comes in so many seconds.

        `on_wait` is called whenever nothing has come, and may raise to end the wait.
        """
        commit = self._next_commit(time.monotonic() + seconds, on_wait)
        if commit is None:
            return None
        before, after = self.cut.commits[commit.shard], self.cut.after(commit)
        lanes, had = self._lanes(commit), self._lanes(before)
        self._close([had[part] for part in had.keys() - lanes])
        self._open(
            {lanes[part]: commit.parts[part].offset for part in lanes.keys() - had}
        )  # they start empty
        self.parts += [{} for _ in commit.parts[len(self.parts) :]]
        self.replaced = [{} for _ in self.parts]
        for part in lanes.keys() | had:
            total = self.cut.holds(part)[1]
            if part in lanes:
                self._await(lanes[part], commit.parts[part].offset, after, on_wait)
                total += self._apply(part, lanes[part], commit.parts[part].offset)
            if (len(self.parts[part]), total % CHECKSUM_MODULUS) != after.holds(part):
                raise OutOfStep(self._topics, part, after)
        self.cut = after
        return commit

    def take_back(self) -> None:
        """After OutOfStep, make `parts` those of `cut` again. The mirror cannot go on."""
        for edges, replaced in zip(self.parts, self.replaced, strict=True):
            for key, value in replaced.items():
                edges.pop(key, None)
                if value is not None:
                    edges[key] = value

    def _lanes(self, commit: Commit) -> dict[int, Lane]:
        chosen = (part for part in range(len(commit.parts)) if self._wanted is None or part in self._wanted)
        return {part: (self._topics.part(part), commit.shard) for part in chosen}

    def _open(self, starts: dict[Lane, int]) -> None:
        self._waiting |= {lane: deque() for lane in starts}
        self._read_to |= starts
        if starts:
            self._consumer.incremental_assign(
                [TopicPartition(*lane, start) for lane, start in starts.items()]
            )

    def _close(self, lanes: list[Lane]) -> None:
        if lanes:
            self._consumer.resume([TopicPartition(*lane) for lane in lanes])
            self._consumer.incremental_unassign([TopicPartition(*lane) for lane in lanes])
        for lane in lanes:
            del self._waiting[lane], self._read_to[lane]
            self._paused.discard(lane)

    def _next_commit(self, deadline: float, on_wait: Callable[[], None]) -> Commit | None:
        lane = self._topics.commits, 0
        while True:
            while self._waiting[lane]:
                commit = commit_in(self._waiting[lane].popleft())
                if commit and commit.number > self.cut.commits[commit.shard].number:
                    return commit
            if not self._fetch(lane):
                on_wait()
                if time.monotonic() > deadline:
                    return None

    def _await(self, lane: Lane, end: int, cut: Cut, on_wait: Callable[[], None]) -> None:
        deadline = time.monotonic() + REQUEST_SECONDS
        while self._read_to[lane] < end:
            if self._fetch(lane):
                deadline = time.monotonic() + REQUEST_SECONDS
            elif time.monotonic() > deadline:
                raise CutwaterError(f"{lane[0]} stops short of commit {cut.number}. Is Kafka away?")
            else:
                on_wait()

    def _apply(self, part: int, lane: Lane, end: int) -> int:
        """Returns what the records add to the checksum."""
        edges, replaced, waiting, gain = self.parts[part], self.replaced[part], self._waiting[lane], 0
        while waiting and waiting[0].offset() < end:
            record = waiting.popleft()
            replaced.setdefault(record.key(), edges.get(record.key()))
            if edges.pop(record.key(), None) is not None:
                gain -= zlib.crc32(record.key())
            if None not in (record.key(), record.value()):
                edges[record.key()] = record.value()
                gain += zlib.crc32(record.key())
        return gain

    def _fetch(self, wanted: Lane) -> bool:
        """Read from every lane that has room, and say whether the wanted one gave a record."""
        full = {lane for lane, waiting in self._waiting.items() if len(waiting) > _READ_AHEAD} - {wanted}
        if full != self._paused:
            self._consumer.pause([TopicPartition(*lane) for lane in full - self._paused])
            self._consumer.resume([TopicPartition(*lane) for lane in self._paused - full])
            self._paused = full
        before = len(self._waiting[wanted])
        records, notices = fetch(self._consumer, CHUNK_RECORDS, _POLL_SECONDS)
        for record in records:
            self._waiting[lane := (record.topic(), record.partition())].append(record)
            self._read_to[lane] = record.offset() + 1
        for notice in notices:
            if (lane := (notice.topic(), notice.partition())) in self._read_to:
                self._read_to[lane] = max(self._read_to[lane], notice.offset())
        return len(self._waiting[wanted]) > before
