"""A part for each vertex, with the loads and the cut kept up as edges come and go and vertices move."""

from typing import NamedTuple

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array, inline, kernel, natural, prefetch
from cutwater.partitioners.refinement.migration import move
from cutwater.schemas.changes import NOWHERE
from cutwater.state.adjacency import list_bounds, prefetch_lists
from cutwater.state.arrays import AHEAD, NO_SLOT
from cutwater.state.edges import other_end
from cutwater.state.graph import Graph, GraphView
from cutwater.state.replicas import Replicas, degree

CUT, CURSOR = range(2)
"""The indexes in `VertexParts.tally` of the cut edges' count, and of the last vertex that a sweep visited."""
_CHANGED_DIVISOR = 4
"""A vertex is refined again once a quarter of its edges have changed."""


class Counts(NamedTuple):
    """int32 columns with a row for each vertex slot. They count the edges that are on a part."""

    degrees: Array  # without self loops
    firsts: Array  # the edges whose first id it is, which move when it does
    changes: Array  # the edges that have come or gone since it was last refined
    nodes: Array  # scratch: its node in a model. Zero between uses


class VertexParts(NamedTuple):
    where: Array  # int16 for each vertex slot, or NOWHERE
    loads: Array  # int64[k + 1, 2]: vertices, and their degrees. NOWHERE indexes the last row
    tally: Array

    @property
    def cut(self) -> int:
        return int(self.tally[CUT])

    def grown(self, slots: int) -> "VertexParts":
        return self._replace(where=np.pad(self.where, (0, slots - len(self.where)), constant_values=NOWHERE))


def no_vertex_parts(k: int) -> VertexParts:
    return VertexParts(np.empty(0, np.int16), np.zeros((k + 1, 2), np.int64), np.zeros(2, np.int64))


def counted(graph: Graph, counts: Counts, where: Array, present: Array) -> VertexParts:
    """Build the `VertexParts` that `where` gives the `present` vertices, counting their loads and cut."""
    k = len(graph.replicas.loads)
    parts = no_vertex_parts(k).grown(len(where))
    parts.where[present] = where[present]
    rows = where[present].astype(np.intp) % (k + 1)
    parts.loads[:, 0] = np.bincount(rows, minlength=k + 1)
    parts.loads[:, 1] = np.bincount(rows, counts.degrees[present], k + 1)
    rows = graph.rows
    parts.tally[CUT] = sum(
        on_all_cores(lambda own: count_cut(rows[own], where), ranges(len(rows), len(rows)))
    )
    return parts


@kernel
def count_cut(rows: Array, where: Array) -> int:
    """How many of the placed edges have their ends on different parts."""
    cut = 0
    for row in rows:
        if row.part != NOWHERE:
            cut += where[natural(row.src)] != where[natural(row.dst)]
    return cut


@kernel
def follow_first_ids(rows: Array, where: Array) -> None:
    for row in rows:
        if row.src != NO_SLOT:
            row.part = where[natural(row.src)]


@kernel
def count_rows(rows: Array, only_placed: bool, counts: Counts, sides: slice) -> None:
    """Count the first ids in `firsts`, or what that lacks of the degrees in `changes`, or both."""
    for side in range(sides.start, sides.stop):
        for i, row in enumerate(rows):
            coming = rows[min(i + 4 * AHEAD, len(rows) - 1)]
            prefetch(counts.changes if side else counts.firsts, coming.dst if side else coming.src)
            if row.src == NO_SLOT or (only_placed and row.part == NOWHERE):
                continue
            if side:
                counts.changes[natural(row.dst)] += 1 if row.src != row.dst else -1
            else:
                counts.firsts[natural(row.src)] += 1


@kernel
def count_edges(counts: Counts, pairs: Array, sign: int) -> None:
    """Add edges to their ends' counts, or subtract them if `sign` is -1."""
    for i in range(len(pairs)):
        src, dst = pairs[i, 0], pairs[i, 1]
        counts.firsts[src] += sign
        for end in src, dst:
            counts.degrees[end] += sign * (src != dst)
            counts.changes[end] = min(counts.changes[end] + 1, counts.degrees[end] + 1)


@inline
def has_changed(changes: Array, degrees: Array) -> Array:
    return (changes != 0) & (_CHANGED_DIVISOR * np.abs(changes) >= degrees)


@kernel
def take_changed(replicas: Replicas, counts: Counts, vertices: Array) -> int:
    """Move to the front of `vertices`, once each, those due to be refined, and return how many."""
    size = 0
    for vertex in vertices:
        if degree(replicas, vertex) and has_changed(counts.changes[vertex], counts.degrees[vertex]):
            counts.changes[vertex], vertices[size] = 0, vertex
            size += 1
    return size


@kernel
def load_edges(parts: VertexParts, pairs: Array, sign: int) -> None:
    """Add edges to the loads and the cut, or take them off if `sign` is -1."""
    for i in range(len(pairs)):
        first, second = parts.where[pairs[i, 0]], parts.where[pairs[i, 1]]
        parts.tally[CUT] += sign * (first != second)
        for part in first, second:
            parts.loads[part, 1] += sign * (pairs[i, 0] != pairs[i, 1])


@kernel
def move_vertices(
    graph: GraphView, counts: Counts, parts: VertexParts, vertices: Array, targets: Array, with_edges: bool
) -> None:
    """Give these vertices these parts, and if `with_edges` move the edges whose first ids they are."""
    for i, vertex in enumerate(vertices):
        prefetch_lists(graph.adjacency, graph.edges, vertices, i)
        old, new = parts.where[vertex], targets[i]
        start, end = list_bounds(graph.adjacency, vertex)
        for edge in graph.adjacency.pool[start : end if old != new else start]:
            row, other = graph.edges.rows[edge], other_end(graph.edges, edge, vertex)
            if row.part != NOWHERE:
                parts.tally[CUT] += (other != vertex) * (
                    (parts.where[other] == old) - (parts.where[other] == new)
                )
                if with_edges and row.src == vertex and row.part != new:
                    move(graph, edge, new)
        parts.where[vertex] = new
        for part, sign in (old, -1), (new, 1):
            parts.loads[part, 0] += sign
            parts.loads[part, 1] += sign * counts.degrees[vertex]
