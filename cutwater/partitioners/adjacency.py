"""Builds adjacency arrays: each vertex's neighbours, one list after another, with no self loops.

The edges are counted in one pass and placed in a second. A list keeps the order of the edges, so it is the
same on any number of cores.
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

SOURCES, TARGETS, BOTH_ENDS = (0, 1), (1, 2), (0, 2)
"""Which end of an edge gets the other as a neighbour, as a range of the edge array's two columns."""

IN_MEMORY = -1
_MOST_RANGES = 4
"""The most vertex ranges to fill in parallel. Each reads every edge, so more would gain nothing."""
UNWEIGHTED = np.empty(0, np.int32), np.empty(0, np.int32)


class Lists(NamedTuple):
    """Lists in one array. List i is `members[starts[i] : starts[i + 1]]`, unless `stored_lists` has them."""

    starts: Array  # int64
    members: Array  # int32: all the lists, or with a file the one that was read last
    file: int = IN_MEMORY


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


def neighbourhoods(pairs: Array, vertices: int) -> Lists:
    """Each vertex's neighbours, once for every edge."""
    return Lists(*weighted_neighbourhoods(pairs, UNWEIGHTED[0], vertices)[:2])


def weighted_neighbourhoods(pairs: Array, weights: Array, vertices: int, first: int = 0) -> tuple[Array, ...]:
    """Build each vertex's list: (starts, neighbours, edge weights). Vertices below `first` get none."""
    pairs, degrees = np.ascontiguousarray(pairs, np.int32), np.zeros(vertices, np.int32)
    for side in range(2):
        _count(pairs, degrees, degrees, np.zeros(vertices, np.bool_), side)
    degrees[:first] = 0
    starts = np.append(0, np.cumsum(degrees, dtype=np.int64))
    members, carried = np.empty(starts[-1], np.int32), np.empty(starts[-1] * bool(len(weights)), np.int32)
    fill_lists(pairs, BOTH_ENDS, first, vertices, starts.copy(), members, (weights, carried))
    return starts, members, carried


def count_degrees(graph: Vertices, passes: Passes) -> Degrees:
    """Count the degrees in one pass over the edges, on two cores."""
    columns, edges = [zeros(0, kind) for kind in (np.int32, np.int32, np.bool_)], 0
    for pairs in passes():
        columns = [grown(each, len(graph.replicas.bits)) for each in columns]
        on_all_cores(partial(_count, pairs, *columns), range(2))
        edges += len(pairs)
    *sides, looped = (grown(each, len(graph.replicas.bits))[: len(graph.replicas.bits)] for each in columns)
    return Degrees(sides, edges, looped)


def neighbours_of(degrees: Degrees, passes: Passes) -> Array:
    """Fill the adjacency array in one pass, on all cores. A list has successors, then predecessors."""
    ends = np.cumsum(degrees.total, dtype=np.int64)
    size, ranges = int(ends[-1]) if len(ends) else 0, min(max(core_count() // 2, 1), _MOST_RANGES)
    members, cursors = (
        zeros(size, np.int32),
        {SOURCES: ends - degrees.total, TARGETS: ends - degrees.sides[1]},
    )
    bounds = [*np.searchsorted(ends, np.arange(ranges) * size // ranges).tolist(), len(ends)]
    pieces = [
        (side, *each, cursors[side], members, UNWEIGHTED)
        for side in cursors
        for each in itertools.pairwise(bounds)
    ]
    for pairs in passes():
        on_all_cores(lambda piece, pairs=pairs: fill_lists(pairs, *piece), pieces)  # type: ignore[misc]
    return members


def without_loops(pairs: Array) -> Array:
    loops = pairs[:, 0] == pairs[:, 1]
    return pairs[~loops] if loops.any() else pairs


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
def fill_lists(
    pairs: Array, ends: tuple[int, int], low: int, high: int, cursors: Array, members: Array, weights: Array
) -> None:
    """Append to the lists of the vertices from `low` to `high`. `cursors` has each list's next free place.

    `weights` is UNWEIGHTED, or the edges' weights and the array that gets each beside its member.
    """
    last, shift = len(pairs) - 1, (ends[1] - ends[0] - 1) & 1
    for end in range(len(pairs) << shift):
        i, side = natural(end >> shift), (ends[0] + (end & shift)) & 1
        prefetch(cursors, pairs[natural(min(i + 2 * AHEAD, last)), side])
        coming = pairs[natural(min(i + AHEAD, last)), side]
        prefetch(members, cursors[natural(either((low <= coming) & (coming < high), coming, low))])
        vertex, other = natural(pairs[i, side]), pairs[i, 1 - side]
        if low <= vertex < high and vertex != other:
            place = np.uint64(cursors[vertex])
            members[place] = other
            cursors[vertex] += 1
            if len(weights[0]):
                weights[1][place] = weights[0][i]
