"""Passes over the ends of many edges on all cores, to fill each vertex's list or its replicas.

A chunk's ends are first sorted into ranges of vertices. Each range then goes to one thread, which needs no
lock, and writes to so little memory that its pages stay in the processor's tables. A vertex gets its ends in
the order of the edges, on any number of cores.
"""

import itertools
from collections.abc import Callable

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array, kernel, natural, prefetch
from cutwater.state.arrays import AHEAD
from cutwater.steps import Steps

_RANGE_BITS = 8
_CHUNKS, _LEAST_CHUNK = 64, 1 << 18
"""The edges go in 64 chunks, unless those would be small. The scratch space is 16 bytes for each of one's."""
_OTHER_END = np.empty(0, np.int32)


def for_each_end(
    pairs: Array, vertices: int, take: Callable[[Array], None], values: Callable[[slice], Array] | None = None
) -> Steps[None]:
    """Call `take` with int32[n, 2] rows of a vertex and a value. Calls that run at once share no vertex.

    The value is the vertex at the edge's other end, and self loops are left out. Or else it is from `values`,
    for a slice of the edges, and a loop has one end. An edge is left out if its value or first end is
    negative. `pairs` may have more columns, as the edge table does.
    """
    size, shift = max(len(pairs) // _CHUNKS, _LEAST_CHUNK), max(vertices.bit_length() - _RANGE_BITS, 0)
    ends = np.empty((2 * min(size, len(pairs)), 2), np.int32)
    for start in range(0, len(pairs), size):
        own = slice(start, min(start + size, len(pairs)))
        _take_chunk(
            pairs[own], np.asarray(values(own), np.int32) if values else _OTHER_END, shift, ends, take
        )
        yield 4 * (own.stop - start)


def _take_chunk(pairs: Array, values: Array, shift: int, ends: Array, take: Callable[[Array], None]) -> None:
    pieces = ranges(len(pairs), len(pairs))
    cursors = np.zeros((len(pieces), 1 << _RANGE_BITS), np.int64)

    def sort(out: Array) -> None:
        work = [(pairs[own], values[own], shift, cursors[i], out) for i, own in enumerate(pieces)]
        on_all_cores(lambda each: _sort(*each), work)

    sort(ends[:0])
    stops = np.cumsum(cursors.T).reshape(-1, len(pieces)).T
    cursors[:], bounds = stops - cursors, np.append(0, stops[-1])
    sort(ends)
    cuts = bounds[
        np.searchsorted(bounds, [*(own.start for own in ranges(bounds[-1], bounds[-1])), bounds[-1]])
    ]
    on_all_cores(take, [ends[start:stop] for start, stop in itertools.pairwise(cuts)])


@kernel
def _sort(pairs: Array, values: Array, shift: int, cursors: Array, ends: Array) -> None:
    """Write each end at its range's cursor, or only count the ranges' ends if `ends` is empty."""
    for i in range(len(pairs)):
        src, dst = pairs[i, 0], pairs[i, 1]
        if src < 0 or (values[i] < 0 if len(values) else src == dst):
            continue
        for side in range(1 if src == dst else 2):
            vertex, other = (dst, src) if side else (src, dst)
            place = np.uint64(cursors[natural(vertex >> shift)])
            cursors[natural(vertex >> shift)] += 1
            if len(ends):
                ends[place, 0], ends[place, 1] = vertex, values[i] if len(values) else other


@kernel
def append_ends(cursors: Array, members: Array, ends: Array) -> None:
    """Append each value to its vertex's list in `members`, whose next free place is in `cursors`."""
    last = len(ends) - 1
    for i in range(len(ends)):
        prefetch(cursors, ends[natural(min(i + 2 * AHEAD, last)), 0])
        prefetch(members, cursors[natural(ends[natural(min(i + AHEAD, last)), 0])])
        vertex = natural(ends[i, 0])
        members[np.uint64(cursors[vertex])] = ends[i, 1]
        cursors[vertex] += 1
