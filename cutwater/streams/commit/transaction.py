"""The commit protocol. `Committer.commit` is the whole of it."""

import functools
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition
from msgspec.structs import replace

from cutwater.kafka.cluster import REQUEST_SECONDS, send_offsets, timed_out
from cutwater.kafka.reader import Record
from cutwater.schemas.changes import ChangeBatch
from cutwater.schemas.commits import (
    CHECKSUM_MODULUS,
    Commit,
    Part,
    Reject,
    commit_key,
    encode_commit,
    encode_reject,
)
from cutwater.schemas.part_records import PartRecords
from cutwater.schemas.replica_deltas import DeltaRecords
from cutwater.schemas.topics import Topics
from cutwater.schemas.vertex_records import VertexRecords
from cutwater.state.rocksdb.store import PropsWrite, Store
from cutwater.streams.config import WorkerConfig
from cutwater.streams.topic_guard import TopicGuard, lost_topic

_TUNING = {
    "transaction.timeout.ms": int(REQUEST_SECONDS * 1000),
    "queue.buffering.max.messages": 1_000_000,  # a transaction's worth: they are bounded before they get here
    # Each transaction's first request is told to retry until the markers of the last one are written.
    "retry.backoff.ms": 5,
}
_FULL_QUEUE_SECONDS = 0.01


class Output(NamedTuple):
    """What one commit writes: `changes` and `props` to RocksDB, and the rest to Kafka."""

    records: list[PartRecords]
    rejects: list[Reject]
    changes: ChangeBatch
    props: list[PropsWrite]
    vertices: VertexRecords | None = None
    deltas: DeltaRecords | None = None


@contextmanager
def _as_kafka_failure() -> Iterator[None]:
    """confluent-kafka calls delivery callbacks after raising a fatal error, which makes a SystemError."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        raise cause if isinstance(cause, KafkaException) else error from None


def fence(config: WorkerConfig, shard: int, store: Store, guard: TopicGuard) -> "Committer":
    """Become the shard's only writer: Kafka ends any earlier writer's transaction, and refuses it another."""
    producer = config.cluster.producer({"transactional.id": config.topics.transactional_id(shard)}, _TUNING)
    # The group's offsets serve only lag monitors. Sent as no member's, they cannot fail in a rebalance.
    with closing(config.cluster.consumer(config.topics.group, {"group.instance.id": None})) as outsider:
        group = outsider.consumer_group_metadata()
    producer.init_transactions(REQUEST_SECONDS)
    return Committer(producer, group, config.topics, shard, store, guard)


class Committer:
    """Runs a shard's transactions, one at a time. After any failure it is discarded, and the worker recovers."""

    def __init__(
        self, producer: Producer, group: object, topics: Topics, shard: int, store: Store, guard: TopicGuard
    ) -> None:
        self._producer, self._group, self._topics, self._shard = producer, group, topics, shard
        self._store, self._guard = store, guard

    @_as_kafka_failure()
    def commit(self, draft: Commit, output: Output) -> Commit:
        """Publish a commit whose `parts` are still those of the last one, and return it as published.

        A failure is never followed by an abort. Its outcome may be unknown, so the next writer's fence
        settles it, and recovery reads which way it went.
        """
        # 1. One transaction holds the changes, the rejects, the input offsets and the commit record.
        self._producer.begin_transaction()
        last_records = self._send_changes(output)
        self._send_rejects(output.rejects)
        if self._shard == draft.settings.shards - 1:  # which the input reaches last
            self._send_offsets(draft)
        self._guard.check_input()
        commit = self._advanced(draft, output, self._ends(last_records))
        self._send(self._topics.commits, encode_commit(commit), commit_key(self._shard), 0)
        self._producer.commit_transaction(REQUEST_SECONDS)
        # 2. Only then does RocksDB learn of it.
        self._store.append(commit, output.changes, output.props)
        return commit

    @_as_kafka_failure()
    def await_visibility(self, last: Commit) -> None:
        """Until readers see the last commit. Kafka says that it is committed before it marks the topics.

        It lets no further transaction begin before then, so this makes one, which changes nothing.
        """
        self._producer.begin_transaction()
        self._send_offsets(last)
        self._producer.commit_transaction(REQUEST_SECONDS)

    def refresh_metadata(self) -> None:
        """Once they all exist. Otherwise the first record for each waits a second for librdkafka to look."""
        self._producer.list_topics(timeout=REQUEST_SECONDS)

    def close(self) -> None:
        """Drop whatever is still queued, so that closing does not wait to deliver it."""
        self._producer.purge(blocking=False)

    def _send_changes(self, output: Output) -> dict[str, Record]:
        """Returns where each topic's last record will be noted once delivered. No other needs a callback."""
        last: dict[str, Record] = {}
        writes = [(self._topics.part(part), keys, values) for part, keys, values, *_ in output.records]
        if output.vertices and output.vertices.keys:
            writes.append((self._topics.vertices, output.vertices.keys, output.vertices.values))
        if output.deltas and output.deltas.keys:
            writes.append((self._topics.replicas, output.deltas.keys, output.deltas.values))
        for topic, keys, values in writes:
            self._send_many(topic, keys[:-1], values[:-1])
            self._send(topic, values[-1], keys[-1], self._shard, functools.partial(_note, last, topic))
        return last

    def _send_rejects(self, rejects: list[Reject]) -> None:
        for reject in rejects:
            self._send(self._topics.rejected, encode_reject(reject), None, 0)

    def _send_offsets(self, commit: Commit) -> None:
        offsets = [TopicPartition(self._topics.events, *place) for place in enumerate(commit.input_offsets)]
        send_offsets(self._producer, offsets, self._group)

    def _ends(self, last: dict[str, Record]) -> dict[str, int]:
        if self._producer.flush(REQUEST_SECONDS):
            raise timed_out("a commit's records were not all delivered")
        for record in last.values():
            if record.error():
                raise KafkaException(record.error())
        return {topic: record.offset() + 1 for topic, record in last.items()}

    def _advanced(self, draft: Commit, output: Output, ends: dict[str, int]) -> Commit:
        def end(topic: str, before: int, written: int) -> int:
            if ends.get(topic, before) - written < before:
                raise lost_topic(self._topics, topic)
            return ends.get(topic, before)

        parts, span = list(draft.parts), draft.vertex_topic
        for part, keys, _, edges, checksum in output.records:
            before = parts[part]
            offset = end(self._topics.part(part), before.offset, len(keys))
            parts[part] = Part(offset, before.edges + edges, (before.checksum + checksum) % CHECKSUM_MODULUS)
        if vertices := output.vertices:
            offset = end(self._topics.vertices, span.offset if span else 0, len(vertices.keys))
            span = replace(vertices.after, offset=offset)
        if deltas := output.deltas:
            offset = end(self._topics.replicas, deltas.after.offset, len(deltas.keys))
            draft = replace(draft, exchange=replace(deltas.after, offset=offset))
        return replace(draft, parts=tuple(parts), vertex_topic=span)

    def _send_many(self, topic: str, keys: list[bytes], values: list[bytes | None]) -> None:
        records: list[dict[str, Any]] = [
            {"key": key, "value": value} for key, value in zip(keys, values, strict=True)
        ]
        if records and self._producer.produce_batch(topic, records, self._shard) < len(records):
            # No key comes twice in a commit, so those that were turned away may go last.
            for record in records:
                if "_error" in record:
                    self._send(topic, record["value"], record["key"], self._shard)

    def _send(
        self,
        topic: str,
        value: bytes | None,
        key: bytes | None,
        partition: int,
        on_delivery: Callable[[KafkaError | None, Record], None] | None = None,
    ) -> None:
        while True:
            try:
                return self._producer.produce(topic, value, key, partition, on_delivery=on_delivery)
            except BufferError:  # each queued record is delivered or fails within the transaction's timeout
                self._producer.poll(_FULL_QUEUE_SECONDS)


def _note(last: dict[str, Record], topic: str, _: KafkaError | None, record: Record) -> None:
    last[topic] = record
