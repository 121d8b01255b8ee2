"""`cg-dgp-plus`, the default: CG-DGP's placing and edge groups, plus set-cover refinement, within a budget.

A commit's edges are placed in steps. After each, a `search` of bounded work refines vertices (`set_cover`)
and moves groups (`edge_groups`). docs/reference/algorithms.md describes the method. The constants were chosen
on the eight benchmark graphs and as-733 together, and the rule for large graphs on actor.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.base import Partitioner, Passes, place_in_passes
from cutwater.partitioners.cg_dgp.replanning import Replanner
from cutwater.partitioners.compact import place_compactly
from cutwater.partitioners.multilevel.edges import star_parts, thorough_parts
from cutwater.partitioners.refinement.migration import move_each, running_cap
from cutwater.partitioners.refinement.placing import mark_deleted, place_cheapest
from cutwater.partitioners.refinement.replica_cap import Caps
from cutwater.partitioners.refinement.search import (
    CREDIT,
    VISITS,
    Search,
    SearchEffort,
    new_search,
    search_on,
)
from cutwater.partitioners.registry import effort_of
from cutwater.partitioners.schedule import MOST_THROTTLE, throttle_for
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.settings import Settings
from cutwater.state.edges import write_parts
from cutwater.state.graph import Graph, GraphView
from cutwater.state.replicas import assign_all

_LIVE = SearchEffort(rate=0.005, load_price=0.03, move_price=0.02, reserve=0.05, temperature=0.0)
_THOROUGH = _LIVE._replace(rate=0.0005)
_POLISHING = _LIVE._replace(rate=0.0002, move_price=0.0)

_WORK_PER_EVENT = 160
"""The most search work per event, in edges read."""
_SWEEPS = 256
"""How many sweeps over all vertices the search makes while as many events come as the graph has edges."""
_CACHED_EDGES = 2_000_000
"""The edge count past which the graph outgrows the CPU's caches, so that slower work must gain more."""
_STEP_DIVISOR, _LEAST_STEP = 8, 64
"""A placing step adds at most an eighth to the graph, so that its shape forms as it grows, in any batch."""

_IDLE_WORK = 500_000
"""The edges read in one idle step: some tens of milliseconds, after which the agent looks for input."""
_WAKE_SHARE = 0.01
"""Once idle work gains nothing, it rests until this share of the edges has changed."""

_BACKLOG_SWEEPS = 3
_REVISING_SWEEPS = 4
_ANNEALING = [(1.0, temperature, 12) for temperature in np.linspace(1.5, 0, 8).tolist()]
_FINISHING = [(0.5, 0.0, 2), (0.2, 0.0, 2), (0.03, 0.0, 2)]
"""The stages of polish, as concavity, temperature and sweeps. It ends near the plain count of replicas."""
_UNBOUNDED = 1 << 62


class CgDgpPlus(Partitioner):
    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        self._search = new_search(settings, settings.seed)
        self._reserve = _LIVE.reserve * float(settings.options["migration-budget"])
        self._is_low_effort, self._throttle = effort_of(settings) == "low", 1.0
        self._caps, self._replanner = Caps(settings), Replanner(graph, settings)
        self._changed_since_idle = np.inf  # edges changed since idle work last found no gain
        self._idle_visits = self._idle_replicas = 0  # what is left of an idle sweep, and the count before it

    @property
    def is_migrating(self) -> bool:
        return self._replanner.is_migrating

    def place(self, edges: Array, cap: int, budget: float) -> None:
        deleted = self.graph.select(live=False, placed=False)
        events = len(edges) + len(deleted)
        self._changed_since_idle += events
        self._throttle = MOST_THROTTLE if self._is_low_effort else throttle_for(events, self.graph.edge_count)
        self._replanner.schedule.note(events, self._throttle)
        if self.is_migrating:
            self._replanner.place(edges, cap, budget)
        else:
            self._place_and_search(edges, deleted, cap, budget)
        self._replanner.proceed(events, cap, budget, self.spare_bytes)

    def _place_and_search(self, edges: Array, deleted: Array, cap: int, budget: float) -> None:
        graph = self.graph.view()
        placed, final = self.graph.edge_count, self.graph.edge_count + len(edges)
        self._idle_visits = 0 if not final else self._idle_visits
        self._caps.enforce_on_edges(graph, cap)  # first, so that forced moves come first in the budget
        mark_deleted(graph, self._search, deleted)
        if len(deleted) and placed:
            self._search_after(graph, len(deleted), placed, running_cap(cap, placed, final), budget)
        while len(edges):
            step, edges = np.split(edges, [max(placed // _STEP_DIVISOR, _LEAST_STEP)])
            place_cheapest(graph, self._search, step, placed, final, cap)
            placed += len(step)
            self._search_after(graph, len(step), placed, running_cap(cap, placed, final), budget)
        self._caps.enforce(graph, cap)

    def place_backlog(self, edges: Array, cap: int) -> None:
        self.graph.drop_unpublished()
        self._replanner.schedule.rest(len(edges))
        has_no_choice = cap == 1 or self.settings.k == 1
        if has_no_choice and not self._caps.bounds_replicas:
            parts = (np.arange(len(edges)) % self.settings.k).astype(np.int16)
            assign_all(self.graph.replicas, self.graph.pairs_of(edges), parts)
            return write_parts(self.graph.edges, edges, parts)
        if self._is_low_effort and not self._caps.bounds_replicas:
            return place_in_passes(self.graph, edges, self.place_passes)
        for _ in range(1 + self._caps.bounds_replicas):  # the first time shows where the replicas will be
            self._start_from(edges, star_parts(self.graph, edges, self.settings), cap)
        if self._caps.bounds_replicas:
            self._sweep(self._search, _LIVE, _BACKLOG_SWEEPS, cap)
            self._caps.enforce(self.graph.view(), cap)
        return None

    def place_passes(self, passes: Passes) -> Iterator[Array]:
        return place_compactly(self.graph, self.settings, passes, effort_of(self.settings))

    def join_backlog(self, edges: Array, cap: int) -> None:
        self.graph.drop_unpublished()
        place_cheapest(self.graph.view(), self._search, edges, 0, len(edges), cap)
        self.refine_backlog(cap)

    def refine_backlog(self, cap: int) -> None:
        self._sweep(self._search, _LIVE, _REVISING_SWEEPS, cap)

    def improve(self, cap: int, budget: float) -> bool:
        """Do an idle step: advance a plan if there is one, and else sweep until a sweep gains nothing."""
        was_migrating = self.is_migrating
        self._replanner.proceed(None, cap, budget, self.spare_bytes)
        if self._replanner.is_busy or was_migrating:
            return True
        may_gain = self._sweep_while_idle(cap, budget)
        if self._caps.bounds_replicas:
            self._caps.enforce(self.graph.view(), cap)
        return may_gain

    def _sweep_while_idle(self, cap: int, budget: float) -> bool:
        graph, tally = self.graph, self._search.tally
        if budget < 1 or not graph.edge_count or self._changed_since_idle < _WAKE_SHARE * graph.edge_count:
            return False
        if not self._idle_visits:
            self._idle_visits, self._idle_replicas = graph.ids.slots.top, graph.replica_count
        visits = min(self._idle_visits, _IDLE_WORK)
        tally[CREDIT], tally[VISITS] = _IDLE_WORK, visits
        self._run(graph.view(), self._search, _THOROUGH, graph.edge_count, cap, budget)
        self._idle_visits -= visits - int(tally[VISITS])
        if not self._idle_visits and graph.replica_count >= self._idle_replicas:
            self._changed_since_idle = 0
        return self._changed_since_idle > 0

    def polish(self, cap: int) -> Iterator[float]:
        """Anneal the best of the present parts and fresh ones. The result is kept only if it is better."""
        graph, stages = self.graph, _ANNEALING + _FINISHING
        self._replanner.stop()
        if graph.replica_count == graph.vertex_count:
            return
        edges = np.flatnonzero(graph.parts != NOWHERE).astype(np.int32)
        for parts in thorough_parts(graph, edges, self.settings):
            with self._undone_if_worse(edges, cap):
                self._start_from(edges, parts, cap)
        with self._undone_if_worse(edges, cap):
            for done, (concavity, temperature, sweeps) in enumerate(stages, 1):
                yield done / (len(stages) + 1)
                search = new_search(self.settings, self.settings.seed ^ done, concavity)
                self._sweep(search, _POLISHING._replace(temperature=temperature), sweeps, cap)

    @contextmanager
    def _undone_if_worse(self, edges: Array, cap: int) -> Iterator[None]:
        graph = self.graph
        self._caps.enforce(graph.view(), cap)
        before, parts = graph.replica_count, graph.parts[edges]
        yield
        self._caps.enforce(graph.view(), cap)
        if graph.replica_count > before:
            move_each(graph.view(), edges, parts)

    def _start_from(self, edges: Array, parts: Array, cap: int) -> None:
        move_each(self.graph.view(), edges, parts)
        self._caps.enforce_on_edges(self.graph.view(), cap)
        self._sweep(self._search, _LIVE, _BACKLOG_SWEEPS, cap)

    def _search_after(self, graph: GraphView, events: int, edges: int, cap: int, budget: float) -> None:
        tally = self._search.tally
        tally[CREDIT] = min(tally[CREDIT], 0) + _WORK_PER_EVENT * events  # a hub's overdraft is paid back
        sweeps = int(_SWEEPS / self._throttle) // self.settings.shards or 1  # each shard visits every vertex
        tally[VISITS] = sweeps * min(events, edges) * self.graph.vertex_count // edges
        effort = _LIVE._replace(rate=_LIVE.rate * max(edges / _CACHED_EDGES, 1.0) ** 0.5)
        self._run(graph, self._search, effort, edges, cap, budget)

    def _sweep(self, search: Search, effort: SearchEffort, sweeps: int, cap: int) -> None:
        """Sweep over all the vertices several times, with no budget on moves."""
        search.tally[CREDIT], search.tally[VISITS] = _UNBOUNDED, sweeps * self.graph.ids.slots.top
        self._run(self.graph.view(), search, effort, self.graph.edge_count, cap, np.inf)

    def _run(
        self, graph: GraphView, search: Search, effort: SearchEffort, edges: int, cap: int, budget: float
    ) -> None:
        effort = effort._replace(reserve=self._reserve)
        search_on(graph, search, effort, self.graph.ids.slots.top, edges, cap, float(budget))
