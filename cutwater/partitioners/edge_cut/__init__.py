"""`edge-cut`: a vertex partition that migrates. An edge goes with its key's first id.

Each commit places its new vertices and refines those near its changes (`local`). Whole clusters are left to
the `planner`. docs/reference/algorithms.md describes the method, and `presets` has its effort.
"""

from collections.abc import Iterator

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.edge_cut.draft import VertexDraft
from cutwater.partitioners.edge_cut.limits import limits_of
from cutwater.partitioners.edge_cut.local import Terms, counted_loads, placing_moves, settling_moves
from cutwater.partitioners.edge_cut.placement import Placement
from cutwater.partitioners.edge_cut.vertex_parts import VertexParts, counted, has_changed
from cutwater.partitioners.planning.planner import Goal
from cutwater.partitioners.planning.plans import Offer, Plan, Problem, plan_vertices
from cutwater.partitioners.planning.presets import PlanEffort, Preset, vertex_preset
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.settings import Settings
from cutwater.state.edges import pairs_in, placed_pairs
from cutwater.state.graph import Graph
from cutwater.steps import Steps, finished

_LEAST_PRICE = 0.003
"""The least price of moving one edge, in cut edges. A task's rises from here until its moves are allowed."""
_POLISH_GAIN = 0.002
"""A polish ends after a round of plans that saves less than this share of the cut."""
_LOCAL_PREMIUM = 6.0
"""A commit's own moves must gain so many times a plan's, as the next plan undoes many of them."""


class EdgeCut(Placement):
    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        self._tolerated = 0

    @property
    def _preset(self) -> Preset:
        return vertex_preset(self.graph.edges.slots.taken, self.graph.ids.slots.taken)

    @property
    def _objective(self) -> int:
        return self._real.cut

    @property
    def _level(self) -> float:
        return self._real.cut / max(self.graph.edge_count, 1)

    @property
    def _is_within_caps(self) -> bool:
        limits = self._limits
        is_within = (counted_loads(self._counts, self._real, limits) <= limits.caps).all()
        return bool(is_within and not self._real.loads[self.settings.k : -1].any())

    def begin_task(self, moves: int, is_resize: bool) -> None:
        """Whether the caps hold is not known until the vertices' parts are handed over, so `_begin` asks."""
        self._allowance, self._goal = moves, Goal(self._preset.rebalance, keeps_caps=False)

    def proceed(self, cap: int, most: int) -> bool:
        self._prepare()
        if self._goal and not self._has_begun:
            self._goal = self._goal._replace(keeps_caps=self._is_within_caps)
        return super().proceed(cap, most)

    def place_backlog(self, edges: Array, cap: int) -> None:
        self.graph.release_index()
        [offer] = finished(self._plan(self._preset.backlog, self.settings.seed))
        self._assign_backlog(offer.plan.vertices["home"])
        self._schedule.rest(self._standing(0))

    def improve(self, cap: int, budget: float) -> bool:
        self._prepare()
        return self._allowance is None and self._plan_on(None, budget)

    def polish(self, cap: int) -> Iterator[float]:
        """Make rounds of fresh plans and V-cycles, and keep the best, until a round gains little."""
        self._prepare()
        self.stop_planning()
        before, done, seed = np.inf, 0.0, self.settings.seed
        while self._real.cut < (1 - _POLISH_GAIN) * before and self.graph.edge_count:
            before = self._real.cut
            for effort in self._preset.polish:
                [offer] = finished(self._plan(effort, seed := seed ^ before << 8 ^ 1))
                planned = self._updated(offer.plan)
                if planned.cut < self._real.cut and self._excess(planned) <= self._excess(self._real):
                    moving = np.flatnonzero(planned.where != self._real.where).astype(np.int32)
                    self._move(self._real, moving, planned.where[moving])
                yield (done := done + (1 - done) / 4)  # nobody knows how many rounds there will be

    def _excess(self, parts: VertexParts) -> int:
        return int(np.maximum(counted_loads(self._counts, parts, self._limits) - self._limits.caps, 0).sum())

    def _place(self, edges: Array, events: int, cap: int, budget: float) -> None:
        self._prepare()
        changed = self._add(edges)
        if self._draft:  # new vertices follow it at once
            self._refine(self._draft.planned, changed, 0, budget - self._pending_moves - self._draft.moves)
            new = changed[self._real.where[changed] == NOWHERE]
            self._move(self._real, new, self._draft.planned.where[new])
            self._keep_caps()
        elif self._goal and self._goal.is_forced:
            new = changed[self._real.where[changed] == NOWHERE]
            self._move(
                self._real, new, placing_moves(self.graph.view(), self._counts, self._real, new, self._limits)
            )
        else:
            sweep = (
                int(2 * self._preset.live.at(self.graph.edge_count).sweeps * events)
                if self._allowance is None
                else 0
            )
            self._refine(self._real, changed, sweep, budget - self._pending_moves)

    def _refine(self, parts: VertexParts, vertices: Array, sweep: int, savings: float) -> None:
        price = self._schedule.price(self._preset.live, self._standing(0)._replace(savings=savings))
        terms = Terms(
            self._limits, min(max(_LOCAL_PREMIUM * price, _LEAST_PRICE), 2.0), savings, self._tolerated, 2
        )
        moves = settling_moves(self.graph.view(), self._counts, parts, vertices, sweep, terms)
        self._move(parts, moves.vertices, moves.targets)
        self._tolerated = moves.tolerated

    def _keep_caps(self) -> None:
        if self._goal and self._goal.keeps_caps:
            self._refine(self._real, np.empty(0, np.int32), 0, 0)

    def _offers(self, goal: Goal, budget: float, seed: int) -> Steps[list[Offer]]:
        return self._plan(goal.effort, seed, max(goal.price, _LEAST_PRICE), budget)

    def _plan(
        self, effort: PlanEffort, seed: int, price: float = 0.0, budget: float = np.inf
    ) -> Steps[list[Offer]]:
        """Copy the placed edges, and return the steps that plan on the copy. A backlog is read in place."""
        graph, top = self.graph, self.graph.ids.slots.top
        if graph.edge_count:
            pairs, is_present = placed_pairs(graph.rows), self._real.where[:top] != NOWHERE
        else:
            pairs, is_present = pairs_in(graph.rows), graph.ids.uses[:top] > 0
            self._count_rows()
        degrees, homes = self._counts.degrees[:top], self._real.where[:top].copy()
        limits = limits_of(
            self.settings, self.settings.k, int(is_present.sum()), int(degrees.sum(dtype=np.int64))
        )
        weights, costs = limits.weights(degrees) * is_present[:, None], self._counts.firsts[:top].copy()
        return plan_vertices(
            Problem(pairs, homes, limits.caps, price, budget, seed), weights, costs, effort.method
        )

    def _draft_of(self, plan: Plan | None, goal: Goal) -> VertexDraft:
        assert plan
        return VertexDraft(self._updated(plan), plan.ranks, self._real_parts, self._follow_draft)

    def _real_parts(self) -> tuple[VertexParts, Array]:
        return self._real, self._counts.firsts

    def _follow_draft(self, vertices: Array, is_last: bool) -> None:
        assert self._draft and self._goal
        self._move(self._real, vertices, self._draft.planned.where[vertices])
        self._goal = self._goal._replace(keeps_caps=self._goal.keeps_caps or is_last)
        self._keep_caps()

    def _updated(self, plan: Plan) -> VertexParts:
        """Bring a plan up to date: place and refine the vertices that came or changed since it began."""
        present, degrees = self.graph.present, self._counts.degrees
        where, then = np.full_like(self._real.where, NOWHERE), np.zeros_like(degrees)
        where[: len(plan.vertices)], then[: len(plan.vertices)] = (
            plan.vertices["home"],
            plan.vertices["degree"],
        )
        planned = counted(self.graph, self._counts, where, present)
        changed = has_changed(degrees - then, degrees)[present] | (planned.where[present] == NOWHERE)
        self._refine(planned, present[changed], 0, np.inf)
        return planned
