"""NumPy's `.npy` and `.npz`, and the sparse matrices that SciPy saves as `.npz`. No pickle is ever loaded."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cutwater.graph_io.chunk import Reading, Unreadable, excerpt, reading_as
from cutwater.graph_io.fields import find_roles
from cutwater.graph_io.members import choose_member
from cutwater.graph_io.objects import held_graph
from cutwater.graph_io.sides import as_matrix
from cutwater.graph_io.tables.arrow_tables import HeldGraph
from cutwater.graph_io.text import InputFile
from cutwater.jit import Array

_EDGE_ARRAYS = "edge_index", "edges", "edge_list"


def read_numpy(file: InputFile) -> Reading:
    options, stored = file.options, file.source.seekable()
    stored.seek(0)
    with reading_as("NumPy's", "Save integers or strings with numpy.save: objects are unsafe to load."):
        if isinstance(arrays := np.load(stored, allow_pickle=False), np.ndarray):
            return _read_array(file, arrays, "")
        names = list(arrays)
        if options.member is None:
            if {"format", "shape"} <= set(names):
                return _read_matrix(file, _sparse_ends(arrays), *map(int, arrays["shape"]))
            if all((roles := find_roles(names))[:2]) or options.source in names:
                size = arrays[options.source if options.source in names else names[roles.source[0]]].shape
                table = {name: array for name in names if (array := arrays[name]).shape == size}
                return _read(file, HeldGraph(list(table.values()), list(table)), "NumPy arrays")
            names = [name for name in names if name in _EDGE_ARRAYS] or names
        return _read_array(file, arrays[name := choose_member(names, options.member, "arrays")], name)


def _read_array(file: InputFile, array: Array, name: str) -> Reading:
    options, title = file.options, f"NumPy array{f' {excerpt(name)}' * bool(name)} of shape {array.shape}"
    if array.dtype.names and array.ndim == 1:
        return _read(file, held_graph(array), title)
    if array.ndim != 2:
        raise Unreadable(f"it is a {title}. Save the edges with the shape (E, 2) or (2, E).")
    rows, columns = array.shape
    layout = options.format or ("edge-index" if name == "edge_index" else "edges" if options.source else "")
    is_same_either_way = rows == columns == 2 and array[0, 1] == array[1, 0]
    if not (layout or is_same_either_way) and 2 <= rows <= columns and (rows > 2 or columns <= 3):
        other = "edge-index for sources and targets" if rows == 2 else "matrix for an adjacency matrix"
        raise Unreadable(f"it is a {title}. Pass --format edges if each row is an edge, or --format {other}.")
    if layout == "matrix" and (rows == columns or options.bipartite):
        return _read_matrix(file, np.nonzero(array), rows, columns)
    if layout in ("", "edge-index") and rows == 2:
        return _read(file, HeldGraph(list(array)), f"{title}, by columns")._replace(format="edge-index")
    if layout in ("", "edges"):
        return _read(file, HeldGraph(list(array.T)), title)
    raise Unreadable(
        f"it is a {title}, but an edge index has two rows, and a matrix is square unless it is --bipartite. "
        "Check --format."
    )


def _sparse_ends(arrays: Mapping[str, Any]) -> Any:
    if (kind := str(arrays["format"].astype(str))) == "coo":
        return arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
    if kind not in ("csr", "csc"):
        raise Unreadable(f"it is a sparse matrix of the format {excerpt(kind)}. Save it as CSR, CSC or COO.")
    ends = np.arange(len(starts := arrays["indptr"]) - 1).repeat(np.diff(starts)), arrays["indices"]
    return ends if kind == "csr" else reversed(ends)


def _read_matrix(file: InputFile, ends: Any, rows: int, columns: int) -> Reading:
    reading = _read(file, HeldGraph(list(ends)), f"matrix, {rows:,} by {columns:,}")
    return as_matrix(reading._replace(format="matrix", columns=()), rows, columns, 0, file.options.bipartite)


def _read(file: InputFile, held: HeldGraph, title: str) -> Reading:
    return held.reading(held.schema(file.options, file.timed), title)
