"""The window's clock, which no single record can move far.

It stands at the latest time that two records in a row have reached. The last record's time counts by itself
only after an ordinary step, or one that is no longer than the real time since the record before it.
"""

import math

import msgspec
import numpy as np

from cutwater.jit import Array, kernel

FUTURE_SECONDS = 86_400.0
"""The most that even many records move the clock past the present. No time zone is so far ahead."""
_STEP_DECAY = 0.95
"""A long step stops being ordinary after some dozens of shorter ones."""
NEVER = -1e300
"""A time before all others, since JSON has no infinity."""


class Clock(msgspec.Struct, frozen=True):
    confirmed: float = NEVER
    latest: float = NEVER
    """The time of the last record that was not late."""
    now: float = NEVER
    """The clock's time, which is `latest` if that counts by itself, and otherwise `confirmed`."""
    step: float = 0.0
    """The longest of the recent steps of `confirmed`."""
    read_at: float = -NEVER
    """When `latest` was read, by this machine's clock."""

    @classmethod
    def at(cls, time: float) -> "Clock":
        return cls(time, time, time)

    def after(self, times: Array, window: float, real_time: float) -> tuple["Clock", Array]:
        """The clock after records with these times, and its `now` at each. A time of -inf moves nothing."""
        state, nows = msgspec.structs.astuple(self), np.empty(len(times))
        return Clock(*_run(state, np.ascontiguousarray(times), float(window), real_time, nows)), nows

    @property
    def has_started(self) -> bool:
        return self.confirmed > NEVER


@kernel
def _run(
    state: tuple[float, ...], times: Array, window: float, real_time: float, nows: Array
) -> tuple[float, ...]:
    confirmed, latest, now, step, read_at = state
    for row, time in enumerate(times):
        horizon = max(real_time, confirmed) + FUTURE_SECONDS if confirmed > NEVER else math.inf
        if confirmed <= time <= horizon:
            before, confirmed = confirmed, min(time, latest)
            if 0 < confirmed - before <= window / 2:  # a longer step is a silence, and sets no pace
                step = max(confirmed - before, step * _STEP_DECAY)
            allowed = min(2 * step, window / 2) + max(real_time - read_at, 0.0)
            latest, read_at, now = time, real_time, time if time - confirmed <= allowed else confirmed
        nows[row] = now
    return confirmed, latest, now, step, read_at
