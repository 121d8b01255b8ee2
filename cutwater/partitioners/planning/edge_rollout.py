"""The order in which a draft's moves are published, so that each commit on the way is a valid graph.

Regions go one after another, those of the emptiest parts first, and within one a vertex's edges go together.
A move that overfills a part is followed by a planned move off that part, and so on until a part has room. One
always exists, as the draft keeps to the cap. So no part passes the cap, or grows while it is over it.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, kernel, natural, prefetch
from cutwater.partitioners.planning.shadow import Shadow
from cutwater.partitioners.planning.stages import Stages
from cutwater.state.arrays import AHEAD, zeros
from cutwater.state.edges import is_moving

_MOST_GROUPS, _MOVES_PER_GROUP = 1 << 16, 4
"""The moves are sorted into groups, by their planned part and their newer end. Ends may share a group."""
_STEP_ROWS = 1 << 20


class _Sorted(NamedTuple):
    """Edges in groups. It is sorted in two passes, and lacks the edges that a group gained between them."""

    edges: Array
    fronts: Array  # each group's next index in `edges`
    ends: Array


class Rollout:
    """The moves that a draft has when they are queued. Those that it has since dropped are skipped."""

    def __init__(self, shadow: Shadow) -> None:
        real, self._shadow = shadow.graph.replicas.loads, shadow
        self._turns = np.argsort(np.argsort(real[: shadow.k] - shadow.loads, kind="stable"))
        groups = max(min(_MOVES_PER_GROUP * shadow.moves, _MOST_GROUPS) // shadow.k, 1) * shadow.k
        self._queue, self._leaving = (
            _Sorted(zeros(0, np.int32), *np.zeros((2, each), np.int64)) for each in (groups, len(real))
        )
        self._front = np.zeros(1, np.int64)

    def steps(self) -> Iterator[int]:
        """Queue the moves. The queue is exact if no event comes meanwhile."""
        starts = range(0, self._shadow.graph.edges.slots.top, _STEP_ROWS)
        passes = [partial(self._sort_rows, start) for start in starts]
        return Stages(*passes, self._allocate, *passes, self._list_leaving, self._rewind)

    def next_moves(self, about: int, most: int) -> Array:
        """The edges to move now: none if the queue is used up or stale, or `most` allows no whole chain."""
        shadow, edges = self._shadow, self._queue.edges
        chosen = np.empty(min(most, len(edges)), np.int32)
        room, sources = (
            np.maximum(shadow.cap - shadow.graph.replicas.loads, 0),
            np.empty(len(chosen), np.int16),
        )
        return chosen[: _choose(shadow.rows, edges, self._front, self._leaving, room, about, chosen, sources)]

    def _sort_rows(self, start: int) -> list[int]:
        rows = self._shadow.rows[: self._shadow.graph.edges.slots.top][start : start + _STEP_ROWS]
        _sort(rows, start, self._turns, self._queue, self._leaving.ends)
        return [len(rows)]

    def _allocate(self) -> None:
        for _, fronts, ends in self._queue, self._leaving:
            fronts[1:] = np.cumsum(ends, out=ends)[:-1]
        size = int(self._queue.ends[-1]) + 1
        self._queue, self._leaving = (
            each._replace(edges=zeros(size, np.int32)) for each in (self._queue, self._leaving)
        )

    def _list_leaving(self) -> Iterator[int]:
        return Stages(*(partial(self._list_some, at) for at in range(0, len(self._queue.edges), _STEP_ROWS)))

    def _list_some(self, start: int) -> list[int]:
        _sort_by_source(
            self._shadow.rows, edges := self._queue.edges[start : start + _STEP_ROWS], self._leaving
        )
        return [2 * len(edges)]

    def _rewind(self) -> None:
        self._leaving.fronts[:] = np.append(0, self._leaving.ends[:-1])


@inline
def _append(found: _Sorted, group: int, edge: int) -> None:
    if found.fronts[group] < found.ends[group]:
        found.edges[found.fronts[group]] = edge
        found.fronts[group] += 1


@kernel
def _sort(rows: Array, first: int, turns: Array, queue: _Sorted, sources: Array) -> None:
    """Add the moving rows to their groups. While those have no room, count them, and their real parts."""
    width = len(queue.ends) // len(turns)
    for i, row in enumerate(rows):
        if is_moving(row):
            group = natural(
                turns[natural(row.part)] * width + np.uint32(max(row.src, row.dst)) % np.uint32(width)
            )
            if len(queue.edges):
                _append(queue, group, first + i)
            else:
                queue.ends[group] += 1
                sources[natural(row.published)] += 1


@kernel
def _sort_by_source(rows: Array, edges: Array, leaving: _Sorted) -> None:
    for i, edge in enumerate(edges):
        prefetch(rows, edges[min(i + 2 * AHEAD, len(edges) - 1)])
        if is_moving(rows[natural(edge)]):
            _append(leaving, natural(rows[natural(edge)].published), edge)


@inline
def _next_leaving(rows: Array, leaving: _Sorted, part: int) -> int:
    while leaving.fronts[part] < leaving.ends[part]:
        prefetch(rows, leaving.edges[min(leaving.fronts[part] + 2, leaving.ends[part])])
        edge = leaving.edges[leaving.fronts[part]]
        leaving.fronts[part] += 1
        if is_moving(rows[edge]) and rows[edge].published == part:
            return edge
    return -1


@inline
def _undo(rows: Array, room: Array, edges: Array, sources: Array) -> None:
    for i, edge in enumerate(edges):
        prefetch(rows, edges[min(i + AHEAD, len(edges) - 1)])
        row = rows[edge]
        row.published = sources[i]
        room[row.published] -= 1
        room[row.part] += 1


@kernel
def _choose(
    rows: Array,
    queue: Array,
    front: Array,
    leaving: _Sorted,
    room: Array,
    about: int,
    chosen: Array,
    sources: Array,
) -> int:
    """Fill `chosen` with whole chains of moves, and return their length. Leaves `rows` as it was."""
    size = 0
    while front[0] < len(queue) and size < min(len(chosen), about):
        prefetch(rows, queue[min(front[0] + AHEAD, len(queue) - 1)])
        edge, end = queue[front[0]] if is_moving(rows[queue[front[0]]]) else -1, size
        front[0] += 1
        while edge >= 0 and end < len(chosen):
            row = rows[edge]
            room[row.published] += 1
            room[row.part] -= 1
            chosen[end], sources[end], row.published = edge, row.published, row.part
            end += 1
            if room[row.part] >= 0:
                size = end
                break
            edge = _next_leaving(rows, leaving, row.part)
        _undo(rows, room, chosen[size:end], sources[size:end])  # a chain with no end waits for the next queue
    _undo(rows, room, chosen[:size], sources)
    return size
