"""`edge-cut`: a vertex partition that migrates. An edge goes with its key's first id.

Each commit places its new vertices and refines those near its changes (`local`). Whenever enough has changed,
a second thread plans for the whole graph (`planning`), and a plan that pays is published over the next
commits (`rollout`). docs/reference/algorithms.md describes the method.
"""

from collections.abc import Iterator

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.background import finished
from cutwater.partitioners.edge_cut.local import Terms, settling_moves
from cutwater.partitioners.edge_cut.placement import Placement
from cutwater.partitioners.edge_cut.planning import VertexPlan, first_plan, next_plan, polishing
from cutwater.partitioners.edge_cut.rollout import Rollout
from cutwater.partitioners.edge_cut.vertex_parts import VertexParts, counted, has_changed
from cutwater.partitioners.schedule import IDLE_MOVES, MOVES_PER_EVENT, Schedule, throttle_for
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.settings import Settings
from cutwater.state.edges import PENDING_MOVES, placed_pairs
from cutwater.state.graph import Graph

_MOVE_PRICE = 0.01
"""The price of moving one edge, in cut edges, while the budget has plenty of moves."""
_RESERVE_PER_EDGE = 0.2
"""Below this many unspent moves per edge, a commit's own moves get dearer, to save the budget for plans."""
_SWEPT_EDGES_PER_EVENT = 4
"""Besides the changed vertices, a commit refines others with this many edges in all per event."""
_REPLAN_AFTER_CHANGED_SHARE, _WORK_PER_EVENT = 0.25, 2000
"""Replan once a quarter of the edges have changed. Each event pays for 2,000 links read in planning."""


class EdgeCut(Placement):
    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        self._schedule = Schedule[VertexPlan](_REPLAN_AFTER_CHANGED_SHARE, _WORK_PER_EVENT)
        self._tolerated = 0

    def place(self, edges: Array, cap: int, budget: float) -> None:
        self._prepare()
        events = len(edges) + len(self._removed)
        throttle = throttle_for(events, self.graph.edge_count)
        changed = self._add(edges)
        self._schedule.note(events, throttle)
        self._settle(changed, int(_SWEPT_EDGES_PER_EVENT * events / throttle), budget)
        self._plan_on(events, budget)
        self._roll_out_within_caps(MOVES_PER_EVENT * events, budget)

    def place_backlog(self, edges: Array, cap: int) -> None:
        pairs = self.graph.pairs_of(edges)
        self.restore_vertex_parts(*finished(first_plan(pairs, self.graph.ids.slots.top, self.settings))[:2])
        self._assign(edges, pairs)
        self._may_have_misplaced_edges = False
        self._schedule.rest(len(edges))

    def improve(self, cap: int, budget: float) -> bool:
        self._prepare()
        if self._rollout:
            return self._roll_out_within_caps(IDLE_MOVES, budget)
        self._plan_on(None, budget)
        return self._schedule.is_planning or self.is_migrating

    def polish(self, cap: int) -> Iterator[float]:
        self._prepare()
        self._rollout = None
        if self.graph.edge_count:
            pairs = placed_pairs(self.graph.rows)
            plan = yield from polishing(pairs, self._real.where, self.settings)
            self._move(self._real, plan.vertices, plan.parts)

    def _left(self, budget: float) -> float:
        """The moves left in the budget after those that are made or planned."""
        planned = self._cost_of(self._rollout.planned) if self._rollout else 0
        return budget - int(self.graph.edges.tally[PENDING_MOVES]) - planned

    def _cost_of(self, planned: VertexParts) -> int:
        return int(self._counts.firsts[: len(planned.where)][planned.where != self._real.where].sum())

    def _settle(self, changed: Array, sweep: int, budget: float) -> None:
        """Place and refine these vertices: in the plan if there is one. New vertices follow it at once."""
        self._refine(self._layers[-1], changed, sweep, self._left(budget))
        if self._rollout:
            new = changed[self._real.where[changed] == NOWHERE]
            self._move(self._real, new, self._rollout.planned.where[new])

    def _refine(self, parts: VertexParts, vertices: Array, sweep: int, budget: float) -> None:
        scarcity = min(max(budget, 0) / (_RESERVE_PER_EDGE * self.graph.edge_count + 1), 1)
        patience = 1 if self._schedule.throttle > 1 else 2
        terms = Terms(self._limits, _MOVE_PRICE**scarcity, budget, self._tolerated, patience)
        moves = settling_moves(self.graph.view(), self._counts, parts, vertices, sweep, terms)
        self._move(parts, moves.vertices, moves.targets)
        self._tolerated = moves.tolerated

    def _keep_caps(self) -> None:
        self._refine(self._real, np.empty(0, np.int32), 0, 0)

    def _plan_on(self, events: int | None, budget: float) -> None:
        """Start or collect a plan, after a commit of `events` events or, if that is None, an idle step."""
        graph, schedule = self.graph, self._schedule
        is_due = not self._rollout and budget >= 1 and schedule.is_due(graph.edge_count, events is None)
        if is_due and schedule.has_room(graph.edge_count, graph.vertex_count, self.spare_bytes):
            rows, where = graph.rows.copy(), self._real.where.copy()
            steps = next_plan(rows, where, self.settings, schedule.plans, _MOVE_PRICE, self._left(budget))
            schedule.start(steps, graph.edge_count)
        if plan := schedule.take_after(events):
            self._consider(plan, budget)

    def _consider(self, plan: VertexPlan, budget: float) -> None:
        """Begin to publish a plan if it still pays, and the budget covers it."""
        planned = self._updated(plan)
        gain, cost = self._real.cut - planned.cut, self._cost_of(planned)
        pays = gain > _MOVE_PRICE * cost and cost <= self._left(budget)
        if pays:
            self._rollout = Rollout(self._real, planned, plan.vertices)

    def _updated(self, plan: VertexPlan) -> VertexParts:
        """Bring a plan up to date: place and refine the vertices that came or changed since it began."""
        present, degrees = self.graph.present, self._counts.degrees
        where = np.full_like(self._real.where, NOWHERE)
        where[plan.vertices] = plan.parts
        planned = counted(self.graph, self._counts, where, present)
        changed = plan.vertices[has_changed(degrees[plan.vertices] - plan.degrees, degrees[plan.vertices])]
        changed = np.append(
            changed[planned.where[changed] != NOWHERE], present[planned.where[present] == NOWHERE]
        )
        self._refine(planned, changed, 0, np.inf)
        return planned

    def _roll_out(self, about: int, budget: float) -> bool:
        """Move roughly `about` edges to their planned parts. False if the budget allows none."""
        if not (rollout := self._rollout):
            return False
        share, most = rollout.share, budget - int(self.graph.edges.tally[PENDING_MOVES])
        vertices, is_last = rollout.take(self._real, self._counts, about, max(most, 0))
        self._move(self._real, vertices, rollout.planned.where[vertices])
        self._rollout = None if is_last else rollout
        return is_last or rollout.share > share

    def _roll_out_within_caps(self, about: int, budget: float) -> bool:
        has_moved = self._roll_out(about, budget)
        if self._rollout:
            self._keep_caps()
        return has_moved
