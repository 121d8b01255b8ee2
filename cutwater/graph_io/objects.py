"""Events from a graph that a program holds: an array, a tensor, a sparse matrix, a table, or NetworkX's.

None of those libraries is imported here. Each object is known by what it has.
"""

from collections.abc import Iterator, Sequence
from numbers import Integral, Number, Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cutwater.graph_io.chunk import NO_IDS, Ids
from cutwater.graph_io.fields import find_roles
from cutwater.graph_io.tables.arrow_events import encode_ids, events_of
from cutwater.jit import Array
from cutwater.schemas.events import INSERT, EventBatch, batch_of_pairs
from cutwater.schemas.limits import MAX_ID_BYTES
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE

_EXPECTED = "expected the columns src, dst and perhaps label, by those names or in that order"
_MOST_GAPS = 10
"""An edge index with more numbers than this for each id in it has names for ids, and not positions."""


class HeldGraph(NamedTuple):
    """The caller's edges in its order. Each column is a NumPy array of integers, or an Arrow array."""

    src: Any
    dst: Any
    label: Any = None
    vertices: Array = None
    """The caller's own vertices, with those that have no edge, if the object tells them."""
    names: Ids = NO_IDS
    """The id that each of those goes by."""
    has_integers: bool = True
    """Whether the caller gave any id as an integer."""

    def refuse_floats(self) -> None:
        """Raise ValueError if the ids are floats, which is also how pandas holds integers with a gap."""
        floats = [each for each in self[:2] if isinstance(each, pa.Array) and pa.types.is_floating(each.type)]
        for row in sorted(
            row for each in floats for row in np.flatnonzero(each.is_null(nan_is_null=True))[:1]
        ):
            raise ValueError(f"row {row}: an id is null")
        if floats and len(self.src):
            raise ValueError("the ids are floats. Convert them to integers, as with .astype(int)")

    def batches(self, op: int = INSERT, size: int = DEFAULT_BATCH_SIZE) -> Iterator[EventBatch]:
        """Yield an event for each edge. A bad one raises ValueError."""
        for start in range(0, len(self.src), size):
            src, dst, label = (each if each is None else each[start : start + size] for each in self[:3])
            if label is None and isinstance(src, np.ndarray) and isinstance(dst, np.ndarray):
                events = batch_of_pairs(src, dst, op)
                if min(events.src.min(), events.dst.min()) >= 0:
                    yield events
                    continue
            try:
                events, faults = events_of(_as_arrow(src), _as_arrow(dst), op, label)
            except pa.ArrowException as error:
                raise ValueError(f"the edges cannot be read: {error}") from None
            if faults:
                raise ValueError(f"row {start + min(faults)}: {faults[min(faults)]}")
            yield events

    def with_vertices(self, vertices: int | Sequence[Any]) -> "HeldGraph":
        """The same edges among these ids, or among so many that are numbered from 0."""
        own, names = listed_vertices(vertices)
        return self._replace(vertices=own, names=names)


def listed_vertices(vertices: Any) -> tuple[Array, Ids]:
    """These ids, or so many that are numbered from 0, as an array and encoded. Raises ValueError."""
    if isinstance(vertices, Integral):
        numbers = np.arange(int(vertices))
        return numbers, Ids(numbers, NO_IDS.text)
    if isinstance(vertices, str) or not hasattr(vertices, "__iter__"):
        raise ValueError(f"`vertices` must be a count or a list of ids, not {type(vertices).__name__}")
    given: Any = vertices if hasattr(vertices, "__array__") else list(vertices)
    column, text = _column(given), bytearray()
    encoded = encode_ids(_as_arrow(column), text)
    is_text = isinstance(column, pa.Array) and not pa.types.is_integer(column.type)
    own = np.array(given, object) if is_text else np.array(column)
    return own, Ids(encoded, np.frombuffer(text, np.uint8))


def held_graph(
    graph: Any, source: Any = None, target: Any = None, label: Any = None, *, by_text: bool
) -> HeldGraph:
    """Recognise the object. Raises ValueError if it is no graph. The three names pick a table's columns.

    With `by_text`, a NetworkX node that is neither an integer nor a string goes by `str` of it.
    """
    try:
        if hasattr(graph, "collect_schema") and hasattr(graph, "collect"):  # Polars' lazy frame
            graph = graph.collect()
        if names := list(getattr(graph, "column_names", getattr(graph, "columns", ()))):
            return _of_table(graph, names, source, target, label)
        if (source, target, label) != (None, None, None):
            raise ValueError("source, target and label name the columns of a table, and this is none")
        if hasattr(graph, "is_multigraph"):
            return of_networkx(graph, by_text)
        if hasattr(graph, "tocoo"):
            return _of_matrix(graph)
        if hasattr(graph, "edge_index") and hasattr(graph, "num_nodes"):  # PyTorch Geometric's Data
            return held_graph(graph.edge_index, by_text=by_text).with_vertices(graph.num_nodes)
        if hasattr(graph, "__array__"):
            return _of_array(as_numpy(graph), is_tensor=hasattr(graph, "detach"))
        return _of_rows(graph)
    except (pa.ArrowException, TypeError) as error:
        raise ValueError(f"the edges cannot be read: {error}") from None


def of_networkx(graph: Any, by_text: bool) -> HeldGraph:
    """The edges are in the order of `graph.edges`. Nodes that cannot be ids go by their positions."""
    nodes = np.fromiter(graph, object, len(graph))
    places = {node: place for place, node in enumerate(graph)}
    texts = [str(node) for node in graph if by_text or isinstance(node, str | Integral)]
    if len({text for text in texts if 0 < len(text.encode()) <= MAX_ID_BYTES}) == len(nodes):
        ids = pa.array(texts, pa.large_string())
    elif by_text:
        raise ValueError("each node needs a text of its own as its id, which is neither empty nor too long")
    else:
        ids = pa.array(np.arange(len(nodes)))
    edges = list(graph.edges(data="label"))
    src, dst = (ids.take(pa.array([places[edge[end]] for edge in edges], pa.int64())) for end in (0, 1))
    labels = [edge[2] if isinstance(edge[2], str) else None for edge in edges]
    if all(type(node) is int and abs(node) < 2**63 for node in nodes):
        nodes = nodes.astype(np.int64)
    held = HeldGraph(src, dst, pa.array(labels, pa.string()) if any(labels) else None)
    return held.with_vertices(ids)._replace(vertices=nodes)


def _of_matrix(matrix: Any) -> HeldGraph:
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"an adjacency matrix is square, and this one has the shape {matrix.shape}")
    entries = matrix.tocoo()
    return HeldGraph(entries.row, entries.col).with_vertices(matrix.shape[0])


def _of_array(array: Array, is_tensor: bool) -> HeldGraph:
    if array.dtype.names and array.ndim == 1:
        return _of_table(array, list(array.dtype.names))
    is_numeric = array.dtype.kind in "iufb"
    if array.ndim == 2 and len(array) == 2 and (is_tensor or array.shape[1] not in (2, 2 + (not is_numeric))):
        held = _of_columns(list(array))
        if array.dtype.kind in "iu" and array.size and array.min() >= 0:
            top = int(array.max()) + 1
            return held.with_vertices(top) if top <= _MOST_GAPS * array.size else held
        return held
    if array.ndim == 2 and array.shape[1] in (2, 2 + (not is_numeric)):
        return _of_unnamed(list(array.T))
    if array.shape == (0,):
        return _of_rows([])
    hint = ". For an adjacency matrix, pass scipy.sparse.coo_array of it" * (
        array.ndim == 2 and len(set(array.shape)) == 1
    )
    raise ValueError(f"expected an array of shape (E, 2) or (2, E), found {array.shape}{hint}")


def _of_rows(edges: Any) -> HeldGraph:
    if isinstance(edges, dict) or not hasattr(edges, "__iter__"):
        raise ValueError(f"expected edges, a matrix, a table or a graph, found {type(edges).__name__}")
    rows = list(edges)
    if any(isinstance(row, str | bytes | dict) or not hasattr(row, "__len__") for row in rows):
        raise ValueError(
            "expected rows of src, dst and perhaps label, and found a string or another value for a row"
        )
    if len(widths := set(map(len, rows))) > 1:
        raise ValueError(f"{_EXPECTED}, but the rows have from {min(widths)} to {max(widths)} fields")
    return _of_unnamed(list(zip(*rows, strict=True))) if rows else HeldGraph(*np.empty((2, 0), np.int64))


def _of_table(
    table: Any, names: list[Any], source: Any = None, target: Any = None, label: Any = None
) -> HeldGraph:
    for name in source, target, label:
        if name is not None and name not in names:
            raise ValueError(f"the table has no column {name!r}. It has {', '.join(map(repr, names[:20]))}")
    roles = find_roles([str(name) for name in names])
    usual = [names[at[0]] if at else None for at in (roles.source, roles.target, roles.label)]
    if {"src", "dst"} <= set(names):
        usual = ["src", "dst", "label" if "label" in names else None]
    picked = [usual[at] if name is None else name for at, name in enumerate((source, target, label))]
    if None not in picked[:2]:
        return _of_columns([table[name] for name in picked if name is not None])
    if (source, target, label) != (None, None, None):
        raise ValueError("name both the source and the target")
    return _of_unnamed([table[name] for name in names])


def _of_columns(columns: list[Any]) -> HeldGraph:
    src, dst, *label = map(_column, columns)
    has_integers = any(map(_has_integers, columns[:2], (src, dst)))
    return HeldGraph(src, dst, *map(_as_arrow, label))._replace(has_integers=has_integers)


def _has_integers(given: Any, column: Any) -> bool:
    if isinstance(column, np.ndarray) or pa.types.is_integer(column.type):
        return True
    may_be_mixed = isinstance(given, tuple) or str(getattr(given, "dtype", "")) == "object"
    return may_be_mixed and any(issubclass(kind, Integral) for kind in set(map(type, given)))


def _of_unnamed(columns: list[Any]) -> HeldGraph:
    if len(columns) not in (2, 3):
        raise ValueError(f"{_EXPECTED}, found {len(columns)}")
    held = _of_columns(columns)
    if held.label is not None and any(isinstance(each, Number) for each in held.label[:1].to_pylist()):
        raise ValueError("the third column is the label, which must be a string")
    return held


def _column(column: Any) -> Any:
    column = as_numpy(column) if hasattr(column, "detach") else column
    if isinstance(column, np.ndarray) and column.dtype.kind in "iu":
        return column
    return _as_arrow(column)


def as_numpy(array: Any) -> Array:
    """Also takes a PyTorch tensor, on any device."""
    return np.asarray(array.detach().cpu() if hasattr(array, "detach") else array)


def _as_arrow(column: Any) -> pa.Array:
    column = column.to_arrow() if hasattr(column, "to_arrow") else column
    if not isinstance(column, pa.Array | pa.ChunkedArray):
        try:
            column = pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError):  # strings among integers, or integers beyond int64
            column = pa.array([_id_text(each) for each in column], pa.large_string())
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def _id_text(value: Any) -> str | None:
    if value is None or (isinstance(value, Real) and value != value):
        return None
    if isinstance(value, bool) or not isinstance(value, str | Integral):
        raise ValueError(f"ids must be integers or strings, not {type(value).__name__}")
    return str(value)
