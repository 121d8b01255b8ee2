"""Starts the engine from an assignment. A Python call then improves on it, within the migration budget."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from cutwater.embedded.arguments import checking_arguments
from cutwater.embedded.given import Given
from cutwater.errors import BadArgument, CutwaterError
from cutwater.graph_io.chunk import NO_IDS, Ids
from cutwater.graph_io.objects import as_numpy
from cutwater.jit import Array
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import ALGORITHMS, MIGRATION_BUDGET, require
from cutwater.partitioners.tasks import repartition_for
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.events import EventBatch, rebatch
from cutwater.schemas.settings import Settings
from cutwater.state.graph import CHUNK
from cutwater.state.vertices import Vertices


class Start(NamedTuple):
    """The assignment that a Python call starts from. NOWHERE leaves an edge or a vertex to the algorithm."""

    edge_parts: Array
    vertex_parts: Array = np.empty(0, np.int16)
    """The parts of the result's vertices, whose ids are `names`. Empty unless the caller gave them."""
    names: Ids = NO_IDS


def start_of(given: Given, settings: Settings, edge_parts: Any, vertex_parts: Any) -> Start | None:
    """Check the caller's assignment, if there is one."""
    if edge_parts is None and vertex_parts is None:
        return None
    if edge_parts is not None and vertex_parts is not None:
        raise BadArgument("Start from edge_parts or from vertex_parts, not both.")
    if given.has_deletes:
        raise BadArgument("A starting assignment needs a graph, and these rows are a stream with deletes.")
    algorithm = ALGORITHMS[settings.algorithm]
    with checking_arguments():
        if vertex_parts is None:
            require(algorithm, "edge_parts", lambda row: not (row.derives_parts or row.places_vertices))
            return Start(_checked("edge_parts", edge_parts, given.events.size, "edges", settings.k))
        require(algorithm, "vertex_parts", lambda row: row.places_vertices or not row.derives_parts)
    return _of_vertices(given, settings, vertex_parts)


def put_on_parts(
    engine: Engine, inserts: EventBatch, parts: Array, source: str, error: type[CutwaterError] = CutwaterError
) -> None:
    """Add edges as if they were published on these parts. An edge may come again, but on the same part."""
    graph, parts = engine.graph, parts.astype(np.int16)
    before = graph.placements_of(inserts)
    graph.stage_records(inserts, parts, np.zeros(inserts.size, np.bool_))
    engine.finish_restore()
    other = np.where(before.new == NOWHERE, graph.parts[before.slot], before.new)
    for row in np.flatnonzero(other != parts)[:1]:
        [edge], (low, high) = inserts.rows(slice(row, row + 1)).events(), sorted((other[row], parts[row]))
        raise error(
            f"{source} has the edge from {edge.src!r} to {edge.dst!r} on both part {low} and part "
            f"{high}{', in either direction' * graph.undirected}. It needs just one."
        )


def improve_on(engine: Engine, given: Given, start: Start) -> Array:
    """Put the edges on their parts, place the others, and rebalance. Returns each row's edge slot."""
    graph, rows = engine.graph, np.flatnonzero(start.edge_parts != NOWHERE)
    for chunk in (rows[at : at + CHUNK] for at in range(0, len(rows), CHUNK)):
        put_on_parts(engine, given.events.rows(chunk), start.edge_parts[chunk], "edge_parts", BadArgument)
    engine.restore_vertex_parts(*start.names, start.vertex_parts)
    slots = np.concatenate([np.empty(0, np.int32), *map(engine.stage, rebatch([given.events], CHUNK))])
    engine.assign_parts()
    engine.discard_changes()
    if MIGRATION_BUDGET.name in (settings := engine.settings).options and engine.graph.edge_count:
        moves = int(min(max(engine.totals.budget, 0), engine.graph.edge_count))
        engine.override_partitioner(rebalance := repartition_for("rebalance", graph, settings, moves))
        while not rebalance.proceed(settings.cap(engine.graph.edge_count), engine.graph.edge_count):
            engine.discard_changes()
        engine.discard_changes()
        engine.reconfigure(settings)
    return slots


def _of_vertices(given: Given, settings: Settings, vertex_parts: Any) -> Start:
    """Turn the vertices' parts into a start, in which each edge goes with the first id of its key."""
    table = Vertices(1)
    ends = (table.slots_of(batch, settings.undirected)[0] for batch in rebatch([given.events], CHUNK))
    first, second = np.concatenate([np.empty((0, 2), np.int32), *ends]).T
    vertex_ids, names = given.listing(table, np.arange(table.ids.slots.top, dtype=np.int32))
    if isinstance(vertex_parts, Mapping) or hasattr(vertex_parts, "reindex"):  # a pandas Series
        named, vertex_parts = len(vertex_parts), dict(vertex_parts.items())
        vertex_parts = [vertex_parts.get(each, NOWHERE) for each in vertex_ids.tolist()]
        if named and set(vertex_parts) == {NOWHERE}:
            raise BadArgument(f"vertex_parts names no vertex of the graph, such as {vertex_ids[0]!r}.")
    parts = _checked("vertex_parts", vertex_parts, len(vertex_ids), "vertices", settings.k)
    slots, part_of = table.find_slots(*names), np.full(table.ids.slots.top, NOWHERE, np.int16)
    part_of[slots[slots >= 0]] = parts[slots >= 0]
    # The engine holds no vertex without a placed edge, so a new neighbour of such a one joins it.
    is_held, is_placed = np.zeros(len(part_of), np.bool_), part_of[first] != NOWHERE
    is_held[first[is_placed]] = is_held[second[is_placed]] = True
    joining = ~is_held[second] & (part_of[second] != NOWHERE)
    part_of[first[joining]] = part_of[second[joining]]
    return Start(part_of[first], parts, names)


def _checked(name: str, given: Any, size: int, unit: str, k: int) -> Array:
    parts = as_numpy(given)
    if parts.shape != (size,):
        raise BadArgument(f"{name} has the shape {parts.shape}, and the graph has {size:,} {unit}.")
    if size and parts.dtype.kind not in "iu":
        raise BadArgument(f"{name} must be integers, not {parts.dtype}.")
    for row in np.flatnonzero((parts < NOWHERE) | (parts >= k))[:1]:
        raise BadArgument(f"{name}[{row}] is {parts[row]}. A part is from 0 to {k - 1}, or -1 for none.")
    return parts.astype(np.int16)
