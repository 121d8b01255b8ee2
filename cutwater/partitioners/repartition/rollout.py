"""The order in which a plan's moves are published, so that each commit on the way is a valid graph.

Regions go one after another, those of the emptiest parts first, and within one a vertex's edges go together.
A move that overfills a part is followed by a planned move off that part, and so on until a part has room. One
always exists, as the plan keeps to the cap. So no part passes the cap, or grows while it is over it.
"""

from collections.abc import Generator
from typing import NamedTuple, cast

import numpy as np

from cutwater.jit import Array, inline, kernel
from cutwater.partitioners.repartition.plan import Plan
from cutwater.state.graph import CHUNK
from cutwater.state.replicas import DEGREE

_EDGE_BITS = 31


class Queue(NamedTuple):
    """The moves that the plan had when it was queued. Those that it has since dropped are skipped."""

    edges: Array
    groups: Array  # for each of `edges`, its planned part and its end of lower degree, in one word
    leaving: Array  # the same edges, by their real part
    fronts: Array  # for each real part, its next index in `leaving`; and last, the next index in `edges`
    ends: Array


def queue_moves(plan: Plan, work: int) -> Generator[int, None, Queue]:
    """Queue the plan's moves. Yields the work done, and is exact if no event comes meanwhile."""
    parts, moving = len(plan.graph.replicas.loads), plan.moving()
    turns = np.argsort(np.argsort(plan.graph.replicas.loads[: plan.k] - plan.loads, kind="stable"))
    group_bits = 63 - _EDGE_BITS - plan.k.bit_length()  # vertices that these do not tell apart go together
    keys = moving.astype(np.int64)
    for start in range(0, len(moving), work):
        rows, degrees = plan.rows[moving[start : start + work]], plan.graph.replicas.fields[:, DEGREE]
        ends = np.where(degrees[rows["src"]] <= degrees[rows["dst"]], rows["src"], rows["dst"])
        groups = turns[rows["part"]] << group_bits | ends & (1 << group_bits) - 1
        keys[start : start + work] |= groups << _EDGE_BITS
        yield 2 * len(rows)
    keys.sort()
    edges = (keys & (1 << _EDGE_BITS) - 1).astype(np.int32)
    yield len(edges)
    sources = np.maximum(plan.rows["published"][edges], 0)
    sizes = np.bincount(sources, minlength=parts)
    yield len(edges)
    keys >>= _EDGE_BITS
    ends = np.cumsum(sizes)
    return Queue(edges, keys, edges[np.argsort(sources, kind="stable")], np.append(ends - sizes, 0), ends)


def queue_of(plan: Plan) -> Queue:
    """`queue_moves`, all at once."""
    steps = queue_moves(plan, CHUNK)
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return cast(Queue, end.value)


def next_moves(plan: Plan, queue: Queue, about: int, most: int) -> Array:
    """The edges to move now. There are none if the queue is used up or stale, or if `most` is too few."""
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
