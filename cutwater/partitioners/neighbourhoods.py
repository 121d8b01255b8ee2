"""Edges grouped by vertex, for the algorithms that read a graph as vertices with their neighbourhoods."""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, kernel
from cutwater.state.vertices import Vertices


class Groups(NamedTuple):
    """Group i is `members[starts[i] : starts[i + 1]]`."""

    starts: Array  # int64
    members: Array  # int32


def grouped(keys: Array, values: Array, size: int) -> Groups:
    """The values by their keys, which are below `size`. Each group keeps the order in which they came."""
    starts, members = np.zeros(size + 2, np.int64), np.empty(len(keys), np.int32)
    _sort(np.ascontiguousarray(keys, np.int32), np.ascontiguousarray(values, np.int32), starts, members)
    return Groups(starts[:-1], members)


def positions_by(keys: Array, size: int) -> Groups:
    """Where each key stands in `keys`."""
    return grouped(keys, np.arange(len(keys), dtype=np.int32), size)


def neighbourhoods(pairs: Array, vertices: int) -> Groups:
    """Each vertex's neighbours, once for every edge. A vertex is not its own neighbour."""
    pairs = without_loops(pairs)
    others = np.empty_like(pairs)
    others[:, 0], others[:, 1] = pairs[:, 1], pairs[:, 0]
    return grouped(pairs.ravel(), others.ravel(), vertices)


def without_loops(pairs: Array) -> Array:
    loops = pairs[:, 0] == pairs[:, 1]
    return pairs[~loops] if loops.any() else pairs


def in_stream_order(graph: Vertices, pairs: Array) -> tuple[Array, Array]:
    """Order these edges' ends as a `vertex_stream`. Returns their slots, and the edges as indexes there."""
    present = np.zeros(graph.ids.slots.top, bool)
    present[pairs.ravel()] = True
    slots, places = vertex_stream(graph, present)
    return slots, places.take(pairs)


def vertex_stream(graph: Vertices, present: Array) -> tuple[Array, Array]:
    """The slots that are present, in order, and each slot's place among them.

    Numeric ids come first, rising, as in the adjacency files that the papers read: such numbering often
    follows a crawl. Other ids come in the order of their slots.
    """
    slots = np.flatnonzero(present).astype(np.int32)
    encoded_ids = graph.ids.encoded_ids[slots]
    slots = slots[np.argsort(np.maximum(encoded_ids, -1).view(np.uint64), kind="stable")]
    places = np.empty(len(present), np.int32)
    places[slots] = np.arange(len(slots), dtype=np.int32)
    return slots, places


@kernel
def _sort(keys: Array, values: Array, starts: Array, members: Array) -> None:
    for key in keys:
        starts[key + 2] += 1
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    for i in range(len(keys)):
        members[starts[keys[i] + 1]] = values[i]
        starts[keys[i] + 1] += 1
