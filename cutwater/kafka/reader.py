"""Reads a graph's topics by offset, outside any consumer group: for recovery, export and verify."""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import MAX_UNPACKED_BYTES, REQUEST_SECONDS, Cluster, Consumer, timed_out
from cutwater.kafka.metadata import TopicMetadata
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


class OffsetOutOfRange(CutwaterError):
    """A broker lacks the offset to be read. It is gone, unless that broker has lost its controller."""


def fetch(consumer: Consumer, most: int, seconds: float) -> tuple[list[Record], list[Record]]:
    """Return the records that arrive within `seconds`, and any end-of-partition notices.

    There are at most `most`, of about BATCH_BYTES in all. If records suddenly grow, the client's queue bounds
    them.
    """
    consumer.raise_if_outdated()
    deadline = time.monotonic() + seconds
    messages: list[Record] = consumer.consume(min(most, _SAMPLE_RECORDS), seconds)
    if len(messages) == _SAMPLE_RECORDS:
        fitting = BATCH_BYTES * len(messages) // max(sum(map(len, messages)), 1)
        if (more := min(most, fitting, _MOST_CONSUMED) - len(messages)) > 0:
            messages += consumer.consume(more, max(deadline - time.monotonic(), 0))
    if not any(map(Message.error, messages)):
        return messages, []
    notices = list(filter(Message.error, messages))
    for notice in notices:
        if notice.error().code() == KafkaError._AUTO_OFFSET_RESET:
            raise OffsetOutOfRange(
                f"Kafka partition {notice.partition()} of {notice.topic()} lacks the offset to be read next: "
                "retention deleted it, or the topic was deleted and recreated. "
                "A new attempt finds out what is lost."
            )
        if notice.error().code() == KafkaError._BAD_COMPRESSION:
            raise CutwaterError(
                f"Kafka partition {notice.partition()} of {notice.topic()} has a batch at offset "
                f"{notice.offset()} that is damaged, or unpacks to more than receive.message.max.bytes. "
                f"If you set that, raise it: the default, {MAX_UNPACKED_BYTES}, is the most. Otherwise save "
                "that Kafka partition's records with Kafka's Java client, delete them with "
                "kafka-delete-records.sh, send them again in smaller batches, and pass --skip-gap to the "
                "agent or source that reads them."
            )
        if notice.error().code() != KafkaError._PARTITION_EOF:
            raise KafkaException(notice.error())
    return [message for message in messages if message.error() is None], notices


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

    def __init__(self, cluster: Cluster, topics: Topics, consumer: Consumer) -> None:
        self.cluster, self.topics, self._consumer = cluster, topics, consumer
        self.metadata = TopicMetadata(cluster)

    @classmethod
    def open(cls, cluster: Cluster, topics: Topics, *, uncommitted: bool = False) -> Self:
        return cls(cluster, topics, _open_consumer(cluster, topics, uncommitted))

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
        """`watermarks` for every Kafka partition of the input: the first offsets, and the ends."""
        partitions = [(self.topics.events, each) for each in range(self.partitions(self.topics.events))]
        return tuple(self.metadata.starts(partitions)), tuple(self.metadata.ends(partitions))

    def read_range(self, topic: str, partition: int, start: int, end: int) -> Iterator[list[Record]]:
        """Yield the committed records in offsets [start, end), in chunks that are never empty."""
        if start >= end:
            return
        if self._consumer.is_outdated:
            self._consumer.close()
            self._consumer = _open_consumer(self.cluster, self.topics)
        self._consumer.assign([TopicPartition(topic, partition, start)])
        with suppress(KafkaException):  # librdkafka would look for a new topic's leader only once a second
            self._consumer.list_topics(topic, _LOOK_UP_SECONDS)
        deadline = time.monotonic() + REQUEST_SECONDS
        while start < end:
            with gc_paused():
                records, notices = fetch(self._consumer, min(RANGE_RECORDS, end - start), _POLL_SECONDS)
            # Markers, aborted records and compaction leave gaps, so the last offset may never come.
            ends = (notice.offset() for notice in notices)
            start = max([start, *(last.offset() + 1 for last in records[-1:]), *ends])
            while records and records[-1].offset() >= end:
                records.pop()
            if records:
                yield records
                deadline = time.monotonic() + REQUEST_SECONDS
            elif start < end and time.monotonic() > deadline:
                raise timed_out(f"{topic} stops short of offset {end}")
        self._consumer.unassign()

    def has_records(self, topic: str, partition: int) -> bool:
        """Whether the Kafka partition has a committed record. Markers and aborted ones take offsets too."""
        return any(self.read_range(topic, partition, *self.watermarks(topic, partition)))

    def read_part(self, commit: Commit, part: int, start: int = 0) -> Iterator[list[Record]]:
        """Yield a part's records up to a commit. Any that Kafka has lost show as a wrong checksum."""
        topic, end = self.topics.part(part), commit.parts[part].offset if part < len(commit.parts) else 0
        if start >= end:
            return iter(())
        if not self.partitions(topic):
            raise CutwaterError(f"The topic {topic} is gone. {self.topics.lost_output_advice}")
        return self.read_range(topic, commit.shard, max(start, self.watermarks(topic, commit.shard)[0]), end)

    def read_vertices(self, commit: Commit, start: int = 0) -> Iterator[list[Record]]:
        """Yield the records of `NAME.vertices` up to a commit, as `read_part` does for a part."""
        topic = self.topics.vertices
        if not (commit.vertex_topic and self.partitions(topic)):
            return iter(())
        first = self.watermarks(topic, commit.shard)[0]
        return self.read_range(topic, commit.shard, max(start, first), commit.vertex_topic.offset)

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
        topic = self.topics.commits
        if not self.partitions(topic):
            return
        kept, last = self.watermarks(topic, 0)
        first, end, look_back = max(first, kept), last if end is None else end, _FIRST_LOOK_BACK
        while end > first:
            start = max(first, end - look_back)
            records = [record for chunk in self.read_range(topic, 0, start, end) for record in chunk]
            for record in reversed(records):
                if (shard := _shard_in(record)) is not None and is_wanted(shard):
                    yield record.offset(), decode_commit(record.value(), location_of(record))
            end, look_back = start, min(2 * look_back, CHUNK_RECORDS)


def _open_consumer(cluster: Cluster, topics: Topics, uncommitted: bool = False) -> Consumer:
    tuning = {
        "fetch.wait.max.ms": 5,  # a fetch that waits at the end of one range delays the next range
        "queued.min.messages": 4 * RANGE_RECORDS,  # a queued message takes several hundred bytes
    }
    isolation = {"isolation.level": "read_uncommitted"} if uncommitted else {}
    return cluster.consumer(topics.group, {"enable.partition.eof": True, **isolation}, tuning)


def commit_in(record: Record) -> Commit | None:
    """Decode a record of `NAME.commits`. None if its key is not a shard's number."""
    return None if _shard_in(record) is None else decode_commit(record.value(), location_of(record))


def _shard_in(record: Record) -> int | None:
    return int(record.key()) if (record.key() or b"").isdigit() else None


def location_of(record: Record) -> str:
    return f"{record.topic()} offset {record.offset()}"
