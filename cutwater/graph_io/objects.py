"""Takes the columns out of a graph that a program holds: an array, a matrix, a table, a list or NetworkX's.

None of those libraries is imported here. Each object is known by what it has.
"""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from cutwater.graph_io.chunk import NO_IDS, Ids
from cutwater.graph_io.fields import find_roles
from cutwater.graph_io.tables.arrow_events import encode_ids, events_of
from cutwater.graph_io.tables.arrow_tables import HeldGraph, of_rows
from cutwater.jit import Array
from cutwater.schemas.limits import MAX_ID_BYTES

_MOST_GAPS = 10
"""An edge index with more numbers than this for each id in it has names for ids, and not positions."""


def listed_vertices(vertices: Any) -> tuple[Array, Ids]:
    """Return these ids, or so many that are numbered from 0, as an array and encoded. Raises ValueError."""
    if isinstance(vertices, Integral):
        numbers = np.arange(int(vertices))
        return numbers, Ids(numbers, NO_IDS.text)
    if isinstance(vertices, str) or not hasattr(vertices, "__iter__"):
        raise ValueError(f"`vertices` must be a count or a list of ids, not {type(vertices).__name__}")
    own = as_numpy(vertices) if hasattr(vertices, "__array__") else np.fromiter(vertices, object)
    events, faults = events_of(own, own)
    for row in faults:
        raise ValueError(f"`vertices` has {own[row]!r}, which is no id")
    return _as_integers(own if own.dtype.kind in "iu" else own.astype(object)), Ids(events.src, events.text)


def held_graph(graph: Any, by_text: bool = False, bipartite: bool | None = None) -> HeldGraph:
    """Recognise the object. Raises ValueError if it is no graph.

    With `by_text`, a NetworkX node that is neither an integer nor a string goes by `str` of it.
    """
    if getattr(graph, "shape", None) in ((0,), (0, 0)):
        graph = []
    if hasattr(graph, "collect_schema"):  # Polars
        frame = graph.collect() if hasattr(graph, "collect") else graph
        return HeldGraph(frame.get_columns(), frame.columns)
    if isinstance(graph, pa.Table | pa.RecordBatch):
        return HeldGraph(graph.columns, graph.column_names)
    if hasattr(graph, "iloc") and hasattr(graph, "columns"):  # pandas, whose index may have the ends
        levels = [name for name in graph.index.names if isinstance(name, str) and name not in graph]
        levels = levels if any(find_roles(levels)) else []
        columns = [each for _, each in graph.items()] + list(map(graph.index.get_level_values, levels))
        arrays = [each.to_numpy() if isinstance(each.dtype, np.dtype) else each.array for each in columns]
        return HeldGraph(arrays, [*graph.columns, *levels])
    if hasattr(graph, "is_multigraph"):
        return _of_networkx(graph, by_text)
    if hasattr(graph, "tocoo") and len(graph.shape) == 2:
        held = HeldGraph([(entries := graph.tocoo()).row, entries.col], declared=[*map(range, graph.shape)])
        if not bipartite and len(set(graph.shape)) > 1:
            raise ValueError(
                f"an adjacency matrix is square, and this one has the shape {graph.shape}. "
                "If its rows and its columns are two kinds of vertex, pass bipartite=True."
            )
        return held if bipartite else _among(held, graph.shape[0])
    if hasattr(graph, "edge_index") and hasattr(graph, "num_nodes"):  # PyTorch Geometric's Data
        return _among(held_graph(graph.edge_index), graph.num_nodes)
    if hasattr(graph, "__array__"):
        return _of_array(as_numpy(graph), hasattr(graph, "detach"), bipartite)
    if isinstance(graph, Mapping) or not hasattr(graph, "__iter__"):
        raise ValueError(f"expected edges, a matrix, a table or a graph, found {type(graph).__name__}")
    return of_rows(list(graph))


def _among(held: HeldGraph, count: int) -> HeldGraph:
    """Return the same edges among so many vertices, which are numbered from 0."""
    return held._replace(vertices=(numbers := np.arange(count)), declared=[Ids(numbers, NO_IDS.text)])


def _of_networkx(graph: Any, by_text: bool) -> HeldGraph:
    """The edges are in the order of `graph.edges`. Nodes that cannot be ids go by their positions."""
    places = {node: place for place, node in enumerate(graph)}
    texts = [str(node) for node in graph if by_text or isinstance(node, str | Integral)]
    if len({text for text in texts if 0 < len(text.encode()) <= MAX_ID_BYTES}) == len(graph):
        ids = pa.array(texts, pa.large_string())
    elif by_text:
        raise ValueError("each node needs a text of its own as its id, which is neither empty nor too long")
    else:
        ids = pa.array(np.arange(len(graph)))
    edges, text = list(graph.edges(data="label")), bytearray()
    src, dst = (ids.take(pa.array([places[edge[end]] for edge in edges], pa.int64())) for end in (0, 1))
    labels = [edge[2] if isinstance(edge[2], str) else None for edge in edges]
    names = Ids(encode_ids(ids, text), np.frombuffer(text, np.uint8))
    nodes = _as_integers(np.fromiter(graph, object, len(graph)))
    return HeldGraph([src, dst, labels], ["src", "dst", "label"], nodes, [names])


def _of_array(array: Array, is_tensor: bool, bipartite: bool | None) -> HeldGraph:
    if array.dtype.names and array.ndim == 1:
        return HeldGraph([array[name] for name in array.dtype.names], array.dtype.names)
    widths = (2,) if array.dtype.kind in "iufb" else (2, 3)
    if array.ndim == 2 and len(array) == 2 and (is_tensor or array.shape[1] not in widths):
        top = int(array.max()) + 1 if array.dtype.kind in "iu" and array.size and array.min() >= 0 else 0
        held = HeldGraph(list(array))
        return _among(held, top) if 0 < top <= _MOST_GAPS * array.size and not bipartite else held
    if array.ndim == 2 and array.shape[1] in widths:
        return HeldGraph(list(array.T))
    is_square = array.ndim == 2 and len(set(array.shape)) == 1
    hint = ". For an adjacency matrix, pass scipy.sparse.coo_array of it" * is_square
    raise ValueError(f"expected an array of shape (E, 2) or (2, E), found {array.shape}{hint}")


def as_numpy(array: Any) -> Array:
    """Convert anything that NumPy can, and also a PyTorch tensor on any device."""
    return np.asarray(array.detach().cpu() if hasattr(array, "detach") else array)


def _as_integers(ids: Array) -> Array:
    """Convert Python objects to int64 if they are all such integers, and leave any other array as it is."""
    fit = ids.dtype == object and all(isinstance(each, Integral) and abs(int(each)) < 2**63 for each in ids)
    return ids.astype(np.int64) if fit else ids
