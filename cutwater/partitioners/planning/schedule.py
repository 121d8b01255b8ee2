"""Decides when a live plan is due, and what a move is worth, by counting events and never time."""

from dataclasses import dataclass
from typing import NamedTuple

from cutwater.partitioners.planning.presets import LiveEffort

_LEAST_CHANGED_SHARE = 0.02
"""No plan starts, even while idle or after a restart, until this share of the edges has changed."""
_FEWEST_EVENTS = 1_000
"""The fewest events between two plans while events flow. With fewer, kernel calls would outweigh the work."""
_MOST_BACKOFF = 4
_MOST_SAVING_UP = 0.6
"""The budget is saved up for a plan only if that takes no more events than this share of the edges."""
_MARGIN = 1.08  # a plan that is made again may need so many times the moves


class Standing(NamedTuple):
    """What the schedule knows of the graph."""

    edges: int
    objective: int  # its replicas, or its cut edges
    level: float  # the logarithm of its RF, or the share of its edges that is cut
    savings: float  # the moves that the budget has left


@dataclass
class _Wait:
    events: int = 0  # the count when it began
    edges: int = 0
    level: float = 0.0
    backoff: int = 1


class Schedule:
    """Each way of planning has its own wait, which doubles after a plan that gains little.

    If a plan would gain much but costs more moves than are saved, nothing else is bought until they are.
    """

    def __init__(self, earning: float) -> None:
        self.plans = self._events = self._way = 0
        self._earning, self._waits = earning, [_Wait(), _Wait()]
        self._wanted: float | None = None  # the moves for each edge that are being saved up
        self._gives_up_at = 0

    @property
    def is_saving_up(self) -> bool:
        return self._wanted is not None and self._events < self._gives_up_at

    def note(self, events: int) -> None:
        self._events += events

    def rest(self, standing: Standing) -> None:
        """Start all waits again, as the parts are as good as a plan makes them."""
        self._waits = [_Wait(self._events, standing.edges, standing.level) for _ in self._waits]

    def due(self, effort: LiveEffort, standing: Standing, is_idle: bool) -> int | None:
        """The index of a way of planning that is due, if any."""
        if not standing.edges or standing.savings < 1:
            return None
        if self._wanted and self.is_saving_up and self._way < len(effort.plans):
            return self._way if standing.savings >= self._wanted * standing.edges else None
        for way, (plan, wait) in enumerate(zip(effort.plans, self._waits, strict=False)):
            least = _LEAST_CHANGED_SHARE * standing.edges * wait.backoff
            if not is_idle:
                has_drifted = standing.level - wait.level > plan.drift
                share = plan.drifted_share if has_drifted else plan.changed_share
                least = max(least, share * wait.edges * wait.backoff, _FEWEST_EVENTS)
            if self._events - wait.events > least and standing.savings >= plan.least_savings * standing.edges:
                return way
        return None

    def begin(self, way: int, standing: Standing) -> None:
        wait, self._way, self._wanted = self._waits[way], way, None
        self.plans, wait.events, wait.edges = self.plans + 1, self._events, standing.edges

    def note_too_dear(self, standing: Standing, moves: float) -> None:
        """The plan gains much, but the savings do not cover it. Each new edge will raise its cost, too."""
        share, events = _MARGIN * moves / standing.edges, _MOST_SAVING_UP * standing.edges
        if standing.savings + self._earning * events >= share * (standing.edges + events):
            self._wanted, self._gives_up_at = share, self._events + int(events)

    def end(self, standing: Standing, has_gained: bool) -> None:
        wait = self._waits[self._way]
        wait.backoff = 1 if has_gained else min(2 * wait.backoff, _MOST_BACKOFF)
        wait.level = standing.level

    def price(self, effort: LiveEffort, standing: Standing) -> float:
        """What a move must gain. It rises as the savings fall, so that some are left for better gains."""
        edges = max(standing.edges, 1)
        savings = min(max(standing.savings, 1) / edges, 1.0)
        return effort.price * max(standing.objective / edges, effort.least_objective) / savings
