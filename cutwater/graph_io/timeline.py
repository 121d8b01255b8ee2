"""Follows a file's times: applies --until and --window, and refuses a file that is too far out of order.

A file is never sorted, as that would take memory, and would have to guess the order of equal times.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from cutwater.graph_io.chunk import Unreadable
from cutwater.graph_io.edge_sample import sampling
from cutwater.graph_io.times import shown_time
from cutwater.graph_io.window import Timed, slide
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import DELETE, INSERT, batch_of

_LATE_SHARE = 0.1
"""Of a window, how much an event may be out of order. One wrong time then expires no more than this early."""
_FALLS_FOR_EACH_RISE = 2
"""From row to row, a shuffled log's time falls as often as it rises. With more falls, it runs backwards."""


class Timeline:
    """`until` is infinite if no event is left out. `is_paced` says that the times set a pace or an axis."""

    def __init__(self, until: float, window: float | None, undirected: bool, is_paced: bool) -> None:
        self.until, self.window, self._undirected, self._is_paced = until, window, undirected, is_paced
        self.most_lateness = _LATE_SHARE * (window or math.inf)
        self.earlier_clock = -math.inf
        """The time that earlier files came to. One that starts about then or later continues them."""
        self.clock = -math.inf  # the time that this pass has come to
        self.late = self.left_out = 0  # how many of this pass's events were out of order, and after `until`
        self.live: Timed = batch_of([]), np.empty(0)  # after a pass, the edges that are left in the window

    def follow(self, batches: Iterable[Timed]) -> Iterator[Timed]:
        """Make one pass. The times that it yields never fall."""
        self.clock, self.late, self.left_out = -math.inf, 0, 0
        batches = self._early_enough(self._oldest_first(batches))
        if self.window or self.until < math.inf:
            batches = self._ending_as_if_sorted(batches)
        batches = self._never_falling(batches)
        return self._slid(batches, self.window) if self.window else batches

    def _oldest_first(self, batches: Iterable[Timed]) -> Iterator[Timed]:
        """Refuse a file that runs back in time, unless --until only picks among inserts without props."""
        falls = rises = 0
        last, order_matters = math.nan, self._is_paced or bool(self.window)
        for events, times in batches:
            falls += int(np.count_nonzero(times[1:] < times[:-1])) + int(times[0] < last)
            rises += int(np.count_nonzero(times[1:] > times[:-1])) + int(times[0] > last)
            order_matters = order_matters or (events.op != INSERT).any() or (events.props != ABSENT).any()
            last = times[-1]
            yield events, times
        if order_matters and falls > _FALLS_FOR_EACH_RISE * rises:
            raise Unreadable(
                "its newest events are first, and --speed, --window and --until need the oldest first. "
                "Reverse its rows, or sort it by time."
            )

    def _early_enough(self, batches: Iterable[Timed]) -> Iterator[Timed]:
        """Each event goes by its own time, so the file need not be sorted."""
        earliest = math.inf
        for events, times in batches:
            kept, earliest = times <= self.until, min(earliest, times.min())
            self.left_out += events.size - (count := int(np.count_nonzero(kept)))
            if count:
                yield (events, times) if count == events.size else (events.rows(kept), times[kept])
        if self.left_out and earliest > self.until:
            raise Unreadable(f"every event is later than --until. The earliest is at {shown_time(earliest)}.")

    def _ending_as_if_sorted(self, batches: Iterable[Timed]) -> Iterator[Timed]:
        """Refuse a file in which an edge's last row and its latest row disagree on whether it is there."""
        columns = yield from sampling(batches, self._undirected, lambda events, times: (times, events.op))
        if self.late:
            edges, times, ops = columns
            by_row, by_time = np.argsort(edges, kind="stable"), np.lexsort((times, edges))
            is_last = np.diff(edges[by_row], append=0) != 0
            for at in np.flatnonzero(is_last & (ops[by_row] != ops[by_time]))[:1]:
                last, latest = shown_time(times[by_row[at]]), shown_time(times[by_time[at]])
                raise Unreadable(
                    f"an edge is inserted and deleted out of order: its row of {last} follows that of "
                    f"{latest}. Sort the file with the oldest event first."
                )

    def _never_falling(self, batches: Iterable[Timed]) -> Iterator[Timed]:
        count = 0
        for events, times in batches:
            if not count and times[0] >= self.earlier_clock - self.most_lateness:
                self.clock = self.earlier_clock
            clock = times
            if times[0] < self.clock or (times[1:] < times[:-1]).any():
                clock = np.maximum(np.maximum.accumulate(times), self.clock)
                self.late += int(np.count_nonzero(clock != times))
                for row in np.flatnonzero(clock - times > self.most_lateness)[:1]:
                    raise Unreadable(
                        f"event {count + row + 1:,} is dated {shown_time(times[row])}, after one dated "
                        f"{shown_time(clock[row])}, so --window would expire the wrong edges. Correct the "
                        "time that is wrong, or sort the file with the oldest event first."
                    )
            self.clock, count = float(clock[-1]), count + events.size
            yield events, clock
        if self.left_out:
            self.clock = max(self.clock, self.until)

    def _slid(self, batches: Iterable[Timed], window: float) -> Iterator[Timed]:
        """Slide the window over the events, and on to `until` if the file goes on after it."""
        edges, times = yield from slide(batches, window, self._undirected)
        is_due = times + window <= self.clock
        self.live = edges.rows(~is_due), times[~is_due]
        if (due := edges.rows(is_due)).size:
            due.op[:] = DELETE
            yield due, times[is_due] + window
