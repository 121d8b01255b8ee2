"""A search's proposal: moves of edges that gain together. Searches change nothing, so all cores can run them.

Another proposal may be carried out between a search and its own. So each is counted again as it is made, and
taken back unless it still gains and keeps to the cap and the budget.
"""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, natural, subroutine
from cutwater.partitioners.refinement.costs import (
    NO_GAIN,
    CostTerms,
    load_price,
    replica_cost,
    surcharge,
)
from cutwater.partitioners.refinement.migration import move
from cutwater.state.edges import PENDING_MOVES
from cutwater.state.graph import GraphView
from cutwater.state.replicas import Replicas, edges_on

MOST_MOVES = 1024
"""The most moves in one proposal."""


class Proposals(NamedTuple):
    """The moves of several proposals, one after another."""

    edges: Array  # int32
    parts: Array  # int16[n, 2]: the part that each edge is on, and the one that it is to go to


def new_proposals(size: int) -> Proposals:
    return Proposals(np.empty(size, np.int32), np.empty((size, 2), np.int16))


@inline
def propose(proposals: Proposals, at: int, edge: int, old: int, new: int) -> int:
    """Write a move at index `at`, unless the edge stays. Returns the next index."""
    at = natural(at)
    proposals.edges[at], proposals.parts[at, 0], proposals.parts[at, 1] = edge, old, new
    return at + (old != new)


@inline
def _end_gain(replicas: Replicas, costs: Array, terms: CostTerms, vertex: int, old: int, new: int) -> int:
    saved = replica_cost(costs, surcharge(replicas, terms, old), edges_on(replicas, vertex, old) - 1, 1)
    return saved - replica_cost(costs, surcharge(replicas, terms, new), edges_on(replicas, vertex, new), 1)


@subroutine
def carry_out(
    graph: GraphView, costs: Array, terms: CostTerms, edges: Array, parts: Array, limits: Array
) -> int:
    """Make a proposal's moves and return their gain, or else NO_GAIN. `limits` is scratch for each part."""
    replicas, rows, tally = graph.replicas, graph.edges.rows, graph.edges.tally
    for i, edge in enumerate(edges):
        if rows[natural(edge)].part != parts[i, 0]:
            return NO_GAIN
        limits[natural(parts[i, 1])] = max(replicas.loads[natural(parts[i, 1])], terms.cap)
    gain, moves_before = 0, tally[PENDING_MOVES]
    for i, edge in enumerate(edges):
        row, old, new = rows[natural(edge)], natural(parts[i, 0]), natural(parts[i, 1])
        gain += load_price(replicas, terms, old, -0.5) - load_price(replicas, terms, new, 0.5)
        gain += _end_gain(replicas, costs, terms, natural(row.src), old, new)
        if row.dst != row.src:
            gain += _end_gain(replicas, costs, terms, natural(row.dst), old, new)
        move(graph, natural(edge), new)
    gain -= terms.move_price * (tally[PENDING_MOVES] - moves_before)
    fits = tally[PENDING_MOVES] <= max(terms.budget, moves_before)
    for part in parts[:, 1]:
        fits &= replicas.loads[natural(part)] <= limits[natural(part)]
    if fits and gain >= terms.threshold:
        return gain
    for i, edge in enumerate(edges):
        move(graph, natural(edge), natural(parts[i, 0]))
    return NO_GAIN
