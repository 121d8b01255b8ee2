"""Runs other projects' offline partitioners. Those of vertices are in benchmarks/requirements.txt."""

from pathlib import Path

import numpy as np
import scipy.sparse

from benchmarks.frame.process import Run, measure
from cutwater.schemas.settings import DEFAULT_EPSILON

_HEP_THRESHOLD = 100
"""HEP's τ. At 100 it partitions nearly every edge in memory, which gives its lowest RF."""


def metis_cut(edges: np.ndarray, k: int) -> float:
    """The share of the edges that METIS's k-way method cuts. Its tolerance is 3% by default."""
    import pymetis

    both_ways = np.concatenate([edges, edges[:, ::-1]]).astype(np.int64)
    matrix = scipy.sparse.csr_array((np.ones(len(both_ways), bool), tuple(both_ways.T)))
    lists = pymetis.CSRAdjacency(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))
    return _share_cut(edges, pymetis.part_graph(k, lists, recursive=False)[1])


def mt_kahypar_cut(edges: np.ndarray, k: int) -> float:
    """The share of the edges that Mt-KaHyPar cuts, with its default preset on two threads."""
    import mtkahypar

    library = mtkahypar.initialize(2, False)
    context = library.context_from_preset(mtkahypar.PresetType.DEFAULT)
    context.set_partitioning_parameters(k, DEFAULT_EPSILON, mtkahypar.Objective.CUT)
    context.logging = False
    graph = library.create_graph(context, int(edges.max()) + 1, len(edges), edges.tolist())
    return _share_cut(edges, graph.partition(context).get_partition())


def hep(program: Path, text: Path, k: int) -> Run:
    """Run mayerrn/hybrid_edge_partitioner twice, since only its second run reads a binary copy of `text`."""
    command = program, "-filename", text, "-p", k, "-hdf", _HEP_THRESHOLD
    measure(*command, folder=text.parent)
    return measure(*command, folder=text.parent)


def _share_cut(edges: np.ndarray, parts: object) -> float:
    first, second = np.asarray(parts)[edges].T
    return float(np.mean(first != second))
