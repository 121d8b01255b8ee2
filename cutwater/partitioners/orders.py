"""Puts vertices in the order of an adjacency file, and items in the order of their keys."""

import numpy as np

from cutwater.jit import Array, kernel
from cutwater.partitioners.adjacency import Lists
from cutwater.state.vertices import Vertices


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


def positions_by(keys: Array, size: int) -> Lists:
    """Group the indexes of `keys` by key, rising within a group, by counting sort. Keys are below `size`."""
    starts, members = np.zeros(size + 2, np.int64), np.empty(len(keys), np.int32)
    _sort(np.ascontiguousarray(keys, np.int32), starts, members)
    return Lists(starts[:-1], members)


@kernel
def _sort(keys: Array, starts: Array, members: Array) -> None:
    for key in keys:
        starts[key + 2] += 1
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    for i in range(len(keys)):
        members[starts[keys[i] + 1]] = i
        starts[keys[i] + 1] += 1
