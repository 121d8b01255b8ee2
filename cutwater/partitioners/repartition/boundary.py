"""The boundary of a growing region: a heap of its vertices, by the edges that each has yet to place."""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline

VERTEX = np.dtype([("unplaced", "i4"), ("region", "i4"), ("place", "i4")], align=True)
"""A vertex's unplaced edges, the last region that it was in, and its index in the heap."""
OUT = -1


class Boundary(NamedTuple):
    vertices: Array
    heap: Array  # by unplaced edges
    size: Array


@inline
def _set(boundary: Boundary, vertex: int, place: int) -> None:
    boundary.heap[place] = vertex
    boundary.vertices[vertex].place = place


@inline
def sift_up(boundary: Boundary, vertex: int, place: int) -> None:
    vertices, heap = boundary.vertices, boundary.heap
    while place and vertices[heap[(place - 1) >> 1]].unplaced > vertices[vertex].unplaced:
        _set(boundary, heap[(place - 1) >> 1], place)
        place = (place - 1) >> 1
    _set(boundary, vertex, place)


@inline
def pop(boundary: Boundary) -> int:
    """Remove the vertex with fewest unplaced edges. The hole sinks to a leaf, and the last rises from it."""
    vertices, heap, first = boundary.vertices, boundary.heap, boundary.heap[0]
    boundary.size[0] -= 1
    size, hole = boundary.size[0], 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += child + 1 < size and vertices[heap[child + 1]].unplaced < vertices[heap[child]].unplaced
        _set(boundary, heap[child], hole)
        hole = child
    sift_up(boundary, heap[size], hole)
    vertices[first].place = OUT
    return first
