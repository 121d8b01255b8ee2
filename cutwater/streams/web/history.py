"""Keeps a point for each second of the last 15 minutes, so that the page has charts as soon as it opens."""

import time
from collections import deque
from contextlib import suppress

import msgspec

from cutwater.schemas.status import Status
from cutwater.state.queries.statistics import hashing_rf
from cutwater.streams.app import Service
from cutwater.streams.web.lag_poller import LagPoller
from cutwater.streams.web.query_client import QueryClient
from cutwater.web.middleware import Unavailable

_PERIOD_SECONDS = 1.0
_POINTS = 900
_RATE_POINTS = 4
"""A rate is the mean over so many periods, or large commits would make it swing between zero and a peak."""


class Point(msgspec.Struct, frozen=True, gc=False):
    number: int
    seconds: float
    rf: float | None
    hashing_rf: float | None
    events_per_second: float
    moves_per_second: float
    lag: int | None


class History(Service):
    def __init__(self, poller: LagPoller, queries: QueryClient) -> None:
        super().__init__()
        self.points: deque[Point] = deque(maxlen=_POINTS)
        self.hashing_rf: float | None = None
        self._poller, self._queries, self._started_at = poller, queries, time.monotonic()
        self._recent: deque[tuple[float, Status]] = deque(maxlen=_RATE_POINTS + 1)
        self._measured_commit: int | None = None

    @Service.timer(_PERIOD_SECONDS)
    async def _add_point(self) -> None:
        if not (status := self._poller.status):
            return
        now = time.monotonic() - self._started_at
        self._recent.append((now, status))
        then, before = self._recent[0]
        seconds = max(now - then, _PERIOD_SECONDS)
        point = Point(
            number=self.points[-1].number + 1 if self.points else 1,
            seconds=round(now, 2),
            rf=status.rf or None,
            hashing_rf=self.hashing_rf,
            events_per_second=(status.events - before.events) / seconds,
            moves_per_second=(status.moves - before.moves) / seconds,
            lag=status.lag,
        )
        self.points.append(point)

    @Service.timer(_PERIOD_SECONDS)
    async def _measure_hashing_rf(self) -> None:
        """Estimate the RF of hashing. It waits for the engine, so it has a timer of its own."""
        if (status := self._poller.status) and status.commit != self._measured_commit:
            with suppress(Unavailable):
                rf, _ = await self._queries.ask(lambda shard, _: [hashing_rf(shard.engine.graph)], None)
                self.hashing_rf, self._measured_commit = rf or None, status.commit
