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
from cutwater.partitioners.repartition.boundary import OUT, VERTEX, Boundary, pop, sift_up
from cutwater.partitioners.repartition.plan import ASSIGN_WORK, Plan
from cutwater.partitioners.tournament import fill_lightest
from cutwater.schemas.changes import NOWHERE
from cutwater.state.adjacency import list_bounds
from cutwater.state.arrays import AHEAD, grown, slots_top, zeros
from cutwater.state.edges import other_end
from cutwater.state.graph import GraphView
from cutwater.state.replicas import HEAD

_REGION, _WANTED, _MEMBER, _SEED, _WORK = range(5)
"""The indexes in `_Transfer.tally`. A region's number is its part plus one, so that 0 means none."""


class _Transfer(NamedTuple):
    proposed: Array
    supply: Array  # the edges that each real part still has to give
    members: Array  # the vertices that the region starts from
    tally: Array


def transfer_excess(plan: Plan, overshoot: float, work: int) -> Iterator[int]:
    """Plan every part down to the cap, or to nothing if it is dropped. Yields the work done.

    A part gives `overshoot` more than it must, down to the mean at most, which leaves the searches room.
    """
    loads = plan.graph.replicas.loads.copy()
    kept = loads[: plan.k]
    excess = np.maximum(kept - plan.cap, 0)
    spare = np.minimum((overshoot * excess).astype(np.int64), plan.cap + loads.sum() // -plan.k)
    supply = np.concatenate([excess + spare, loads[plan.k :]])
    if supply.any():
        demand = fill_lightest(kept - supply[: plan.k], int(supply.sum()))
        yield from _propose_regions(plan, supply, demand, work)
        yield from _adopt(plan, work)


def _slices(plan: Plan, size: int) -> Iterator[slice]:
    """Slices of the edge table, up to its length at the start."""
    top = plan.graph.edges.slots.top
    return (slice(start, min(start + size, top)) for start in range(0, top, size))


def _propose_regions(plan: Plan, supply: Array, demand: Array, work: int) -> Iterator[int]:
    """Grow a region for each part with `demand`, and record its edges in `plan.proposed`."""
    vertices, heap, giving = zeros(0, VERTEX), zeros(0, np.int32), np.append(supply > 0, False)
    for edge_slice in _slices(plan, work):
        rows, vertices = plan.rows[edge_slice], grown(vertices, len(plan.graph.replicas.bits))
        for end in ("src", "dst"):
            np.add.at(vertices["unplaced"], rows[end][giving[rows["published"]]], np.int32(1))
        yield len(rows) // 2
    starters = np.flatnonzero(vertices["unplaced"]).astype(np.int32)
    starters = starters[np.argsort(vertices["unplaced"][starters], kind="stable")]  # hubs fit anywhere
    yield len(starters)

    tally = np.zeros(5, np.int64)
    for part in np.flatnonzero(demand).tolist():
        members = starters[plan.view().replicas.bits[starters, HEAD + (part >> 6)] >> (part & 63) & 1 == 1]
        yield len(starters) // 4
        tally[:_SEED], size, done = (part + 1, demand[part], 0), np.zeros(1, np.int64), False
        while not done:
            graph = plan.view()
            vertices, heap = grown(vertices, len(graph.replicas.bits)), grown(heap, len(graph.replicas.bits))
            tally[_WORK] = 0
            transfer = _Transfer(plan.proposed, supply, members, tally)
            done = _grow(graph, Boundary(vertices, heap, size), transfer, work)
            yield int(tally[_WORK])


def _adopt(plan: Plan, work: int) -> Iterator[int]:
    """Assign the proposed edges in the plan."""
    for edge_slice in _slices(plan, work // ASSIGN_WORK + 1):
        edges = (edge_slice.start + np.flatnonzero(plan.proposed[edge_slice])).astype(np.int32)
        plan.assign(edges, plan.proposed[edges] - np.int16(1))
        plan.proposed[edges] = 0
        yield ASSIGN_WORK * len(edges)


@inline
def _is_offered(graph: GraphView, transfer: _Transfer, edge: int) -> bool:
    part = graph.edges.rows[edge].published
    return part != NOWHERE and transfer.supply[part] > 0 and not transfer.proposed[edge]


@inline
def _take(graph: GraphView, transfer: _Transfer, edge: int) -> None:
    transfer.proposed[edge] = transfer.tally[_REGION]
    transfer.supply[graph.edges.rows[edge].published] -= 1
    transfer.tally[_WANTED] -= 1


@subroutine
def _admit(graph: GraphView, boundary: Boundary, transfer: _Transfer, vertex: int) -> None:
    """Add a vertex to the region, if it is new there, and take its edges to the region's other vertices."""
    vertices, pool, tally = boundary.vertices, graph.adjacency.pool, transfer.tally
    if vertices[vertex].region == tally[_REGION]:
        return
    vertices[vertex].region, vertices[vertex].place = tally[_REGION], OUT
    start, end = list_bounds(graph.adjacency, vertex)
    tally[_WORK] += end - start + 1
    for i in range(start, end):
        prefetch(graph.edges.rows, pool[min(i + AHEAD, end - 1)])
        other = other_end(graph.edges, pool[i], vertex)
        is_inner = tally[_WANTED] > 0 and vertices[other].region == tally[_REGION]
        if is_inner and _is_offered(graph, transfer, pool[i]):
            _take(graph, transfer, pool[i])
            vertices[vertex].unplaced -= 1
            vertices[other].unplaced -= 1
            if vertices[other].place != OUT:
                sift_up(boundary, other, vertices[other].place)
    if vertices[vertex].unplaced > 0:
        boundary.size[0] += 1
        sift_up(boundary, vertex, boundary.size[0] - 1)


@subroutine
def _reach(graph: GraphView, boundary: Boundary, transfer: _Transfer, edge: int) -> None:
    """Take an edge if it is on offer, and admit its ends."""
    if transfer.tally[_WANTED] and _is_offered(graph, transfer, edge):
        _take(graph, transfer, edge)
        for side in range(2):
            end = natural(graph.edges.rows[edge].dst if side else graph.edges.rows[edge].src)
            entry = boundary.vertices[end]
            entry.unplaced -= 1
            if entry.region == transfer.tally[_REGION] and entry.place != OUT:
                sift_up(boundary, end, entry.place)
            _admit(graph, boundary, transfer, end)


@kernel
def _grow(graph: GraphView, boundary: Boundary, transfer: _Transfer, work: int) -> bool:
    """Grow the current region for about `work` edges read, and return whether it is finished."""
    tally = transfer.tally
    while tally[_WANTED] and tally[_WORK] < work:
        if tally[_MEMBER] < len(transfer.members):
            _admit(graph, boundary, transfer, natural(transfer.members[tally[_MEMBER]]))
            tally[_MEMBER] += 1
        elif boundary.size[0]:
            start, end = list_bounds(graph.adjacency, pop(boundary))
            tally[_WORK] += (end - start) // 2 + 1
            for edge in graph.adjacency.pool[start:end]:
                _reach(graph, boundary, transfer, natural(edge))
        elif tally[_SEED] < slots_top(graph.edges.slots):
            _reach(graph, boundary, transfer, tally[_SEED])
            tally[_SEED] += 1
        else:
            return True  # deletes have taken the rest
    return tally[_WANTED] == 0
