"""The commit protocol. `Committer.commit` is the whole of it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from confluent_kafka import KafkaException
from msgspec.structs import replace

from cutwater.kafka.cluster import REQUEST_SECONDS, produce, produce_all, timed_out
from cutwater.kafka.failures import unwrapping_failures
from cutwater.kafka.reader import Record
from cutwater.kafka.transactions import await_step
from cutwater.schemas.changes import ChangeBatch
from cutwater.schemas.records.commits import (
    CHECKSUM_MODULUS,
    Commit,
    Part,
    Reject,
    encode_commit,
    encode_reject,
)
from cutwater.schemas.records.edge_records import EdgeRecords
from cutwater.schemas.records.part_records import PartRecords
from cutwater.schemas.records.replica_deltas import DeltaRecords
from cutwater.schemas.records.vertex_records import VertexRecords
from cutwater.state.rocksdb.store import PropsWrite, Store
from cutwater.streams.config import WorkerConfig
from cutwater.streams.topic_guard import TopicGuard, lost_topic

_TUNING = {
    "transaction.timeout.ms": int(REQUEST_SECONDS * 1000),
    "queue.buffering.max.messages": 1_000_000,  # a transaction's worth: they are bounded before they get here
    # Each transaction's first request is told to retry until the markers of the last one are written.
    "retry.backoff.ms": 5,
}
_PROBE_KEY = b"probe"
_MARKER_SECONDS = 10.0
"""Markers take milliseconds, but another shard's open transaction can hide a commit for longer."""


class Output(NamedTuple):
    """What one commit writes: `changes` and `props` to RocksDB, and the rest to Kafka."""

    records: list[PartRecords]
    rejects: list[Reject]
    changes: ChangeBatch
    props: list[PropsWrite]
    vertices: VertexRecords | None = None
    deltas: DeltaRecords | None = None
    edges: EdgeRecords | None = None


class Committer:
    """Runs a shard's transactions, one at a time, on the commit thread. After any failure it is discarded."""

    def __init__(self, config: WorkerConfig, shard: int, store: Store, guard: TopicGuard) -> None:
        """Become the only writer: Kafka ends any earlier writer's transaction, and refuses it another."""
        self._topics, self._shard = config.topics, shard
        transactional_id = config.topics.transactional_id(shard)
        self._producer = config.cluster.producer({"transactional.id": transactional_id}, _TUNING)
        await_step(self._producer, self._producer.init_transactions)
        self._store, self._guard = store, guard
        self._delivered: dict[str, Record] = {}  # the last record that each topic got in the last transaction

    @unwrapping_failures()
    def commit(self, draft: Commit, output: Output) -> Commit:
        """Publish a commit whose `parts` are still those of the last one, and return it as published.

        A failure is never followed by an abort. Its outcome may be unknown, so the next writer's fence
        settles it, and recovery reads which way it went.
        """
        # 1. One transaction holds the changes, the rejects, and the commit record with its input offsets.
        self._begin()
        self._send_changes(output)
        self._send_rejects(output.rejects)
        self._guard.check_input()
        commit = self._advanced(draft, output, self._ends())
        self._send(self._topics.commits, [b"%d" % self._shard], [encode_commit(commit)], 0)
        await_step(self._producer, self._producer.commit_transaction)
        # 2. Only then does RocksDB learn of it.
        self._store.append(commit, output.changes, output.props)
        return commit

    @unwrapping_failures()
    def await_earlier_commits(self) -> int:
        """Return an offset of `NAME.commits` that is readable, and past every commit from before the fence.

        A leader that has lost its controller goes on giving an old end, but it can acknowledge no write. So a
        replicated topic is asked with a record, which is then aborted.
        """
        metadata, partition = self._guard.metadata, (self._topics.commits, 0)
        if metadata.is_replicated(self._topics.commits):
            self._begin()
            self._send(self._topics.commits, [_PROBE_KEY], [b"{}"], 0)
            end = self._ends()[self._topics.commits]
            await_step(self._producer, self._producer.abort_transaction)
        else:
            [end] = metadata.ends([partition], uncommitted=True)
        # An open transaction hides what follows it, until Kafka aborts it at its timeout.
        if metadata.await_ends({partition: end}, 2 * REQUEST_SECONDS)[0] < end:
            raise timed_out("another shard's transaction stays open")
        return end

    @unwrapping_failures()
    def write_tombstones(self, keys: Mapping[str, list[bytes]], *, abort: bool = False) -> None:
        """Delete these keys of each topic, outside any commit. With `abort` no reader sees the records."""
        self.refresh_metadata()
        self._begin()
        for topic, own in keys.items():
            self._send(topic, own, [None] * len(own), self._shard)
        self._ends()
        producer = self._producer
        await_step(producer, producer.abort_transaction if abort else producer.commit_transaction)

    def await_visibility(self) -> None:
        """Wait until readers see the last commit, which Kafka acknowledges before it writes the markers."""
        ends = {(topic, last.partition()): last.offset() + 1 for topic, last in self._delivered.items()}
        self._guard.metadata.await_ends(ends, _MARKER_SECONDS)

    def refresh_metadata(self) -> None:
        """Load all topics' metadata. Otherwise the first record for a new topic waits a second for it."""
        self._producer.list_topics(timeout=REQUEST_SECONDS)

    def close(self) -> None:
        """Drop whatever is still queued, so that closing does not wait to deliver it."""
        self._producer.purge(blocking=False)

    def _begin(self) -> None:
        self._delivered = {}
        self._producer.begin_transaction()

    def _send_changes(self, output: Output) -> None:
        for part, keys, values, *_ in output.records:
            self._send(self._topics.part(part), keys, values, self._shard)
        topics = self._topics.vertices, self._topics.replicas, self._topics.edges
        for topic, records in zip(topics, (output.vertices, output.deltas, output.edges), strict=True):
            if records:
                self._send(topic, records.keys, records.values, self._shard)

    def _send_rejects(self, rejects: list[Reject]) -> None:
        self._send(self._topics.rejected, [None] * len(rejects), list(map(encode_reject, rejects)), 0)

    def _send(
        self, topic: str, keys: Sequence[bytes | None], values: Sequence[bytes | None], at: int
    ) -> None:
        """Queue any records for the Kafka partition `at`, and note the delivery of the last."""
        if values:
            producer, delivered = self._producer, self._delivered
            produce_all(producer, topic, values[:-1], keys[:-1], at)
            produce(
                producer, topic, values[-1], keys[-1], at, lambda _, last: delivered.update({topic: last})
            )

    def _ends(self) -> dict[str, int]:
        """Wait until all that is queued is delivered, and return the offset after it on each topic."""
        while self._producer.flush(1):  # the producer's timeout bounds this
            self._producer.raise_if_outdated()
        for record in self._delivered.values():
            if record.error():
                raise KafkaException(record.error())
        return {topic: record.offset() + 1 for topic, record in self._delivered.items()}

    def _advanced(self, draft: Commit, output: Output, ends: dict[str, int]) -> Commit:
        def end(topic: str, before: int, count: int) -> int:
            if ends.get(topic, before) - count < before:
                raise lost_topic(self._topics, topic)
            return ends.get(topic, before)

        parts, written, state = list(draft.parts), [0] * len(draft.parts), draft.vertex_topic
        for part, keys, _, edges, checksum in output.records:
            before, written[part] = parts[part], len(keys)
            offset = end(self._topics.part(part), before.offset, len(keys))
            parts[part] = Part(offset, before.edges + edges, (before.checksum + checksum) % CHECKSUM_MODULUS)
        if vertices := output.vertices:
            offset = end(self._topics.vertices, state.offset if state else 0, len(vertices.keys))
            state = replace(vertices.after, offset=offset)
        if deltas := output.deltas:
            offset = end(self._topics.replicas, deltas.after.offset, len(deltas.keys))
            draft = replace(draft, exchange=replace(deltas.after, offset=offset))
        if output.edges and (edge_topic := draft.edge_topic):
            offset = end(self._topics.edges, edge_topic.offset, len(output.edges.keys))
            draft = replace(draft, edge_topic=replace(edge_topic, offset=offset))
        return replace(draft, parts=tuple(parts), written=tuple(written), vertex_topic=state)
