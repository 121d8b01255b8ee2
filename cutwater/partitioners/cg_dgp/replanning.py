"""The default algorithm's plans: each is made on a second thread, and published over many commits if it pays.

Searches move a few edges at a time, so they never move a whole cluster. A multilevel plan does.
"""

from collections.abc import Iterator
from functools import partial

from cutwater.jit import Array
from cutwater.partitioners.multilevel.edges import Proposal, begin_proposal
from cutwater.partitioners.registry import effort_of
from cutwater.partitioners.repartition.base import Repartition
from cutwater.partitioners.repartition.stages import Stages
from cutwater.partitioners.schedule import IDLE_MOVES, MOVES_PER_EVENT, Schedule, plan_bytes
from cutwater.schemas.settings import Settings
from cutwater.state.edges import PENDING_MOVES
from cutwater.state.graph import Graph

_REPLAN_AFTER_CHANGED_SHARE, _WORK_PER_EVENT, _THROTTLE_EXPONENT = 0.35, 1500, 0.5
"""Replan once 35% of the edges have changed, times √throttle. Each event pays for 1,500 links read."""
_LEAST_BUDGET_PER_EDGE = 0.1
"""Skip planning below 0.1 unspent moves per edge, where a plan gains too little for its time."""
_LEAST_GAIN_PER_MOVE = 0.005
"""Publish a plan only if it saves more than this many replicas per move."""
_CATCH_UP_THROTTLE, _CATCH_UP_PLAN_BYTES = 4, 64 << 20
"""Above this throttle the agent is catching up, and begins only plans that fit in 64 MiB. A larger one would
take a core for long, and double the memory. Small ones still pay, as they lay out the clusters early.
"""
_UNBOUNDED = 1 << 62


class Replanner:
    """Schedules, makes and publishes plans. It makes none on shards, whose own edges do not show clusters."""

    def __init__(self, graph: Graph, settings: Settings) -> None:
        self._graph, self._settings = graph, settings
        self.schedule = Schedule[Proposal](_REPLAN_AFTER_CHANGED_SHARE, _WORK_PER_EVENT, _THROTTLE_EXPONENT)
        self._plans = settings.shards == 1 and effort_of(settings) != "low"
        self._rollout: _CappedRepartition | None = None
        self._replicas = 0  # when the plan was begun

    @property
    def is_migrating(self) -> bool:
        return self._rollout is not None

    @property
    def is_busy(self) -> bool:
        return self.is_migrating or self.schedule.is_planning

    def place(self, edges: Array, cap: int, budget: float) -> None:
        """Place new edges where the plan has them. Call it only while `is_migrating`."""
        assert self._rollout
        self._rollout.place(edges, cap, budget)

    def proceed(self, events: int | None, cap: int, budget: float, spare_bytes: float) -> None:
        """Advance planning and migration after a commit of `events` events, or by an idle step if None."""
        graph, schedule = self._graph, self.schedule
        left = int(min(budget - graph.edges.tally[PENDING_MOVES], _UNBOUNDED))
        may_plan = self._plans and not self._rollout and left >= _LEAST_BUDGET_PER_EDGE * graph.edge_count
        if events is not None and schedule.throttle > _CATCH_UP_THROTTLE:
            may_plan = may_plan and plan_bytes(graph.edge_count, graph.vertex_count) <= _CATCH_UP_PLAN_BYTES
        is_due = may_plan and schedule.is_due(graph.edge_count, events is None)
        if is_due and schedule.has_room(graph.edge_count, graph.vertex_count, spare_bytes):
            self._replicas = graph.replica_count
            schedule.start(begin_proposal(graph, self._settings, schedule.plans, left), graph.edge_count)
        if found := schedule.take_after(events):
            if self._replicas - found.replicas > _LEAST_GAIN_PER_MOVE * found.moves and found.moves <= left:
                self._rollout = _CappedRepartition(graph, self._settings, found)
            else:
                schedule.note_outcome(False)
        moves = IDLE_MOVES if events is None else MOVES_PER_EVENT * events
        if self._rollout and self._rollout.advance(cap, moves, left):
            schedule.note_outcome(self._rollout.has_gained)
            self._rollout = None

    def stop(self) -> None:
        self._rollout = None
        self.schedule.stop()


class _CappedRepartition(Repartition):
    """Publishes a proposal over several commits, keeping the graph within its caps at each."""

    def __init__(self, graph: Graph, settings: Settings, proposal: Proposal) -> None:
        super().__init__(graph, settings)
        self._proposal, self._keeps_cap = proposal, True
        self.has_gained = False

    def advance(self, cap: int, most: int, budget: int) -> bool:
        """Work for as long as it takes to move about `most` edges. True once the work is done."""
        self._limit = self._moved + budget
        if self._queue is None:
            self.proceed(cap, most)
        return self._queue is not None and self.proceed(cap, most)

    def _make_plan(self, work: int) -> Iterator[int]:
        return Stages(partial(self._shape, self._adopt(self._proposal, work)), self._keep_if_it_gains)

    def _keep_if_it_gains(self) -> None:
        del self._proposal
        self.has_gained = self._gains()  # the search has gone on meanwhile
        if not self.has_gained:
            self._start_over()
