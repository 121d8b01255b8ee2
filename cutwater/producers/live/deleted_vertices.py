"""Finds the rows of a source's memory whose edges a vertex delete has removed, so that it can forget them.

Any producer may have sent the delete, so a sweep reads the graph's input, in the agent's order. It runs on a
thread of its own, and a row is spared if its edge has been inserted again by the time the sweep ends.
"""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait

import msgspec
from confluent_kafka import KafkaException, Message

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import is_unauthorized
from cutwater.kafka.ordered_consumer import read_input_range
from cutwater.kafka.reader import RANGE_RECORDS, OffsetOutOfRange, Reader
from cutwater.kafka.silence import BRIEF_SECONDS, CHECK_SECONDS
from cutwater.producers.live.row_store import RowStore
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event, batch_of
from cutwater.schemas.records import event_json, event_packs
from cutwater.schemas.records.commits import Offsets, covers, padded
from cutwater.schemas.scopes import Scope, parse_scope
from cutwater.state.rocksdb.erasure import wait_seconds
from cutwater.state.vertices import Vertices

_POLL_SECONDS = 0.02
_SECONDS_PER_ITEM = 3e-6
"""About what it takes to read a record, or to scan a row."""
_STALLED_SECONDS = 10.0
"""A sweep gives up after so long behind another producer's open transaction. The next one starts over."""
_LAST_SWEEP_SECONDS = 5.0
"""How long a source that is told to stop goes on with a sweep. The next run begins it again."""

Forget = Callable[[list[bytes], list[Event]], None]
"""Takes a sweep's result: the keys of the rows to remove, and the events to send with that."""


class Swept(msgspec.Struct, frozen=True):
    """How far the input has been swept. This is stored with the source's position."""

    input_id: str = ""
    offsets: Offsets = ()


class _SentEdge(msgspec.Struct, frozen=True, gc=False):
    src: str
    dst: str
    label: str = ""

    def spellings(self, undirected: bool) -> list["_SentEdge"]:
        return [self, _SentEdge(self.dst, self.src, self.label)] if undirected else [self]


_decode_edge = msgspec.json.Decoder(_SentEdge).decode
_Found = dict[_SentEdge, list[bytes]]
"""The edges of deleted vertices, each with the keys of its rows."""


class _Deletes:
    """The vertex deletes in a stretch of the input, and the later inserts of those vertices' edges."""

    def __init__(self) -> None:
        self.ids: dict[str, dict[Scope | None, int]] = {}  # the turn of the last delete with each scope
        self._inserts: dict[_SentEdge, int] = {}
        self._table: Vertices | None = None
        self._turn = 0

    def add(self, values: list[bytes | None]) -> None:
        text = b"" if self.ids else b"".join(filter(None, values))
        if not (self.ids or b"delete_vertex" in text or b"\\u00" in text):  # JSON may escape any letter
            return
        events, table = event_packs.decode(values).events, self._table or Vertices(1)
        is_delete, self._table = events.op == DELETE_VERTEX, table
        table.slots_of_ids(events.src[is_delete], events.text)
        slots = table.find_slots(events.src, events.text), table.find_slots(events.dst, events.text)
        is_renewal = (events.op == INSERT) & ((slots[0] >= 0) | (slots[1] >= 0))
        for event in events.rows(is_delete | is_renewal).events():
            self._turn += 1
            if event.op == INSERT:
                self._inserts[_SentEdge(event.src, event.dst, event.label)] = self._turn
            else:
                scope = parse_scope(event.props) if event.props else None
                self.ids.setdefault(event.src, {})[scope] = self._turn

    def removing(self, edge: _SentEdge, undirected: bool) -> list[Scope | None]:
        """The scopes of the deletes that removed the edge after its last insert."""
        inserted = max(self._inserts.get(each, 0) for each in edge.spellings(undirected))
        deletes = (each for id in (edge.src, edge.dst) for each in self.ids.get(id, {}).items())
        return [scope for scope, turn in deletes if turn > inserted and _is_within(edge, scope)]


def _is_within(edge: _SentEdge, scope: Scope | None) -> bool:
    if scope is None:
        return True
    [hashed] = event_json.hash_keys(batch_of([Event(INSERT, edge.src, edge.dst)]), scope.hash)
    return bool(hashed % scope.of == scope.partition)


class Sweeper:
    """Runs the sweeps. Call `note` for each row that is set, and `advance` only when all is committed.

    A sweep reads the input up to its end and scans the rows. If it finds any, it reads on to the new end,
    while `note` keeps watch over what the source inserts after that.
    """

    def __init__(
        self, reader: Reader, store: RowStore, is_undirected: Callable[[], bool], forget: Forget
    ) -> None:
        self._reader, self._store, self._is_undirected, self._forget = reader, store, is_undirected, forget
        self.swept = Swept()
        """Where the next sweep starts. It moves once all that the last one found is forgotten."""
        self._thread, self._closing = ThreadPoolExecutor(1, "sweep"), threading.Event()
        self._step: Future[_Found | None] | None = None
        self._deletes, self._ends = _Deletes(), Swept()
        self._found: _Found = {}
        self._items, self._due_at = 0, time.monotonic()

    @property
    def is_waiting(self) -> bool:
        """Whether a step has ended, so that `advance` has work."""
        return self._step is not None and self._step.done()

    def note(self, rows: Mapping[bytes, bytes | None]) -> None:
        for key, value in rows.items() if self._found else ():
            for edge in self._edge_of(key, value).spellings(self._is_undirected()) if value else ():
                self._found.pop(edge, None)

    def advance(self, *, at_once: bool = False) -> None:
        """Take the sweep's next step if the last has ended, or start a sweep if one is due or `at_once`."""
        is_due = at_once or time.monotonic() > self._due_at
        if not (wait([self._step], _POLL_SECONDS * at_once).done if self._step else is_due):
            return
        try:
            self._step = self._next_step()
        except (KafkaException, OffsetOutOfRange) as failure:
            if isinstance(failure, KafkaException) and is_unauthorized(failure):
                reason = f"A source reads {self._reader.topics.events} to forget deleted vertices."
                raise CutwaterError(f"{reason} {self._reader.cluster.failure(failure)}") from None
            self._rest()
        else:
            if self._step is None:
                self._finish()

    def catch_up(self, stop: threading.Event) -> None:
        """Sweep up to the input's present end."""
        deadline = math.inf
        for _ in range(2 if self._step else 1):  # one that is under way ends at an earlier offset
            self.advance(at_once=True)
            while self._step and time.monotonic() < deadline:
                self.advance(at_once=True)
                if stop.is_set():
                    deadline = min(deadline, time.monotonic() + _LAST_SWEEP_SECONDS)

    def close(self) -> None:
        self._closing.set()
        self._thread.shutdown()

    def _edge_of(self, key: bytes, value: bytes) -> _SentEdge:
        return _decode_edge(self._store.edge_of(key, value))

    def _next_step(self) -> Future[_Found | None] | None:
        """Submit the step that follows the one that has ended, or return None if the sweep needs no more."""
        if self._step is None:
            starts, self._ends = self._bounds()
            if self.swept.input_id == self._ends.input_id:
                starts = tuple(map(max, starts, padded(self.swept.offsets, len(starts))))
            if self._store.size and not covers(starts, self._ends.offsets):
                return self._thread.submit(self._find, starts)
        elif found := self._step.result():
            self._found = found
            return self._thread.submit(self._read, self._ends.offsets, self._bounds()[1].offsets)
        return None

    def _finish(self) -> None:
        gone, deletes = list[bytes](), []
        for edge, keys in self._found.items():
            if scopes := self._deletes.removing(edge, self._is_undirected()):
                rows = zip(keys, map(self._store.get, keys), strict=True)  # which may have changed since
                gone += (key for key, row in rows if row and self._edge_of(key, row) == edge)
                # Only timestamps order this delete, and the agent may have had the insert after it.
                if len(self._ends.offsets) > 1 and not any(scopes):
                    deletes.append(Event(DELETE, edge.src, edge.dst, edge.label))
        self._rest()
        self._forget(gone, deletes)
        self.swept = self._ends

    def _rest(self) -> None:
        pause = max(wait_seconds(self._items * _SECONDS_PER_ITEM, is_quiet=True), CHECK_SECONDS)
        self._step, self._found, self._deletes = None, {}, _Deletes()
        self._items, self._due_at = 0, time.monotonic() + pause

    def _bounds(self) -> tuple[Offsets, Swept]:
        """The input's first offsets, and its ends, which are past every commit even if it is not yet seen."""
        metadata, topic = self._reader.metadata, self._reader.topics.events
        id, count = metadata.ids_and_partitions([topic], BRIEF_SECONDS).get(topic, ("", 0))
        partitions = [(topic, number) for number in range(count)]
        ends = metadata.ends(partitions, BRIEF_SECONDS, uncommitted=True)
        return tuple(metadata.starts(partitions, BRIEF_SECONDS)), Swept(id, tuple(ends))

    def _find(self, starts: Offsets) -> _Found:
        self._read(starts, self._ends.offsets)
        ids, found = self._deletes.ids, defaultdict[_SentEdge, list[bytes]](list)
        for key, value in self._store.saved_rows() if ids else ():
            if self._closing.is_set():
                break
            edge = self._edge_of(key, value)
            if edge.src in ids or edge.dst in ids:
                found[edge].append(key)
        self._items += self._store.size if ids else 0
        return found

    def _read(self, starts: Offsets, ends: Offsets) -> None:
        starts = padded(starts, len(ends))
        for records, _ in read_input_range(self._reader, starts, ends, RANGE_RECORDS, _STALLED_SECONDS):
            if self._closing.is_set():
                return
            if records:
                self._deletes.add(list(map(Message.value, records)))
                self._items += len(records)
