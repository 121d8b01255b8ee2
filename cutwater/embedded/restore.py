"""Makes a new graph on Kafka from a backup or from another tool's assignment.

The edges are read twice: first to check them before anything is written, and then to stream their props.
"""

import logging
import math
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from cutwater.embedded.assignment import AssignmentFiles
from cutwater.embedded.start import put_on_parts
from cutwater.errors import CutwaterError, UsageError
from cutwater.graph_io.assignments import backup_edges
from cutwater.kafka.reader import Reader
from cutwater.partitioners.edge_cut.limits import DEGREE_EPSILON
from cutwater.partitioners.registry import ALGORITHMS, BALANCE
from cutwater.schemas.progress import Progress
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.commits import Cut, Part
from cutwater.schemas.settings import Request, Settings
from cutwater.state.backups import Backup
from cutwater.streams.config import settings_on_kafka
from cutwater.streams.restore.first_commit import Passes, publish_assignment, publish_backup
from cutwater.streams.restore.placed_graph import PlacedGraph
from cutwater.streams.restore.writer import require_new

log = logging.getLogger(__name__)

_VERTEX_ALGORITHM = "fennel"
"""The default for an assignment of vertices. It places each new vertex at once, and moves none."""


def restore_backup(reader: Reader, folder: Path, progress: Progress) -> CommitSet:
    edges = partial(backup_edges, backup := Backup.open(folder))
    require_new(reader)
    graph = _load(backup.commit_set.settings, edges, str(folder), backup.commit_set.edges, progress)
    return publish_backup(reader, graph, edges, backup, progress)


def restore_assignment(
    reader: Reader, files: AssignmentFiles, request: Request, progress: Progress
) -> CommitSet:
    """Restore an assignment, under settings that are chosen so that none of its edges has to move."""
    undirected, part_of = bool(request.undirected or files.events.undirected), files.part_of
    edges = partial(files.edges, undirected)
    columns = (parts for _, parts in edges()) if part_of is None else [part_of]
    k = request.k or 1 + max((int(parts.max(initial=0)) for parts in columns), default=0)
    usual = _VERTEX_ALGORITHM if part_of is not None and (request.shards or 1) == 1 else None
    request = replace(request, k=k, algorithm=request.algorithm or usual, undirected=undirected)
    settings = settings_on_kafka(request, None)
    if ALGORITHMS[settings.algorithm].places_vertices and part_of is None:
        raise UsageError(f"{settings.algorithm} places vertices, so give their parts with --vertex-parts.")
    require_new(reader)
    graph = _load(settings, edges, files.events.name, None, progress)
    if not graph.engine.edges:
        raise CutwaterError(f"{files.events.name} has no edges, so there is nothing to restore.")
    if part_of is not None and graph.engine.places_vertices:
        ids = files.table.ids_at(np.arange(len(part_of), dtype=np.int32))
        graph.engine.restore_vertex_parts(*ids, part_of.astype(np.int16))
    cut = graph.engine.partitioner.cut
    settings = _with_room_for(cut, settings, request) if cut else _with_room(settings, graph.parts, request)
    return publish_assignment(reader, graph, edges, settings, progress)


def _load(
    settings: Settings, edges: Passes, source: str, total: int | None, progress: Progress
) -> PlacedGraph:
    graph = PlacedGraph(settings)
    with progress("Checking", total, "edges") as report:
        for inserts, parts in edges():
            put_on_parts(graph.engine, inserts, parts, source)
            report(graph.engine.edges)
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
