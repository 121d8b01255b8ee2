"""Transfers regions of edges from the parts that must shrink to the parts that must grow.

A region grows by Neighbour Expansion (Zhang, Wei, Liu, Tang and Li, KDD 2017), from the replicas that its
part already has. So it resumes where a killed attempt stopped, and follows what other shards have done. It
grows in slices, between which edges come and go: a vertex's count of edges left only orders the heap, and may
be off.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, kernel, natural, prefetch, subroutine
from cutwater.partitioners.heap import Heap, heap_size, new_heap, pop, raise_to
from cutwater.partitioners.planning.shadow import ASSIGN_WORK, Shadow
from cutwater.partitioners.refinement.migration import move
from cutwater.partitioners.tournament import fill_lightest
from cutwater.schemas.changes import NOWHERE
from cutwater.state.adjacency import list_bounds
from cutwater.state.arrays import AHEAD, grown, slots_top, zeros
from cutwater.state.edges import PENDING_MOVES, other_end
from cutwater.state.graph import GraphView
from cutwater.state.replicas import HEAD

_STEP_WORK = 500_000
_REGION, _WANTED, _MEMBER, _SEED, _WORK = range(5)
"""The indexes in `_Transfer.tally`. A region's number is its part plus one, so that 0 means none."""


_VERTEX = np.dtype([("unplaced", "i4"), ("region", "i4")], align=True)
"""A vertex's edges that are still on offer, and the last region that it was in."""


class _Transfer(NamedTuple):
    vertices: Array
    boundary: Heap  # the region's vertices, those with fewest unplaced edges first
    supply: Array  # the edges that each real part still has to give
    members: Array  # the vertices that the region starts from
    tally: Array


def transfer_excess(shadow: Shadow, overshoot: float) -> Iterator[int]:
    """Plan every part down to the cap, or to nothing if it is dropped. Yields the work done.

    A part gives `overshoot` more than it must, down to the mean at most, which leaves the searches room.
    """
    loads = shadow.graph.replicas.loads.copy()
    kept = loads[: shadow.k]
    excess = np.maximum(kept - shadow.cap, 0)
    spare = np.minimum((overshoot * excess).astype(np.int64), shadow.cap + loads.sum() // -shadow.k)
    supply = np.concatenate([excess + spare, loads[shadow.k :]])
    if supply.any():
        demand = fill_lightest(kept - supply[: shadow.k], int(supply.sum()))
        yield from _grow_regions(shadow, supply, demand)


def _grow_regions(shadow: Shadow, supply: Array, demand: Array) -> Iterator[int]:
    """Grow a region for each part with `demand`, and move its edges there in the draft."""
    vertices, giving, top = zeros(0, _VERTEX), np.append(supply > 0, False), shadow.graph.edges.slots.top
    for start in range(0, top, _STEP_WORK):
        rows, vertices = (
            shadow.rows[:top][start : start + _STEP_WORK],
            grown(vertices, len(shadow.graph.replicas.bits)),
        )
        for end in ("src", "dst"):
            np.add.at(vertices["unplaced"], rows[end][giving[rows["published"]]], np.int32(1))
        yield 8 * len(rows)
    starters = np.flatnonzero(vertices["unplaced"]).astype(np.int32)
    starters = starters[np.argsort(vertices["unplaced"][starters], kind="stable")]  # hubs fit anywhere
    yield len(starters)

    tally = np.zeros(5, np.int64)
    for part in np.flatnonzero(demand).tolist():
        members = starters[shadow.view().replicas.bits[starters, HEAD + (part >> 6)] >> (part & 63) & 1 == 1]
        yield len(starters) // 4
        tally[:_SEED], boundary, done = (part + 1, demand[part], 0), new_heap(len(vertices)), False
        while not done:
            vertices, tally[_WORK] = grown(vertices, len(shadow.graph.replicas.bits)), 0
            done = _grow(shadow.view(), _Transfer(vertices, boundary, supply, members, tally), _STEP_WORK)
            yield 4 * int(tally[_WORK])


@inline
def _is_offered(graph: GraphView, transfer: _Transfer, edge: int) -> bool:
    row = graph.edges.rows[edge]
    is_unmoved = row.part == row.published or row.part == NOWHERE
    return row.published != NOWHERE and transfer.supply[row.published] > 0 and is_unmoved


@inline
def _queue(transfer: _Transfer, vertex: int) -> None:
    """Put a vertex of the region on its boundary, or move it forward there, if it has edges left."""
    entry = transfer.vertices[vertex]
    if entry.region == transfer.tally[_REGION] and entry.unplaced > 0:
        raise_to(transfer.boundary, vertex, -entry.unplaced)


@subroutine
def _take(graph: GraphView, transfer: _Transfer, edge: int) -> None:
    row = graph.edges.rows[edge]
    graph.edges.tally[PENDING_MOVES] += row.part == NOWHERE  # `move` takes a dropped part's edge for new
    move(graph, edge, transfer.tally[_REGION] - 1)
    transfer.supply[row.published] -= 1
    transfer.tally[_WANTED] -= 1
    transfer.tally[_WORK] += ASSIGN_WORK
    for end in row.src, row.dst:
        transfer.vertices[end].unplaced -= 1
        _queue(transfer, end)


@subroutine
def _admit(graph: GraphView, transfer: _Transfer, vertex: int) -> None:
    """Add a vertex to the region, if it is new there, and take its edges to the region's other vertices."""
    vertices, pool, tally = transfer.vertices, graph.adjacency.pool, transfer.tally
    if vertices[vertex].region == tally[_REGION]:
        return
    vertices[vertex].region = tally[_REGION]
    start, end = list_bounds(graph.adjacency, vertex)
    tally[_WORK] += end - start + 1
    for i in range(start, end):
        prefetch(graph.edges.rows, pool[min(i + AHEAD, end - 1)])
        is_inner = vertices[other_end(graph.edges, pool[i], vertex)].region == tally[_REGION]
        if is_inner and tally[_WANTED] and _is_offered(graph, transfer, pool[i]):
            _take(graph, transfer, natural(pool[i]))
    _queue(transfer, vertex)


@subroutine
def _reach(graph: GraphView, transfer: _Transfer, edge: int) -> None:
    """Take an edge if it is on offer, and admit its ends."""
    if transfer.tally[_WANTED] and _is_offered(graph, transfer, edge):
        _take(graph, transfer, edge)
        for end in graph.edges.rows[edge].src, graph.edges.rows[edge].dst:
            _admit(graph, transfer, natural(end))


@kernel
def _grow(graph: GraphView, transfer: _Transfer, work: int) -> bool:
    """Grow the current region for about `work` edges read, and return whether it is finished."""
    tally = transfer.tally
    while tally[_WANTED] and tally[_WORK] < work:
        if tally[_MEMBER] < len(transfer.members):
            _admit(graph, transfer, natural(transfer.members[tally[_MEMBER]]))
            tally[_MEMBER] += 1
        elif heap_size(transfer.boundary):
            start, end = list_bounds(graph.adjacency, pop(transfer.boundary)[0])
            tally[_WORK] += (end - start) // 2 + 1
            for edge in graph.adjacency.pool[start:end]:
                _reach(graph, transfer, natural(edge))
        elif tally[_SEED] < slots_top(graph.edges.slots):
            _reach(graph, transfer, tally[_SEED])
            tally[_SEED] += 1
        else:
            return True  # deletes have taken the rest
    return tally[_WANTED] == 0
