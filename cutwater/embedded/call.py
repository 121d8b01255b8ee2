"""`cutwater.partition`: one call on the graph that a program holds."""

import time
from collections.abc import Sequence
from contextlib import closing
from typing import Any

import numpy as np

from cutwater.consumers.tables import objects, strings
from cutwater.cores import limited_to
from cutwater.embedded import run
from cutwater.embedded.arguments import READING, as_number, checking_arguments, settings_for, thread_count
from cutwater.embedded.given import Given, given_graph
from cutwater.embedded.measures import measures_of
from cutwater.embedded.ordering import sorted_order
from cutwater.embedded.result import Partition
from cutwater.embedded.start import Start, improve_on, start_of
from cutwater.errors import BadArgument
from cutwater.graph_io.read_ahead import read_ahead
from cutwater.jit import Array
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.offline.measures import imbalance_of
from cutwater.partitioners.registry import ALGORITHMS, DEFAULT_ALGORITHM
from cutwater.partitioners.tournament import place_on_lightest
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import INSERT, EventBatch, batch_of, concatenate
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE, DEFAULT_EPSILON, DEFAULT_PARTS
from cutwater.state.arrays import union
from cutwater.state.graph import records_of
from cutwater.state.queries.lookups import find_masters


def partition(
    graph: Any,
    k: int = DEFAULT_PARTS,
    algorithm: str = DEFAULT_ALGORITHM,
    *,
    undirected: bool = False,
    epsilon: float = DEFAULT_EPSILON,
    seed: int = 0,
    polish: bool = False,
    live: bool = False,
    batch_size: int = DEFAULT_BATCH_SIZE,
    threads: int | None = None,
    triangles: bool | None = None,
    vertices: int | Sequence[Any] | None = None,
    edge_parts: Any = None,
    vertex_parts: Any = None,
    **options: Any,
) -> Partition:
    """Split a graph into k parts. The result is in the order of the graph's own edges, and in its own ids.

    `graph` is an array of shape (E, 2), an `edge_index` of shape (2, E), a SciPy sparse matrix, a pandas,
    Polars or Arrow table, a NetworkX graph, a list of tuples or dictionaries, or the path of a file.

    `vertices` lists all the ids, or counts them from 0, so that those with no edge get a part too.
    `edge_parts` or `vertex_parts` is an assignment to start from, with -1 where it has no part.

    Every other argument is a flag of `cutwater partition`, such as `balance="vertices"` for the algorithm, or
    `source="user"` for a table or a file. A bad one raises BadArgument, which is a ValueError.
    """
    started = time.perf_counter()
    reading = {name: each for name in READING if (each := options.pop(name, None)) is not None}
    with checking_arguments():
        settings = settings_for(k, algorithm, epsilon, undirected, seed, options)
        job = run.job_for(settings, as_number("batch_size", batch_size, int), live, polish)
    if job.batch_size < 1:
        raise BadArgument(f"batch_size must be at least 1, not {batch_size}.")
    given, engine = given_graph(graph, vertices, reading, settings.undirected), Engine(job.settings)
    start = start_of(given, settings, edge_parts, vertex_parts)
    with limited_to(thread_count(threads)):
        slots = improve_on(engine, given, start) if start else _place(engine, given, job)
        if job.polishes:
            run.polish(engine)
        return _result(engine, given, slots, start, triangles, started)


def _place(engine: Engine, given: Given, job: run.Job) -> Array:
    """Place the edges, and return each row's slot. A multilevel algorithm gets a static graph sorted."""
    events, slots = given.events, [np.empty(0, np.int32)]
    if not (has_deletes := given.has_deletes):
        engine.graph.reserve(events.size)
    has_order = job.live or has_deletes or not ALGORITHMS[engine.settings.algorithm].polishes
    if has_order or (order := sorted_order(events, engine.settings.undirected)) is None:
        run.feed(engine, [events], job.batch_size, job.live, after_batch=lambda own, _: slots.append(own))
        return np.concatenate(slots)
    size = DEFAULT_BATCH_SIZE
    batches = (events.rows(order[at : at + size]) for at in range(0, events.size, size))
    with closing(read_ahead(batches)) as ahead:
        run.feed(engine, ahead, after_batch=lambda own, _: slots.append(own))
    in_order = np.empty(events.size, np.int32)
    in_order[order] = np.concatenate(slots)
    return in_order


def _result(
    engine: Engine, given: Given, slots: Array, start: Start | None, triangles: bool | None, started: float
) -> Partition:
    graph, settings, events = engine.graph, engine.settings, given.events
    if given.has_deletes:
        left = (records_of(each, np.full(each.size, INSERT, np.uint8)) for each in engine.graph.assignment())
        events, slots = concatenate([batch_of([]), *left]), np.flatnonzero(graph.parts != NOWHERE)
    edge_parts, present = graph.parts[slots].astype(np.int64), graph.present
    vertex_ids, names = given.listing(graph, present)
    places = graph.find_slots(*names)
    has_edges, vertex_parts = places >= 0, np.full(len(places), NOWHERE, np.int64)
    if start and len(start.vertex_parts):
        vertex_parts[:] = start.vertex_parts
    vertex_parts[has_edges] = find_masters(graph, places[has_edges], engine.vertex_parts()[places[has_edges]])
    place_on_lightest(vertex_parts, settings.k)

    measures = measures_of(engine, triangles)
    if engine.places_vertices:  # those with no edge count too
        measures["vertex_imbalance"] = imbalance_of(vertex_parts, settings.k)
    if start:
        has_moved = (start.edge_parts != NOWHERE) & (start.edge_parts != edge_parts)
        measures["moves"] = len(union(slots[has_moved]))
    edges = None if given.has_all_rows else _edges(engine, events, vertex_ids, places)
    measures["seconds"] = time.perf_counter() - started
    return Partition(edge_parts, vertex_parts, vertex_ids, measures, edges)


def _edges(engine: Engine, events: EventBatch, vertex_ids: Array, places: Array) -> Array:
    """Return a row of ids for each event, with its label if any has one. `places` are `vertex_ids`' slots."""
    position = np.empty(engine.graph.ids.slots.top, np.int64)
    position[places[places >= 0]] = np.flatnonzero(places >= 0)
    columns = [vertex_ids[position[engine.graph.find_slots(each, events.text)]] for each in events[1:3]]
    if (events.label != ABSENT).any():
        columns.append(objects(strings(events.label, events.text)))
    return np.column_stack(columns)
