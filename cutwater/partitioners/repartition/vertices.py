"""A resize or a rebalance of a partition of the vertices: one plan, which is then published step by step."""

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.edge_cut import EdgeCut
from cutwater.partitioners.edge_cut.local import counted_loads, placing_moves
from cutwater.partitioners.edge_cut.planning import VertexPlan, task_plan
from cutwater.partitioners.edge_cut.rollout import Rollout
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.settings import Settings
from cutwater.state.edges import PENDING_MOVES
from cutwater.state.graph import Graph

_MOVE_PRICE = 0.003
"""The starting price of moving one edge, in cut edges. It rises until the plan fits the allowed moves."""
_PLANNED_SHARE = 0.95
"""The share of the allowed moves that the plan may use. The rest is for moving vertices' new edges."""
_PLANNING_SHARE = 0.5


class VertexRepartition(EdgeCut):
    """Publishes at most `moves`, or more only where the caps force them, and none if it finds no gain.

    A graph that keeps to the new caps at the start does so at every commit, and any other at the end.
    """

    def __init__(self, graph: Graph, settings: Settings, moves: int) -> None:
        super().__init__(graph, settings)
        self._moves = float(moves)
        self._has_begun = self._keeps_caps = False
        self.share = 0.0
        """How much of the work is done, from 0 to 1. It never falls."""

    def proceed(self, cap: int, most: int) -> bool:
        """Plan for a while, or move about `most` edges. True once the work is done."""
        self._prepare()
        before = self._pending_moves
        if not self._has_begun:
            self._begin()
        elif plan := self._schedule.take_after(None):
            self._adopt(plan)
        elif self._rollout and not self._roll_out(max(most, 1), before + self._moves):
            self._rollout = None  # events have used up the moves that the rest needed
        is_done = not (self._schedule.is_planning or self._rollout)
        self._keeps_caps |= is_done
        self._end_step(before)
        rolled_out = _PLANNING_SHARE + (1 - _PLANNING_SHARE) * self._rollout.share if self._rollout else 0.0
        self.share = 1.0 if is_done else rolled_out
        return is_done

    def place(self, edges: Array, cap: int, budget: float) -> None:
        self._prepare()
        before, changed = self._pending_moves, self._add(edges)
        if self._rollout or self._keeps_caps:
            self._settle(changed, 0, 0)
        elif len(new := changed[self._real.where[changed] == NOWHERE]):
            self._move(
                self._real, new, placing_moves(self.graph.view(), self._counts, self._real, new, self._limits)
            )
        self._end_step(before)

    def improve(self, cap: int, budget: float) -> bool:
        return False

    @property
    def _pending_moves(self) -> int:
        return int(self.graph.edges.tally[PENDING_MOVES])

    def _end_step(self, moves_before: int) -> None:
        if self._keeps_caps:
            self._keep_caps()
        self._moves -= self._pending_moves - moves_before

    def _begin(self) -> None:
        limits, dropped = self._limits, self._real.loads[self.settings.k : -1]
        is_within = (counted_loads(self._counts, self._real, limits) <= limits.caps).all()
        self._has_begun, self._keeps_caps = True, bool(is_within and not dropped.any())
        if self.graph.edge_count and (self._moves >= 1 or not self._keeps_caps):
            rows, where = self.graph.rows.copy(), self._real.where.copy()
            steps = task_plan(rows, where, self.settings, _MOVE_PRICE, _PLANNED_SHARE * self._moves)
            self._schedule.start(steps, self.graph.edge_count)

    def _adopt(self, plan: VertexPlan) -> None:
        planned = self._updated(plan)
        if not self._keeps_caps:
            self._moves = np.inf
        if not self._keeps_caps or (planned.cut < self._real.cut and self._cost_of(planned) <= self._moves):
            self._rollout = Rollout(self._real, planned, plan.vertices)
