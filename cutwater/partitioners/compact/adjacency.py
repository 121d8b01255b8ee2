"""Each vertex's neighbours in one array, at 8 bytes an edge, built on all cores in two passes over the edges.

A list has the targets of the vertex's edges and then the sources, each in the edges' order. So the two sides,
and any ranges of vertices, can be filled at once, and the result is the same on any number of cores.
"""

import itertools
from functools import partial
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, either, kernel, natural, prefetch
from cutwater.partitioners.base import Passes
from cutwater.partitioners.cores import core_count, on_all_cores
from cutwater.state.arrays import AHEAD, grown, zeros
from cutwater.state.vertices import Vertices

_MOST_RANGES = 4
"""Each range reads every edge, so more would gain nothing."""


class Degrees(NamedTuple):
    sides: list[Array]  # int32: how often each vertex is a source, and a target, of an edge that is no loop
    edges: int
    looped: Array  # bool: whether it has a self loop

    @property
    def total(self) -> Array:
        return self.sides[0] + self.sides[1]

    @property
    def is_present(self) -> Array:
        return (self.total > 0) | self.looped


def count_degrees(graph: Vertices, passes: Passes) -> Degrees:
    columns, edges = [zeros(0, kind) for kind in (np.int32, np.int32, np.bool_)], 0
    for pairs in passes():
        columns = [grown(each, len(graph.replicas.bits)) for each in columns]
        on_all_cores(partial(_count, pairs, *columns), range(2))
        edges += len(pairs)
    *sides, looped = (grown(each, len(graph.replicas.bits))[: len(graph.replicas.bits)] for each in columns)
    return Degrees(sides, edges, looped)


def neighbours_of(degrees: Degrees, passes: Passes) -> Array:
    """The lists, one after another in the order of the vertices."""
    ends = np.cumsum(degrees.total, dtype=np.int64)
    size, ranges = int(ends[-1]) if len(ends) else 0, min(max(core_count() // 2, 1), _MOST_RANGES)
    neighbours, cursors = zeros(size, np.int32), [ends - degrees.total, ends - degrees.sides[1]]
    bounds = [*np.searchsorted(ends, np.arange(ranges) * size // ranges).tolist(), len(ends)]
    pieces = [(side, cursors[side], *each) for side in range(2) for each in itertools.pairwise(bounds)]
    for pairs in passes():
        on_all_cores(lambda piece, pairs=pairs: _fill(pairs, neighbours, *piece), pieces)  # type: ignore[misc]
    return neighbours


@kernel
def _count(pairs: Array, sources: Array, targets: Array, looped: Array, side: int) -> None:
    counts = targets if side else sources
    for i in range(len(pairs)):
        prefetch(counts, pairs[natural(min(i + 2 * AHEAD, len(pairs) - 1)), natural(side)])
        if pairs[i, 0] != pairs[i, 1]:
            counts[natural(pairs[i, natural(side)])] += 1
        elif side:
            looped[pairs[i, 0]] = True


@kernel
def _fill(pairs: Array, neighbours: Array, side: int, cursors: Array, low: int, high: int) -> None:
    side, last = side & 1, len(pairs) - 1
    for i in range(len(pairs)):
        prefetch(cursors, pairs[natural(min(i + 2 * AHEAD, last)), side])
        coming = pairs[natural(min(i + AHEAD, last)), side]
        prefetch(neighbours, cursors[natural(either((low <= coming) & (coming < high), coming, low))])
        vertex, other = natural(pairs[i, side]), pairs[i, 1 - side]
        if low <= vertex < high and vertex != other:
            neighbours[np.uint64(cursors[vertex])] = other
            cursors[vertex] += 1
