"""`cg-dgp-plus`, the default: CG-DGP's placing and edge groups, plus set-cover refinement, within a budget.

A commit's edges are placed in steps. After each, a `search` of bounded work refines vertices (`set_cover`)
and moves groups (`edge_groups`). Searches move a few edges at a time, so whole clusters are left to the
`planner`. docs/reference/algorithms.md describes the method, and `presets` has its effort.
"""

import math
from collections.abc import Iterator

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.base import Passes, place_in_passes
from cutwater.partitioners.cg_dgp.out_of_core import place_by_regions, place_through_table
from cutwater.partitioners.planning.edge_draft import EdgeDraft
from cutwater.partitioners.planning.edge_problems import Placer, edge_plans, with_draft_rows
from cutwater.partitioners.planning.planner import Goal, Planner
from cutwater.partitioners.planning.plans import Offer, Plan
from cutwater.partitioners.planning.presets import PlanEffort, Preset, edge_preset
from cutwater.partitioners.refinement.migration import running_cap
from cutwater.partitioners.refinement.placing import mark_deleted, place_cheapest
from cutwater.partitioners.refinement.replica_cap import Caps
from cutwater.partitioners.refinement.search import CREDIT, VISITS, Bounds, SearchEffort, new_search
from cutwater.partitioners.refinement.sweeping import search_on
from cutwater.partitioners.registry import MIGRATION_BUDGET, effort_of
from cutwater.schemas.records.replica_deltas import ReplicaDeltas
from cutwater.schemas.settings import Settings
from cutwater.state.arrays import NO_SLOT
from cutwater.state.graph import Graph
from cutwater.steps import Steps, finished

_STEP_DIVISOR, _LEAST_STEP = 8, 64
"""A placing step adds at most an eighth to the graph, so that its shape forms as it grows, in any batch."""

_SAVING_UP_PRICE = 0.5
"""The price of a move, in replicas, while the budget is saved up for a plan that would undo most of them."""
_SETTLING_SHARE = 0.03
"""After a joint plan, the search waits for the other shards while at most this share of edges changes."""
_IDLE_WORK, _IDLE_RATE = 500_000, 0.0005
"""The edges read in one idle step, which takes some tens of milliseconds, and the least gain for each."""
_WAKE_SHARE = 0.01
"""Once idle work gains nothing, it rests until this share of the edges has changed."""

_REVISING_SWEEPS = 4
_POLISHING = SearchEffort(rate=0.0002)
_ANNEALING = [(1.0, temperature, 12) for temperature in np.linspace(1.5, 0, 8).tolist()]
_FINISHING = [(0.5, 0.0, 2), (0.2, 0.0, 2), (0.03, 0.0, 2)]
"""The stages of polish, as concavity, temperature and sweeps. It ends near the plain count of replicas."""


class CgDgpPlus(Planner[EdgeDraft]):
    _drafts_without_plan = True

    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        self._search, self._caps = new_search(settings, settings.seed), Caps(settings)
        self._settling = 0, 0.0  # the replicas before a joint plan, and the events that it may yet take
        self._changed_since_idle = np.inf  # edges changed since idle work last found no gain
        self._idle_visits = self._idle_replicas = 0  # what is left of an idle sweep, and the count before it

    @property
    def _preset(self) -> Preset:
        return edge_preset(
            effort_of(self.settings),
            self.graph.edges.slots.taken * self.settings.shards,
            self.graph.ids.slots.taken,
        )

    @property
    def _objective(self) -> int:
        return self.graph.replica_count

    @property
    def _level(self) -> float:
        return math.log(max(self.graph.rf, 1.0))

    @property
    def _is_within_caps(self) -> bool:
        return bool(self.graph.replicas.loads.max() <= self.settings.cap(self.graph.edge_count))

    def _offers(self, goal: Goal, budget: float, seed: int) -> Steps[list[Offer]] | None:
        method = goal.effort.method
        if self._caps.bounds_replicas:  # regions put the dense core on a few parts
            method = method._replace(expansions=())
        if self.settings.shards > 1 or not (method.starts or method.expansions):
            return None
        price = max(goal.price, goal.effort.search.move_price)
        planning = edge_plans(self.graph, self.settings, method, seed, price, budget)
        return with_draft_rows(planning, len(self.graph.edges.rows), len(self.graph.rows))

    def _draft_of(self, plan: Plan | None, goal: Goal) -> EdgeDraft:
        return EdgeDraft(self.graph, self.settings, plan, goal, self._search)

    def _place(self, edges: Array, events: int, cap: int, budget: float) -> None:
        self._changed_since_idle += events
        if self._draft:
            return self._draft.place(edges, cap)
        view, deleted = self.graph.view, self.graph.select(live=False, placed=False)
        budget = 0 if self._is_settling(events) else budget
        placed, final = self.graph.edge_count, self.graph.edge_count + len(edges)
        self._idle_visits = 0 if not final else self._idle_visits
        self._caps.enforce_on_edges(view(), cap)  # first, so that forced moves come first in the budget
        mark_deleted(view(), self._search, deleted)
        if len(deleted) and placed:
            self._search_after(len(deleted), Bounds(placed, running_cap(cap, placed, final), float(budget)))
        while len(edges):
            step, edges = np.split(edges, [max(placed // _STEP_DIVISOR, _LEAST_STEP)])
            place_cheapest(view(), self._search, step, placed, final, cap)
            placed += len(step)
            self._search_after(len(step), Bounds(placed, running_cap(cap, placed, final), float(budget)))
        return self._caps.enforce(view(), cap)

    def place_backlog(self, edges: Array, cap: int) -> None:
        graph, effort = self.graph, self._preset.backlog
        if (cap == 1 or self.settings.k == 1) and not self._caps.bounds_replicas:  # there is no choice
            graph.parts[graph.rows["src"] != NO_SLOT] = np.arange(len(edges)) % self.settings.k
            return graph.assign_rows()
        if effort_of(self.settings) == "low" and not self._caps.bounds_replicas:
            return place_in_passes(graph, edges, self.place_passes)
        graph.release_index()
        placer = Placer(graph, self.settings, effort.search)
        if self._caps.bounds_replicas:  # the first plan shows where the replicas will be
            effort = edge_preset("normal", 0, 0).backlog
            effort = effort._replace(method=effort.method._replace(expansions=()))
            for _ in range(2):
                finished(placer.start_from(self._planned(effort)[0].plan, len(effort.sweeps)))
            finished(placer.sweep(self._search, effort.search, len(effort.sweeps)))
        else:
            finished(placer.take_best(self._planned(effort), len(effort.sweeps)))
        placer.enforce_caps()
        return self._schedule.rest(self._standing(0))

    def place_passes(self, passes: Passes) -> Iterator[Array]:
        if effort_of(self.settings) == "low":
            return place_by_regions(
                self.graph, self.settings, passes, *self._preset.backlog.method.expansions
            )
        return place_through_table(self, passes)

    @property
    def backlog_goal(self) -> Goal:
        return Goal(self._preset.backlog)

    def follow(self, planned: ReplicaDeltas | None) -> None:
        if not planned:
            self._schedule.end(self._standing(0), has_gained=False)
        elif self._allowance is None and self.graph.edge_count:
            self._goal = Goal(self._preset.joint, is_agreed=True)
            self._draft = EdgeDraft.of_joint_plan(
                self.graph, self.settings, planned, self._goal, self._search
            )
            self._settling = self.graph.replica_count, _SETTLING_SHARE * self.graph.edge_count

    def _is_settling(self, events: int = 0) -> bool:
        """Whether the other shards seem to be in the middle of a joint plan, which a search would undo."""
        replicas, left = self._settling
        self._settling = replicas, left - events if self.graph.replica_count > replicas else 0
        return self._settling[1] > 0

    def join_backlog(self, edges: Array, cap: int) -> None:
        place_cheapest(self.graph.view(), self._search, edges, 0, len(edges), cap)
        self.refine_backlog(cap)
        self._schedule.rest(self._standing(0))

    def refine_backlog(self, cap: int) -> None:
        effort = self._preset.backlog.search
        finished(Placer(self.graph, self.settings, effort).sweep(self._search, effort, _REVISING_SWEEPS))

    def improve(self, cap: int, budget: float) -> bool:
        """Do an idle step: advance a plan if there is one, and else sweep until a sweep gains nothing."""
        if self._allowance is not None:
            return False
        if self._plan_on(None, budget):
            return True
        may_gain = not self._is_settling() and self._sweep_while_idle(cap, budget)
        if self._caps.bounds_replicas:
            self._caps.enforce(self.graph.view(), cap)
        return may_gain

    def polish(self, cap: int) -> Iterator[float]:
        """Anneal the best of the present parts and fresh ones. The result is kept only if it is better."""
        graph, stages, efforts = self.graph, _ANNEALING + _FINISHING, self._preset.polish
        self.stop_planning()
        if graph.replica_count == graph.vertex_count:
            return
        placer = Placer(graph, self.settings, efforts[0].search)
        for effort in efforts:
            finished(placer.take_best(self._planned(effort), len(effort.sweeps)))
        with placer.undone_if_worse():
            for done, (concavity, temperature, sweeps) in enumerate(stages, 1):
                yield done / (len(stages) + 1)
                search = new_search(self.settings, self.settings.seed ^ done, concavity)
                finished(placer.sweep(search, _POLISHING._replace(temperature=temperature), sweeps))

    def _planned(self, effort: PlanEffort) -> list[Offer]:
        return finished(edge_plans(self.graph, self.settings, effort.method, self.settings.seed))

    def _sweep_while_idle(self, cap: int, budget: float) -> bool:
        graph, tally = self.graph, self._search.tally
        if budget < 1 or not graph.edge_count or self._changed_since_idle < _WAKE_SHARE * graph.edge_count:
            return False
        if not self._idle_visits:
            self._idle_visits, self._idle_replicas = graph.ids.slots.top, graph.replica_count
        visits = min(self._idle_visits, _IDLE_WORK)
        tally[CREDIT], tally[VISITS] = _IDLE_WORK, visits
        self._run(
            self._preset.live.search._replace(rate=_IDLE_RATE), Bounds(graph.edge_count, cap, float(budget))
        )
        self._idle_visits -= visits - int(tally[VISITS])
        if not self._idle_visits and graph.replica_count >= self._idle_replicas:
            self._changed_since_idle = 0
        return self._changed_since_idle > 0

    def _search_after(self, events: int, bounds: Bounds) -> None:
        tally, live = self._search.tally, self._preset.live.at(bounds.edges * self.settings.shards)
        tally[CREDIT] = min(tally[CREDIT], 0) + live.search_work * events  # a hub's overdraft is paid back
        sweeps = live.sweeps / self.settings.shards  # each shard visits every vertex
        tally[VISITS] = sweeps * min(events, bounds.edges) * self.graph.vertex_count / bounds.edges
        self._run(live.search, bounds)

    def _run(self, effort: SearchEffort, bounds: Bounds) -> None:
        reserve = effort.reserve * float(self.settings.options.get(MIGRATION_BUDGET.name, 0))
        if self._schedule.is_saving_up:
            effort = effort._replace(move_price=_SAVING_UP_PRICE)
        search_on(
            self.graph.view(),
            self._search,
            effort._replace(reserve=reserve),
            self.graph.ids.slots.top,
            bounds,
        )
