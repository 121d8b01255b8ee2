"""When a live algorithm plans afresh, and when the plan is due. Both are counted in events and never in time.

So the same commits give the same parts on any machine. Each event pays for a share of the plan's work. A
commit waits only if the second thread has fallen behind that, and never for the whole plan.
"""

import logging
import math
from typing import Generic, TypeVar

from cutwater.partitioners.background import Background, Steps

log = logging.getLogger(__name__)

T = TypeVar("T")

MOVES_AN_EVENT = 4
"""The pace at which a plan is published, so that commits stay small."""
IDLE_MOVES = 10_000
_IDLE_WORK = 2_000_000
"""One step of idle work, some tens of milliseconds, after which the agent looks for input again."""
_LEAST_CHANGE = 0.02
"""Until this share of the edges has changed there is no idle work, and a restart makes no plan."""
_FEWEST_EVENTS = 1_000
"""Between two plans while events flow. With fewer, calling the kernels would cost more than their work."""
_LONGEST_STEP = 8
"""Of a plan, in work for each edge."""
_BYTES_AN_EDGE, _BYTES_A_VERTEX = 80, 120
"""The most that a plan takes, as measured, with a margin."""
_FULL_WORK_EVENTS, _FULL_WORK_EDGES, MOST_THROTTLE = 5_000, 25_000, 10.0
"""A commit with more events than this, on a graph with more edges, has its work throttled in proportion."""


def throttle_for(events: int, edges: int) -> float:
    """Large commits mean that events are waiting, so each gets less work. Idle work makes up for it."""
    throttle = min(events / _FULL_WORK_EVENTS, (edges + events) / _FULL_WORK_EDGES)
    return min(max(throttle, 1.0), MOST_THROTTLE)


def plan_bytes(edges: int, vertices: int) -> int:
    return _BYTES_AN_EDGE * edges + _BYTES_A_VERTEX * vertices


class Schedule(Generic[T]):
    """A plan is begun whenever the changed edges come to `growth` times those at the last one.

    Each event then pays for `pace` of its work. After a plan that gains nothing, the wait is twice as long.
    Under a throttle it is longer by the throttle to the power of `rarity`.
    """

    def __init__(self, growth: float, pace: int, rarity: float = 1.0) -> None:
        self.plans = 0
        self._growth, self._pace, self._rarity = growth, pace, rarity
        self._changed, self._interval, self._backoff = 0, 0.0, 1
        self._planning: Background[T] | None = None
        self._has_warned, self.throttle = False, 1.0

    @property
    def is_planning(self) -> bool:
        return self._planning is not None

    def note(self, events: int, throttle: float = 1.0) -> None:
        """Count a commit's events. They pay for `throttle` times less of a plan."""
        self._changed, self.throttle = self._changed + events, throttle

    def note_outcome(self, has_gained: bool) -> None:
        self._backoff = 1 if has_gained else 2

    def rest(self, edges: int) -> None:
        """Count from here, as the parts are as good as a plan would make them."""
        self._changed, self._interval = 0, self._growth * edges

    def is_due(self, edges: int, is_idle: bool) -> bool:
        least = _LEAST_CHANGE * edges * self._backoff
        if not is_idle:
            least = max(least, self._interval * self._backoff * self.throttle**self._rarity, _FEWEST_EVENTS)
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
        self._planning = Background(steps, _LONGEST_STEP * edges)

    def stop(self) -> None:
        self._planning = None

    def take_after(self, events: int | None) -> T | None:
        """The plan, if it is due after so many more events, or with None after a step of idle work."""
        planning = self._planning
        work = _IDLE_WORK if events is None else int(self._pace * events / self.throttle)
        if not (planning and planning.wait_for(work)):
            return None
        self._planning = None
        return planning.result()
