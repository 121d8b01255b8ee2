"""Publishes a restored graph: its edges, its vertices, and last the commit that an agent goes on from."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import msgspec
from confluent_kafka import KafkaException
from msgspec import UNSET
from msgspec.structs import replace

from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.kafka.reader import Reader
from cutwater.schemas.events import EventBatch
from cutwater.schemas.progress import Progress
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.commits import (
    CHECKSUM_MODULUS,
    Commit,
    EdgeTopicState,
    Exchange,
    Restored,
    Totals,
    VertexTopicState,
)
from cutwater.schemas.records.part_records import checksum
from cutwater.schemas.settings import Settings
from cutwater.schemas.shards import shard_of
from cutwater.state.backups import Backup
from cutwater.streams.restore.placed_graph import PlacedGraph
from cutwater.streams.restore.writer import TopicWriter

Passes = Callable[[], Iterable[tuple[EventBatch, Array]]]
"""Starts a pass over the same inserts, with their parts."""

_encode = msgspec.json.encode


def publish_backup(
    reader: Reader, graph: PlacedGraph, edges: Passes, backup: Backup, progress: Progress
) -> CommitSet:
    """Publish a backup's graph. On the input that it was taken from, it goes on from the backup's offsets."""
    old = backup.commit_set
    for commit, parts in zip(old.commits, graph.parts, strict=True):
        if tuple(replace(part, offset=0) for part in commit.parts) != parts[: len(commit.parts)]:
            raise backup.damaged(f"its edges are not those of {commit.title}")
    with _writing(reader, graph, edges, any(each.vertex_topic for each in old.commits), progress) as writer:
        _write_vertices(writer, backup)
        start, control_end = _start_of(reader, backup.manifest.id), _control_end(reader)
        drafts = []
        for commit in old.commits:
            # Saved-up moves would be spent at once, on idle work.
            totals = replace(commit.totals, budget=min(commit.totals.budget, 0.0))
            edge_topic = EdgeTopicState("", 0, "filling") if commit.keeps_edges else UNSET  # `run` fills it
            commit = replace(commit, totals=totals, control_offset=control_end, edge_topic=edge_topic)
            drafts.append(commit if commit.input_id == start.input_id else _starting_at(start, commit))
        return writer.commit(drafts)


def publish_assignment(
    reader: Reader, graph: PlacedGraph, edges: Passes, settings: Settings, progress: Progress
) -> CommitSet:
    """Publish a graph that has no history, which goes on from the start of its input."""
    has_vertices = graph.engine.places_vertices
    with _writing(reader, graph, edges, has_vertices, progress) as writer:
        for keys, values, _ in graph.vertex_records() if has_vertices else ():
            writer.write_vertices(0, keys, values)
        start, control_end = _start_of(reader, None), _control_end(reader)
        drafts = (
            Commit(
                shard=shard,
                number=1,
                settings=settings,
                input_offsets=(),
                totals=Totals(events=sum(part.edges for part in parts)),
                parts=parts,
                cut=graph.engine.partitioner.cut or UNSET,
                vertex_topic=VertexTopicState() if has_vertices else UNSET,
                control_offset=control_end,
                exchange=Exchange(heard=(1,) * settings.shards) if settings.shards > 1 else UNSET,
            )
            for shard, parts in enumerate(graph.parts)
        )
        return writer.commit([_starting_at(start, commit) for commit in drafts])


@contextmanager
def _writing(
    reader: Reader, graph: PlacedGraph, edges: Passes, has_vertices: bool, progress: Progress
) -> Iterator[TopicWriter]:
    """Write the edges, and add to any error from then on how to clear what is written."""
    name, done = reader.topics.name, 0
    try:
        writer = TopicWriter(reader, graph, has_vertices)
        with progress("Restoring", graph.engine.edges, "edges") as report:
            for inserts, _ in edges():
                writer.write_edges(inserts)
                report(done := done + inserts.size)
        yield writer
    except (CutwaterError, KafkaException, KeyboardInterrupt) as failure:
        cause = reader.cluster.failure(failure) if isinstance(failure, KafkaException) else failure
        raise CutwaterError(
            f"{str(cause) or 'Interrupted.'} The restore is unfinished. Run `cutwater reset {name}`, "
            "and then this again."
        ) from failure


def _write_vertices(writer: TopicWriter, backup: Backup) -> None:
    """Write a backup's vertices. A vertex's own part becomes its master, which in a backup it need not be."""
    commits = backup.manifest.commits
    checksums = [0] * len(commits)
    for table in backup.vertices():
        rows = ({name: each for name, each in row.items() if each is not None} for row in table.to_pylist())
        for shard, group in itertools.groupby(rows, lambda row: shard_of(len(commits), row["id"])):
            own = list(group)
            checksums[shard] += checksum(map(_encode, own))
            values = [_encode(row | {"master": row["part"]} if "part" in row else row) for row in own]
            writer.write_vertices(shard, [_encode({"id": row["id"]}) for row in own], values)
    for commit, written, total in zip(commits, writer.vertex_topics, checksums, strict=True):
        state = commit.vertex_topic
        if state and (state.vertices, state.checksum) != (written.vertices, total % CHECKSUM_MODULUS):
            raise backup.damaged(f"its vertices are not those of {commit.title}")


def _control_end(reader: Reader) -> int:
    """The end of the control topic. Commands that are there already were not meant for this graph."""
    return reader.watermarks(reader.topics.control, 0)[1]


def _start_of(reader: Reader, backup_id: str | None) -> Restored:
    """The start of the input topic, so that events that were sent before the restore count too."""
    topic = reader.topics.events
    return Restored(backup_id, reader.metadata.ids([topic])[topic], reader.input_watermarks()[0])


def _starting_at(start: Restored, commit: Commit) -> Commit:
    return replace(
        commit, restored=start, gaps=UNSET, input_id=start.input_id, input_offsets=start.input_offsets
    )
