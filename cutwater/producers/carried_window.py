"""Slides one window over several replays, so that their files give the graph of their concatenation.

A file expires its own edges. This adds the deletes of the edges that earlier replays left in the window, and
gathers the window to leave for the next. Those deletes have an op of their own until they are sent. They do
not count toward a replay's position, which so depends on its file alone.
"""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.graph_io import EventFile
from cutwater.graph_io.times import shown_time
from cutwater.graph_io.window import Timed
from cutwater.jit import Array
from cutwater.kafka.stored_window import StoredWindow
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, EventBatch, batch_of, concatenate
from cutwater.schemas.packed import trimmed_events
from cutwater.schemas.records.window_records import SeenEdges, WindowRecords, joined
from cutwater.state.edge_hashes import edge_hashes

CARRIED_DELETE = DELETE_VERTEX + 1


class CarriedWindow:
    """The edges that earlier replays left. Their ids come from `graph`, and any that it lacks are gone."""

    def __init__(self, file: EventFile, stored: StoredWindow, graph: Iterable[EventBatch]) -> None:
        assert file.timeline.window
        self._file, self._seconds, self._topic = file, file.timeline.window, stored.topic
        file.timeline.earlier_clock, self._end_offset, carried = (
            stored.clock,
            stored.end_offset,
            stored.edges(),
        )
        self._carried = carried.rows(np.argsort(carried.times, kind="stable"))
        self._by_hash = np.argsort(self._carried.hashes)
        self._hashes = self._carried.hashes[self._by_hash]
        self._edges, self._edge_rows = batch_of([]), np.full(len(self._hashes), -1)
        if len(self._hashes):
            self._find_ids(graph)
        self._rewind()
        if file.size is not None and self._edges.size:  # raise now what a pass would raise at its end
            deque(self.slide(file.with_extra()), maxlen=0)
            self._rewind()

    def _rewind(self) -> None:
        self._is_waiting = self._edge_rows >= 0
        self._inserted_at = np.full(len(self._hashes), math.nan)  # the latest time at which the file did
        self._passed = 0  # how many of the carried edges have had their turn

    def skip(self, events: EventBatch, times: Array) -> None:
        """Note events that an earlier run has sent. What fell due among them goes before the next event."""
        self._is_waiting[self._note(events, times)[1]] = False

    def slide(self, batches: Iterable[Timed]) -> Iterator[Timed]:
        """Put the deletes of carried edges among the file's events. Raises if the file goes back in time."""
        for events, times in batches:
            rows, touched = self._note(events, times)
            self._is_waiting[touched[times[rows] < self._carried.times[touched] + self._seconds]] = False
            deletes, deadlines = self._due(times[-1])
            if deletes.size:
                order = np.argsort(times := np.concatenate([deadlines, times]), kind="stable")
                events, times = concatenate([deletes, events]).rows(order), times[order]
            yield events, times
        self._require_no_step_back()
        if (last := self._due(self._file.timeline.clock))[0].size:
            yield last

    def records_replacing(self, stored: StoredWindow) -> WindowRecords:
        """The records that store the window after the pass, joined with any that was stored meanwhile."""
        (edges, times), clock = self._file.timeline.live, self._file.timeline.clock
        own = SeenEdges(edge_hashes(edges, self._file.is_for_undirected), times)
        is_new = stored.end_offset != self._end_offset  # another replay has ended meanwhile
        seen = joined([self._carried.rows(self._is_waiting), own, stored.edges() if is_new else SeenEdges()])
        newest_first = seen.rows(np.argsort(-seen.times))
        left = newest_first.rows(np.unique(newest_first.hashes, return_index=True)[1])
        clock = max(clock, stored.clock) if is_new or clock == -math.inf else clock
        return stored.records_for(self._file.is_for_undirected, clock, left)

    def _note(self, events: EventBatch, times: Array) -> tuple[Array, Array]:
        """Record the file's events. Returns the rows that name carried edges, and those edges."""
        rows = np.flatnonzero(events.op != DELETE_VERTEX)
        hashes = edge_hashes(events, self._file.is_for_undirected)[rows]
        inserted_at = np.where(events.op[rows] == INSERT, times[rows], math.nan)
        found, touched = self._find(hashes)
        np.fmax.at(self._inserted_at, touched, inserted_at[found])
        return rows[found], touched

    def _find(self, hashes: Array) -> tuple[Array, Array]:
        places: Array = np.searchsorted(self._hashes, hashes)
        found = np.flatnonzero(places < len(self._hashes))
        found = found[self._hashes[places[found]] == hashes[found]]
        return found, self._by_hash[places[found]]

    def _find_ids(self, graph: Iterable[EventBatch]) -> None:
        pieces, size = [self._edges], 0
        for edges in graph:
            found, carried = self._find(edge_hashes(edges, self._file.is_for_undirected))
            own = edges.rows(found)
            own.op[:], own.props[:] = CARRIED_DELETE, ABSENT
            pieces.append(trimmed_events(own))
            self._edge_rows[carried], size = size + np.arange(own.size), size + own.size
        self._edges = concatenate(pieces)

    def _due(self, now: float) -> Timed:
        """Return the deletes that are due by this time, and their deadlines."""
        times, start = self._carried.times, self._passed
        self._passed += bisect_right(times[start:], now, key=lambda time: time + self._seconds)
        due = start + np.flatnonzero(self._is_waiting[start : self._passed])
        self._is_waiting[due] = False
        return trimmed_events(self._edges.rows(self._edge_rows[due])), times[due] + self._seconds

    def _require_no_step_back(self) -> None:
        """A file may repeat history, as a log that has grown does, if it comes as far as the last one did."""
        timeline = self._file.timeline
        is_undone = self._inserted_at < self._carried.times - timeline.most_lateness
        ends_earlier = -math.inf < timeline.clock < timeline.earlier_clock - timeline.most_lateness
        if ((is_undone | ends_earlier) & (self._edge_rows >= 0)).any():
            raise CutwaterError(
                f"{self._file.name} goes back in time, as earlier replays have slid this graph's window on "
                f"to {shown_time(timeline.earlier_clock)}. Replay the files in order of time, as one if they "
                f"overlap. To forget the window, and keep its edges for good, delete the topic {self._topic}."
            )


def as_sent(events: EventBatch) -> EventBatch:
    return events._replace(op=np.where(events.op == CARRIED_DELETE, np.uint8(DELETE), events.op))
