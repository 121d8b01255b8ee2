"""What a resize and a rebalance share: planning and moving in bounded steps, and placing events between."""

from collections.abc import Iterator
from functools import partial

from cutwater.jit import Array, kernel, natural
from cutwater.partitioners.base import Partitioner
from cutwater.partitioners.multilevel.edges import Proposal
from cutwater.partitioners.one_pass.greedy import greedy_part
from cutwater.partitioners.refinement.migration import move, move_each
from cutwater.partitioners.refinement.replica_cap import Caps
from cutwater.partitioners.repartition.adoption import Adoption
from cutwater.partitioners.repartition.plan import Plan
from cutwater.partitioners.repartition.refining import Refiner
from cutwater.partitioners.repartition.rollout import Queue, Queueing, next_moves, queue_of
from cutwater.partitioners.repartition.stages import Stages
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.settings import Settings
from cutwater.state.edges import PENDING_MOVES
from cutwater.state.graph import Graph, GraphView

_STEP_WORK = 1_500_000
"""The most planning in one step, in edges read: a few tenths of a second."""
_WORK_PER_MOVE = 200
"""The most edges that a planning step reads per move that the caller allows, so small steps stay short."""
_SLICES = 8
_RESYNC_AFTER_CHANGED_SHARE = 0.005
"""The plan rereads the other shards' replicas whenever this share of the edges has changed."""
_PLANNING_SHARE = 0.5
_UNLIMITED = 1 << 62


class Repartition(Partitioner):
    """Replaces the graph's algorithm while the task lasts. Drain changes after each `proceed` or `place`.

    A new edge goes straight to the part that the plan has for it, so that it need not move later.
    """

    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        self._plan = Plan(graph, settings, settings.cap(graph.edge_count))
        self._refiner = Refiner(settings)
        self._planning: Iterator[int] | None = None
        self._queue: Queue | None = None
        self._shaped = False  # the plan has every edge, and keeps to the cap
        self._done = False
        self._keeps_cap = False  # whether the real graph must keep to the cap at every commit
        self._limit = _UNLIMITED  # the most moves that may be made by choice
        self._moved = self._rolled_out = 0
        self._events = self._synced_at = 0  # edges changed: so far, and at the last resync
        self._share = 0.0
        self._caps = Caps(settings)

    @property
    def share(self) -> float:
        """How much of the work is done, from 0 to 1. It never falls."""
        return self._share

    def proceed(self, cap: int, most: int) -> bool:
        """Plan for a while, or move about `most` edges. True once the work is done."""
        self._plan.cap, most = cap, max(most, 1)
        if self._done:
            return True
        if self._queue is None:
            self._plan_on(min(most * _WORK_PER_MOVE, _STEP_WORK))
            self._share = _PLANNING_SHARE * self._refiner.share
        else:
            self._roll_out(self._queue, most)
            rolled_out = self._rolled_out / max(self._rolled_out + self._plan.moves, 1)
            share = _PLANNING_SHARE + (1 - _PLANNING_SHARE) * rolled_out
            self._share = 1.0 if self._done else max(self._share, share)
        self._bound_replicas()
        return self._done

    def place(self, edges: Array, cap: int, budget: float) -> None:
        plan = self._plan
        plan.cap = cap
        plan.follow_events()
        self._events += len(self.graph.touched)
        if self._events - self._synced_at > _RESYNC_AFTER_CHANGED_SHARE * self.graph.edge_count:
            plan.sync_remote_replicas()
            self._synced_at = self._events
        if self._keeps_cap:
            self._enforce_cap()
        if self._shaped:
            plan.enforce_cap()
        search = self._shaped or not plan.moves  # a plan that is half made would be undone
        self._refiner.place(plan, edges, cap if self._shaped else self._loose_cap(len(edges)), search)
        room = cap if self._keeps_cap else _UNLIMITED
        _place_as_planned(self.graph.view(), edges, plan.rows["part"][edges], room)
        plan.follow_moves(edges)
        if self._done and plan.moves:
            self._move(plan.moving())
        self._bound_replicas()

    def _make_plan(self, work: int) -> Iterator[int]:
        """Work out the plan, in slices of about `work` edges read. Yields the work of each."""
        raise NotImplementedError

    def _start_over(self) -> None:
        """Reset the plan to the graph's present parts, and to the other shards' present replicas."""
        if self._plan.moves:
            self._plan = Plan(self.graph, self.settings, self._plan.cap)
        else:
            self._plan.sync_remote_replicas()
        self._refiner.budget, self._shaped = 0, False

    def _shape(self, transfer: Iterator[int]) -> Iterator[int]:
        self._shaped = False
        return Stages(partial(iter, transfer), self._end_shaping)

    def _end_shaping(self) -> None:
        self._plan.enforce_cap()  # events have come since the regions were measured out
        self._refiner.budget, self._shaped = self._plan.moves + 1, True

    def _adopt(self, proposal: Proposal, work: int) -> Iterator[int]:
        """Take a proposal into the plan. The edges that came meanwhile follow their ends."""
        adoption = Adoption(self._plan, proposal, work)
        return Stages(adoption.steps, partial(self._place_displaced, adoption))

    def _place_displaced(self, adoption: Adoption) -> list[int]:
        plan, later = self._plan, adoption.displaced_edges()
        plan.withdraw(later)
        plan.enforce_cap()
        self._refiner.budget = self._limit - self._moved
        self._refiner.place(plan, later, plan.cap, True)
        plan.recount_moves()
        return [len(later)]

    def _gains(self) -> bool:
        self._plan.sync_remote_replicas()
        return self._plan.replica_count < self.graph.replica_count

    def _plan_on(self, work: int) -> None:
        if self._planning is None:
            self._planning = self._prepare(work // _SLICES)
        for spent in self._planning:
            work -= spent + 1
            if work <= 0:
                return

    def _prepare(self, work: int) -> Iterator[int]:
        return Stages(self._start_over, partial(self._make_plan, work), partial(self._queue_moves, work))

    def _queue_moves(self, work: int) -> Iterator[int]:
        self._plan.enforce_cap()  # prices alone may not have kept the replicas down
        queueing = Queueing(self._plan, work)
        return Stages(queueing.steps, partial(self._take_queue, queueing))

    def _take_queue(self, queueing: Queueing) -> None:
        self._queue = queueing.queue()

    def _roll_out(self, queue: Queue, most: int) -> None:
        left = max(self._limit - self._moved, 0)
        edges = next_moves(self._plan, queue, most, left)
        if not len(edges):
            self._queue = queue_of(self._plan)
            edges = next_moves(self._plan, self._queue, most, left)
        self._move(edges)
        self._rolled_out += len(edges)
        if self._plan.moves and not len(edges):  # events have used up the moves that the rest needed
            self._enforce_cap()
            self._start_over()
        if not self._plan.moves:
            self._done = self._shaped = True
            self._keeps_cap, self._refiner.budget = False, 0  # from now on the graph is the plan

    def _move(self, edges: Array) -> None:
        move_each(self.graph.view(), edges, self._plan.rows["part"][edges])
        self._plan.follow_moves(edges)
        self._spend(len(edges))

    def _enforce_cap(self) -> None:
        """Bring the real parts down to the cap, and copy those moves into the plan."""
        graph, plan = self.graph, self._plan
        before = int(graph.edges.tally[PENDING_MOVES])
        self._caps.enforce(graph.view(), plan.cap)
        touched, parts = graph.touched, graph.edges.rows["part"]
        moved = touched[(parts[touched] != plan.rows["published"][touched]) & (parts[touched] != NOWHERE)]
        plan.assign(moved, parts[moved])
        plan.follow_moves(moved)
        self._spend(int(graph.edges.tally[PENDING_MOVES]) - before)

    def _bound_replicas(self) -> None:
        """Enforce the cap on replicas, which moves towards the plan can break. A resize does so last."""
        is_settled = self._done and len(self.graph.replicas.loads) == self.settings.k
        if self._caps.bounds_replicas and (self._keeps_cap or is_settled):
            self._enforce_cap()

    def _spend(self, moves: int) -> None:
        self._moved += moves
        self._refiner.budget -= moves

    def _loose_cap(self, more: int) -> int:
        """The cap to use until there is a plan: an overfull part may grow in step with the graph."""
        loads = self._plan.loads
        return max(self._plan.cap, int(loads.max()) * (int(loads.sum()) + more) // max(int(loads.sum()), 1))


@kernel
def _place_as_planned(graph: GraphView, edges: Array, parts: Array, cap: int) -> None:
    for i, edge in enumerate(edges):
        row, part = graph.edges.rows[edge], natural(parts[i])
        if graph.replicas.loads[part] >= cap:
            part = greedy_part(graph.replicas, row.src, row.dst, cap)
        move(graph, edge, part)
