"""Each vertex's edge list, with constant-time delete. It is built when a search or a vertex delete needs it.

A list holds every edge that has a row, so readers must skip edges on no part. A self loop is listed once.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array, inline, kernel, prefetch, subroutine
from cutwater.state.arrays import AHEAD, grown, zeros
from cutwater.state.edge_ends import append_ends, for_each_end
from cutwater.state.edges import Edges, pairs_in
from cutwater.steps import finished

LIST = np.dtype([("start", "i8"), ("size", "i4"), ("room", "i4")], align=True)
_TOP = 0
_ROOM_DIVISOR, _SLACK_DIVISOR = 3, 4
"""A growing graph's lists get room for a third more edges, and the pool for a quarter more than that."""
_SMALL_POOL, _LEAST_SLACK = 3 << 20, 1 << 16
"""A pool of fewer entries than the first gets room to double, and any gets room for the second."""


class Adjacency(NamedTuple):
    lists: Array  # LIST for each vertex: its block of the pool. Empty until the lists are built
    pool: Array  # int32 edge slots
    places: Array  # int32[edges, 2]: the edge's index in each end's list. Empty until an edge is dropped
    tally: Array  # where the pool's free space begins


def no_adjacency() -> Adjacency:
    return Adjacency(zeros(0, LIST), zeros(0, np.int32), zeros(0, np.int32, 2), np.zeros(1, np.int64))


def adjacency_of(edges: Edges, uses: Array, may_grow: bool = False) -> Adjacency:
    """Build the adjacency lists of an edge table, on all cores. `uses` counts the edge ends at each vertex.

    A list that outgrows its room moves to the end of the pool. Once that is full, the lists are built again.
    """
    lists = zeros(len(uses), LIST)
    rooms = lists["room"] = uses + (uses // _ROOM_DIVISOR + (uses > 0)) * may_grow
    lists["start"] = cursors = np.cumsum(rooms, dtype=np.int64) - rooms
    size = int(rooms.sum(dtype=np.int64))
    slack = max(size // _SLACK_DIVISOR, min(size, _SMALL_POOL)) + 4 * int(uses.max(initial=0)) + _LEAST_SLACK
    pool, pairs = zeros(size + slack, np.int32), pairs_in(edges.rows[: edges.slots.top])
    append = partial(append_ends, cursors, pool)
    finished(
        for_each_end(pairs, len(uses), append, lambda own: np.arange(own.start, own.stop, dtype=np.int32))
    )
    lists["size"] = cursors - lists["start"]
    return Adjacency(lists, pool, zeros(0, np.int32, 2), np.array([size]))


def with_places(adjacency: Adjacency, edges: Edges) -> Adjacency:
    """Add each edge's index in its ends' lists, which `unlink` needs."""
    adjacency = adjacency._replace(places=zeros(len(edges.rows), np.int32, 2))
    on_all_cores(partial(_find_places, adjacency, edges), ranges(len(adjacency.lists), len(adjacency.pool)))
    return adjacency


def reserve_adjacency(adjacency: Adjacency, vertices: int, edges: int) -> Adjacency:
    places = grown(adjacency.places, edges) if len(adjacency.places) else adjacency.places
    return adjacency._replace(lists=grown(adjacency.lists, vertices), places=places)


@inline
def _next_room(size: int) -> int:
    return size + size // 2 + 2


@inline
def can_link(adjacency: Adjacency, src: int, dst: int) -> bool:
    wanted = _next_room(adjacency.lists[src].size) + _next_room(adjacency.lists[dst].size)
    return adjacency.tally[_TOP] + wanted <= len(adjacency.pool)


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
def _find_places(adjacency: Adjacency, edges: Edges, own: slice) -> None:
    for vertex in range(own.start, own.stop):
        start, end = list_bounds(adjacency, vertex)
        for place, edge in enumerate(adjacency.pool[start:end]):
            coming = adjacency.pool[min(start + place + AHEAD, len(adjacency.pool) - 1)]
            prefetch(edges.rows, coming)
            prefetch(adjacency.places, coming)
            adjacency.places[edge, 0 if edges.rows[edge].src == vertex else 1] = place
