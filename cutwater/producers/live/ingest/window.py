"""Live expiry: deletes an edge that has not been seen for a while, by the kernel that does so for files.

Each live edge is a row of the source's memory, from the record that will delete it to the time when it was
last seen. A second index in RocksDB has them in order of time, so only the edges that are due are ever read.
"""

import itertools
import math
import struct
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from cutwater.jit import Array
from cutwater.producers.live.bridge import Bridge
from cutwater.producers.live.row_store import RowStore
from cutwater.producers.window import slide_round
from cutwater.schemas import event_json
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, EventBatch

_BY_TIME = b"t"
_MOST_DUE = 20_000
"""After a long silence a whole graph is due at once. It goes in commits of so many edges."""
_DOUBLE, _BITS = struct.Struct(">d"), struct.Struct(">Q")
_SIGN, _ALL = 1 << 63, (1 << 64) - 1


class LastSeen(RowStore):
    _scanned_to = _BY_TIME
    """No saved edge is before this key. A scan from the start would wade through RocksDB's tombstones."""

    def oldest(self) -> Iterator[tuple[bytes, float]]:
        """Yield each edge and its time, in order. Nothing may be unsaved."""
        start = len(_BY_TIME) + _BITS.size
        for number, key in enumerate(self._saved_keys(self._scanned_to)):
            self._scanned_to = self._scanned_to if number else key
            yield key[start:], _time_in(key)

    def _index(self, key: bytes, old: bytes | None, new: bytes | None) -> None:
        if old is not None:
            self._unsaved[_time_key(old) + key] = None
        if new is not None:
            self._unsaved[indexed := _time_key(new) + key] = b"1"
            if indexed < self._scanned_to:
                self._scanned_to = indexed


class IngestBridge(Bridge[LastSeen]):
    store_type, rows_name = LastSeen, "edges in the window"


class Window(msgspec.Struct):
    """The window's length, and its clock: the latest time so far. A late record counts as seen then."""

    seconds: float
    clock: float | None = None

    def slide(self, bridge: IngestBridge, values: Array, is_event: Array, times: Array) -> int:
        """Send the first of these events, with the deletes that fall before and among them. Returns how many.

        A value that is no event is passed over. With a time of -inf, an event moves no clock. All that the
        bridge remembers must be committed. If no event is taken, then some edges have expired.
        """
        times = np.maximum.accumulate(np.maximum(times, -math.inf if self.clock is None else self.clock))
        is_due = itertools.takewhile(lambda edge: edge[1] + self.seconds <= times[-1], bridge.store.oldest())
        due = dict(itertools.islice(is_due, _MOST_DUE))
        due_times, count = np.array(list(due.values())), len(times)
        if len(due) == _MOST_DUE:  # so others may be due from the last one's end on
            count = int(np.searchsorted(times, due_times[-1] + self.seconds))
        now = float(times[max(count, 1) - 1])
        # Each of these is either deleted below, or seen again and so remembered anew.
        rows: dict[bytes, bytes | None] = dict.fromkeys(
            itertools.compress(due, due_times + self.seconds <= now)
        )
        live, _ = event_json.decode(list(due))
        kept, sent = np.flatnonzero(is_event[:count]), 0
        outputs: Iterable[tuple[EventBatch, Array]] = [(live, due_times)]  # with no event, only their deletes
        if count:
            live.op[:] = INSERT
            held = [(live, due_times), (event_json.decode(values[kept].tolist())[0], times[kept])]
            outputs = slide_round(held, self.seconds, bridge.undirected)
        for events, seen in outputs:
            bridge.send(*event_json.encode(events))
            rows.update(_rows(events, seen, bridge.undirected))
            sent += events.size
        bridge.remember(rows)
        bridge.tally["edges expired"] += sent - len(kept)
        self.clock = now if math.isfinite(now) else None
        return count


def _rows(events: EventBatch, times: Array, undirected: bool) -> Iterator[tuple[bytes, bytes | None]]:
    edges, times = events.rows(is_edge := events.op != DELETE_VERTEX), times[is_edge]
    seen = [
        b"%r" % time if op == INSERT else None
        for op, time in zip(edges.op.tolist(), times.tolist(), strict=True)
    ]
    edges.op[:], edges.props[:] = DELETE, ABSENT
    _, keys = event_json.encode(edges)
    if undirected:
        keys = list(map(min, keys, event_json.encode(edges._replace(src=edges.dst, dst=edges.src))[1]))
    return zip(keys, seen, strict=True)


def _time_key(text: bytes) -> bytes:
    """Bytes that sort as the times do."""
    [bits] = _BITS.unpack(_DOUBLE.pack(float(text)))
    return _BY_TIME + _BITS.pack(bits ^ (_ALL if bits & _SIGN else _SIGN))


def _time_in(key: bytes) -> float:
    [bits] = _BITS.unpack_from(key, len(_BY_TIME))
    return float(_DOUBLE.unpack(_BITS.pack(bits ^ (_SIGN if bits & _SIGN else _ALL)))[0])
