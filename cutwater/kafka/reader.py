"""Reads topics by offset, outside any consumer group.

Every record is read through a `PartitionConsumer`. A `Reader` has one for ranges that are written already.
"""

import gc
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Self

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import MAX_UNPACKED_BYTES, REQUEST_SECONDS, Cluster, Config, timed_out
from cutwater.kafka.metadata import Partition, TopicMetadata
from cutwater.schemas.limits import BATCH_BYTES, MAX_RECORD_BYTES
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.commits import Commit, decode_commit
from cutwater.schemas.topics import Topics

Record = Any
"""A confluent_kafka.Message that is no error, and so has a topic, a Kafka partition and an offset."""

GC_THRESHOLD = 1_000_000
"""The garbage collector's threshold in a process that reads batches: their many objects have no cycles."""
CHUNK_RECORDS = 50_000
RANGE_RECORDS = 5_000
"""A chunk of a range is small, so that its messages stay in the processor's cache."""
_POLL_SECONDS, _LOOK_UP_SECONDS = 0.01, 0.5
_SAMPLE_RECORDS = BATCH_BYTES // MAX_RECORD_BYTES
"""A fetch reads so many first, to learn the records' size. Even the largest valid ones fit in a batch."""
_MOST_CONSUMED = 1_000_000
"""confluent-kafka's limit for one call."""
_FIRST_LOOK_BACK = 16  # offsets: a commit takes two, with its transaction's marker
_STALL_SECONDS, _ANSWER_SECONDS = 10.0, 1.0
_RANGE_TUNING = {
    "fetch.wait.max.ms": 5,  # a fetch that waits at the end of one range delays the next range
    "queued.min.messages": 4 * RANGE_RECORDS,  # a queued message takes several hundred bytes
}


class OffsetOutOfRange(CutwaterError):
    """A broker lacks the offset to be read. It is gone, unless that broker has lost its controller."""


class PartitionConsumer:
    """Reads Kafka partitions from the offsets that it is assigned. After an exception, discard it."""

    def __init__(
        self, cluster: Cluster, topics: Topics, tuning: Config | None = None, rules: Config | None = None
    ) -> None:
        self.client = cluster.consumer(topics.group, {"enable.partition.eof": True, **(rules or {})}, tuning)
        self.starts: dict[Partition, int] = {}
        """The Kafka partitions that are assigned, each with the offset at which it began."""
        self.drained_at: dict[Partition, int] = {}
        """The offset at which each last had nothing more to give, or -1."""
        self.paused: set[Partition] = set()
        self.metadata, self._checked_at = TopicMetadata(cluster), time.monotonic()
        self._behind: set[tuple[Partition, int]] = set()

    def assign(self, starts: Mapping[Partition, int]) -> None:
        self.starts |= starts
        self.drained_at |= dict.fromkeys(starts, -1)
        if starts:
            self.client.incremental_assign([TopicPartition(*each, start) for each, start in starts.items()])

    def unassign(self, partitions: Collection[Partition]) -> None:
        if partitions:
            self.pause_only(self.paused.difference(partitions))
            self.client.incremental_unassign(_named(partitions))
            self.starts = {each: start for each, start in self.starts.items() if each not in partitions}

    def pause_only(self, partitions: set[Partition]) -> None:
        """Pause these, and resume all others. Pausing discards what the client has fetched ahead."""
        if partitions != self.paused:
            self.client.pause(_named(partitions - self.paused))
            self.client.resume(_named(self.paused - partitions))
            self.paused = partitions

    def offsets(self, partitions: Collection[Partition]) -> list[int]:
        """The next offset of each, past any markers. It may be stale after a rewind by `assign`."""
        found = zip(partitions, self.client.position(_named(partitions)), strict=True)
        return [max(self.starts[each], self.drained_at[each], position.offset) for each, position in found]

    def fetch(self, most: int, seconds: float) -> list[Record]:
        """Return the records that arrive within `seconds`: at most `most`, of about BATCH_BYTES in all.

        If records suddenly grow, the client's queue bounds them.
        """
        self.client.raise_if_outdated()
        deadline = time.monotonic() + seconds
        messages: list[Record] = self.client.consume(min(most, _SAMPLE_RECORDS), seconds)
        if len(messages) == _SAMPLE_RECORDS:
            fitting = BATCH_BYTES * len(messages) // max(sum(map(len, messages)), 1)
            if (more := min(most, fitting, _MOST_CONSUMED) - len(messages)) > 0:
                messages += self.client.consume(more, max(deadline - time.monotonic(), 0))
        if not any(map(Message.error, messages)):
            return messages
        for notice in filter(Message.error, messages):
            if notice.error().code() != KafkaError._PARTITION_EOF:
                raise _failure_in(notice)
            self.drained_at[notice.topic(), notice.partition()] = notice.offset()
        return [message for message in messages if message.error() is None]

    def check_stall(self, partitions: Collection[Partition]) -> None:
        """Raise an outage if a partition is stuck behind its leader. Call it after an empty fetch.

        After leaders have changed, librdkafka can leave a partition waiting for good, with no error (its
        issue 4492). That looks just like a quiet topic.
        """
        if time.monotonic() - self._checked_at < _STALL_SECONDS:
            return
        earlier, self._behind = self._behind, set()
        with suppress(KafkaException):  # an absent leader explains the silence
            ends = self.metadata.ends(partitions, _ANSWER_SECONDS)
            found = zip(partitions, self.offsets(partitions), ends, strict=True)
            self._behind = {(each, offset) for each, offset, end in found if offset < end}
        self._checked_at = time.monotonic()
        for (topic, _), offset in earlier & self._behind:
            raise timed_out(f"the client has stopped fetching {topic} at offset {offset}")

    def close(self) -> None:
        self.client.close()


def _named(partitions: Iterable[Partition]) -> list[TopicPartition]:
    return [TopicPartition(*each) for each in partitions]


def _failure_in(notice: Record) -> Exception:
    place = f"Kafka partition {notice.partition()} of {notice.topic()}"
    if notice.error().code() == KafkaError._AUTO_OFFSET_RESET:
        return OffsetOutOfRange(
            f"{place} lacks the offset to be read next: retention deleted it, or the topic was deleted and "
            "recreated. A new attempt finds out what is lost."
        )
    if notice.error().code() == KafkaError._BAD_COMPRESSION:
        return CutwaterError(
            f"{place} has a batch at offset {notice.offset()} that is damaged, or unpacks to more than "
            f"receive.message.max.bytes. If you set that, raise it: the default, {MAX_UNPACKED_BYTES}, is "
            "the most. Otherwise save that Kafka partition's records with Kafka's Java client, delete them "
            "with kafka-delete-records.sh, send them again in smaller batches, and pass --skip-gap to the "
            "agent or source that reads them."
        )
    return KafkaException(notice.error())


@contextmanager
def gc_paused() -> Iterator[None]:
    """Pause the garbage collector, which a fetch's many messages would set off again and again in vain."""
    if was_enabled := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def keys_and_values(records: list[Record]) -> tuple[list[Any], list[Any]]:
    return list(map(Message.key, records)), list(map(Message.value, records))


class Reader:
    """Reads one offset range at a time. Other calls may come between its chunks, but no second range."""

    def __init__(self, cluster: Cluster, topics: Topics, rules: Config) -> None:
        self.cluster, self.topics, self.metadata, self._rules = cluster, topics, TopicMetadata(cluster), rules
        self._consumer = PartitionConsumer(cluster, topics, _RANGE_TUNING, rules)

    @classmethod
    def open(cls, cluster: Cluster, topics: Topics, *, uncommitted: bool = False) -> Self:
        return cls(cluster, topics, {"isolation.level": "read_uncommitted"} if uncommitted else {})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close()

    def partitions(self, topic: str) -> int:
        """How many Kafka partitions the topic has, or 0 if it does not exist."""
        return self.metadata.partitions(topic)

    def watermarks(self, topic: str, partition: int) -> tuple[int, int]:
        """The first retained offset, and the last stable offset."""
        return self.metadata.starts([(topic, partition)])[0], self.metadata.ends([(topic, partition)])[0]

    def input_watermarks(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The first retained offsets of the input's Kafka partitions, and their last stable offsets."""
        partitions = self.metadata.partitions_of(self.topics.events)
        return tuple(self.metadata.starts(partitions)), tuple(self.metadata.ends(partitions))

    def read_range(self, topic: str, partition: int, start: int, end: int) -> Iterator[list[Record]]:
        """Yield the committed records in offsets [start, end), in chunks that are never empty."""
        if start >= end:
            return
        if self._consumer.client.is_outdated:
            self._consumer.close()
            self._consumer = PartitionConsumer(self.cluster, self.topics, _RANGE_TUNING, self._rules)
        (consumer := self._consumer).unassign(consumer.starts)  # the last range may have been left unfinished
        consumer.assign({(topic, partition): start})
        with suppress(KafkaException):  # librdkafka would look for a new topic's leader only once a second
            consumer.client.list_topics(topic, _LOOK_UP_SECONDS)
        deadline = time.monotonic() + REQUEST_SECONDS
        while start < end:
            with gc_paused():
                records = consumer.fetch(min(RANGE_RECORDS, end - start), _POLL_SECONDS)
            # Markers, aborted records and compaction leave gaps, so the last offset may never come.
            start = max(records[-1].offset() + 1 if records else start, consumer.drained_at[topic, partition])
            while records and records[-1].offset() >= end:
                records.pop()
            if records:
                yield records
                deadline = time.monotonic() + REQUEST_SECONDS
            elif start < end and time.monotonic() > deadline:
                raise timed_out(f"{topic} stops short of offset {end}")
        consumer.unassign(consumer.starts)

    def read_kept(
        self, topic: str, partition: int, start: int = 0, end: int | None = None
    ) -> Iterator[list[Record]]:
        """Yield as much of a range as Kafka has kept, in chunks. `end` is by default the present one."""
        [first] = self.metadata.starts([(topic, partition)])
        [end] = self.metadata.ends([(topic, partition)]) if end is None else [end]
        return self.read_range(topic, partition, max(start, first), end)

    def read_backwards(
        self, topic: str, first: int = 0, end: int | None = None, look_back: int = _FIRST_LOOK_BACK
    ) -> Iterator[Record]:
        """Yield Kafka partition 0's records, newest first, if the topic exists. Ranges may come between."""
        kept, last = self.watermarks(topic, 0) if self.partitions(topic) else (0, 0)
        first, end = max(first, kept), last if end is None or not last else end
        while end > first:
            start = max(first, end - look_back)
            yield from reversed([each for chunk in self.read_range(topic, 0, start, end) for each in chunk])
            end, look_back = start, min(2 * look_back, CHUNK_RECORDS)

    def has_records(self, topic: str, partition: int) -> bool:
        """Whether the Kafka partition has a committed record. Markers and aborted ones take offsets too."""
        return any(self.read_kept(topic, partition))

    def read_part(self, commit: Commit, part: int, start: int = 0) -> Iterator[list[Record]]:
        """Yield a part's records up to a commit. Any that Kafka has lost show as a wrong checksum."""
        topic, end = self.topics.part(part), commit.parts[part].offset if part < len(commit.parts) else 0
        if start >= end:
            return iter(())
        if not self.partitions(topic):
            raise CutwaterError(f"The topic {topic} is gone. {self.topics.lost_output_advice}")
        return self.read_kept(topic, commit.shard, start, end)

    def read_vertices(self, commit: Commit, start: int = 0) -> Iterator[list[Record]]:
        """Yield the records of `NAME.vertices` up to a commit, as `read_part` does for a part."""
        if not (commit.vertex_topic and self.partitions(self.topics.vertices)):
            return iter(())
        return self.read_kept(self.topics.vertices, commit.shard, start, commit.vertex_topic.offset)

    def newest_commit(self, shard: int = 0, end: int | None = None) -> Commit | None:
        return next((commit for _, commit in self.commits_backwards(0, end, shard.__eq__)), None)

    def newest_commits(
        self, *, complete: bool = False, start: int = 0, end: int | None = None
    ) -> dict[int, Commit]:
        """The newest commit of each shard that has one between these offsets of `NAME.commits`."""
        found: dict[int, Commit] = {}
        for _, commit in self.commits_backwards(start, end, lambda shard: shard not in found):
            if not (complete and commit.partial):
                found[commit.shard] = commit
            if len(found) == commit.settings.shards:
                break
        return dict(sorted(found.items()))

    def newest_commit_set(self, *, complete: bool = True, end: int | None = None) -> CommitSet | None:
        """The newest commit of every shard, or None if a shard has none yet."""
        commits = list(self.newest_commits(complete=complete, end=end).values())
        return CommitSet(commits) if commits and len(commits) == commits[0].settings.shards else None

    def require_commit_set(self, end: int | None = None) -> CommitSet:
        """The newest complete commit of every shard. Raises CutwaterError if a shard has none."""
        if commit_set := self.newest_commit_set(end=end):
            return commit_set
        name = self.topics.name
        state = "is in the middle of a large commit" if self.newest_commit() else "has no commit"
        raise CutwaterError(f"The graph {name} {state} on this cluster. Let `cutwater run {name}` make one.")

    def commits_backwards(
        self, first: int, end: int | None, is_wanted: Callable[[int], bool]
    ) -> Iterator[tuple[int, Commit]]:
        """Yield the offsets and commits of the wanted shards, newest first. No others are decoded."""
        for record in self.read_backwards(self.topics.commits, first, end):
            if (shard := _shard_in(record)) is not None and is_wanted(shard):
                yield record.offset(), decode_commit(record.value(), location_of(record))


def commit_in(record: Record) -> Commit | None:
    """Decode a record of `NAME.commits`. None if its key is not a shard's number."""
    return None if _shard_in(record) is None else decode_commit(record.value(), location_of(record))


def _shard_in(record: Record) -> int | None:
    return int(record.key()) if (record.key() or b"").isdigit() else None


def location_of(record: Record) -> str:
    return f"{record.topic()} offset {record.offset()}"
