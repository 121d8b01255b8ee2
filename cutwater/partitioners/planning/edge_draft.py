"""A draft of the edges' parts: it adopts a plan, keeps to the cap, is swept, and is then published."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from cutwater.jit import Array, kernel, natural
from cutwater.partitioners.one_pass.greedy import greedy_part
from cutwater.partitioners.planning.edge_rollout import Rollout
from cutwater.partitioners.planning.planner import Draft, Goal
from cutwater.partitioners.planning.plans import Plan, plan_of_replicas, planned_parts
from cutwater.partitioners.planning.refining import Refiner
from cutwater.partitioners.planning.region_transfer import transfer_excess
from cutwater.partitioners.planning.shadow import ASSIGN_WORK, Shadow
from cutwater.partitioners.planning.stages import Stages
from cutwater.partitioners.refinement.migration import move, move_each, prefetch_ends
from cutwater.partitioners.refinement.placing import place_cheapest
from cutwater.partitioners.refinement.replica_cap import Caps
from cutwater.partitioners.refinement.search import Search
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.records.replica_deltas import ReplicaDeltas
from cutwater.schemas.settings import Settings
from cutwater.state.edges import pairs_in
from cutwater.state.graph import Graph, GraphView

_STEP_ROWS = 1 << 17
_RESYNC_AFTER_CHANGED_SHARE = 0.005
"""The draft rereads the other shards' replicas whenever this share of the edges has changed."""
_OVERSHOOT = 0.15  # the share by which a part that a resize shrinks gives more edges than it must
_ROUNDS = 1
"""Events add moves while a queue is published. So many more queues are made, and then the rest go at once."""
_QUEUEING_WORK = 400  # the links read in queueing, for each move that a step allows
_UNLIMITED = 1 << 62


class EdgeDraft(Draft):
    """Without a plan it starts from the real parts, and overfull or dropped ones give regions to the others.

    Once it is sure to be published, a new edge goes straight to its part here, so that it need not move
    later.
    """

    def __init__(
        self, graph: Graph, settings: Settings, plan: Plan | None, goal: Goal, search: Search
    ) -> None:
        self._graph, self._settings, self._goal, self._search = graph, settings, goal, search
        rows = plan.draft_rows if plan else None
        self._shadow = Shadow(graph, settings, settings.cap(graph.edge_count), rows)
        self._caps = Caps(settings)
        effort = goal.effort.search._replace(move_price=max(goal.price, goal.effort.search.move_price))
        self._refiner = Refiner(self._shadow, settings, effort, goal.effort.sweeps)
        self._plan, self._leads = plan, goal.is_forced
        shaping = self._adopt if plan else self._transfer
        self._steps: Iterator[int] = Stages(
            shaping, self._end_shaping, self._refine, self._shadow.enforce_cap
        )
        self._rollout: Rollout | None = None
        self._is_shaped = self._is_done = False  # shaped: it has every edge, and keeps to the cap
        self._events = self._rolled_out = self._rounds = 0

    @classmethod
    def of_joint_plan(
        cls, graph: Graph, settings: Settings, planned: ReplicaDeltas, goal: Goal, search: Search
    ) -> "EdgeDraft":
        slots = graph.find_slots(planned.id, planned.text)
        replicas = slots[slots >= 0], planned.part[slots >= 0], planned.edges[slots >= 0]
        draft = cls(
            graph, settings, plan_of_replicas(*replicas, graph.ids.slots.top, settings.k), goal, search
        )
        draft._shadow.expect(*replicas)
        return draft

    @property
    def moves(self) -> int:
        return self._shadow.moves

    @property
    def saved(self) -> int:
        self._shadow.sync_remote_replicas()
        return self._graph.replica_count - self._shadow.replica_count

    @property
    def share(self) -> float:
        if not self._rolled_out:
            return self._refiner.share / 2
        return (1 + self._rolled_out / max(self._rolled_out + self.moves, 1)) / 2

    def prepare(self, work: int, allowance: float) -> bool:
        self._shadow.cap = self._settings.cap(self._graph.edge_count)
        self._refiner.allowance = max(allowance, self._refiner.allowance * self._goal.is_forced)
        return self._take_steps(work)

    def roll_out(self, about: int, most: float) -> bool:
        shadow, self._leads = self._shadow, True
        shadow.cap, most = self._settings.cap(self._graph.edge_count), int(min(max(most, 0), _UNLIMITED))
        while shadow.moves and about > 0 and self._rounds <= _ROUNDS:
            if not self._rollout:
                self._rollout = Rollout(shadow)
                self._steps = self._rollout.steps()
            if not self._take_steps(_QUEUEING_WORK * about):
                return False
            edges = self._rollout.next_moves(about, most)
            if not len(edges):
                self._rollout, self._rounds, self._refiner.budget = None, self._rounds + 1, 0
                if shadow.moves <= most and (shadow.moves <= about or self._rounds > _ROUNDS):
                    edges = shadow.moving()
            self._move(edges)
            about, most = about - len(edges), most - len(edges)
        self._is_done = not shadow.moves
        self._keep_caps()
        return (
            self._is_done or self._rounds > _ROUNDS
        )  # if so, events have used up the moves that the rest needed

    def place(self, edges: Array, cap: int) -> None:
        """Place a commit's new edges, here and in the real graph."""
        graph, shadow = self._graph, self._shadow
        shadow.cap = cap
        shadow.follow_events()
        self._events += len(graph.touched)
        if self._events > _RESYNC_AFTER_CHANGED_SHARE * graph.edge_count:
            shadow.sync_remote_replicas()
            self._events = 0
        if self._goal.keeps_caps:
            self._enforce_caps()
        if self._is_shaped:
            shadow.enforce_cap()
        # A search would undo a draft that is half made.
        self._refiner.place(edges, cap if self._is_shaped else self._loose_cap(len(edges)), self._is_shaped)
        if self._leads:
            room = cap if self._goal.keeps_caps and not self._is_done else _UNLIMITED
            _place_as_planned(graph.view(), edges, shadow.rows["part"][edges], room)
        else:
            place_cheapest(
                graph.view(), self._search, edges, graph.edge_count, graph.edge_count + len(edges), cap
            )
        shadow.follow_moves(edges)
        if self._is_done and shadow.moves:
            self._move(shadow.moving())
        self._keep_caps()

    def _take_steps(self, work: int) -> bool:
        """Take steps until they have done so much work. True if there are no more."""
        return all(done < work for done in itertools.accumulate(spent + 1 for spent in self._steps))

    def _adopt(self) -> Iterator[int]:
        starts = range(0, self._graph.edges.slots.top, _STEP_ROWS)
        return Stages(*(partial(self._adopt_rows, start) for start in starts))

    def _adopt_rows(self, start: int) -> list[int]:
        assert self._plan
        rows = self._shadow.rows[start : min(start + _STEP_ROWS, self._graph.edges.slots.top)]
        parts = planned_parts(self._plan, pairs_in(rows), rows["part"], keeps=True)
        moving = np.flatnonzero((parts != rows["part"]) & (rows["part"] != NOWHERE))
        self._shadow.assign((start + moving).astype(np.int32), parts[moving])
        return [ASSIGN_WORK * len(moving) + len(rows)]

    def _transfer(self) -> Iterator[int]:
        self._shadow.sync_remote_replicas()
        return transfer_excess(self._shadow, _OVERSHOOT * self._goal.is_resize)

    def _end_shaping(self) -> None:
        self._shadow.enforce_cap()
        self._plan, self._is_shaped, self._refiner.budget = None, True, self.moves
        self._refiner.allowance = max(self._refiner.allowance, self.moves * self._leads)

    def _refine(self) -> Refiner | None:
        return self._refiner if self._refiner.allowance > 0 else None

    def _move(self, edges: Array) -> None:
        move_each(self._graph.view(), edges, self._shadow.rows["part"][edges])
        self._shadow.follow_moves(edges)
        self._rolled_out += len(edges)
        self._refiner.budget = 0 if self._is_done else self._refiner.budget - len(edges)

    def _enforce_caps(self) -> None:
        """Bring the real parts down to the caps, and copy those moves into the draft."""
        graph, shadow = self._graph, self._shadow
        self._caps.enforce(graph.view(), shadow.cap)
        touched, parts = graph.touched, graph.edges.rows["part"]
        moved = touched[(parts[touched] != shadow.rows["published"][touched]) & (parts[touched] != NOWHERE)]
        shadow.assign(moved, parts[moved])
        shadow.follow_moves(moved)

    def _keep_caps(self) -> None:
        """Enforce the cap on replicas, which moves towards the draft can break. A resize does so last."""
        is_settled = self._is_done and len(self._graph.replicas.loads) == self._settings.k
        if self._caps.bounds_replicas and (self._goal.keeps_caps or is_settled):
            self._enforce_caps()

    def _loose_cap(self, more: int) -> int:
        """The cap to use until the draft is shaped: an overfull part may grow in step with the graph."""
        loads = self._shadow.loads
        return max(self._shadow.cap, int(loads.max()) * (int(loads.sum()) + more) // max(int(loads.sum()), 1))


@kernel
def _place_as_planned(graph: GraphView, edges: Array, parts: Array, cap: int) -> None:
    for i, edge in enumerate(edges):
        prefetch_ends(graph, edges, i)
        row, part = graph.edges.rows[edge], natural(parts[i])
        if graph.replicas.loads[part] >= cap:
            part = greedy_part(graph.replicas, row.src, row.dst, cap)
        move(graph, edge, part)
