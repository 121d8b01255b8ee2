"""NumPy's `.npy` and `.npz`, and the sparse matrices that SciPy saves as `.npz`. No pickle is ever loaded."""

from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.graph_io.chunk import Reading, Unreadable, excerpt, numbered, one_line
from cutwater.graph_io.fields import find_roles
from cutwater.graph_io.members import choose_member
from cutwater.graph_io.objects import HeldGraph, held_graph
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.sides import SIDES, both_sides
from cutwater.jit import Array

_EDGE_ARRAYS = "edge_index", "edges", "edge_list"
_FEWEST_IN_A_MATRIX = 3


def read_numpy(file: IO[bytes], options: ReadOptions, timed: bool) -> Reading:
    file.seek(0)
    try:
        loaded = np.load(file, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return _read_array(loaded, "NumPy array", options, timed)
        return _read_arrays(loaded, options, timed)
    except (Unreadable, CutwaterError):
        raise
    except Exception as error:  # NumPy lets the errors of zipfile and of Python's parser through
        cause = "it holds Python objects, which are unsafe to load" if "pickle" in str(error) else None
        raise Unreadable(
            f"cannot read it as NumPy's: {cause or one_line(error)}. "
            "Save integers or strings with numpy.save."
        ) from None


def _read_arrays(arrays: Mapping[str, Any], options: ReadOptions, timed: bool) -> Reading:
    names = list(arrays)
    if options.member is None:
        if {"format", "shape"} <= set(names):
            return _read_sparse(arrays, options)
        if all((roles := find_roles(names))[:2]) or options.source in names:
            size = arrays[options.source if options.source in names else names[roles.source[0]]].shape
            table = {name: array for name in names if (array := arrays[name]).shape == size}
            return HeldGraph(list(table.values()), list(table)).reading(options, timed, "NumPy arrays")
        names = [name for name in names if name in _EDGE_ARRAYS] or names
    name = choose_member(names, options.member, "arrays")
    if name == "edge_index" and options.format is None:
        return _read_pairs(_two_rows(arrays[name]), "NumPy array edge_index", options)
    return _read_array(arrays[name], f"NumPy array {excerpt(name)}", options, timed)


def _read_array(array: Array, title: str, options: ReadOptions, timed: bool) -> Reading:
    title = f"{title} of shape {array.shape}"
    if array.dtype.names and array.ndim == 1:
        return held_graph(array, by_text=True).reading(options, timed, title)
    if array.ndim != 2:
        raise Unreadable(f"it is a {title}. Save the edges with the shape (E, 2) or (2, E).")
    layout = options.format or ("edges" if options.source else _layout(array, title))
    if layout == "edge-index":
        return _read_pairs(_two_rows(array), f"{title}, as sources and targets", options)
    if layout == "matrix":
        if array.shape[0] != array.shape[1] and not options.bipartite:
            raise Unreadable(f"it is a {title}, and an adjacency matrix is square. Check --format.")
        return _read_matrix(np.nonzero(array), array.shape, f"{title}, as an adjacency matrix", options)
    return HeldGraph(list(array.T)).reading(options, timed, title)


def _layout(array: Array, title: str) -> str:
    rows, columns = array.shape
    if rows == 2 and columns in (2, 3) and not (columns == 2 and array[0, 1] == array[1, 0]):
        raise Unreadable(
            f"it is a {title}, whose rows may be edges, or the sources and the targets. "
            "Pass --format edges or --format edge-index."
        )
    if rows == columns >= _FEWEST_IN_A_MATRIX:
        raise Unreadable(
            f"it is a square {title}. Pass --format matrix, or --format edges if rows are edges."
        )
    if 2 < rows < columns:
        raise Unreadable(f"it is a {title}. Save the sources and the targets alone, or pass --format edges.")
    return "edge-index" if rows == 2 else "edges"


def _two_rows(array: Array) -> Array:
    if array.ndim != 2 or len(array) != 2:
        raise Unreadable(f"an edge index has the shape (2, E), and not {array.shape}. Check --format.")
    return array


def _read_sparse(arrays: Mapping[str, Any], options: ReadOptions) -> Reading:
    kind, (rows, columns) = str(arrays["format"].astype(str)), map(int, arrays["shape"])
    if kind in ("csr", "csc"):
        starts = arrays["indptr"]
        ends = np.arange(len(starts) - 1).repeat(np.diff(starts)), arrays["indices"]
        src, dst = ends if kind == "csr" else reversed(ends)
    elif kind == "coo":
        src, dst = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
    else:
        raise Unreadable(f"it is a sparse matrix of the format {excerpt(kind)}. Save it as CSR, CSC or COO.")
    return _read_matrix((src, dst), (rows, columns), f"sparse matrix, {rows:,} by {columns:,}", options)


def _read_matrix(ends: Any, shape: tuple[int, ...], title: str, options: ReadOptions) -> Reading:
    (src, dst), (rows, columns) = ends, shape
    if offset := rows * (rows != columns and options.bipartite is None):
        title += f"; bipartite, so {offset} is added to each column"
    reading = _read_pairs((src, dst.astype(np.int64) + offset), title, options)
    if options.bipartite:
        return reading._replace(
            sides=SIDES, vertices=lambda: both_sides(numbered(rows, 0), numbered(columns, 0))
        )
    return reading._replace(vertices=lambda: numbered(max(rows, offset + columns), first=0))


def _read_pairs(ends: Any, title: str, options: ReadOptions) -> Reading:
    reading = HeldGraph(list(ends)).reading(ReadOptions(), False, title)
    return reading._replace(format="matrix" if options.format == "matrix" else "edge-index", facts=[title])
