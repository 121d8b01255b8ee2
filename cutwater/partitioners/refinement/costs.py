"""What the searches minimise: the cost of the replicas, plus prices on load and on published moves.

Under `--vertex-epsilon`, a replica on a crowded part has a surcharge. An edge there gets a rebate, which
cancels the surcharge on a typical move. So sparse regions leave a crowded part, and dense ones take their
place.

Costs are integers, in ONEths of a replica, so that every machine makes the same choices.
"""

import functools
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, natural
from cutwater.state.edges import PENDING_MOVES, Edges
from cutwater.state.replicas import Replicas, size_of

ONE = 1 << 16
LEAST_GAIN = ONE >> 13
"""The least gain worth a move. A smaller one is rounding, and could move edges round in circles."""
NO_GAIN = -(1 << 40)

MOST_COUNTED = 4095
"""The edge count past which a replica's cost stops rising."""

_FLOOR_MARGINS = 3
"""An edge's load price stops falling once its part is this many times (cap - mean) below the mean."""
_MOST_SURCHARGE = 4.0 * ONE


class Crowding(NamedTuple):
    """The surcharge on each replica of a part, as a linear function of how many replicas the part has."""

    start: float  # the replica count at which the surcharge begins
    slope: float  # its rise for each replica above `start`. 0 turns the surcharge off
    rebate: float  # the discount on each edge there, as a share of the surcharge


class CostTerms(NamedTuple):
    """The limits and prices by which a candidate move is judged."""

    cap: int
    mean: float
    slope: float  # what an edge costs for each edge that its part is above the mean
    crowding: Crowding
    move_price: int
    budget: float  # the most moves that the commit may publish
    threshold: int  # the least gain for which edges move


@functools.cache
def replica_costs(concavity: float) -> Array:
    """What a replica costs, by its edges: 1 + concavity · ln((edges + 3) / 4), and nothing for none.

    With no concavity this counts replicas. With some, an edge is cheaper on a replica that has many, so small
    replicas drain until one move can free them. The 3 flattens the start of the curve. Without it, a vertex
    of two or three edges would rather split than add to a replica.
    """
    costs = np.zeros(MOST_COUNTED + 1, np.int32)
    costs[1:] = np.round(ONE * (1 + concavity * np.log((np.arange(1, len(costs)) + 3) / 4)))
    return costs


@inline
def cap_only(cap: int) -> CostTerms:
    """Terms with only a cap: no prices and no budget."""
    return CostTerms(cap, 0.0, 0.0, Crowding(0.0, 0.0, 0.0), 0, np.inf, LEAST_GAIN)


@inline
def surcharge(replicas: Replicas, terms: CostTerms, part: int) -> int:
    """The extra cost of a replica on this part because the part has many. 0 without `--vertex-epsilon`."""
    start, slope, _ = terms.crowding
    return int(min(slope * max(size_of(replicas, part) - start, 0.0), _MOST_SURCHARGE)) if slope else 0


@inline
def replica_cost(costs: Array, surcharge: int, edges: int, more: int) -> int:
    """The change in a replica's cost, and its surcharge if it comes or goes, as its `edges` gain `more`."""
    added = costs[np.uint32(min(edges + more, MOST_COUNTED))] - costs[np.uint32(min(edges, MOST_COUNTED))]
    return added + surcharge * ((edges + more > 0) - (edges > 0))


@inline
def load_price(replicas: Replicas, terms: CostTerms, part: int, more: float = 0.0) -> int:
    """The price of one more edge on a part, if its load were `more` higher than now."""
    excess = max(replicas.loads[natural(part)] + more - terms.mean, _FLOOR_MARGINS * (terms.mean - terms.cap))
    return int(terms.slope * excess - terms.crowding.rebate * surcharge(replicas, terms, part))


@inline
def load_cost(replicas: Replicas, terms: CostTerms, part: int, more: int) -> int:
    return more * load_price(replicas, terms, part, more / 2)


@inline
def moves_cost(edges: Edges, terms: CostTerms, moves: int) -> int:
    """The cost of `moves` more published moves. It exceeds any gain if they are over the budget."""
    over = moves > 0 and edges.tally[PENDING_MOVES] + moves > terms.budget
    return -NO_GAIN if over else moves * terms.move_price
