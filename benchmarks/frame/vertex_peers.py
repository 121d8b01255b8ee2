"""Offline partitioners of vertices: METIS, as pymetis and as gpmetis, and Mt-KaHyPar. Each gives its cut.

A peer that is not installed gives NaN.
"""

import math
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks.frame.process import measure
from cutwater.jit import Array
from cutwater.partitioners.adjacency import neighbourhoods
from cutwater.partitioners.edge_cut.limits import DEGREE_EPSILON
from cutwater.schemas.settings import DEFAULT_EPSILON


def pymetis_cut(edges: Array, k: int) -> float:
    """k-way, whose tolerance is 3% by default."""
    if not find_spec("pymetis"):
        return math.nan
    import pymetis

    starts, neighbours = _lists(edges)
    return _cut(edges, pymetis.part_graph(k, pymetis.CSRAdjacency(starts, neighbours), recursive=False)[1])


def gpmetis_cut(program: Path | None, edges: Array, k: int) -> float:
    """With two constraints, as `--balance both` has them."""
    if not program:
        return math.nan
    starts, neighbours = _lists(edges)
    with tempfile.TemporaryDirectory() as folder:
        with (graph := Path(folder) / "graph").open("w") as file:
            print(len(starts) - 1, len(edges), "010", 2, file=file)
            for row in np.split(neighbours + 1, starts[1:-1]):
                print(1, len(row), *row.tolist(), file=file)
        measure(program, f"-ubvec={1 + DEFAULT_EPSILON} {1 + DEGREE_EPSILON}", graph, k)
        return _cut(edges, np.loadtxt(f"{graph}.part.{k}", np.int32))


def mt_kahypar_cut(edges: Array, k: int) -> float:
    """Its default preset, on one thread."""
    if not find_spec("mtkahypar"):
        return math.nan
    import mtkahypar

    library = mtkahypar.initialize(1, False)
    context = library.context_from_preset(mtkahypar.PresetType.DEFAULT)
    context.set_partitioning_parameters(k, DEFAULT_EPSILON, mtkahypar.Objective.CUT)
    context.logging = False
    graph = library.create_graph(context, int(edges.max()) + 1, len(edges), edges.tolist())
    return _cut(edges, graph.partition(context).get_partition())


def _lists(edges: Array) -> tuple[Array, Array]:
    starts, neighbours = neighbourhoods(edges.astype(np.int32), int(edges.max()) + 1)
    return starts.astype(np.int64), neighbours.astype(np.int64)


def _cut(edges: Array, parts: object) -> float:
    first, second = np.asarray(parts)[edges].T
    return float(np.count_nonzero(first != second))
