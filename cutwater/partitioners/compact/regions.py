"""Grows the parts one after another as regions of vertices. An edge belongs to the first with both its ends.

This is Neighbour Expansion (Zhang, Wei, Liu, Tang and Li, KDD 2017), with the lazy removal of placed edges of
NE++ (Mayer and Jacobsen, SIGMOD 2021). The region expands by all the neighbours of one of its vertices.

Departure: the papers expand the vertex with the fewest edges that leave the region. Here those count against
the ones that it has within, which keeps a region inside a community. Buckets of that ratio replace the heap.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, kernel, natural, prefetch
from cutwater.schemas.changes import NOWHERE
from cutwater.state.arrays import zeros

_LIST = np.dtype([("start", "i8"), ("outside", "i4"), ("inside", "i4")], align=True)
"""A vertex's list: its start, and its edges unplaced and placed in this region. An _END may end it early."""
_BUCKETS_PER_DOUBLING, _MOST_COUNTED = 8, 4_095
"""The priority queue's buckets per doubling of the ratio, and the edge count at which it saturates."""
_INSIDE_EXPONENT = 0.5
"""A vertex's ratio is its edges outside over its edges inside to this power. 0.3 to 1 do about as well."""
_END = -1
_SEED, _LOWEST, _FREE, _TOP, _MEMBERS = range(5)


class _Growth(NamedTuple):
    lists: Array
    neighbours: Array
    regions: Array  # int16: the last one that each vertex was in
    members: Array  # int32: those of this region
    found: Array  # int32: scratch space for one list
    ranks: Array  # int16[2, counts]: what edges outside, and edges inside, add to a vertex's bucket
    buckets: Array  # int32: the newest entry of each
    entries: (
        Array  # int32[n, 2]: a vertex, and the next entry. An entry stays when its vertex gets a better one
    )
    tally: Array


def grow_regions(degrees: Array, neighbours: Array, k: int) -> Iterator[Array]:
    """Yield the vertices of k regions, each with an even share of the edges. It overwrites `neighbours`."""
    lists, edges = zeros(len(degrees), _LIST), len(neighbours) // 2
    lists["start"], lists["outside"] = np.cumsum(degrees, dtype=np.int64) - degrees, degrees
    logs = _BUCKETS_PER_DOUBLING * np.log2(np.maximum(np.arange(_MOST_COUNTED + 1), 1))
    ranks = np.rint([logs, _INSIDE_EXPONENT * (logs[-1] - logs)]).astype(np.int16)
    regions, members = np.full(len(degrees), NOWHERE, np.int16), zeros(len(degrees), np.int32)
    found, buckets = (
        zeros(int(degrees.max(initial=0)) + 1, np.int32),
        np.empty(ranks.max(axis=1).sum() + 1, np.int32),
    )
    entries = zeros(len(degrees) + edges // k + len(found) + 1, np.int32, 2)
    growth = _Growth(
        lists, neighbours, regions, members, found, ranks, buckets, entries, np.zeros(5, np.int64)
    )
    for part in range(k):
        buckets[:], growth.tally[_LOWEST:] = _END, (len(buckets), _END, 0, 0)
        edges -= _grow(growth, part, -(-edges // (k - part)))
        yield members[: growth.tally[_MEMBERS]]


@inline
def _bucket_of(growth: _Growth, own: Array) -> int:
    outside, inside = natural(min(own.outside, _MOST_COUNTED)), natural(min(own.inside, _MOST_COUNTED))
    return growth.ranks[0, outside] + growth.ranks[1, inside]


@inline
def _push(growth: _Growth, vertex: int, bucket: int) -> None:
    tally, entry = growth.tally, growth.tally[_FREE]
    if entry == _END:
        entry = tally[_TOP]
        tally[_TOP] += 1
    else:
        tally[_FREE] = growth.entries[natural(entry), 1]
    growth.entries[natural(entry), 0], growth.entries[natural(entry), 1] = (
        vertex,
        growth.buckets[natural(bucket)],
    )
    growth.buckets[natural(bucket)], tally[_LOWEST] = entry, min(tally[_LOWEST], bucket)


@inline
def _pop(growth: _Growth) -> int:
    """The best vertex that still has an edge outside, or _END."""
    tally = growth.tally
    while tally[_LOWEST] < len(growth.buckets):
        entry = growth.buckets[tally[_LOWEST]]
        if entry == _END:
            tally[_LOWEST] += 1
            continue
        vertex, growth.buckets[tally[_LOWEST]] = growth.entries[entry, 0], growth.entries[entry, 1]
        growth.entries[entry, 1], tally[_FREE] = tally[_FREE], entry
        if growth.lists[vertex].outside:
            return vertex
    return _END


@inline
def _split(growth: _Growth, start: int, size: int, part: int) -> int:
    """Keep a list's neighbours outside the region, and move the others to `found`, without branching."""
    kept, inside = np.uint64(start), 0
    for at in range(np.uint64(start), np.uint64(start + size)):
        other = growth.neighbours[at]
        is_inside = growth.regions[natural(other)] == part
        growth.neighbours[kept] = growth.found[natural(inside)] = other
        kept += np.uint64(not is_inside)
        inside += is_inside
    return inside


@inline
def _admit(growth: _Growth, vertex: int, part: int) -> int:
    """Add a vertex to the region, and return how many edges that places."""
    own = growth.lists[vertex]
    growth.regions[vertex], growth.members[growth.tally[_MEMBERS]] = part, vertex
    growth.tally[_MEMBERS] += 1
    inside = _split(growth, own.start, own.outside, part)
    own.outside, own.inside = own.outside - inside, inside
    if inside:
        growth.neighbours[own.start + own.outside] = _END
    for other in growth.found[:inside]:
        theirs = growth.lists[natural(other)]
        before = _bucket_of(growth, theirs)
        theirs.outside -= 1
        theirs.inside += 1
        if _bucket_of(growth, theirs) != before and theirs.outside:
            _push(growth, other, _bucket_of(growth, theirs))
    if own.outside:
        _push(growth, vertex, _bucket_of(growth, own))
    return inside


@inline
def _prune_list(growth: _Growth, vertex: int, part: int) -> None:
    """Drop from a member's list the neighbours that have joined the region since it did."""
    own, size = growth.lists[vertex], 0
    while size < own.outside + own.inside and growth.neighbours[own.start + size] != _END:
        size += 1
    if size > own.outside:
        _split(growth, own.start, size, part)
        growth.neighbours[own.start + own.outside] = _END


@kernel
def _grow(growth: _Growth, part: int, share: int) -> int:
    """Grow one region until it has its share of the edges, and return how many it has."""
    lists, tally, placed = growth.lists, growth.tally, 0
    while placed < share:
        vertex = _pop(growth)
        if vertex == _END:
            while not lists[tally[_SEED]].outside:
                tally[_SEED] += 1
            placed += _admit(growth, tally[_SEED], part)
            continue
        _prune_list(growth, vertex, part)
        outside = growth.neighbours[lists[vertex].start : lists[vertex].start + lists[vertex].outside]
        for other in outside:
            prefetch(lists, other)
        for other in outside:
            prefetch(growth.neighbours, lists[natural(other)].start)
        for other in outside:
            if placed < share and growth.regions[natural(other)] != part:
                placed += _admit(growth, natural(other), part)
    for vertex in growth.members[: tally[_MEMBERS]]:
        if lists[vertex].outside:
            _prune_list(growth, vertex, part)
    return placed
