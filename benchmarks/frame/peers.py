"""Runs other projects' offline partitioners. Those of vertices are in benchmarks/requirements.txt."""

from pathlib import Path

import numpy as np
import scipy.sparse

from benchmarks.frame.process import Run, measure
from cutwater.schemas.settings import DEFAULT_EPSILON

_HEP_THRESHOLD = 100
"""HEP's τ. At 100 it partitions nearly every edge in memory, which gives its lowest RF."""
_PARHIP_FLAGS = 0b111011


def metis_cut(edges: np.ndarray, k: int) -> float:
    """The share of the edges that METIS's k-way method cuts. Its tolerance is 3% by default."""
    import pymetis

    matrix = _matrix_of(edges)
    lists = pymetis.CSRAdjacency(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))
    return share_cut(edges, pymetis.part_graph(k, lists, recursive=False)[1])


def mt_kahypar_parts(edges: np.ndarray, k: int, homes: np.ndarray | None = None) -> np.ndarray:
    """Each vertex's part by Mt-KaHyPar, with its default preset on two threads.

    With `homes`, a fixed vertex on each part has an edge to each vertex that is at home there, and -1 is
    none.
    """
    import mtkahypar

    library, size = mtkahypar.initialize(2, False), int(edges.max()) + 1
    context = library.context_from_preset(mtkahypar.PresetType.DEFAULT)
    context.set_partitioning_parameters(k, DEFAULT_EPSILON, mtkahypar.Objective.CUT)
    context.logging = False
    if homes is None:
        graph = library.create_graph(context, size, len(edges), edges.tolist())
    else:
        old = np.flatnonzero(homes >= 0)
        pairs = np.concatenate([edges, np.column_stack([old, size + homes[old].astype(int)])]).tolist()
        graph = library.create_graph(context, size + k, len(pairs), pairs)
        graph.add_fixed_vertices([-1] * size + list(range(k)), k)
    return np.array(graph.partition(context).get_partition())[:size]


def hep(program: Path, edges: np.ndarray, folder: Path, k: int) -> Run:
    """Run mayerrn/hybrid_edge_partitioner on the binary files that it would make from a text edge list."""
    text, ends = folder / "hep.txt", edges.ravel()
    firsts = np.full(int(ends.max()) + 1, len(ends))
    firsts[ends[::-1]] = np.arange(len(ends))[::-1]
    ends = np.argsort(np.argsort(firsts)).astype("<u4")[ends]  # it numbers vertices as they first appear
    with Path(f"{text}.binedgelist").open("wb") as file:
        for each in np.array([ends.max() + 1], "<u4"), np.array([len(edges)], "<u8"), ends:
            each.tofile(file)
    np.bincount(ends).astype("<u4").tofile(f"{text}.degree")
    text.touch()
    return measure(program, "-filename", text, "-p", k, "-hdf", _HEP_THRESHOLD, folder=folder)


def write_parhip(edges: np.ndarray, path: Path) -> Path:
    """Write the binary format that KaMinPar loads fastest, with 32-bit ids and no weights."""
    present = np.bincount(edges.ravel()) > 0
    matrix = _matrix_of((np.cumsum(present, dtype=np.int32) - 1)[edges])
    header = np.array([_PARHIP_FLAGS, matrix.shape[0], matrix.nnz], "<u8")
    offsets = header.nbytes + 8 * len(matrix.indptr) + 4 * matrix.indptr.astype("<u8")
    with path.open("wb") as file:
        for each in header, offsets, matrix.indices.astype("<u4"):
            each.tofile(file)
    return path


def _matrix_of(edges: np.ndarray) -> scipy.sparse.csr_array:
    both_ways = np.concatenate([edges, edges[:, ::-1]]).astype(np.int32)
    return scipy.sparse.csr_array((np.ones(len(both_ways), bool), tuple(both_ways.T)))


def share_cut(edges: np.ndarray, parts: object) -> float:
    first, second = np.asarray(parts)[edges].T
    return float(np.mean(first != second))
