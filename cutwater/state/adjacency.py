"""Each vertex's edge list, with constant-time delete. It is built when a search or a vertex delete needs it.

A list holds every edge that has a row, so readers must skip edges on no part. A self loop is listed once.
"""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, kernel, prefetch, subroutine
from cutwater.state.arrays import AHEAD, NO_SLOT, compact, grown, slots_top, zeros
from cutwater.state.edges import Edges

LIST = np.dtype([("start", "i8"), ("size", "i4"), ("room", "i4")], align=True)
_TOP, _LIMIT = range(2)
_SLACK_DIVISOR, _SMALL_POOL = 6, 3 << 20
"""Between two compactions the pool grows by a sixth, or doubles while it has fewer entries than this."""


class Adjacency(NamedTuple):
    lists: Array  # LIST for each vertex: its block of the pool. Empty until the lists are built
    pool: Array  # int32 edge slots
    places: Array  # int32[edges, 2]: the edge's index in each end's list. Empty until an edge is dropped
    tally: Array  # where the pool's free space begins, and how far it may fill before it is compacted


def no_adjacency() -> Adjacency:
    return Adjacency(zeros(0, LIST), zeros(0, np.int32), zeros(0, np.int32, 2), np.zeros(2, np.int64))


def adjacency_of(edges: Edges, uses: Array) -> Adjacency:
    """Build the adjacency lists of an edge table. `uses` counts the edge ends at each vertex."""
    lists = zeros(len(uses), LIST)
    lists["room"] = uses
    lists["start"] = np.cumsum(uses, dtype=np.int64) - uses
    size = uses.sum(dtype=np.int64)
    adjacency = Adjacency(lists, zeros(size, np.int32), zeros(0, np.int32, 2), np.array([size, size]))
    _link_all(adjacency, edges)
    return adjacency


def with_places(adjacency: Adjacency, edges: Edges) -> Adjacency:
    """Add each edge's index in its ends' lists, which `unlink` needs."""
    adjacency = adjacency._replace(places=zeros(len(edges.rows), np.int32, 2))
    _find_places(adjacency, edges)
    return adjacency


def reserve_adjacency(adjacency: Adjacency, vertices: int, edges: int) -> Adjacency:
    places = grown(adjacency.places, edges) if len(adjacency.places) else adjacency.places
    return adjacency._replace(lists=grown(adjacency.lists, vertices), places=places)


def make_room(adjacency: Adjacency, src: int, dst: int) -> Adjacency:
    """Compact and grow the pool, after `can_link` has found it too full."""
    lists, tally = adjacency.lists, adjacency.tally
    used = compact(adjacency.pool, lists["start"], lists["size"], lists["room"], tally[_TOP])
    wanted = _next_room(int(lists["size"][src])) + _next_room(int(lists["size"][dst]))
    slack = max(used // _SLACK_DIVISOR, len(lists), min(used, _SMALL_POOL))
    tally[_TOP], tally[_LIMIT] = used, max(used + slack + wanted, tally[_LIMIT])
    return adjacency._replace(pool=grown(adjacency.pool, int(tally[_LIMIT]), used))


@inline
def _next_room(size: int) -> int:
    return size + size // 2 + 2


@inline
def can_link(adjacency: Adjacency, src: int, dst: int) -> bool:
    wanted = _next_room(adjacency.lists[src].size) + _next_room(adjacency.lists[dst].size)
    return adjacency.tally[_TOP] + wanted <= adjacency.tally[_LIMIT]


@inline
def _append(adjacency: Adjacency, vertex: int, edge: int) -> int:
    block, pool = adjacency.lists[vertex], adjacency.pool
    if block.size == block.room:
        start = adjacency.tally[_TOP]
        for i in range(block.size):
            pool[start + i] = pool[block.start + i]
        block.start, block.room = start, _next_room(block.size)
        adjacency.tally[_TOP] += block.room
    pool[block.start + block.size] = edge
    block.size += 1
    return block.size - 1


@inline
def link(adjacency: Adjacency, edge: int, src: int, dst: int) -> None:
    for side in range(1 if dst == src else 2):
        place = _append(adjacency, dst if side else src, edge)
        if len(adjacency.places):
            adjacency.places[edge, side] = place


@subroutine
def unlink(adjacency: Adjacency, edges: Edges, edge: int) -> None:
    src, dst = edges.rows[edge].src, edges.rows[edge].dst
    for side in range(1 if src == dst else 2):
        vertex = dst if side else src
        block, place = adjacency.lists[vertex], adjacency.places[edge, side]
        block.size -= 1
        last = adjacency.pool[block.start + place] = adjacency.pool[block.start + block.size]
        adjacency.places[last, 0 if edges.rows[last].src == vertex else 1] = place


@inline
def list_bounds(adjacency: Adjacency, vertex: int) -> tuple[int, int]:
    """The start and the end of the vertex's edge list in the pool."""
    block = adjacency.lists[vertex]
    return block.start, block.start + block.size


@inline
def prefetch_lists(adjacency: Adjacency, edges: Edges, vertices: Array, i: int) -> None:
    """Prefetch the edge lists and first edge rows of the vertices a few iterations after index `i`."""
    last = len(vertices) - 1
    prefetch(adjacency.lists, vertices[min(i + AHEAD, last)])
    prefetch(adjacency.pool, adjacency.lists[vertices[min(i + AHEAD // 2, last)]].start)
    start, end = list_bounds(adjacency, vertices[min(i + AHEAD // 4, last)])
    for edge in adjacency.pool[start : min(end, start + 4 * AHEAD)]:
        prefetch(edges.rows, edge)


@kernel
def _link_all(adjacency: Adjacency, edges: Edges) -> None:
    top = slots_top(edges.slots)
    for edge in range(top):
        coming = edges.rows[min(edge + AHEAD, top - 1)]
        prefetch(adjacency.lists, coming.src)
        prefetch(adjacency.lists, coming.dst)
        if edges.rows[edge].src != NO_SLOT:
            link(adjacency, edge, edges.rows[edge].src, edges.rows[edge].dst)


@kernel
def _find_places(adjacency: Adjacency, edges: Edges) -> None:
    for vertex in range(len(adjacency.lists)):
        start, end = list_bounds(adjacency, vertex)
        for place, edge in enumerate(adjacency.pool[start:end]):
            adjacency.places[edge, 0 if edges.rows[edge].src == vertex else 1] = place
