"""Grows the parts one after another as regions of vertices. An edge belongs to the first with both its ends.

This is Neighbour Expansion (Zhang, Wei, Liu, Tang and Li, KDD 2017), with the lazy removal of placed edges of
NE++ (Mayer and Jacobsen, SIGMOD 2021). The region expands by all the neighbours of one of its vertices.

Departure: the papers expand the vertex with the fewest edges that leave the region. Here those count against
a root of the ones that it has within, up to a limit. With a high limit, a region stays inside a community.
With a low one it gathers loosely tied vertices from far and wide, and leaves the hubs for last. Either can
win, so a plan may try both. Buckets of that ratio replace the heap.
"""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, kernel, natural, prefetch
from cutwater.schemas.changes import NOWHERE
from cutwater.state.arrays import AHEAD, zeros
from cutwater.state.bitsets import set_bits
from cutwater.steps import Steps

_LIST = np.dtype([("start", "i8"), ("outside", "i4"), ("inside", "i4")], align=True)
"""A vertex's list: its start, and its edges unplaced and placed in this region. An _END may end it early."""
_BUCKETS_PER_DOUBLING, _MOST_COUNTED = 8, 4_095
"""The priority queue's buckets per doubling of the ratio, and the edge count at which it saturates."""
_PREFETCHED_NEIGHBOURS, _LINE = 48, 16
_END = -1
_WORK_PER_EDGE = 16  # placing an edge takes as long as a multilevel step does to read so many links
_SEED, _LOWEST, _FREE, _TOP, _MEMBERS = range(5)


class _Growth(NamedTuple):
    lists: Array
    neighbours: Array
    is_member: Array  # int64: a bit for each vertex, so that they fit in a core's cache
    members: Array  # int32: the vertices of this region
    found: Array  # int32: scratch space for one list
    ranks: Array  # int16[2, counts]: what edges outside, and edges inside, add to a vertex's bucket
    buckets: Array  # int32: the newest entry of each
    entries: (
        Array  # int32[n, 2]: a vertex, and the next entry. An entry stays when its vertex gets a better one
    )
    tally: Array


class Expansion(NamedTuple):
    """A vertex's ratio is its edges outside over a power of those inside, of which only so many count."""

    exponent: float
    most_inside: int


class Regions(NamedTuple):
    sets: Array  # int64[vertices, words]: a bit for each region that a vertex is in
    lasts: Array  # int16: the last region of each vertex. One with no edge takes its turn
    replicas: int


def grow_regions(degrees: Array, neighbours: Array, shares: Array, way: Expansion) -> Steps[Regions]:
    """Grow a region for each part, with its share of the edges. It overwrites `neighbours`."""
    lists, edges, k = zeros(len(degrees), _LIST), len(neighbours) // 2, len(shares)
    sets, lasts = (
        zeros(len(degrees), np.int64, (k + 63) // 64),
        np.resize(np.arange(k, dtype=np.int16), len(degrees)),
    )
    lists["start"], lists["outside"] = np.cumsum(degrees, dtype=np.int64) - degrees, degrees
    logs = _BUCKETS_PER_DOUBLING * np.log2(np.maximum(np.arange(_MOST_COUNTED + 1), 1))
    ranks = np.rint(
        [logs, way.exponent * (logs[-1] - logs[np.minimum(np.arange(len(logs)), way.most_inside)])]
    ).astype(np.int16)
    is_member, members = np.zeros(len(degrees) // 64 + 1, np.int64), zeros(len(degrees), np.int32)
    found, buckets = (
        zeros(int(degrees.max(initial=0)) + 1, np.int32),
        np.empty(ranks.max(axis=1).sum() + 1, np.int32),
    )
    entries = zeros(len(degrees) + edges + 1, np.int32, 2)
    growth = _Growth(
        lists, neighbours, is_member, members, found, ranks, buckets, entries, np.zeros(5, np.int64)
    )
    replicas, left = 0, np.cumsum(shares[::-1])[::-1].tolist()
    for part, share in enumerate(shares.tolist()):
        buckets[:], growth.tally[_LOWEST:] = _END, (len(buckets), _END, 0, 0)
        placed = _grow(growth, -(-edges * share // max(left[part], 1)), part, sets, lasts)
        edges, replicas = edges - placed, replicas + int(growth.tally[_MEMBERS])
        yield _WORK_PER_EDGE * placed
    return Regions(sets, lasts, replicas)


@inline
def first_shared(sets: Array, u: int, v: int) -> int:
    """The first region that has both vertices, or NOWHERE."""
    for word in range(sets.shape[1]):
        for region in set_bits(word, sets[u, word] & sets[v, word]):
            return region
    return NOWHERE


@inline
def _is_member(growth: _Growth, vertex: int) -> int:
    return growth.is_member[vertex >> 6] >> (vertex & 63) & 1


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
            coming = growth.buckets[tally[_LOWEST]]
            if coming != _END:
                prefetch(growth.neighbours, growth.lists[growth.entries[coming, 0]].start)
                prefetch(growth.lists, growth.entries[max(growth.entries[coming, 1], 0), 0])
            return vertex
    return _END


@inline
def _split(growth: _Growth, start: int, size: int) -> int:
    """Keep a list's neighbours outside the region, and move the others to `found`, without branching."""
    kept, inside = np.uint64(start), 0
    for at in range(np.uint64(start), np.uint64(start + size)):
        other = growth.neighbours[at]
        is_inside = _is_member(growth, natural(other))
        growth.neighbours[kept] = growth.found[natural(inside)] = other
        kept += np.uint64(1 - is_inside)
        inside += is_inside
    return inside


@inline
def _admit(growth: _Growth, vertex: int) -> int:
    """Add a vertex to the region, and return how many edges that places."""
    own = growth.lists[vertex]
    growth.is_member[vertex >> 6] |= 1 << (vertex & 63)
    growth.members[growth.tally[_MEMBERS]] = vertex
    growth.tally[_MEMBERS] += 1
    inside = _split(growth, own.start, own.outside)
    own.outside, own.inside = own.outside - inside, inside
    if inside:
        growth.neighbours[own.start + own.outside] = _END
    for other in growth.found[:inside]:
        prefetch(growth.lists, other)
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
def _prune_list(growth: _Growth, vertex: int) -> None:
    """Drop from a member's list the neighbours that have joined the region since it did."""
    own, size = growth.lists[vertex], 0
    while size < own.outside + own.inside and growth.neighbours[own.start + size] != _END:
        size += 1
    if size > own.outside:
        _split(growth, own.start, size)
        growth.neighbours[own.start + own.outside] = _END


@kernel
def _grow(growth: _Growth, share: int, part: int, sets: Array, lasts: Array) -> int:
    """Grow one region until it has its share of the edges, and return how many it has."""
    lists, tally, placed = growth.lists, growth.tally, 0
    while placed < share:
        vertex = _pop(growth)
        if vertex == _END:
            while not lists[tally[_SEED]].outside:
                tally[_SEED] += 1
            placed += _admit(growth, tally[_SEED])
            continue
        _prune_list(growth, vertex)
        outside = growth.neighbours[lists[vertex].start : lists[vertex].start + lists[vertex].outside]
        for other in outside:
            prefetch(lists, other)
        for other in outside:
            for line in range(0, _PREFETCHED_NEIGHBOURS, _LINE):
                prefetch(growth.neighbours, lists[natural(other)].start + line)
        for other in outside:
            if placed < share and not _is_member(growth, natural(other)):
                placed += _admit(growth, natural(other))
    members = growth.members[: tally[_MEMBERS]]
    for i, vertex in enumerate(members):
        prefetch(lists, members[min(i + AHEAD, len(members) - 1)])
        coming = lists[members[min(i + AHEAD // 2, len(members) - 1)]]
        prefetch(growth.neighbours, coming.start * (coming.outside > 0))
        if lists[vertex].outside:
            _prune_list(growth, vertex)
    for vertex in members:
        growth.is_member[vertex >> 6], lasts[vertex] = 0, part
        sets[vertex, part >> 6] |= 1 << (part & 63)
    return placed
