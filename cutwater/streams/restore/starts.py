"""The two starts of a restored graph: a backup, or another tool's assignment.

Each reads its edges twice: first to check them before anything is written, and then to stream their props.
"""

import itertools
import logging
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction

import msgspec
from confluent_kafka import KafkaException
from msgspec import UNSET
from msgspec.structs import replace

from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.kafka.reader import Reader
from cutwater.partitioners.edge_cut.limits import DEGREE_EPSILON
from cutwater.partitioners.registry import ALGORITHMS, BALANCE
from cutwater.schemas.events import EventBatch
from cutwater.schemas.progress import Progress
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.commits import (
    CHECKSUM_MODULUS,
    Commit,
    Cut,
    EdgeTopicState,
    Exchange,
    Part,
    Restored,
    Totals,
    VertexTopicState,
)
from cutwater.schemas.records.part_records import checksum
from cutwater.schemas.settings import Request, Settings
from cutwater.schemas.shards import shard_of
from cutwater.state.backups import Backup
from cutwater.streams.restore.placed_graph import PlacedGraph
from cutwater.streams.restore.writer import TopicWriter, require_new

log = logging.getLogger(__name__)

Passes = Callable[[], Iterable[tuple[EventBatch, Array]]]
"""Starts a pass over the same inserts, with their parts."""
VertexParts = tuple[Array, Array, Array]
"""Encoded ids, their text, and their parts."""

_encode = msgspec.json.encode


def restore_backup(reader: Reader, backup: Backup, edges: Passes, progress: Progress) -> CommitSet:
    """On the input that the backup was taken from, the graph goes on from the backup's offsets."""
    require_new(reader)
    old = backup.commit_set
    graph = _load(old.settings, edges, str(backup.folder), old.edges, progress)
    for commit, parts in zip(old.commits, graph.parts(), strict=True):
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


def restore_assignment(
    reader: Reader,
    settings: Settings,
    edges: Passes,
    source: str,
    vertices: VertexParts | None,
    request: Request,
    progress: Progress,
) -> CommitSet:
    require_new(reader)
    graph = _load(settings, edges, source, None, progress)
    if not graph.engine.edges:
        raise CutwaterError(f"{source} has no edges, so there is nothing to restore.")
    shares = graph.parts()
    if vertices := vertices if graph.engine.places_vertices else None:
        graph.engine.restore_vertex_parts(*vertices)
    cut = graph.engine.partitioner.cut
    settings = _with_room_for(cut, settings, request) if cut else _with_room(settings, shares, request)
    with _writing(reader, graph, edges, vertices is not None, progress) as writer:
        for keys, values, _ in graph.vertex_records() if vertices else ():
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
                cut=cut or UNSET,
                vertex_topic=VertexTopicState() if vertices else UNSET,
                control_offset=control_end,
                exchange=Exchange(heard=(1,) * settings.shards) if settings.shards > 1 else UNSET,
            )
            for shard, parts in enumerate(shares)
        )
        return writer.commit([_starting_at(start, commit) for commit in drafts])


def _load(
    settings: Settings, edges: Passes, source: str, total: int | None, progress: Progress
) -> PlacedGraph:
    graph = PlacedGraph(settings)
    with progress("Checking", total, "edges") as report:
        for inserts, parts in edges():
            graph.add(inserts, parts, source)
            report(graph.engine.edges)
    return graph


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
    """A vertex's own part becomes its master, which it need not be in a backup of an earlier release."""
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
    """Commands that are there already were not meant for this graph."""
    return reader.watermarks(reader.topics.control, 0)[1]


def _start_of(reader: Reader, backup_id: str | None) -> Restored:
    """Events that were sent before the restore count too."""
    topic = reader.topics.events
    return Restored(backup_id, reader.metadata.ids([topic])[topic], reader.input_watermarks()[0])


def _starting_at(start: Restored, commit: Commit) -> Commit:
    return replace(
        commit, restored=start, gaps=UNSET, input_id=start.input_id, input_offsets=start.input_offsets
    )


def _with_room(settings: Settings, shares: list[tuple[Part, ...]], request: Request) -> Settings:
    """The settings with an --epsilon that keeps each part within its shard's cap, so that nothing moves."""
    loads = [[part.edges for part in parts] for parts in shares]
    if not ALGORITHMS[settings.algorithm].migrates or all(
        max(each) <= settings.cap(sum(each)) for each in loads
    ):
        return settings
    imbalance = max(Fraction(max(each) * settings.k, sum(each)) for each in loads if any(each))
    return _with_epsilon_for(imbalance, settings, request)


def _with_room_for(cut: Cut, settings: Settings, request: Request) -> Settings:
    """The same for a vertex partition. Few tools balance degrees too, so that cap is the first to go."""
    has_even_degrees = cut.degree_imbalance <= 1 + max(settings.epsilon, DEGREE_EPSILON)
    if not has_even_degrees and BALANCE.name not in request.options:
        log.warning(
            "The parts' degrees are uneven, so --balance is vertices. `run --balance both` evens them out."
        )
        settings = replace(settings, options=settings.options | {BALANCE.name: "vertices"})
    balance = settings.options[BALANCE.name]
    caps_degrees = balance == "edges" or (balance == "both" and not has_even_degrees)
    imbalance = max(cut.vertex_imbalance * (balance != "edges"), cut.degree_imbalance * caps_degrees)
    return _with_epsilon_for(imbalance, settings, request) if imbalance > 1 + settings.epsilon else settings


def _with_epsilon_for(imbalance: Fraction | float, settings: Settings, request: Request) -> Settings:
    needed = math.ceil(100 * (imbalance - 1)) / 100
    if request.epsilon is not None:
        log.warning(
            "The parts are less even than --epsilon allows, so edges will move. %g would fit.", needed
        )
        return settings
    log.warning("The parts are uneven, so --epsilon is %g. A lower one for `run` evens them out.", needed)
    return replace(settings, epsilon=needed)
