"""Plans, drafts and publishes, for an algorithm that runs live, and for a resize or a rebalance.

Each event pays for a share of the work, which is counted and never timed. So the same commits give the same
parts on any machine, and a commit waits only if the plan's thread has fallen behind that.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.base import Partitioner
from cutwater.partitioners.planning.background import Background
from cutwater.partitioners.planning.plans import Offer, Plan
from cutwater.partitioners.planning.presets import PlanEffort, Preset
from cutwater.partitioners.planning.schedule import Schedule, Standing
from cutwater.partitioners.registry import MIGRATION_BUDGET
from cutwater.schemas.settings import Settings
from cutwater.state.edges import PENDING_MOVES
from cutwater.state.graph import Graph
from cutwater.steps import Steps

log = logging.getLogger(__name__)

_MOVES_PER_EVENT, _IDLE_MOVES = 4, 10_000
"""A draft's moves that are published for each event, so that commits stay small, and in an idle step."""
_IDLE_WORK = 10_000_000
"""The links read in one idle step: some tens of milliseconds, after which the agent looks for input."""
_LEAST_WORK_DIVISOR = 50
"""Each commit advances a plan by at least the edge count over this, so plans end at low event rates too."""
_WORK_PER_MOVE = 2_000
"""The most links that a task's step reads for each move that its caller allows, so small steps stay short."""
_LONGEST_STEP_PER_EDGE = 2
"""A plan's thread starts this many links per edge ahead, so that no commit waits for a long step."""
_BYTES_PER_EDGE, _BYTES_PER_VERTEX = 24, 120
"""A plan's peak memory, as measured, with a margin."""
_PLANNED_SHARE = 0.85
"""The share of the allowed moves that a plan may use. Its draft needs the rest, for sweeps and new edges."""


class Goal(NamedTuple):
    """What one plan is for."""

    effort: PlanEffort
    price: float = 0.0  # what a move must gain
    keeps_caps: bool = True  # the graph is within its caps, and must be at every commit
    is_resize: bool = False
    is_agreed: bool = False  # the shards have judged it together, and each must follow it

    def pays(self, saved: float, moves: float, allowance: float) -> bool:
        return bool(saved > self.price * moves and moves <= allowance)

    @property
    def is_forced(self) -> bool:
        """Whether the caps demand moves, whatever those gain or cost."""
        return not self.keeps_caps


class Draft:
    """Planned parts beside the real ones."""

    @property
    def moves(self) -> int:
        raise NotImplementedError

    @property
    def saved(self) -> int:
        """How many fewer replicas, or cut edges, it has than the real parts."""
        raise NotImplementedError

    @property
    def share(self) -> float:
        """How much of its work is done."""
        raise NotImplementedError

    def prepare(self, work: int, allowance: float) -> bool:
        """Do about `work`, to end with at most `allowance` moves. True once it is ready to be judged."""
        raise NotImplementedError

    def roll_out(self, about: int, most: float) -> bool:
        """Make about so many of its moves in the real graph, and at most `most`. True once it has ended."""
        raise NotImplementedError


D = TypeVar("D", bound=Draft)


class Planner(Partitioner, Generic[D]):
    """An algorithm that plans. A subclass places events, and supplies the plans and drafts of its kind.

    After `begin_task` it carries out that task, and makes no other moves but those that the caps force.
    """

    _drafts_without_plan = False
    """Whether a task's last resort is a draft that starts from the present parts."""

    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        self._schedule = Schedule(float(settings.options.get(MIGRATION_BUDGET.name, 0)))
        self._goal: Goal | None = None
        self._planning: Background[list[Offer]] | None = None
        self._plans: list[Plan | None] = []  # those that are yet to be drafted
        self._draft: D | None = None
        self._is_rolling_out = self._has_gained = self._has_warned = self._has_begun = False
        self._allowance: float | None = None  # a task's moves
        self.share = 0.0
        """How much of a task is done, from 0 to 1. It never falls."""

    @property
    def _preset(self) -> Preset:
        raise NotImplementedError

    @property
    def _objective(self) -> int:
        """What the algorithm minimises: replicas, or cut edges."""
        raise NotImplementedError

    @property
    def _level(self) -> float:
        """The objective as `Standing.level` has it."""
        raise NotImplementedError

    @property
    def _is_within_caps(self) -> bool:
        raise NotImplementedError

    def _place(self, edges: Array, events: int, cap: int, budget: float) -> None:
        """Place a commit's new edges, in the draft too if there is one, and search around its events."""
        raise NotImplementedError

    def _offers(self, goal: Goal, budget: float, seed: int) -> Steps[list[Offer]] | None:
        """Copy the graph, and return the steps that plan on the copy, if this goal takes a plan."""
        raise NotImplementedError

    def _draft_of(self, plan: Plan | None, goal: Goal) -> D | None:
        """Begin a draft of a plan, or with `_drafts_without_plan` of none."""
        raise NotImplementedError

    @property
    def is_planning(self) -> bool:
        return bool(self._goal) and not self._is_rolling_out

    @property
    def is_migrating(self) -> bool:
        return self._is_rolling_out or bool(self._goal and self._goal.is_agreed)

    def place(self, edges: Array, cap: int, budget: float) -> None:
        events = len(edges) + len(self.graph.select(live=False, placed=False))
        if self._allowance is not None:
            with self._spending():
                return self._place(edges, events, cap, 0)
        self._schedule.note(events)
        self._place(edges, events, cap, budget)
        self._plan_on(events, budget)
        return None

    def begin_task(self, moves: int, is_resize: bool) -> None:
        """Take up a resize to `settings.k`, or a rebalance. Drain changes after each `proceed` or `place`.

        It makes at most `moves`, or more only where the caps force them, and none if it finds no gain. A
        graph that keeps to the caps at the start does so at every commit, and any other once the work is
        done.
        """
        effort = self._preset.resize if is_resize else self._preset.rebalance
        self._allowance, self._goal = (
            moves,
            Goal(effort, 0.0, not is_resize and self._is_within_caps, is_resize),
        )
        self._draft = self._draft_of(None, self._goal) if self._goal.is_forced else None

    def proceed(self, cap: int, most: int) -> bool:
        """Plan a task for a while, or move about `most` edges. True once the work is done."""
        assert self._allowance is not None
        if not self._has_begun and self._goal:
            self._has_begun = True
            self._begin(self._goal, self._allowance, self.settings.seed)
        with self._spending():
            self._advance(min(_WORK_PER_MOVE * max(most, 1), _IDLE_WORK), max(most, 1), self._allowance)
        self.share = max(self.share, 0.99 * self._draft.share if self._draft else 0.0) if self._goal else 1.0
        return not self._goal

    def stop_planning(self) -> None:
        self._goal = self._planning = self._draft = None
        self._plans, self._is_rolling_out = [], False

    @contextmanager
    def _spending(self) -> Iterator[None]:
        before = self._pending_moves
        yield
        assert self._allowance is not None
        self._allowance -= self._pending_moves - before

    @property
    def _pending_moves(self) -> int:
        return int(self.graph.edges.tally[PENDING_MOVES])

    def _standing(self, budget: float) -> Standing:
        objective = self._objective // self.settings.shards
        return Standing(self.graph.edge_count, objective, self._level, budget - self._pending_moves)

    def _plan_on(self, events: int | None, budget: float) -> bool:
        """Advance planning after a commit of `events`, or by an idle step if None. False if there is none."""
        standing = self._standing(budget)
        if self.settings.shards == 1 and (goal := self.due_goal(budget, events is None)):
            needed = _BYTES_PER_EDGE * self.graph.edge_count + _BYTES_PER_VERTEX * self.graph.vertex_count
            if needed > self.spare_bytes:
                self.skip_for_memory(needed)
            else:
                self._begin(goal, standing.savings, self.settings.seed ^ self._schedule.plans)
        if not self._goal:
            return False
        moves = _IDLE_MOVES if events is None else _MOVES_PER_EVENT * events
        self._advance(self.work_for(events), moves, standing.savings)
        return True

    def work_for(self, events: int | None) -> int:
        """The work of a plan that a commit of `events` pays for, or an idle step if None."""
        if events is None:
            return _IDLE_WORK
        return max(self._preset.live.work_per_event * events, self.graph.edge_count // _LEAST_WORK_DIVISOR)

    def due_goal(self, budget: float, is_idle: bool) -> Goal | None:
        """Return the goal of a live plan if one is due, and count it as begun."""
        live, standing = self._preset.live, self._standing(budget)
        if (
            self._goal
            or self._allowance is not None
            or (way := self._schedule.due(live, standing, is_idle)) is None
        ):
            return None
        self._schedule.begin(way, standing)
        return Goal(live.plans[way], self._schedule.price(live, standing))

    def skip_for_memory(self, needed: int) -> None:
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "Skipping a plan, so quality may drop: it needs %s MiB of free memory.", f"{needed >> 20:,}"
            )

    def _begin(self, goal: Goal, allowance: float, seed: int) -> None:
        self._goal, edges = goal, self.graph.edge_count
        is_wanted = edges and (allowance >= 1 or goal.is_forced)
        if steps := self._offers(goal, _PLANNED_SHARE * allowance, seed) if is_wanted else None:
            self._planning = Background(steps, _LONGEST_STEP_PER_EDGE * edges)
        else:
            self._take_offers([], allowance)

    def _advance(self, work: int, moves: int, allowance: float) -> None:
        if self._planning:
            if not self._planning.wait_for(work):
                return
            offers, self._planning = self._planning.result(), None
            self._take_offers(offers, allowance)
        while self._goal and self._draft and not self._is_rolling_out:
            if not self._draft.prepare(work, allowance):
                return
            self._is_rolling_out = self._pays(self._draft.saved, self._draft.moves, allowance)
            self._has_gained = self._draft.saved > self._goal.effort.good_gain * self._objective
            self._log("A draft", self._draft.saved, self._draft.moves, allowance)
            if not self._is_rolling_out:
                self._draft_next()
        if (
            self._goal
            and self._draft
            and self._draft.roll_out(moves, np.inf if self._goal.is_forced else allowance)
        ):
            self._end()

    def _pays(self, saved: float, moves: float, allowance: float) -> bool:
        assert self._goal
        is_last_resort = self._goal.is_forced and not self._plans
        return is_last_resort or self._goal.is_agreed or self._goal.pays(saved, moves, allowance)

    def _log(self, what: str, saved: float, moves: float, allowance: float) -> None:
        figures = what, self.graph.edge_count, saved, self._objective, moves, allowance
        log.debug("%s for %d edges would save %.0f of %d, with %.0f moves of the %.0f allowed.", *figures)

    def _take_offers(self, offers: list[Offer], allowance: float) -> None:
        assert self._goal
        for each in offers:
            self._log("A plan", each.saved, each.moves, allowance)
        is_task = self._allowance is not None
        self._plans = [
            plan for plan, saved, moves in offers if is_task or self._goal.pays(saved, moves, allowance)
        ]
        for _, saved, moves in offers:
            if (
                moves > allowance
                and self._goal.effort.good_gain * self._objective < saved < np.inf
                and not is_task
            ):
                self._schedule.note_too_dear(self._standing(0)._replace(savings=allowance), moves)
        self._plans += [None] * (is_task and self._drafts_without_plan)
        self._draft_next()

    def _draft_next(self) -> None:
        assert self._goal
        if not self._plans:
            return self._end()
        self._draft = None  # to free it before the next is made
        self._draft = self._draft_of(self._plans.pop(0), self._goal)
        return None

    def _end(self) -> None:
        draft, was_published, goal = self._draft, self._is_rolling_out and self._has_gained, self._goal
        self.stop_planning()
        if self._allowance is None:
            self._schedule.end(self._standing(0), was_published)
        elif goal and goal.is_resize:  # its draft alone knows to leave the dropped parts empty
            self._draft = draft
