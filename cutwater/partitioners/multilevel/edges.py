"""Plans the parts of all the edges: a multilevel partition of their `stars`, and then sweeps of set cover."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.background import Steps, finished
from cutwater.partitioners.multilevel.cycles import QUICK, THOROUGH
from cutwater.partitioners.multilevel.problem import Problem
from cutwater.partitioners.multilevel.stars import Stars, homes_of, stars_of
from cutwater.partitioners.refinement.replica_cap import Caps, vertex_epsilon_of
from cutwater.partitioners.refinement.scratch_graph import scratch_graph, sweep_graph
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.settings import Settings
from cutwater.state.arrays import NO_SLOT
from cutwater.state.edges import PENDING_MOVES, placed_pairs
from cutwater.state.graph import Graph
from cutwater.state.replicas import (
    REPLICAS,
    replica_counts,
)

_STARS_SLACK = 2 / 3
"""The share of each epsilon that the partition of the stars may use. The sweeps need the rest."""
_STARS_BUDGET, _SWEEPS_BUDGET = 0.8, 0.95
"""The shares of the move budget for the stars' partition, and for the whole plan. New edges need the rest."""
_FRESH_BUDGET = 0.6
"""A plan starts afresh only with a budget above this many moves per edge, and else from the present parts."""
_STARS_PRICE = 0.01
"""The starting price of one move, in replicas. It rises until the moves fit the budget."""
_THOROUGH_CYCLES = 2
_SWEEPS = 2


class Proposal(NamedTuple):
    rows: Array  # a copy of the edge table when the plan was begun, with the planned `part`
    leaving: Array  # whether most of each vertex's edges move. A last False stands for newer slots
    replicas: int
    moves: int


def star_parts(graph: Graph, edges: Array, settings: Settings) -> Array:
    """Fresh parts for these edges, numbered to overlap the published ones."""
    stars = stars_of(graph.pairs_of(edges), settings.k, _bounded_replicas(graph, settings))
    problem = _problem(stars, graph.edges.rows["published"][edges], settings, settings.seed)
    return finished(problem.fresh(QUICK)).where.take(stars.owners)


def thorough_parts(graph: Graph, edges: Array, settings: Settings) -> Iterator[Array]:
    """Yield two high-effort `star_parts` for a placed graph, one per link model, as either may win."""
    for discounted in None, replica_counts(graph.replicas):
        stars = stars_of(graph.pairs_of(edges), settings.k, _bounded_replicas(graph, settings), discounted)
        problem = _problem(stars, graph.edges.rows["published"][edges], settings, settings.seed)
        found = finished(problem.fresh(THOROUGH))
        for _ in range(_THOROUGH_CYCLES):
            found = finished(problem.improved(found, THOROUGH))
        yield found.where.take(stars.owners)


def begin_proposal(graph: Graph, settings: Settings, number: int, budget: float) -> Steps[Proposal]:
    """Copy the graph, and return the steps that plan on the copy. They can run on another thread."""
    rows, replicas = graph.rows.copy(), _bounded_replicas(graph, settings)
    return _propose(rows, replicas, settings, settings.seed ^ number, budget)


def _bounded_replicas(graph: Graph, settings: Settings) -> Array | None:
    """Each vertex's replica count, or None without `--vertex-epsilon` or before any edge is placed."""
    is_needed = graph.edge_count and vertex_epsilon_of(settings) < np.inf
    return replica_counts(graph.replicas) if is_needed else None


def _propose(
    rows: Array, replicas: Array | None, settings: Settings, seed: int, budget: float
) -> Steps[Proposal]:
    k, is_placed = settings.k, rows["part"] != NOWHERE
    pairs, old = placed_pairs(rows), rows["published"][is_placed]
    problem = _problem(stars := stars_of(pairs, k, replicas), old, settings, seed)
    yield 2 * len(pairs)
    found = (yield from problem.fresh(QUICK)) if budget > _FRESH_BUDGET * len(pairs) else None
    if not found or problem.moves(found) > _STARS_BUDGET * budget:
        found = yield from problem.improved(found, QUICK, _STARS_PRICE * stars.unit, _STARS_BUDGET * budget)
    new = found.where.take(stars.owners)
    del problem, stars, found
    rows["src"][~is_placed], rows["part"][is_placed] = NO_SLOT, new
    uses = np.bincount(pairs.ravel())
    scratch = scratch_graph(rows, pairs, new, uses, k)
    scratch.edges.tally[PENDING_MOVES] = np.count_nonzero((new != old) & (old != NOWHERE))
    yield 2 * len(pairs)
    caps, cap = Caps(settings), settings.cap(len(pairs))
    caps.enforce_on_edges(scratch, cap)
    yield from sweep_graph(scratch, settings, seed, _SWEEPS, cap, _SWEEPS_BUDGET * budget)
    caps.enforce(scratch, cap)
    leaving = 2 * np.bincount(pairs[rows["part"][is_placed] != old].ravel(), minlength=len(uses)) > uses
    replica_count, moves = int(scratch.replicas.tally[REPLICAS]), int(scratch.edges.tally[PENDING_MOVES])
    return Proposal(rows, np.append(leaving, False), replica_count, moves)


def _problem(stars: Stars, parts: Array, settings: Settings, seed: int) -> Problem:
    replicas, edges = (-(-int(total) // settings.k) for total in stars.model.weights.sum(axis=0))
    vertex_epsilon = min(vertex_epsilon_of(settings) / 2, settings.k)  # halved: stars only estimate replicas
    margins = np.array([replicas * vertex_epsilon, settings.cap(len(parts)) - edges])
    caps = np.tile((_STARS_SLACK * margins).astype(np.int64) + np.array([replicas, edges]), (settings.k, 1))
    return Problem(stars.model, caps, *homes_of(stars, parts, settings.k), seed)
