"""The measures of a result, by the names that `--json` prints, whichever command or call made it."""

from typing import Any

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.offline.measures import count_triangles, measure_cut
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.records.commits import Totals
from cutwater.state.edges import pairs_in
from cutwater.state.replicas import part_sizes
from cutwater.state.vertices import Vertices


def measure(loads: Array, replicas: Array, vertices: int) -> dict[str, Any]:
    """Measure the size, RF and balance of any assignment, from each part's count of edges and of replicas."""
    k, edges, all_replicas = len(loads), int(loads.sum()), int(replicas.sum())
    return {
        "k": k,
        "edges": edges,
        "vertices": vertices,
        "rf": all_replicas / max(vertices, 1),
        "imbalance": int(loads.max()) * k / max(edges, 1),
        "replica_imbalance": int(replicas.max()) * k / max(all_replicas, 1),
    }


def measure_run(algorithm: str, graph: Vertices, totals: Totals) -> dict[str, Any]:
    """Take those measures of one of our algorithms' runs that need no pass over the edges."""
    return {
        "algorithm": algorithm,
        "events": totals.events,
        "empty_parts": int(np.count_nonzero(graph.replicas.loads == 0)),
        "moves": totals.moves,
        "missing_deletes": totals.missing_deletes,
        **measure(graph.replicas.loads, part_sizes(graph.replicas), graph.vertex_count),
    }


def measures_of(engine: Engine, triangles: bool | None = None) -> dict[str, Any]:
    """Measure a run, with the cut if it placed vertices, and the triangles if asked for or its aim."""
    graph, row = engine.graph, ALGORITHMS[engine.settings.algorithm]
    triangles = row.keeps_triangles if triangles is None else triangles
    found = measure_run(row.name, graph, engine.totals)
    if row.places_vertices:
        found |= measure_cut(pairs_in(graph.rows), engine.vertex_parts(), engine.settings.k)._asdict()
    if triangles:
        edges = np.concatenate([np.empty(0, np.int32), *graph.placed()])
        found |= count_triangles(graph.pairs_of(edges), graph.parts[edges])._asdict()
    return found
