"""Live expiry: deletes an edge that has not been seen for a while.

Each live edge is a row of the source's memory, from the record that will delete it to the time when it was
last seen. A second index in RocksDB has them in order of time, so only the edges that are due are ever read.

Until its first commit, a graph may turn out to be directed or not. An edge that expires before its reverse is
then deleted, and the reverse is inserted again, which is right for both. For that, a row of those days also
has, after a space, what its insert has after the edge: any props, and the closing brace.
"""

import itertools
import logging
import math
import struct
import time
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.producers.live.bridge import Bridge
from cutwater.producers.live.ingest.clock import FUTURE_SECONDS, Clock
from cutwater.producers.live.row_store import RowStore
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT
from cutwater.schemas.records import event_json

log = logging.getLogger(__name__)

_BY_TIME = b"t"
_MOST_DUE = 20_000
"""The most edges that expire in one commit. After a long silence, a whole graph is due at once."""
_MOST_BAD_TIMES = 3
"""If the edges that are ahead of the last records have more times than this, those times are true."""
_DOUBLE, _BITS = struct.Struct(">d"), struct.Struct(">Q")
_SIGN, _ALL = 1 << 63, (1 << 64) - 1


class LastSeen(RowStore):
    _scanned_to = _BY_TIME
    """No saved edge is before this key. A scan from the start would wade through RocksDB's tombstones."""

    def oldest(self) -> Iterator[tuple[bytes, float]]:
        """Yield each edge and its time, in order. Nothing may be unsaved."""
        for number, (key, _) in enumerate(self._saved_from(self._scanned_to)):
            self._scanned_to = self._scanned_to if number else key
            yield _edge_and_time(key)

    def later_than(self, moment: float) -> Iterator[tuple[bytes, float]]:
        """Yield what `oldest` does, from just after this time."""
        start = _time_key(b"%r" % math.nextafter(moment, math.inf))
        return (_edge_and_time(key) for key, _ in self._saved_from(start))

    def edge_of(self, key: bytes, value: bytes) -> bytes:
        return key

    def _index(self, key: bytes, old: bytes | None, new: bytes | None) -> None:
        if old is not None:
            self._unsaved[_time_key(old) + key] = None
        if new is not None:
            self._unsaved[indexed := _time_key(new) + key] = b"1"
            if indexed < self._scanned_to:
                self._scanned_to = indexed


class IngestBridge(Bridge[LastSeen]):
    store_type, rows_name = LastSeen, "edges in the window"
    _unswept: set[str] | None = None
    """The vertices that were deleted since their rows were last forgotten. None if any may have been."""

    def note_deleted(self, ids: Iterable[str]) -> None:
        if self._unswept is not None:
            self._unswept.update(ids)

    def live_row(self, edge: bytes) -> bytes | None:
        """The edge's row, unless it went with a vertex. This may commit."""
        if self._unswept is None or not self._unswept.isdisjoint(_ids_in(edge)):
            self.forget_deleted_vertices()
            self._unswept = set()
        return self.store.get(edge)


class Window(msgspec.Struct):
    """The window's length and its clock. A late record counts as seen at the clock's time."""

    seconds: float
    clock: Clock = msgspec.field(default=Clock(), name="confirmed_clock")
    unchecked_clock: float | None = msgspec.field(default=None, name="clock")
    """The clock of format 1: the latest time of any record."""

    def check_clock(self, bridge: IngestBridge, times: Array | None) -> None:
        """Set the clock from `unchecked_clock`, and from the last records' sorted times if those are at hand.

        After a bad time, every edge was stored as seen at that time. Those count as seen at the true one.
        """
        bridge.forget_deleted_vertices()
        stored, real_time = self.unchecked_clock or 0.0, time.time()
        clock = Clock.at(real_time if stored > real_time + FUTURE_SECONDS else stored)
        if times is not None:
            shown = Clock().after(times, self.seconds, real_time)[0]
            later = (seen for _, seen in bridge.store.later_than(shown.now))
            if not any(itertools.islice(itertools.groupby(later), _MOST_BAD_TIMES, None)):
                clock = shown  # or else those records were late ones
        edges = (edge for edge, _ in bridge.store.later_than(clock.now))
        # One edge alone may be the first after a silence, and keeps its time.
        if clock.has_started and len(first := list(itertools.islice(edges, 2))) > 1:
            log.warning(
                "A bad time had put the window's clock %g s ahead. It is set back.", stored - clock.now
            )
            for edge in itertools.chain(first, edges):
                bridge.remember({edge: b"%r" % clock.now})
                bridge.commit_if_due()
        self.clock, self.unchecked_clock = clock, None

    def slide(self, bridge: IngestBridge, values: Array, times: Array, moves: Array) -> int:
        """Send the first of these events, with the deletes that fall before and among them. Returns how many.

        A value of None is passed over. Only the times in the mask `moves` move the clock. All that the bridge
        remembers must be committed. If no event is taken, then some edges have expired.
        """
        ticks, real_time = np.where(moves, times, -math.inf), time.time()
        nows = self.clock.after(ticks, self.seconds, real_time)[1]
        seen, nows = np.maximum(times, nows), np.maximum.accumulate(nows)
        is_due = itertools.takewhile(lambda edge: edge[1] + self.seconds <= nows[-1], bridge.store.oldest())
        due, count = dict(itertools.islice(is_due, _MOST_DUE)), len(times)
        if len(due) == _MOST_DUE:  # so others may be due from the last one's end on
            count = int(np.searchsorted(nows, max(due.values()) + self.seconds))
        kept = np.flatnonzero(values[:count].astype(np.bool_))
        turn = _Turn(bridge, self.seconds, due, values[kept], seen[kept])
        turn.run(np.append(np.full(len(due), -1), kept), nows[: max(count, 1)])
        self.clock = self.clock.after(ticks[:count], self.seconds, real_time)[0]
        return count


class _Turn:
    """One round of the window. Its entries are the edges that may be due, and then the new events."""

    def __init__(
        self, bridge: IngestBridge, seconds: float, due: dict[bytes, float], values: Array, seen: Array
    ) -> None:
        self._bridge, self._seconds, self._undirected = bridge, seconds, bridge.undirected
        self._values, self._seen, self._due_count = [*due, *values], [*due.values(), *seen.tolist()], len(due)
        events, _ = event_json.decode(self._values)
        self._ops = events.op.copy()
        self._ops[: len(due)] = INSERT
        events.op[events.op == INSERT], events.props[:] = DELETE, ABSENT
        self._keys, self._edges = event_json.encode(events)
        self._reverses = self._edges
        if self._undirected is not False:
            src, dst = np.where(events.op == DELETE, [events.dst, events.src], [events.src, events.dst])
            self._reverses = event_json.encode(events._replace(src=src, dst=dst))[1]
        if self._undirected:  # both directions share a row, though older rows may have either
            pairs = self._edges[len(due) :], self._reverses[len(due) :]
            self._edges[len(due) :], self._reverses[len(due) :] = map(min, *pairs), map(max, *pairs)
        self._entries: dict[bytes, int | None] = dict(zip(due, itertools.count()))
        """For each edge, the entry of its last insert, or None once it is gone."""
        self._deleted_at: dict[str, int] = {}
        """The entry of each vertex's last delete, while the direction is unknown."""

    def run(self, places: Array, nows: Array) -> None:
        """Send and remember it all. `places` has each entry's position in `nows`, or -1 if it is not new."""
        ends = np.maximum(np.searchsorted(nows, np.add(self._seen, self._seconds)), places + 1)
        ending = np.flatnonzero((ends < len(nows)) & (self._ops == INSERT))
        new = np.arange(self._due_count, len(places))
        # An edge expires just before the position at which it ends.
        order = np.argsort(np.append(2 * ends[ending], 2 * places[new] + 1), kind="stable")
        ops, edges, entries, keys = self._ops.tolist(), self._edges, self._entries, self._keys
        ended_at, expired = nows[np.minimum(ends, len(nows) - 1)].tolist(), 0
        reverses = [] if self._undirected is False else [self._reverses[each] for each in ending.tolist()]
        stored = dict(zip(reverses, self._bridge.store.get_many(reverses), strict=True))
        sent: list[bytes] = []  # keys and values in turn
        for step in np.append(~ending, new)[order].tolist():
            if step >= 0:
                sent += keys[step], self._values[step]
                if ops[step] != DELETE_VERTEX:
                    entries[edges[step]] = step if ops[step] == INSERT else None
                elif self._undirected is None:
                    self._deleted_at[_ids_in(edges[step])[0]] = step
            elif entries[edge := edges[entry := ~step]] == entry:
                entries[edge], reverse = None, self._reverses[entry]
                is_renewed = stored and self._seen_at(reverse, stored) + self._seconds > ended_at[entry]
                if not (is_renewed and self._undirected):
                    sent += keys[entry], edge
                    expired += 1
                    if is_renewed and (insert := self._insert_of(reverse)):
                        sent += keys[entry], insert  # the delete took it too, if the graph is undirected
        self._bridge.send(sent[::2], sent[1::2])
        self._bridge.tally["edges expired"] += expired
        self._bridge.note_deleted(self._deleted_at)
        changed = ((edge, at) for edge, at in entries.items() if at is None or at >= self._due_count)
        self._bridge.remember({edge: None if at is None else self._row(at) for edge, at in changed})

    def _seen_at(self, edge: bytes, stored: dict[bytes, bytes | None]) -> float:
        if edge in self._entries:
            return -math.inf if (entry := self._entries[edge]) is None else self._seen[entry]
        return _time_in(row) if (row := stored[edge]) else -math.inf

    def _insert_of(self, edge: bytes) -> bytes | None:
        """The record that inserts an edge of the window again, or None if it went with a vertex."""
        inserted_at = self._entries.get(edge, -1)
        if inserted_at is None or any(self._deleted_at.get(id, -1) > inserted_at for id in _ids_in(edge)):
            return None
        row = self._row(inserted_at) if inserted_at >= self._due_count else self._bridge.live_row(edge)
        if row and b" " not in row:
            raise CutwaterError(
                "An edge is due whose reverse is not, and it is not known whether the graph is directed. "
                "Pass --undirected if it is undirected, or let `cutwater run` make a first commit that this "
                "login may read. Then the same command resumes."
            )
        return row and edge.replace(b"delete", b"insert", 1)[:-1] + row.partition(b" ")[2]

    def _row(self, entry: int) -> bytes:
        seen = b"%r" % self._seen[entry]
        if self._undirected is None:
            return b"%b %b" % (seen, self._values[entry][len(self._edges[entry]) - 1 :])
        return seen


def _ids_in(event: bytes) -> list[str]:
    fields = msgspec.json.decode(event)
    return [fields[name] for name in ("id", "src", "dst") if name in fields]


def _time_in(row: bytes) -> float:
    return float(row.partition(b" ")[0])


def _time_key(row: bytes) -> bytes:
    """Bytes that sort as the rows' times do."""
    [bits] = _BITS.unpack(_DOUBLE.pack(_time_in(row)))
    return _BY_TIME + _BITS.pack(bits ^ (_ALL if bits & _SIGN else _SIGN))


def _edge_and_time(key: bytes) -> tuple[bytes, float]:
    [bits] = _BITS.unpack_from(key, len(_BY_TIME))
    [seen] = _DOUBLE.unpack(_BITS.pack(bits ^ (_SIGN if bits & _SIGN else _ALL)))
    return key[len(_BY_TIME) + _BITS.size :], seen
