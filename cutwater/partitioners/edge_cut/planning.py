"""Plans new parts for the whole graph. It works on a copy, so it can run on a second thread."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.background import Steps, finished
from cutwater.partitioners.edge_cut.limits import limits_of
from cutwater.partitioners.multilevel.cycles import QUICK, THOROUGH, CycleEffort, NodePartition
from cutwater.partitioners.multilevel.model import linked
from cutwater.partitioners.multilevel.problem import Problem
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.settings import Settings
from cutwater.state.edges import placed_pairs

_POLISH_CYCLES, _POLISH_GAIN = 3, 0.002


class VertexPlan(NamedTuple):
    vertices: Array  # slots, in an order that keeps clusters together
    parts: Array
    degrees: Array  # each vertex's degree when the plan was begun


class _VertexProblem(Problem):
    """The problem of partitioning a graph's vertices. `pairs` are its edges, and `where` each slot's part."""

    def __init__(self, pairs: Array, where: Array, settings: Settings, seed: int) -> None:
        k, firsts = settings.k, np.bincount(pairs[:, 0], minlength=len(where))
        present = firsts > 0
        present[pairs[:, 1]] = True
        self._slots = np.flatnonzero(present).astype(np.int32)
        nodes = np.cumsum(present, dtype=np.int32) + np.int32(k - 1)
        weights = np.zeros((k + len(self._slots), 2), np.int64)
        model = linked(nodes.take(pairs), np.ones(len(pairs), np.int32), weights, k)
        limits = limits_of(settings, k, len(self._slots), int(model.starts[-1]))
        self._degrees = np.diff(model.starts[k:])
        weights[k:] = limits.weights(self._degrees)
        super().__init__(model, limits.caps, where[self._slots], firsts[self._slots], seed)

    def plan_of(self, partition: NodePartition) -> VertexPlan:
        k = len(self.caps)
        order = np.argsort(partition.ranks[k:])
        return VertexPlan(self._slots[order], partition.where[k:][order], self._degrees[order])


def first_plan(pairs: Array, slots: int, settings: Settings) -> Steps[VertexPlan]:
    problem = _VertexProblem(pairs, np.full(slots, NOWHERE, np.int16), settings, settings.seed)
    found = yield from problem.fresh(CycleEffort())
    return problem.plan_of((yield from problem.improved(found, CycleEffort())))


def next_plan(
    rows: Array, where: Array, settings: Settings, number: int, price: float, budget: float
) -> Steps[VertexPlan]:
    """Plan from a copy of the edge table's `rows`. Even plans start afresh, odd ones from `where`."""
    problem = _VertexProblem(placed_pairs(rows), where, settings, settings.seed ^ number)
    yield len(rows)
    del rows
    start = (yield from problem.fresh(QUICK)) if number % 2 == 0 else None
    found = yield from problem.improved(start, QUICK, price, budget)
    return problem.plan_of(found)


def task_plan(
    rows: Array, where: Array, settings: Settings, price: float, budget: float
) -> Steps[VertexPlan]:
    """The better of a plan from the present parts and a fresh one, for a resize or a rebalance."""
    problem, found = _VertexProblem(placed_pairs(rows), where, settings, settings.seed), []
    yield len(rows)
    del rows
    for start in None, (yield from problem.fresh(THOROUGH)):
        found.append((yield from problem.improved(start, THOROUGH, price, budget)))
    return problem.plan_of(problem.best_within(found, budget))


def polishing(pairs: Array, where: Array, settings: Settings) -> Generator[float, None, VertexPlan]:
    """Run rounds of fresh partitions and V-cycles until one gains little. Yields the share that is done."""
    problem, done = _VertexProblem(pairs, where, settings, settings.seed ^ 1), 0.0
    best = finished(problem.improved(None, THOROUGH))
    while True:
        before = problem.badness(best)
        for found in best, finished(problem.fresh(THOROUGH)), finished(problem.fresh(THOROUGH)):
            for _ in range(_POLISH_CYCLES):
                found = finished(problem.improved(found, THOROUGH))
                done += (1 - done) / (6 * _POLISH_CYCLES)  # nobody knows how many rounds there will be
                yield done
            best = min(best, found, key=problem.badness)
        if problem.badness(best) >= (before[0], (1 - _POLISH_GAIN) * before[1]):
            return problem.plan_of(best)
