"""Holds events back until they are due."""

import time
from collections.abc import Iterable, Iterator

import numpy as np

from cutwater.jit import Array
from cutwater.schemas.events import EventBatch

_TICK_SECONDS = 0.02
"""Events that are due within this of each other may go together."""
_LONGEST_SLEEP = 3_600.0


def at_rate(batches: Iterable[EventBatch], rate: float) -> Iterator[EventBatch]:
    """Yield the events at so many a second."""

    def numbered() -> Iterator[tuple[EventBatch, Array]]:
        count = 0
        for batch in batches:
            yield batch, np.arange(count, count + batch.size)
            count += batch.size

    return at_speed(numbered(), rate)


def at_speed(batches: Iterable[tuple[EventBatch, Array]], speed: float) -> Iterator[EventBatch]:
    """Yield the events at their own times, `speed` times as fast. Times must never fall.

    Each event is due relative to the first one, so delays do not add up.
    """
    origin = None
    for batch, times in batches:
        origin = origin or (times[0], time.monotonic())
        due, start = origin[1] + (times - origin[0]) / speed, 0
        while start < batch.size:
            if (wait := due[start] - time.monotonic()) > 0:
                time.sleep(min(max(wait, _TICK_SECONDS), _LONGEST_SLEEP))
            end = int(np.searchsorted(due, time.monotonic(), "right"))
            if end > start:
                yield batch.rows(slice(start, end))
            start = end
