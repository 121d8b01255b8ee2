"""Runs the engine over a stream that ends, with no Kafka, committing as the agent would; and its results."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.offline.measures import count_triangles, measure_cut
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.partitioners.tournament import place_on_lightest
from cutwater.schemas.assignment import render_vertices
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.events import EventBatch, rebatch
from cutwater.schemas.progress import Progress, no_progress
from cutwater.schemas.records.commits import Totals
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE, Settings
from cutwater.state.graph import CHUNK, Graph


def feed(
    engine: Engine,
    batches: Iterable[EventBatch],
    batch_size: int = DEFAULT_BATCH_SIZE,
    live: bool = False,
    progress: Progress = no_progress,
    note_slots: Callable[[Array], None] = lambda slots: None,
) -> None:
    """Apply a whole stream: as one backlog if the algorithm gains by it and not `live`, or in commits.

    `note_slots` gets what `Engine.stage` returns.
    """
    if engine.wants_backlog and not live:
        for batch in rebatch(batches, DEFAULT_BATCH_SIZE):
            note_slots(engine.stage(batch))
        with progress("Placing", None, "edges"):
            engine.assign_parts(backlog=True)
            engine.discard_changes()
        return
    for batch in rebatch(batches, batch_size):
        note_slots(commit(engine, batch))
    finish_migrating(engine)


def commit(engine: Engine, batch: EventBatch) -> Array:
    """Apply a batch as one commit, and return what `Engine.stage` does."""
    slots = engine.stage(batch)
    engine.assign_parts()
    engine.discard_changes()
    return slots


def finish_migrating(engine: Engine) -> None:
    """Half a plan can be worse than none, so at the end of a stream the rest is published."""
    while engine.partitioner.is_migrating and engine.improve():
        engine.discard_changes()
    engine.discard_changes()


def polish(engine: Engine, progress: Progress = no_progress) -> None:
    """Improve the graph until the gains run out, as one commit."""
    with progress("Polishing", engine.edges, "edges") as report:
        for share in engine.polish():
            report(share * engine.edges)
    engine.discard_changes()


def summary_of(settings: Settings, graph: Graph, totals: Totals) -> dict[str, Any]:
    return {
        "algorithm": settings.algorithm,
        "k": settings.k,
        "events": totals.events,
        "edges": graph.edge_count,
        "vertices": graph.vertex_count,
        "rf": graph.rf,
        "imbalance": graph.imbalance,
        "replica_imbalance": graph.replica_imbalance,
        "empty_parts": int(np.count_nonzero(graph.replicas.loads == 0)),
        "moves": totals.moves,
        "missing_deletes": totals.missing_deletes,
    }


def added_measures(engine: Engine, triangles: bool | None = None, isolated: Array = None) -> dict[str, Any]:
    """The cut if the algorithm places vertices, and triangles if asked for or if they are its aim.

    `isolated` has the parts of any vertices with no edge, which count in the balance.
    """
    graph, row = engine.graph, ALGORITHMS[engine.settings.algorithm]
    triangles = row.keeps_triangles if triangles is None else triangles
    found: dict[str, Any] = {}
    if triangles or row.places_vertices:
        edges = np.concatenate([np.empty(0, np.int32), *graph.placed()])
        pairs = graph.pairs_of(edges)
        if row.places_vertices:
            part_of = engine.vertex_parts()
            part_of = part_of if isolated is None else np.append(part_of, isolated)
            found |= measure_cut(pairs, part_of, engine.settings.k)._asdict()
        if triangles:
            found |= count_triangles(pairs, graph.edges.rows["part"][edges])._asdict()
    return found


def isolated_parts(part_of: Array, count: int, k: int) -> Array:
    """Parts for so many vertices with no edge, given that of each vertex slot."""
    parts = np.append(part_of[part_of != NOWHERE], np.full(count, NOWHERE, np.int16))
    place_on_lightest(parts, k)
    return parts[len(parts) - count :]


def vertex_lines(graph: Graph, part_of: Array) -> Iterator[memoryview]:
    """`id<TAB>part` for each vertex, a chunk at a time."""
    placed = np.flatnonzero(part_of != NOWHERE)
    for start in range(0, len(placed), CHUNK):
        slots = placed[start : start + CHUNK]
        yield render_vertices(graph.ids.encoded_ids[slots], part_of[slots], graph.ids.text)
