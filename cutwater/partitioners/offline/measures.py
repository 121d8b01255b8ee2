"""The measures beyond RF: triangles kept, edge cut, communication volume and the balance of vertices.

Each takes edges as int32[n, 2] vertex numbers, and holds for any assignment, whoever made it.
"""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, kernel, natural, prefetch
from cutwater.partitioners.adjacency import Lists, neighbourhoods
from cutwater.partitioners.stored_lists import load_list
from cutwater.schemas.changes import NOWHERE
from cutwater.state.arrays import AHEAD, zeros


class Triangles(NamedTuple):
    triangles: int
    triangles_kept: int
    """The triangles of which one part holds all three sides."""


class CutMeasures(NamedTuple):
    """What a partition of the vertices costs, as CUTTANA's paper defines it. All are 0 for an empty graph."""

    edges_cut: int
    edge_cut: float
    """The share of edges whose ends are on different parts."""
    communication_volume: int
    """The sum, over the vertices, of the other parts on which each has a neighbour."""
    vertex_imbalance: float
    """The most vertices on a part, over the mean."""
    degree_imbalance: float
    """The largest sum of a part's degrees, over the mean."""


def count_triangles(pairs: Array, parts: Array) -> Triangles:
    """Count the triangles, and those that one part holds whole.

    Directions, labels and self loops are ignored. A side is on every part that has an edge along it.
    """
    proper = pairs[:, 0] != pairs[:, 1]
    pairs, parts = pairs[proper], parts[proper]
    if not len(pairs):
        return Triangles(0, 0)
    # Each side points to its end of higher degree, so that no vertex has more than √(2m) sides to follow.
    ranks = np.argsort(np.argsort(np.bincount(pairs.ravel())))
    first, second = ranks[pairs[:, 0]], ranks[pairs[:, 1]]
    keys = np.minimum(first, second) << 32 | np.maximum(first, second)
    order = np.argsort(keys)
    keys = keys[order]
    firsts = np.flatnonzero(np.diff(keys, prepend=-1, append=-1))
    keys = keys[firsts[:-1]]
    sides = Lists(np.searchsorted(keys >> 32, np.arange(len(ranks) + 1)), keys.astype(np.int32))
    holders = Lists(firsts, parts[order].astype(np.int32))
    return Triangles(*_count_triangles(sides, holders, np.full(len(ranks), -1, np.int64)))


def measure_cut(pairs: Array, part_of: Array, k: int) -> CutMeasures:
    """Measure what the vertices' parts cut. `part_of` has NOWHERE for a number that is not in use."""
    part_of, volumes = np.ascontiguousarray(part_of, np.int16), np.zeros(k, np.int64)
    cut = zeros(len(pairs) + 1, np.int32, 2)
    edges, size = _find_cut(np.ascontiguousarray(pairs, np.int32), part_of, volumes, cut)
    return _cut_measures(neighbourhoods(cut[:size], len(part_of)), edges, part_of, volumes)


def cut_of_lists(neighbours: Lists, edges: int, part_of: Array, k: int) -> CutMeasures:
    """Measure the cut from lists of neighbours. `edges` also counts the self loops, which no list has."""
    is_placed = part_of != NOWHERE
    volumes = np.bincount(part_of[is_placed], np.diff(neighbours.starts)[is_placed], k).astype(np.int64)
    return _cut_measures(neighbours, edges, part_of, volumes)


def _cut_measures(neighbours: Lists, edges: int, part_of: Array, volumes: Array) -> CutMeasures:
    """The lists need only the cut edges. `volumes` are the sums of each part's degrees."""
    k = len(volumes)
    ends_cut, messages = _count_messages(neighbours, part_of.astype(np.int16), np.full(k, -1))
    return CutMeasures(
        edges_cut=ends_cut // 2,
        edge_cut=ends_cut // 2 / max(edges, 1),
        communication_volume=messages,
        vertex_imbalance=imbalance_of(part_of[part_of != NOWHERE], k),
        degree_imbalance=int(volumes.max()) * k / max(int(volumes.sum()), 1),
    )


def imbalance_of(parts: Array, k: int) -> float:
    """The size of the largest part over the mean, given the part of each item."""
    return int(np.bincount(parts, minlength=k).max()) * k / max(len(parts), 1)


def implied_vertex_parts(pairs: Array, parts: Array, vertices: int, k: int) -> Array:
    """A part for each vertex: where it is most often a first id, or if it never is, most often a second.

    Ties go to the lowest part.
    """
    part_of = np.full(vertices, NOWHERE, np.int32)
    for side in (1, 0):
        replicas, counts = np.unique(pairs[:, side].astype(np.int64) * k + parts, return_counts=True)
        vertex, part = np.divmod(replicas, k)
        order = np.lexsort((-counts, vertex))
        best = order[np.diff(vertex[order], prepend=-1) != 0]
        part_of[vertex[best]] = part[best]
    return part_of


@kernel
def _count_triangles(sides: Lists, holders: Lists, side_to: Array) -> tuple[int, int]:
    (at, parts, _), total, kept = holders, 0, 0
    for u in range(len(side_to)):
        start, end = sides.starts[u], sides.starts[u + 1]
        for uv in range(start, end):
            side_to[sides.members[uv]] = uv
        for uv in range(start, end):
            v = sides.members[uv]
            for vw in range(sides.starts[v], sides.starts[v + 1]):
                uw = side_to[sides.members[vw]]
                if uw < start:
                    continue
                total += 1
                for part in parts[at[uv] : at[uv + 1]]:
                    if part in parts[at[vw] : at[vw + 1]] and part in parts[at[uw] : at[uw + 1]]:
                        kept += 1
                        break
    return total, kept


@kernel
def _find_cut(pairs: Array, part_of: Array, volumes: Array, cut: Array) -> tuple[int, int]:
    """List the cut edges and sum each part's degrees. Returns the counts of all edges and of the cut ones."""
    edges = size = 0
    for i in range(len(pairs)):
        for side in range(2):
            prefetch(part_of, pairs[natural(min(i + 2 * AHEAD, len(pairs) - 1)), side])
        if pairs[i, 0] >= 0:  # or else it is a free row of the edge table
            u, v = cut[natural(size), 0], cut[natural(size), 1] = natural(pairs[i, 0]), natural(pairs[i, 1])
            edges, size = edges + 1, size + (part_of[u] != part_of[v])
            volumes[part_of[u]] += u != v
            volumes[part_of[v]] += u != v
    return edges, size


@kernel
def _count_messages(neighbours: Lists, part_of: Array, last_sender: Array) -> tuple[int, int]:
    """Count the ends of cut edges, and the communication volume."""
    ends_cut = messages = 0
    for vertex in range(len(part_of)):
        for neighbour in neighbours.members[load_list(neighbours, vertex)]:
            part = part_of[neighbour]
            ends_cut += part != part_of[vertex]
            messages += part != part_of[vertex] and last_sender[part] != vertex
            last_sender[part] = vertex
    return ends_cut, messages
