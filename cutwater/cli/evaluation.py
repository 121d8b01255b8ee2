"""One run of `evaluate`: reads an assignment into arrays, checks it, and measures it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.graph_io.assignments import assigned_edges, check_parts, open_assignment
from cutwater.graph_io.options import NO_COLUMN
from cutwater.graph_io.vertex_parts import read_vertex_parts
from cutwater.jit import Array
from cutwater.partitioners.offline import measures
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.events import EventBatch
from cutwater.schemas.settings import MAX_PARTS
from cutwater.state.vertices import Vertices


def measure_files(
    file: str, k: int | None, part_column: str | None, vertex_parts: str | None, triangles: bool
) -> dict[str, Any]:
    table, events = Vertices(1), open_assignment(file, part_column, once=True)
    pairs, parts = _gather(table, assigned_edges(events, part_column))
    if not len(pairs):
        raise CutwaterError(f"{events.name} has no edges, so there is nothing to measure.")
    vertices = table.ids.slots.top
    if part_column != NO_COLUMN:
        check_parts(parts, k, f"{events.name} edge")
    if vertex_parts is None:
        k = k or int(parts.max()) + 1
        part_of = measures.implied_vertex_parts(pairs, parts, vertices, k)
    else:
        part_of = read_vertex_parts(table, vertex_parts, k)
        parts = part_of[pairs[:, 0]] if part_column == NO_COLUMN else parts
        k = k or int(max(parts.max(), part_of.max())) + 1
    replicas = measures.replica_parts(pairs, parts, k)
    found = {
        "k": k,
        "edges": len(pairs),
        "vertices": vertices,
        "rf": len(replicas) / vertices,
        "imbalance": measures.imbalance_of(parts, k),
        "replica_imbalance": measures.imbalance_of(replicas, k),
        **measures.measure_cut(pairs, part_of, k)._asdict(),
    }
    return found | measures.count_triangles(pairs, parts)._asdict() if triangles else found


def _gather(table: Vertices, batches: Iterable[tuple[EventBatch, Array]]) -> tuple[Array, Array]:
    pairs, parts = [np.empty((0, 2), np.int32)], [np.empty(0, np.int32)]
    for batch, numbers in batches:
        pairs.append(table.slots_of(batch, False)[0])
        parts.append(np.clip(numbers, NOWHERE, MAX_PARTS).astype(np.int32))
    return np.concatenate(pairs), np.concatenate(parts)
