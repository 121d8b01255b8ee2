"""Runs the default algorithm's search on a plan, so that a number of moves gains the most that it can.

A move's price rises as the allowance runs out, and an edge that returns to its real part refunds its move.
The allowance is released a little at each sweep. So the price settles where the available gains just use it
up, and an early, poor gain is given up for a later and better one.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.refinement.costs import replica_costs
from cutwater.partitioners.refinement.placing import place_cheapest
from cutwater.partitioners.refinement.search import (
    CREDIT,
    VISITS,
    Search,
    SearchEffort,
    new_search,
    search_on,
)
from cutwater.partitioners.refinement.set_cover import new_cover
from cutwater.partitioners.repartition.plan import Plan
from cutwater.schemas.settings import Settings

_LEAST_PRICE = 0.001
_LOAD_PRICE = 0.03
_RATE = 0.001
_RAMP = 0.6
"""The share of the sweeps over which the allowance is released."""
_FIRST_RESERVE, _LAST_RESERVE = 0.3, 0.1
"""The share of the spare moves over which the price rises. A wide range is steady, a narrow one thrifty."""
_SWEEP_WORK = 4
"""The work per edge after which a sweep stops queueing, as changing prices can move edges in circles."""
_NO_QUEUE = 1e-9
"""A tiny temperature, which turns the queue off: a search with any temperature queues nothing."""
_PLACING_WORK = 40
"""The search work that follows each new edge, in edges read."""
_PLACING_RATE = 0.005


class Sweep(NamedTuple):
    concavity: float
    temperature: float


def annealing(concavity: float, sweeps: int) -> list[Sweep]:
    """An annealing schedule: cool from a temperature of `concavity` to 0, then flatten costs to a count."""
    cooling = [Sweep(concavity, temperature) for temperature in np.linspace(concavity, 0, sweeps).tolist()]
    return cooling + [Sweep(flatter, 0.0) for flatter in (0.5, 0.2, 0.03)]


class Refiner:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._placing = new_search(settings, settings.seed)
        self._draws = np.random.default_rng(settings.seed)
        self.budget = 0.0
        """The most moves that the plan may hold now."""
        self._reserve = 0.0
        self.share = 0.0

    def place(self, plan: Plan, edges: Array, cap: int, search: bool) -> None:
        """Plan parts for new edges, and perhaps improve the plan around them."""
        placed = int(plan.loads.sum())
        place_cheapest(plan.view(), self._placing, edges, placed, placed + len(edges), cap)
        if search and len(edges):
            self._placing.tally[CREDIT] = _PLACING_WORK * len(edges)
            self._search(plan, self._placing, _PLACING_RATE, 0.0, cap)

    def refine(
        self, plan: Plan, allowance: Callable[[], float], sweeps: Sequence[Sweep], work: int
    ) -> Iterator[int]:
        """Sweep the plan, so that it ends with at most `allowance()` moves. Yields the work done."""
        search, first = new_search(self._settings, 0), plan.moves
        spare = max(abs(allowance() - first), allowance() / 4)
        for done, (concavity, temperature) in enumerate(sweeps):
            ramp = min((done + 1) / (_RAMP * len(sweeps)), 1.0)
            self._reserve = spare * (_FIRST_RESERVE + ramp * (_LAST_RESERVE - _FIRST_RESERVE))
            start = first + self._reserve / 2
            self.budget = start + ramp * (allowance() - start)
            seed = int(self._draws.integers(1 << 62))
            search = search._replace(cover=new_cover(plan.k, replica_costs(concavity), seed))
            yield from self._sweep(plan, search, temperature, work)
            self.share = (done + 1) / len(sweeps)

    def _sweep(self, plan: Plan, search: Search, temperature: float, work: int) -> Iterator[int]:
        tally, left = search.tally, _SWEEP_WORK * plan.graph.edge_count
        tally[VISITS] = plan.graph.ids.slots.top
        while tally[VISITS] and plan.loads.any():
            visits, tally[CREDIT] = int(tally[VISITS]), work
            self._search(plan, search, _RATE, temperature or _NO_QUEUE * (left < 0), plan.cap)
            spent = work - int(tally[CREDIT])
            left -= spent
            yield spent + visits - int(tally[VISITS])

    def _search(self, plan: Plan, search: Search, rate: float, temperature: float, cap: int) -> None:
        edges = int(plan.loads.sum())
        effort = SearchEffort(rate, _LOAD_PRICE, _LEAST_PRICE, self._reserve / edges, temperature)
        search_on(plan.view(), search, effort, plan.graph.ids.slots.top, edges, cap, float(self.budget))
