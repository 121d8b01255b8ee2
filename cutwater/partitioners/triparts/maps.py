"""What TriParts' leader knows of the parts: Bloom filters, the triangle map and the high-degree map.

Each answers for a vertex with a bitset of parts. The k filters are the columns of one table of bits, so
that one lookup asks them all.
"""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, kernel, pick, prefetch, scramble, subroutine, wrapping_add
from cutwater.state.arrays import grown, zeros
from cutwater.state.bitsets import set_bits
from cutwater.state.graph import Graph
from cutwater.state.replicas import COUNTS_START, HEAD, SCRATCH, Replicas, degree, words

FIRST_PART = SCRATCH
"""The field of a vertex's row with the first part on which it was found in a triangle."""

_BITS_PER_VERTEX = 16
"""A Bloom filter's bits per vertex. With three hashes, a full one has about 1 false positive in 200."""


class Maps(NamedTuple):
    filters: Array  # int64[bits of a filter, words]
    triangles: Array  # int64[vertices, words]
    high: Array  # int64[vertices, words]
    mean_degree: Array  # float64[1], as it was when `high` was made
    room: Array  # int64[words]: the parts below the high load threshold


def no_maps(k: int) -> Maps:
    width = (k + 63) // 64
    triangles, high = zeros(0, np.int64, width), zeros(0, np.int64, width)
    return Maps(np.zeros((1, width), np.int64), triangles, high, np.zeros(1), np.zeros(width, np.int64))


def reserve_maps(maps: Maps, graph: Graph) -> Maps:
    vertices = graph.ids.slots.top
    return maps._replace(triangles=grown(maps.triangles, vertices), high=grown(maps.high, vertices))


def drop_absent(maps: Maps, replicas: Replicas, vertices: Array) -> None:
    """Take these vertices out of the maps of parts that they are no longer on."""
    present = replicas.bits[vertices, HEAD : HEAD + maps.high.shape[1]]
    maps.triangles[vertices] &= present
    maps.high[vertices] &= present


def with_new_filters(maps: Maps, graph: Graph, coming: int) -> Maps:
    """Rebuild each part's Bloom filter from its vertices, with room for its share of `coming` edges."""
    k, top = len(graph.replicas.loads), graph.ids.slots.top
    entries = (graph.replica_count + 2 * coming) // k + 1
    bits = min(_BITS_PER_VERTEX * entries, 2**31 - 1)
    maps = maps._replace(filters=np.zeros((bits, (k + 63) // 64), np.int64))
    enter_replicas(maps.filters, graph.replicas, graph.ids.keys, np.arange(top, dtype=np.int32))
    return maps


@inline
def _rows(filters: Array, key: int) -> tuple[int, int, int]:
    """Where a vertex's three bits are, by double hashing."""
    word = scramble(key)
    second = wrapping_add(word, word << 32)
    third = wrapping_add(second, word << 32)
    return pick(word, len(filters)), pick(second, len(filters)), pick(third, len(filters))


@inline
def prefetch_filters(filters: Array, key: int) -> None:
    for row in _rows(filters, key):
        prefetch(filters, row)


@inline
def may_hold(filters: Array, key: int, word: int) -> int:
    rows = _rows(filters, key)
    return filters[rows[0], word] & filters[rows[1], word] & filters[rows[2], word]


@inline
def enter(filters: Array, key: int, word: int, parts: int) -> None:
    for row in _rows(filters, key):
        filters[row, word] |= parts


@kernel
def enter_replicas(filters: Array, replicas: Replicas, keys: Array, vertices: Array) -> None:
    for vertex in vertices:
        if degree(replicas, vertex):
            for word in range(words(replicas)):
                enter(filters, keys[vertex], word, replicas.bits[vertex, HEAD + word])


@subroutine
def map_high_degrees(high: Array, replicas: Replicas, threshold: float) -> None:
    for vertex in range(len(high)):
        place = replicas.fields[vertex, COUNTS_START]
        for word in range(words(replicas)):
            found = 0
            bits = replicas.bits[vertex, HEAD + word] if degree(replicas, vertex) > threshold else 0
            for part in set_bits(word, bits):
                found |= (replicas.counts[place] > threshold) << (part & 63)
                place += 1
            high[vertex, word] = found


class _Worker(NamedTuple):
    """Scratch space for one part's graph. A vertex's list has the neighbours of higher degree first."""

    numbers: Array  # int32 for each slot: its number on this part, or -1
    slots: Array  # int32 for each number
    lists: Array  # int32[numbers, 4]
    neighbours: Array  # int32


_START, _SPLIT, _SIZE, _SEEN_BY = range(4)


def map_triangles(maps: Maps, graph: Graph, afresh: bool) -> None:
    """Map each vertex to every part on which it is in a triangle. Pass `afresh` after deletes."""
    if afresh:
        maps.triangles[:] = 0
    rows, loads = graph.edges.rows[: graph.edges.slots.top], graph.replicas.loads
    by_part = np.empty((graph.edge_count, 2), np.int32)
    top, most = graph.ids.slots.top, int(loads.max())
    worker = _Worker(
        np.full(top, -1, np.int32),
        np.empty(min(top, 2 * most) + 1, np.int32),
        np.empty((min(top, 2 * most) + 1, 4), np.int32),
        np.empty(2 * most, np.int32),
    )
    _map_triangles(maps.triangles, graph.replicas, rows, np.cumsum(loads), by_part, worker)


@subroutine
def _list_neighbours(worker: _Worker, pairs: Array) -> int:
    """Fill the worker with a part's edges, and return how many vertices they have."""
    numbers, lists, count = worker.numbers, worker.lists, 0
    for i in range(len(pairs)):
        for side in range(2):
            slot = pairs[i, side]
            worker.slots[count], lists[count, _SIZE] = slot, 0  # written in any case, to spare a branch
            number = numbers[slot] = pairs[i, side] = count if numbers[slot] < 0 else numbers[slot]
            count += number == count
            lists[number, _SIZE] += 1
    start = 0
    for vertex in range(count):
        numbers[worker.slots[vertex]] = -1
        lists[vertex, _START] = lists[vertex, _SPLIT] = start
        start += lists[vertex, _SIZE]
        lists[vertex, _SEEN_BY] = start
    for i in range(len(pairs)):
        u, v = pairs[i, 0], pairs[i, 1]
        low = u if lists[u, _SIZE] <= lists[v, _SIZE] else v
        high = u + v - low
        worker.neighbours[lists[low, _SPLIT]] = high
        lists[low, _SPLIT] += 1
        lists[high, _SEEN_BY] -= 1
        worker.neighbours[lists[high, _SEEN_BY]] = low
    lists[:count, _SEEN_BY] = -1
    return count


@inline
def _is_in_triangle(worker: _Worker, u: int) -> bool:
    lists, neighbours = worker.lists, worker.neighbours
    around = neighbours[lists[u, _START] : lists[u, _START] + lists[u, _SIZE]]
    for v in around:
        lists[v, _SEEN_BY] = u
    for v in around:
        for w in neighbours[lists[v, _START] : lists[v, _SPLIT]]:
            if lists[w, _SEEN_BY] == u and w != v and w != u and v != u:
                return True
    return False


@kernel
def _map_triangles(
    triangles: Array, replicas: Replicas, rows: Array, starts: Array, by_part: Array, worker: _Worker
) -> None:
    for row in rows:
        if row.part >= 0:
            starts[row.part] -= 1
            by_part[starts[row.part], 0], by_part[starts[row.part], 1] = row.src, row.dst
    for part in range(len(starts)):
        word, bit = part >> 6, 1 << (part & 63)
        for u in range(_list_neighbours(worker, by_part[starts[part] : starts[part] + replicas.loads[part]])):
            slot = worker.slots[u]
            if worker.lists[u, _SIZE] > 1 and not triangles[slot, word] & bit and _is_in_triangle(worker, u):
                first = replicas.fields[slot, FIRST_PART]
                if not triangles[slot, first >> 6] >> (first & 63) & 1:
                    replicas.fields[slot, FIRST_PART] = part
                triangles[slot, word] |= bit
