"""Sweeps a draft of the edges, so that a number of moves gains the most that it can.

A move's price rises as the allowance runs out, and an edge that returns to its real part refunds its move.
The allowance is released a little at each sweep. So the price settles where the available gains just use it
up, and an early, poor gain is given up for a later and better one.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.planning.shadow import Shadow
from cutwater.partitioners.refinement.costs import replica_costs
from cutwater.partitioners.refinement.placing import place_cheapest
from cutwater.partitioners.refinement.search import CREDIT, VISITS, Bounds, SearchEffort, new_search
from cutwater.partitioners.refinement.sweeping import LINKS_PER_EDGE_READ, search_on
from cutwater.schemas.settings import Settings

_RAMP = 0.6
"""The share of the sweeps over which the allowance is released."""
_FIRST_RESERVE, _LAST_RESERVE = 0.3, 0.1
"""The share of the spare moves over which the price rises. A wide range is steady, a narrow one thrifty."""
_SWEEP_WORK = 16
"""The work per edge after which a sweep stops queueing, as changing prices can move edges in circles."""
_NO_QUEUE = 1e-9
"""A tiny temperature, which turns the queue off: a search with any temperature queues nothing."""
_PLACING_WORK = 40
"""The search work that follows each new edge, in edges read."""
_STEP_WORK = 150_000


class Sweep(NamedTuple):
    concavity: float = 1.0
    temperature: float = 0.0


def annealing(concavity: float, sweeps: int) -> tuple[Sweep, ...]:
    """An annealing schedule: cool from a temperature of `concavity` to 0, then flatten costs to a count."""
    cooling = (Sweep(concavity, temperature) for temperature in np.linspace(concavity, 0, sweeps).tolist())
    return (*cooling, Sweep(0.5), Sweep(0.2), Sweep(0.03))


class Refiner(Iterator[int]):
    """Each step is a piece of a sweep, and yields its work. The draft ends with at most `allowance` moves."""

    def __init__(
        self, shadow: Shadow, settings: Settings, effort: SearchEffort, sweeps: Sequence[Sweep]
    ) -> None:
        self._shadow, self._effort, self._sweeps = shadow, effort, sweeps
        self._search = new_search(settings, settings.seed)
        self.allowance = self.budget = 0.0
        """The most moves that the draft may hold in the end, and now."""
        self._begun = self._first_moves = self._work_left = 0
        self._reserve = 0.0

    @property
    def share(self) -> float:
        return self._begun / (len(self._sweeps) + 1)

    def place(self, edges: Array, cap: int, search: bool) -> None:
        """Plan parts for new edges, and perhaps improve the draft around them."""
        placed, tally = int(self._shadow.loads.sum()), self._search.tally
        place_cheapest(self._shadow.view(), self._search, edges, placed, placed + len(edges), cap)
        if search and len(edges):
            visits, tally[VISITS] = tally[VISITS], 0
            self._search_on(_PLACING_WORK * len(edges), 0.0, cap)
            tally[VISITS] = visits

    def __next__(self) -> int:
        tally = self._search.tally
        if not self._shadow.loads.any():
            raise StopIteration
        if not tally[VISITS] and (tally[CREDIT] > 0 or self._work_left < 0 or not self._begun):
            self._begin_sweep()
        visits, temperature = int(tally[VISITS]), self._sweeps[self._begun - 1].temperature
        spent = self._search_on(
            _STEP_WORK, temperature or _NO_QUEUE * (self._work_left < 0), self._shadow.cap
        )
        self._work_left -= spent
        return LINKS_PER_EDGE_READ * spent + visits - int(tally[VISITS])

    def _begin_sweep(self) -> None:
        if self._begun == len(self._sweeps):
            self._search = self._search._replace(costs=replica_costs(1.0))
            raise StopIteration
        graph, first = self._shadow.graph, self._first_moves if self._begun else self._shadow.moves
        self._search = self._search._replace(costs=replica_costs(self._sweeps[self._begun].concavity))
        self._first_moves, self._begun = first, self._begun + 1
        ramp = min(self._begun / (_RAMP * len(self._sweeps)), 1.0)
        spare = max(abs(self.allowance - first), self.allowance / 4)
        self._reserve = spare * (_FIRST_RESERVE + ramp * (_LAST_RESERVE - _FIRST_RESERVE))
        start = min(first + self._reserve / 2, self.allowance if first <= self.allowance else np.inf)
        self.budget = start + ramp * (self.allowance - start)
        self._search.tally[VISITS], self._work_left = graph.ids.slots.top, _SWEEP_WORK * graph.edge_count

    def _search_on(self, work: int, temperature: float, cap: int) -> int:
        shadow, tally, edges = self._shadow, self._search.tally, int(self._shadow.loads.sum())
        effort, tally[CREDIT] = (
            self._effort._replace(reserve=self._reserve / edges, temperature=temperature),
            work,
        )
        bounds = Bounds(edges, cap, float(self.budget))
        search_on(shadow.view(), self._search, effort, shadow.graph.ids.slots.top, bounds)
        return work - int(tally[CREDIT])
