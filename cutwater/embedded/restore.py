"""Makes a new graph on Kafka from a backup or from another tool's assignment.

The edges are read twice: first to check them before anything is written, and then to stream their props.
"""

import logging
import math
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from cutwater.embedded.assignment import AssignmentFiles
from cutwater.embedded.start import put_on_parts
from cutwater.errors import CutwaterError, UsageError
from cutwater.graph_io.assignments import Placed, backup_edges
from cutwater.kafka.reader import Reader
from cutwater.partitioners.edge_cut.limits import DEGREE_EPSILON
from cutwater.partitioners.registry import ALGORITHMS, BALANCE
from cutwater.schemas.progress import Bar, Progress, reported
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.commits import (
    Commit,
    Cut,
    EdgeTopicState,
    Exchange,
    Part,
    Totals,
    VertexTopicState,
)
from cutwater.schemas.settings import Request, Settings
from cutwater.state.backups import Backup
from cutwater.streams.config import settings_on_kafka
from cutwater.streams.restore.placed_graph import PlacedGraph
from cutwater.streams.restore.writer import require_new, writing

log = logging.getLogger(__name__)

_VERTEX_ALGORITHM = "fennel"
"""The default for an assignment of vertices. It places each new vertex at once, and moves none."""


def restore_backup(reader: Reader, folder: Path, progress: Progress) -> CommitSet:
    require_new(reader)
    old = (backup := Backup(folder)).commit_set
    graph = _load(old.settings, backup_edges(backup), str(folder), progress("Checking", old.edges, "edges"))
    drafts = []
    for commit, parts in zip(old.commits, graph.parts(), strict=True):
        if tuple(replace(part, offset=0) for part in commit.parts) != parts[: len(commit.parts)]:
            raise backup.damaged(f"its edges are not those of {commit.title}")
        # Saved-up moves would be spent at once, on idle work.
        totals = replace(commit.totals, budget=min(commit.totals.budget, 0.0))
        edge_topic = EdgeTopicState("", 0, "filling") if commit.keeps_edges else UNSET  # `run` fills it
        drafts.append(replace(commit, totals=totals, edge_topic=edge_topic))
    has_vertices = any(each.vertex_topic for each in drafts)
    with writing(reader, graph, backup_edges(backup), has_vertices, progress) as writer:
        writer.copy_vertices(backup)
        return writer.commit(drafts, backup.manifest.id)


def restore_assignment(
    reader: Reader, files: AssignmentFiles, request: Request, progress: Progress
) -> CommitSet:
    """Restore an assignment, under settings that are chosen so that none of its edges has to move."""
    undirected, part_of = bool(request.undirected or files.events.undirected), files.part_of
    columns = (parts for _, parts in files.edges()) if part_of is None else [part_of]
    k = request.k or 1 + max((int(parts.max(initial=0)) for parts in columns), default=0)
    usual = _VERTEX_ALGORITHM if part_of is not None and (request.shards or 1) == 1 else None
    request = replace(request, k=k, algorithm=request.algorithm or usual, undirected=undirected)
    settings = settings_on_kafka(request, None)
    if ALGORITHMS[settings.algorithm].places_vertices and part_of is None:
        raise UsageError(f"{settings.algorithm} places vertices, so give their parts with --vertex-parts.")
    require_new(reader)
    graph = _load(settings, files.edges(undirected), files.events.name, progress("Checking", None, "edges"))
    if not graph.engine.graph.edge_count:
        raise CutwaterError(f"{files.events.name} has no edges, so there is nothing to restore.")
    if (has_vertices := graph.engine.places_vertices) and part_of is not None:
        ids = files.table.ids_at(np.arange(len(part_of), dtype=np.int32))
        graph.engine.restore_vertex_parts(*ids, part_of.astype(np.int16))
    cut, shares = graph.engine.partitioner.cut, graph.parts()
    settings = _with_room_for(cut, settings, request) if cut else _with_room(settings, shares, request)
    drafts = [
        Commit(
            shard=shard,
            number=1,
            settings=settings,
            input_offsets=(),
            totals=Totals(events=sum(part.edges for part in parts)),
            parts=parts,
            cut=cut or UNSET,
            vertex_topic=VertexTopicState() if has_vertices else UNSET,
            exchange=Exchange(heard=(1,) * settings.shards) if settings.shards > 1 else UNSET,
        )
        for shard, parts in enumerate(shares)
    ]
    with writing(reader, graph, files.edges(undirected), has_vertices, progress) as writer:
        for keys, values, _ in graph.vertex_records() if has_vertices else ():
            writer.write_vertices(0, keys, values)
        return writer.commit(drafts)


def _load(settings: Settings, edges: Iterable[Placed], source: str, bar: Bar) -> PlacedGraph:
    graph = PlacedGraph(settings)
    for inserts, parts in reported(edges, bar, lambda each: each[0].size):
        put_on_parts(graph.engine, inserts, parts, source)
    return graph


def _with_room(settings: Settings, shares: list[tuple[Part, ...]], request: Request) -> Settings:
    """Raise --epsilon until each part is within its shard's cap, so that nothing moves."""
    loads = [[part.edges for part in parts] for parts in shares]
    if not ALGORITHMS[settings.algorithm].migrates or all(
        max(each) <= settings.cap(sum(each)) for each in loads
    ):
        return settings
    imbalance = max(Fraction(max(each) * settings.k, sum(each)) for each in loads if any(each))
    return _with_epsilon_for(imbalance, settings, request)


def _with_room_for(cut: Cut, settings: Settings, request: Request) -> Settings:
    """Loosen the caps to fit a vertex partition. Few tools balance degrees, so that cap goes first."""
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
