"""NumPy's `.npy` and `.npz`, and the sparse matrices that SciPy saves as `.npz`. No pickle is ever loaded."""

from collections.abc import Mapping
from typing import IO, Any

import numpy as np
import pyarrow as pa

from cutwater.errors import CutwaterError
from cutwater.graph_io.chunk import Reading, Unreadable, excerpt, numbered, one_line
from cutwater.graph_io.fields import find_roles
from cutwater.graph_io.members import choose_member
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.tables.arrow_tables import read_table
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
        if options.source or all(find_roles(names)[:2]):
            source = (
                options.source if options.source in names else names[(find_roles(names).source or [0])[0]]
            )
            size = arrays[source].shape
            table = {name: array for name in names if (array := arrays[name]).shape == size}
            return read_table(pa.table(table), "NumPy arrays", options, timed)
        names = [name for name in names if name in _EDGE_ARRAYS] or names
    name = choose_member(names, options.member, "arrays")
    if name == "edge_index" and options.format is None:
        return _read_pairs(_two_rows(arrays[name]), "NumPy array edge_index", options)
    return _read_array(arrays[name], f"NumPy array {excerpt(name)}", options, timed)


def _read_array(array: Array, title: str, options: ReadOptions, timed: bool) -> Reading:
    title, names = f"{title} of shape {array.shape}", array.dtype.names
    if names and array.ndim == 1:
        return read_table(pa.table({name: _native(array[name]) for name in names}), title, options, timed)
    if array.ndim != 2:
        raise Unreadable(f"it is a {title}. Save the edges with the shape (E, 2) or (2, E).")
    layout = options.format or ("edges" if options.source else _layout(array, title))
    if layout == "edge-index":
        return _read_pairs(_two_rows(array), f"{title}, as sources and targets", options)
    if layout == "matrix":
        if array.shape[0] != array.shape[1]:
            raise Unreadable(f"it is a {title}, and an adjacency matrix is square. Check --format.")
        reading = _read_pairs(np.nonzero(array), f"{title}, as an adjacency matrix", options)
        return reading._replace(vertices=lambda: numbered(len(array), first=0))
    table = pa.table({str(at + 1): _native(column) for at, column in enumerate(array.T)})
    return read_table(table, title, options, timed, has_header=False)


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
    offset = rows if rows != columns else 0
    title = (
        f"sparse matrix, {rows:,} by {columns:,}"
        + f"; bipartite, so {offset} is added to each column" * bool(offset)
    )
    reading = _read_pairs((src, dst.astype(np.int64) + offset), title, options)
    return reading._replace(vertices=lambda: numbered(offset + columns, first=0))


def _read_pairs(ends: Any, title: str, options: ReadOptions) -> Reading:
    src, dst = ends
    reading = read_table(pa.table({"src": _native(src), "dst": _native(dst)}), title, ReadOptions(), False)
    return reading._replace(format="matrix" if options.format == "matrix" else "edge-index", facts=[title])


def _native(column: Array) -> Array:
    return column.astype(column.dtype.newbyteorder("="), copy=False)
