"""Writes a restored graph's topics. Its commits go last, in one transaction, so it is whole or absent."""

import itertools
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from confluent_kafka import KafkaError, KafkaException
from msgspec import UNSET
from msgspec.json import encode
from msgspec.structs import replace

from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.kafka.cluster import WatchedProducer, produce, produce_all
from cutwater.kafka.metadata import Partition, count_agents
from cutwater.kafka.ownership import Ownership
from cutwater.kafka.provisioning import COMPACTED, create_graph_topics, provide_topics, require_names
from cutwater.kafka.reader import Reader, Record
from cutwater.kafka.transactions import TransactionalWriter
from cutwater.schemas.encoded_ids import ABSENT, text_of
from cutwater.schemas.events import EventBatch
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.progress import Progress, reported
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.commits import (
    CHECKSUM_MODULUS,
    Commit,
    Exchange,
    Part,
    Restored,
    VertexTopicState,
    encode_commit,
)
from cutwater.schemas.records.part_records import checksum, keys_of, value_of
from cutwater.schemas.shards import shard_of
from cutwater.state.backups import Backup
from cutwater.streams.restore.placed_graph import PlacedGraph
from cutwater.streams.sharded.delta_writer import DeltaWriter

_TUNING = {"queue.buffering.max.kbytes": 4 * BATCH_BYTES >> 10, "delivery.report.only.error": True}
_POLL_SECONDS, _MARKER_SECONDS = 0.1, 10.0


def require_new(reader: Reader) -> None:
    """Raise if a graph has the name, or has left records under it."""
    topics, name, ownership = reader.topics, reader.topics.name, Ownership(reader)
    ownership.require_topics([topics.commits])
    advice = f"Restore under another name, or delete that graph's output first with `cutwater reset {name}`."
    if reader.newest_commits() or count_agents(reader.cluster, topics):
        raise CutwaterError(f"There is a graph {name} on this cluster already. {advice}")
    for topic in filter(topics.holds_graph, reader.metadata.names()):
        ends = reader.metadata.ends((topic, each) for each in range(reader.partitions(topic)))
        if any(ends) and not ownership.is_foreign(topic):
            raise CutwaterError(
                f"{topic} holds records, of an earlier graph or an interrupted restore. {advice}"
            )


@contextmanager
def writing(
    reader: Reader,
    graph: PlacedGraph,
    edges: Iterable[tuple[EventBatch, Array]],
    has_vertices: bool,
    progress: Progress,
) -> Iterator["TopicWriter"]:
    """Write the edges, and add to any error from then on how to clear what is written."""
    try:
        writer = TopicWriter(reader, graph, has_vertices)
        bar = progress("Restoring", graph.engine.graph.edge_count, "edges")
        for inserts in reported((inserts for inserts, _ in edges), bar):
            writer.write_edges(inserts)
        yield writer
    except (CutwaterError, KafkaException, KeyboardInterrupt) as failure:
        cause = reader.cluster.failure(failure) if isinstance(failure, KafkaException) else failure
        raise CutwaterError(
            f"{str(cause) or 'Interrupted.'} The restore is unfinished. "
            f"Run `cutwater reset {reader.topics.name}`, and then this again."
        ) from failure


class TopicWriter:
    """Writes records that form no graph until `commit`. It waits out an outage for five minutes."""

    def __init__(self, reader: Reader, graph: PlacedGraph, has_vertices: bool) -> None:
        self._reader, self._topics, self._graph = reader, reader.topics, graph
        cluster, settings = reader.cluster, graph.settings
        compacted = [*self._topics.parts(settings.k), *[self._topics.vertices] * has_vertices]
        require_names(Ownership(reader), settings.shards, compacted)
        create_graph_topics(cluster, self._topics, settings.shards)
        provide_topics(cluster, self._topics, dict.fromkeys(compacted, COMPACTED), settings.shards)
        self._failures: list[KafkaError] = []
        self._producer = cluster.producer(
            {"on_delivery": lambda error, _: self._failures.append(error)}, _TUNING
        )
        self._ends: defaultdict[Partition, int] = defaultdict(int)  # the topics were empty
        self.vertex_topics = [VertexTopicState()] * settings.shards

    def write_edges(self, inserts: EventBatch) -> None:
        """Write edges that the graph has, with their props."""
        edges = self._graph.engine.graph.placements_of(inserts)
        keys = np.array(keys_of(edges).split(), object)
        values = keys.copy()
        for row in np.flatnonzero(inserts.props != ABSENT).tolist():
            values[row] = value_of(keys[row], text_of(inserts.props[row], inserts.text))
        places = self._graph.shards_of(edges).astype(np.int64) * self._graph.settings.k + edges.new
        order = np.argsort(places, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(places[order])) + 1):
            shard, part = divmod(int(places[rows[0]]), self._graph.settings.k)
            self._write((self._topics.part(part), shard), keys[rows].tolist(), values[rows].tolist())

    def write_vertices(self, shard: int, keys: Sequence[bytes], values: Sequence[bytes | None]) -> None:
        self._write((self._topics.vertices, shard), keys, values)
        before, end = self.vertex_topics[shard], self._ends[self._topics.vertices, shard]
        total = (before.checksum + checksum(filter(None, values))) % CHECKSUM_MODULUS
        self.vertex_topics[shard] = VertexTopicState(end, before.vertices + len(keys), total)

    def copy_vertices(self, backup: Backup) -> None:
        """Write a backup's vertices. An own part becomes the master, which in a backup it need not be."""
        commits = backup.manifest.commits
        checksums = [0] * len(commits)
        for table in backup.vertices():
            rows = (
                {name: each for name, each in row.items() if each is not None} for row in table.to_pylist()
            )
            for shard, group in itertools.groupby(rows, lambda row: shard_of(len(commits), row["id"])):
                own = list(group)
                checksums[shard] += checksum(map(encode, own))
                values = [encode(row | {"master": row["part"]} if "part" in row else row) for row in own]
                self.write_vertices(shard, [encode({"id": row["id"]}) for row in own], values)
        for commit, written, total in zip(commits, self.vertex_topics, checksums, strict=True):
            state = commit.vertex_topic
            if state and (state.vertices, state.checksum) != (written.vertices, total % CHECKSUM_MODULUS):
                raise backup.damaged(f"its vertices are not those of {commit.title}")

    def commit(self, drafts: Sequence[Commit], backup_id: str | None = None) -> CommitSet:
        """Complete each shard's commit with what was written, and publish them all."""
        engine, shards = self._graph.engine, len(drafts)
        topic = self._topics.events  # from its start, so that events sent before the restore count too
        start = Restored(
            backup_id, self._reader.metadata.ids([topic])[topic], self._reader.input_watermarks()[0]
        )
        commits = [self._completed(each, start) for each in drafts]
        for shard, replicas in enumerate(self._graph.replicas() if shards > 1 else ()):
            commits[shard] = replace(commits[shard], exchange=Exchange(heard=(1,) * shards))
            writer = DeltaWriter(commits[shard], None)
            writer.applied = [1] * shards
            writer.queue(replicas)
            keys, values, state = writer.records(commits[shard], engine.graph)
            self._write((self._topics.replicas, shard), keys, values)
            commits[shard] = replace(commits[shard], exchange=replace(state, offset=len(keys)))
        self._flush()
        self._publish([*map(_empty_commit, commits), *commits])
        return CommitSet(commits)

    def _completed(self, commit: Commit, start: Restored) -> Commit:
        """Add what was written to a draft. It reads the input from `start`, unless it has read that topic."""
        if commit.input_id != start.input_id:
            commit = replace(
                commit, restored=start, gaps=UNSET, input_id=start.input_id, input_offsets=start.input_offsets
            )
        ends = tuple(self._ends[topic, commit.shard] for topic in self._topics.parts(len(commit.parts)))
        return replace(
            commit,
            number=1,
            vertices=self._graph.engine.graph.vertex_count,
            replicas=self._graph.engine.graph.replica_count,
            parts=tuple(replace(part, offset=end) for part, end in zip(commit.parts, ends, strict=True)),
            written=ends,
            vertex_topic=commit.vertex_topic and self.vertex_topics[commit.shard],
            control_offset=self._reader.watermarks(self._topics.control, 0)[1],  # skips earlier commands
        )

    def _write(self, partition: Partition, keys: Sequence[bytes], values: Sequence[bytes | None]) -> None:
        produce_all(self._producer, partition[0], values, keys, partition[1])
        self._ends[partition] += len(keys)
        self._producer.poll(0)
        if self._failures:
            raise KafkaException(self._failures[0])

    def _flush(self) -> None:
        while self._producer.flush(_POLL_SECONDS):  # in steps, so that Ctrl-C works
            pass
        if self._failures:
            raise KafkaException(self._failures[0])
        ends = self._reader.metadata.fresh_ends(self._ends)
        for ((topic, _), wanted), end in zip(self._ends.items(), ends, strict=True):
            if end != wanted:
                raise CutwaterError(f"Something else has written to {topic} during the restore.")

    def _publish(self, commits: Sequence[Commit]) -> None:
        topic, delivered = self._topics.commits, list[Record]()

        def write(producer: WatchedProducer) -> None:
            for commit in commits:
                value, key = encode_commit(commit), b"%d" % commit.shard
                produce(producer, topic, value, key, 0, lambda _, record: delivered.append(record))

        def is_committed() -> bool:
            if (newest := self._reader.newest_commit()) and not delivered:
                raise CutwaterError(f"An agent of {self._topics.name} has started during the restore.")
            return newest is not None

        writer = TransactionalWriter(self._reader.cluster, self._topics.transactional_id(0))
        writer.commit(write, is_committed, threading.Event())
        self._reader.metadata.await_ends({(topic, 0): delivered[-1].offset() + 1}, _MARKER_SECONDS)


def _empty_commit(commit: Commit) -> Commit:
    """Make a shard's commit 0, which has no edges."""
    exchange = commit.exchange and Exchange(heard=(-1,) * commit.settings.shards)
    return Commit(
        shard=commit.shard,
        settings=commit.settings,
        input_id=commit.input_id,
        number=0,
        input_offsets=commit.input_offsets,
        parts=(Part(),) * len(commit.parts),
        exchange=exchange,
    )
