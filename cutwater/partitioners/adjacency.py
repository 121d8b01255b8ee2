"""Builds adjacency arrays: each vertex's neighbours, one list after another, with no self loops.

The edges are counted in one pass and placed in a second. A list keeps the order of the edges.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array, kernel, natural, prefetch
from cutwater.state.arrays import AHEAD, grown, zeros
from cutwater.state.edge_ends import append_ends, for_each_end
from cutwater.state.vertices import Vertices
from cutwater.steps import Steps, finished

NO_FILE = -1
_STEP_EDGES = 1 << 20


class Lists(NamedTuple):
    """Lists in one array. List i is `members[starts[i] : starts[i + 1]]`, unless `stored_lists` has them."""

    starts: Array  # int64
    members: Array  # int32: all the lists, or with a file the one that was read last
    file: int = NO_FILE


class Degrees(NamedTuple):
    total: Array  # int32: each vertex's edges, without self loops
    loops: Array  # int32: its self loops
    edges: int

    @property
    def is_present(self) -> Array:
        return (self.total > 0) | (self.loops > 0)


def neighbourhoods(pairs: Array, vertices: int) -> Lists:
    """Each vertex's neighbours, once for every edge."""
    return finished(lists_of(finished(degrees_of(pairs, vertices)), [pairs]))


def degrees_of(pairs: Array, vertices: int) -> Steps[Degrees]:
    """Count the degrees of edges in memory, which may be the edge table's `pairs`."""
    columns = [zeros(vertices, np.int32) for _ in range(3)]
    for start in range(0, len(pairs), _STEP_EDGES):
        on_all_cores(
            partial(_count, own := pairs[start : start + _STEP_EDGES], *columns), ranges(2, len(own))
        )
        yield len(own)
    return _degrees(*columns)


def count_degrees(graph: Vertices, chunks: Iterable[Array]) -> Degrees:
    """Count the degrees in one pass over the edges, during which the graph may gain vertices."""
    columns = [zeros(0, np.int32) for _ in range(3)]
    for pairs in chunks:
        columns = [grown(each, len(graph.replicas.bits)) for each in columns]
        on_all_cores(partial(_count, pairs, *columns), ranges(2, len(pairs)))
    return _degrees(*(grown(each, len(graph.replicas.bits))[: len(graph.replicas.bits)] for each in columns))


def lists_of(degrees: Degrees, chunks: Iterable[Array], values: Array | None = None) -> Steps[Lists]:
    """Fill the counted edges' lists: with neighbours, or with the `values` of a sole chunk's edges."""
    starts = np.zeros(len(degrees.total) + 1, np.int64)
    np.cumsum(degrees.total, out=starts[1:])
    members = zeros(int(starts[-1]), np.int32)
    append = partial(append_ends, starts.copy(), members)
    for pairs in _joined(chunks):
        yield from for_each_end(pairs, len(starts), append, None if values is None else values.__getitem__)
    return Lists(starts, members)


def without_loops(pairs: Array) -> Array:
    loops = pairs[:, 0] == pairs[:, 1]
    return pairs[~loops] if loops.any() else pairs


def _joined(chunks: Iterable[Array]) -> Iterator[Array]:
    """Join small chunks, whose ends would be too far apart in the lists to share a page."""
    held: list[Array] = []
    for chunk in chunks:
        held.append(chunk)
        if sum(map(len, held)) >= _STEP_EDGES:
            yield np.concatenate(held) if held[1:] else chunk
            held = []
    yield from [np.concatenate(held)] if held[1:] else held


def _degrees(sources: Array, targets: Array, loops: Array) -> Degrees:
    sources += targets
    return Degrees(sources, loops, int(sources.sum(dtype=np.int64) // 2 + loops.sum(dtype=np.int64)))


@kernel
def _count(pairs: Array, sources: Array, targets: Array, loops: Array, sides: slice) -> None:
    for side in range(sides.start, sides.stop):
        counts = targets if side else sources
        for i in range(len(pairs)):
            prefetch(counts, pairs[natural(min(i + 4 * AHEAD, len(pairs) - 1)), natural(side)])
            if pairs[i, 0] < 0:
                continue
            if pairs[i, 0] != pairs[i, 1]:
                counts[natural(pairs[i, natural(side)])] += 1
            elif side:
                loops[pairs[i, 0]] += 1
