"""The measures of a result, by the names that `--json` prints, whichever command or call made it."""

from typing import Any

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.offline.measures import count_triangles, measure_cut
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.records.commits import Totals
from cutwater.state.vertices import Vertices


def measure(
    graph: Vertices, pairs: Array = None, part_of: Array = None, parts: Array = None
) -> dict[str, Any]:
    """Measure the size, the replicas and the balance of any assignment.

    With the edges' `pairs`, the vertices' `part_of` adds the cut, and the edges' `parts` add the triangles.
    """
    k = len(graph.replicas.loads)
    return {
        "k": k,
        "edges": graph.edge_count,
        "vertices": graph.vertex_count,
        "rf": graph.rf,
        "imbalance": graph.imbalance,
        "replica_imbalance": graph.replica_imbalance,
        **({} if part_of is None else measure_cut(pairs, part_of, k)._asdict()),
        **({} if parts is None else count_triangles(pairs, parts)._asdict()),
    }


def run_counts(algorithm: str, graph: Vertices, totals: Totals) -> dict[str, Any]:
    """The figures that a run of one of our algorithms adds to those of `measure`."""
    return {
        "algorithm": algorithm,
        "events": totals.events,
        "empty_parts": int(np.count_nonzero(graph.replicas.loads == 0)),
        "moves": totals.moves,
        "missing_deletes": totals.missing_deletes,
    }


def measures_of(engine: Engine, triangles: bool | None = None, isolated: Array = None) -> dict[str, Any]:
    """Measure a run, with the cut if it placed vertices, and the triangles if they are asked for or its aim.

    `isolated` has the parts of any vertices with no edge, which count in the balance.
    """
    graph, row = engine.graph, ALGORITHMS[engine.settings.algorithm]
    triangles = row.keeps_triangles if triangles is None else triangles
    pairs = part_of = parts = None
    if triangles or row.places_vertices:
        edges = np.concatenate([np.empty(0, np.int32), *graph.placed()])
        pairs, parts = graph.pairs_of(edges), graph.parts[edges] if triangles else None
    if row.places_vertices:
        part_of = engine.vertex_parts() if isolated is None else np.append(engine.vertex_parts(), isolated)
    return run_counts(row.name, graph, engine.totals) | measure(graph, pairs, part_of, parts)
