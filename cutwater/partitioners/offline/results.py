"""What only some algorithms have to tell of a finished run: their own measures, and the vertices' parts."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cutwater.partitioners.engine import Engine
from cutwater.partitioners.offline.measures import count_triangles, measure_cut
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.assignment import render_vertices
from cutwater.schemas.changes import NOWHERE
from cutwater.state.graph import CHUNK


def added_measures(engine: Engine, triangles: bool | None = None) -> dict[str, Any]:
    """The cut where vertices are placed, and triangles if asked for, or by default where they are the aim."""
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
