"""The order in which a plan's moves are published, so that each commit on the way is a valid graph.

Regions go one after another, those of the emptiest parts first, and within one a vertex's edges go together.
A move that overfills a part is followed by a planned move off that part, and so on until a part has room. One
always exists, as the plan keeps to the cap. So no part passes the cap, or grows while it is over it.
"""

from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, kernel
from cutwater.partitioners.repartition.plan import Plan
from cutwater.partitioners.repartition.stages import Stages
from cutwater.state.graph import CHUNK
from cutwater.state.replicas import DEGREE

_EDGE_BITS = 31


class Queue(NamedTuple):
    """The moves that the plan had when it was queued. Those that it has since dropped are skipped."""

    edges: Array
    groups: Array  # for each of `edges`, its planned part and its end of lower degree, in one int64
    leaving: Array  # the same edges, by their real part
    fronts: Array  # for each real part, its next index in `leaving`; and last, the next index in `edges`
    ends: Array


class Queueing:
    """Queues the plan's moves in steps. The queue is exact if no event comes meanwhile."""

    def __init__(self, plan: Plan, work: int) -> None:
        self._plan, self._work = plan, work
        self._turns = np.argsort(np.argsort(plan.graph.replicas.loads[: plan.k] - plan.loads, kind="stable"))
        self._edges = plan.moving()
        self._keys = self._edges.astype(np.int64)

    def steps(self) -> Stages:
        slices = (partial(self._add_groups, start) for start in range(0, len(self._edges), self._work))
        return Stages(*slices, self._sort, self._find_sources)

    def queue(self) -> Queue:
        """Build the queue. Call it once, after the steps."""
        self._keys >>= _EDGE_BITS
        ends, leaving = np.cumsum(self._sizes), self._edges[np.argsort(self._sources, kind="stable")]
        return Queue(self._edges, self._keys, leaving, np.append(ends - self._sizes, 0), ends)

    def _add_groups(self, start: int) -> list[int]:
        plan, own = self._plan, slice(start, start + self._work)
        group_bits = (
            63 - _EDGE_BITS - plan.k.bit_length()
        )  # vertices that these do not tell apart go together
        rows, degrees = plan.rows[self._edges[own]], plan.graph.replicas.fields[:, DEGREE]
        ends = np.where(degrees[rows["src"]] <= degrees[rows["dst"]], rows["src"], rows["dst"])
        groups = self._turns[rows["part"]] << group_bits | ends & (1 << group_bits) - 1
        self._keys[own] |= groups << _EDGE_BITS
        return [2 * len(rows)]

    def _sort(self) -> list[int]:
        self._keys.sort()
        self._edges = (self._keys & (1 << _EDGE_BITS) - 1).astype(np.int32)
        return [len(self._edges)]

    def _find_sources(self) -> list[int]:
        self._sources = np.maximum(self._plan.rows["published"][self._edges], 0)
        self._sizes = np.bincount(self._sources, minlength=len(self._plan.graph.replicas.loads))
        return [len(self._edges)]


def queue_of(plan: Plan) -> Queue:
    """Queue the plan's moves all at once."""
    deque((queueing := Queueing(plan, CHUNK)).steps(), maxlen=0)
    return queueing.queue()


def next_moves(plan: Plan, queue: Queue, about: int, most: int) -> Array:
    """The edges to move now: none if the queue is used up or stale, or if `most` allows no whole chain."""
    loads = plan.graph.replicas.loads
    chosen = np.empty(min(most, len(queue.edges)), np.int32)
    room, sources = np.maximum(plan.cap - loads, 0), np.empty(len(chosen), np.int16)
    return chosen[: _choose(plan.rows, queue, room, about, chosen, sources)]


@inline
def _is_due(rows: Array, edge: int) -> bool:
    return rows[edge].part != rows[edge].published


@inline
def _next_leaving(rows: Array, queue: Queue, part: int) -> int:
    while queue.fronts[part] < queue.ends[part]:
        edge = queue.leaving[queue.fronts[part]]
        queue.fronts[part] += 1
        if _is_due(rows, edge) and rows[edge].published == part:
            return edge
    return -1


@inline
def _undo(rows: Array, room: Array, edges: Array, sources: Array) -> None:
    for i, edge in enumerate(edges):
        row = rows[edge]
        row.published = sources[i]
        room[row.published] -= 1
        room[row.part] += 1


@kernel
def _choose(rows: Array, queue: Queue, room: Array, about: int, chosen: Array, sources: Array) -> int:
    """Fill `chosen` with whole chains of moves, and return their length. Leaves `rows` as it was."""
    size, front = 0, queue.fronts[-1]
    while front < len(queue.edges) and size < len(chosen):
        if size >= about and (size >= 2 * about or queue.groups[front] != queue.groups[front - 1]):
            break
        edge = queue.edges[front] if _is_due(rows, queue.edges[front]) else -1
        front, end = front + 1, size
        while edge >= 0 and end < len(chosen):
            row = rows[edge]
            room[row.published] += 1
            room[row.part] -= 1
            chosen[end], sources[end], row.published = edge, row.published, row.part
            end += 1
            if room[row.part] >= 0:
                size = end
                break
            edge = _next_leaving(rows, queue, row.part)
        _undo(rows, room, chosen[size:end], sources[size:end])  # a chain with no end waits for the next queue
    _undo(rows, room, chosen[:size], sources)
    queue.fronts[-1] = front
    return size
