"""Decides when a live algorithm starts a plan, and when it collects it, by counting events and never time.

So the same commits give the same parts on any machine. Each event pays for a share of the plan's work. A
commit waits only if the second thread has fallen behind that, and never for the whole plan.
"""

import logging
import math
from typing import Generic, TypeVar

from cutwater.partitioners.background import Background, Steps

log = logging.getLogger(__name__)

T = TypeVar("T")

MOVES_PER_EVENT = 4
"""How many of a plan's moves are published per event, so that commits stay small."""
IDLE_MOVES = 10_000  # how many of them one idle step publishes
_IDLE_WORK = 2_000_000
"""The links read in one idle step: some tens of milliseconds, after which the agent looks for input."""
_LEAST_CHANGED_SHARE = 0.02
"""No plan starts, even while idle or after a restart, until this share of the edges has changed."""
_FEWEST_EVENTS = 1_000
"""The fewest events between two plans while events flow. With fewer, kernel calls would outweigh the work."""
_LONGEST_STEP_PER_EDGE = 8
"""The most work in one step of a plan, in links read per edge of the graph."""
_BYTES_PER_EDGE, _BYTES_PER_VERTEX = 80, 120
"""A plan's peak memory per edge and per vertex, as measured, with a margin."""
_FULL_WORK_EVENTS, _FULL_WORK_EDGES, MOST_THROTTLE = 5_000, 25_000, 10.0
"""Work is throttled in proportion, at most tenfold, once a commit and its graph exceed both these sizes."""


def throttle_for(events: int, edges: int) -> float:
    """The divisor of a commit's work per event. Large commits mean that events wait; idle work catches up."""
    throttle = min(events / _FULL_WORK_EVENTS, (edges + events) / _FULL_WORK_EDGES)
    return min(max(throttle, 1.0), MOST_THROTTLE)


def plan_bytes(edges: int, vertices: int) -> int:
    return _BYTES_PER_EDGE * edges + _BYTES_PER_VERTEX * vertices


class Schedule(Generic[T]):
    """Starts a plan once the changed edges reach `changed_share` of the edges at the last plan.

    That wait doubles after a plan that gains nothing, and grows by the throttle to `throttle_exponent`. Each
    event then pays for `work_per_event` links read by the plan.
    """

    def __init__(self, changed_share: float, work_per_event: int, throttle_exponent: float = 1.0) -> None:
        self.plans = 0
        self._changed_share, self._work_per_event = changed_share, work_per_event
        self._throttle_exponent = throttle_exponent
        self._changed, self._interval, self._backoff = 0, 0.0, 1
        self._planning: Background[T] | None = None
        self._has_warned, self.throttle = False, 1.0

    @property
    def is_planning(self) -> bool:
        return self._planning is not None

    def note(self, events: int, throttle: float) -> None:
        """Count a commit's events. The planning work that they pay for is divided by `throttle`."""
        self._changed, self.throttle = self._changed + events, throttle

    def note_outcome(self, has_gained: bool) -> None:
        self._backoff = 1 if has_gained else 2

    def rest(self, edges: int) -> None:
        """Restart the count of changed edges, as the parts are as good as a plan would make them."""
        self._changed, self._interval = 0, self._changed_share * edges

    def is_due(self, edges: int, is_idle: bool) -> bool:
        least = _LEAST_CHANGED_SHARE * edges * self._backoff
        if not is_idle:
            interval = self._interval * self._backoff * self.throttle**self._throttle_exponent
            least = max(least, interval, _FEWEST_EVENTS)
        return not self._planning and edges > 0 and self._changed > least

    def has_room(self, edges: int, vertices: int, spare_bytes: float = math.inf) -> bool:
        """Whether a plan's copy of the graph fits in memory."""
        needed = plan_bytes(edges, vertices)
        if needed > spare_bytes and not self._has_warned:
            self._has_warned = True
            log.warning(
                "Skipping multilevel repartitioning, so quality may drop: it needs %s MiB of free memory.",
                f"{needed >> 20:,}",
            )
        return needed <= spare_bytes

    def start(self, steps: Steps[T], edges: int) -> None:
        self.rest(edges)
        self.plans += 1
        self._planning = Background(steps, _LONGEST_STEP_PER_EDGE * edges)

    def stop(self) -> None:
        self._planning = None

    def take_after(self, events: int | None) -> T | None:
        """Wait for the work that `events` pay for, or an idle step's if None. Returns the plan once done."""
        planning = self._planning
        work = _IDLE_WORK if events is None else int(self._work_per_event * events / self.throttle)
        if not (planning and planning.wait_for(work)):
            return None
        self._planning = None
        return planning.result()
