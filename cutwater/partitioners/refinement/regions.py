"""Growing the parts one after another as regions, for a backlog, where the whole graph is known.

This is the idea of Neighbour Expansion (Zhang, Wei, Liu, Tang and Li, KDD 2017). A region's boundary vertex
with the fewest unplaced edges is taken in next, and every edge between two of its vertices belongs to it.
Unlike the paper's, a region stops at its even share, even within a vertex, which leaves later searches room.
"""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, kernel, prefetch, subroutine
from cutwater.partitioners.refinement.migration import move
from cutwater.schemas.changes import NOWHERE
from cutwater.state.adjacency import list_bounds
from cutwater.state.arrays import AHEAD
from cutwater.state.edges import other_end
from cutwater.state.graph import GraphView

VERTEX = np.dtype([("unplaced", "i4"), ("region", "i4"), ("place", "i4")], align=True)
"""`region` is the last one that the vertex was in, and `place` is where it stands in the heap."""
OUT = -1


class Boundary(NamedTuple):
    vertices: Array
    heap: Array  # by unplaced edges
    size: Array


def grow_regions(graph: GraphView, edges: int) -> None:
    """Place all the edges of a graph that has none placed."""
    vertices = np.zeros(len(graph.adjacency.lists), VERTEX)
    vertices["unplaced"], vertices["region"] = graph.adjacency.lists["size"], NOWHERE
    _grow(graph, Boundary(vertices, np.zeros(len(vertices), np.int32), np.zeros(1, np.int64)), edges)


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
    """Sink the hole at the root to a leaf, and let the last vertex rise from there."""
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


@subroutine
def _admit(graph: GraphView, boundary: Boundary, vertex: int, part: int, share: int) -> None:
    """Add a vertex to the region's boundary, and place its edges to the region's other vertices."""
    vertices, pool = boundary.vertices, graph.adjacency.pool
    vertices[vertex].region, vertices[vertex].place = part, OUT
    start, end = list_bounds(graph.adjacency, vertex)
    for i in range(start, end):
        prefetch(graph.edges.rows, pool[min(i + AHEAD, end - 1)])
        other = other_end(graph.edges, pool[i], vertex)
        if graph.edges.rows[pool[i]].part == NOWHERE and vertices[other].region == part:
            if graph.replicas.loads[part] == share:
                return
            move(graph, pool[i], part)
            vertices[vertex].unplaced -= 1
            vertices[other].unplaced -= other != vertex
            if vertices[other].place != OUT:
                sift_up(boundary, other, vertices[other].place)
    if vertices[vertex].unplaced:
        boundary.size[0] += 1
        sift_up(boundary, vertex, boundary.size[0] - 1)


@kernel
def _grow(graph: GraphView, boundary: Boundary, edges: int) -> None:
    loads, seed = graph.replicas.loads, 0
    for part in range(len(loads)):
        share = -(-edges // (len(loads) - part))
        edges -= share
        boundary.size[0] = 0
        while loads[part] < share:
            if not boundary.size[0]:
                while not boundary.vertices[seed].unplaced:
                    seed += 1
                _admit(graph, boundary, seed, part, share)
                continue
            vertex = pop(boundary)
            start, end = list_bounds(graph.adjacency, vertex)
            for edge in graph.adjacency.pool[start : end if boundary.vertices[vertex].unplaced else start]:
                if graph.edges.rows[edge].part == NOWHERE and loads[part] < share:
                    _admit(graph, boundary, other_end(graph.edges, edge, vertex), part, share)
