"""Runs the engine over a stream that ends, with no Kafka, committing as the agent would; and its results."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cutwater.partitioners.engine import Engine
from cutwater.partitioners.offline.measures import count_triangles, measure_cut
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.assignment import render_vertices
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.events import EventBatch, rebatch
from cutwater.schemas.progress import Progress, no_progress
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE
from cutwater.state.graph import CHUNK


def feed(
    engine: Engine,
    batches: Iterable[EventBatch],
    batch_size: int = DEFAULT_BATCH_SIZE,
    live: bool = False,
    progress: Progress = no_progress,
) -> None:
    """Apply a whole stream: as one backlog if the algorithm gains by it and not `live`, or in commits."""
    if engine.wants_backlog and not live:
        for batch in rebatch(batches, DEFAULT_BATCH_SIZE):
            engine.stage(batch)
        with progress("Placing", None, "edges"):
            engine.assign_parts(backlog=True)
            engine.discard_changes()
        return
    for batch in rebatch(batches, batch_size):
        engine.stage(batch)
        engine.assign_parts()
        engine.discard_changes()
    while engine.partitioner.is_migrating and engine.improve():  # half a plan can be worse than none
        engine.discard_changes()
    engine.discard_changes()


def polish(engine: Engine, progress: Progress = no_progress) -> None:
    """Improve the graph until the gains run out, as one commit."""
    with progress("Polishing", engine.edges, "edges") as report:
        for share in engine.polish():
            report(share * engine.edges)
    engine.discard_changes()


def added_measures(engine: Engine, triangles: bool | None = None) -> dict[str, Any]:
    """The cut if the algorithm places vertices, and triangles if asked for or if they are its aim."""
    graph, row = engine.graph, ALGORITHMS[engine.settings.algorithm]
    triangles = row.keeps_triangles if triangles is None else triangles
    found: dict[str, Any] = {}
    if triangles or row.places_vertices:
        edges = np.concatenate([np.empty(0, np.int32), *graph.placed()])
        pairs = graph.pairs_of(edges)
        if row.places_vertices:
            found |= measure_cut(pairs, engine.vertex_parts(), engine.settings.k)._asdict()
        if triangles:
            found |= count_triangles(pairs, graph.edges.rows["part"][edges])._asdict()
    return found


def vertex_lines(engine: Engine) -> Iterator[memoryview]:
    """`id<TAB>part` for each vertex, a chunk at a time."""
    ids, part_of = engine.graph.ids, engine.vertex_parts()
    placed = np.flatnonzero(part_of != NOWHERE)
    for start in range(0, len(placed), CHUNK):
        slots = placed[start : start + CHUNK]
        yield render_vertices(ids.encoded_ids[slots], part_of[slots], ids.text)
