"""Notices the events of an input with several Kafka partitions that only timestamps can order.

A split edge has events on more than one Kafka partition. A table of fixed size remembers the Kafka partition
of the edges seen lately. A vertex delete is in doubt if an insert that it covers is on another Kafka
partition, and their timestamps tie or contradict the order in which they were applied. The latest batches are
kept to find those. `verify` finds all of both kinds.
"""

import logging
import math
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, kernel, shift_down
from cutwater.schemas.events import DELETE_VERTEX, INSERT, EventBatch, concatenate
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.records.event_json import hash_keys
from cutwater.schemas.scopes import Scope, scopes_of
from cutwater.schemas.topics import Topics
from cutwater.state.arrays import zeros
from cutwater.state.edge_hashes import edge_hashes
from cutwater.state.id_table import key_of
from cutwater.streams.input.batches import Batch

log = logging.getLogger(__name__)

_BUCKETS, _WAYS = 1 << 19, 4
"""An entry is a word: 48 bits of an edge's hash, and its Kafka partition plus one, or else _SPLIT."""
_SPLIT = 0xFFFF
_RECENT_BATCHES, _RECENT_BYTES = 256, 2 * BATCH_BYTES
_WARNING_SECONDS = 60.0
_SPLIT_WARNING = (
    "Edges with events on more than one Kafka partition of %s: %s so far, such as %s. Only the records' "
    "timestamps order those, and `cutwater verify %s` checks each. Give all producers the same key and "
    "partitioner."
)
_DOUBT_WARNING = (
    "Events on %s whose order with a vertex delete is in doubt: %s so far, such as %s. The graph may be "
    "wrong there, and `cutwater verify %s` lists each such edge. Have every producer key edges as Cutwater's "
    "do, and write a vertex delete to each Kafka partition with its scope."
)


class Tally:
    def __init__(self, warning: str, topics: Topics) -> None:
        self._warning, self._topics = warning, topics
        self.count = self._reported = 0
        self._example, self._reported_at = "", -math.inf

    def add(self, found: EventBatch) -> None:
        if found.size:
            self.count += found.size
            [event] = found.rows(slice(1)).events()
            self._example = " to ".join(repr(id[:100]) for id in (event.src, event.dst) if id)
        if time.monotonic() - self._reported_at > _WARNING_SECONDS:
            self.report()

    def report(self) -> None:
        """Warn, if more were found since the last warning."""
        if self.count > self._reported:
            self._reported, self._reported_at = self.count, time.monotonic()
            topics = self._topics
            log.warning(self._warning, topics.events, f"{self.count:,}", self._example, topics.name)


class _Seen(NamedTuple):
    events: EventBatch
    partitions: Array
    times: Array
    latest: int
    has_vertex_deletes: bool
    bytes: int


class OrderWatch:
    def __init__(self, topics: Topics, undirected: bool, shards: int) -> None:
        self._undirected, self._most_bytes = undirected, _RECENT_BYTES // shards
        self._table = zeros(max(_BUCKETS // shards, 1), np.int64, _WAYS)
        self._recent = deque[_Seen](maxlen=_RECENT_BATCHES)
        self.split_edges, self.doubts = Tally(_SPLIT_WARNING, topics), Tally(_DOUBT_WARNING, topics)

    def note(self, batch: Batch) -> None:
        events, partitions, times = batch.events, batch.partitions, batch.times
        if partitions is None or times is None or not events.size:
            return
        rows = np.empty(events.size, np.int64)
        found = _find_split(self._table, events.op, edge_hashes(events, self._undirected), partitions, rows)
        self.split_edges.add(events.rows(rows[:found]))

        earliest, size = int(times.min()), sum(column.nbytes for column in events)
        seen = _Seen(events, partitions, times, int(times.max()), DELETE_VERTEX in events.op, size)
        near, doubtful = [*(each for each in self._recent if each.latest >= earliest), seen], rows[:0]
        if any(each.has_vertex_deletes for each in near):
            joined = concatenate([each.events for each in near])
            origins = map(np.concatenate, zip(*((each.partitions, each.times) for each in near), strict=True))
            doubtful = np.fromiter(rows_in_doubt(joined, *origins), np.int64) - (joined.size - events.size)
        self.doubts.add(events.rows(doubtful[doubtful >= 0]))
        self._recent.append(seen)
        while len(self._recent) > 1 and sum(each.bytes for each in self._recent) > self._most_bytes:
            self._recent.popleft()

    def report(self) -> None:
        self.split_edges.report()
        self.doubts.report()


def rows_in_doubt(events: EventBatch, partitions: Array, times: Array) -> Iterator[int]:
    """Yield the later row of each pair of a vertex delete and an insert whose order is in doubt."""
    ends, scopes = np.empty((events.size, 2), np.int64), scopes_of(events)
    _key_ends(events, ends)
    deletes = np.flatnonzero(events.op == DELETE_VERTEX)
    inserts = np.flatnonzero((events.op == INSERT) & np.isin(ends, ends[deletes, 0]).any(axis=1))
    layouts = {(scope.hash, scope.of) for scope in scopes.values()}
    homes = {(kind, of): hash_keys(events.rows(inserts), kind) % of for kind, of in layouts}
    is_placed = all(scope.partition == partitions[row] for row, scope in scopes.items())
    if len(scopes) == len(deletes) and is_placed:  # then only an insert away from its key's home can be
        is_stray = np.any([own != partitions[inserts] for own in homes.values()], axis=0)
        inserts, homes = inserts[is_stray], {layout: own[is_stray] for layout, own in homes.items()}
    if not len(inserts):
        return

    # A delete and an insert meet in a pair of a vertex and a scope.
    meetings: dict[int, list[tuple[int, Scope | None]]] = {
        row: [(int(ends[row, 0]), scopes.get(row))] for row in deletes.tolist()
    }
    for at, row in enumerate(inserts.tolist()):
        covering = [None, *(Scope(int(own[at]), of, kind) for (kind, of), own in homes.items())]
        meetings[row] = [(end, scope) for end in ends[row].tolist() for scope in covering]
    latest: defaultdict[object, dict[int, int]] = defaultdict(dict)  # timestamps, by Kafka partition
    for row in sorted(meetings):
        is_insert, partition, stamp = bool(events.op[row] == INSERT), int(partitions[row]), int(times[row])
        others = (each for meeting in meetings[row] for each in latest[meeting, not is_insert].items())
        if any(other != partition and its_stamp >= stamp for other, its_stamp in others):
            yield row
        for meeting in meetings[row]:
            own = latest[meeting, is_insert]
            own[partition] = max(own.get(partition, stamp), stamp)


@kernel
def _key_ends(events: EventBatch, ends: Array) -> None:
    for i in range(len(ends)):
        ends[i, 0], ends[i, 1] = key_of(events.src[i], events.text), key_of(events.dst[i], events.text)


@kernel
def _find_split(table: Array, ops: Array, hashes: Array, partitions: Array, rows: Array) -> int:
    found = 0
    for i in range(len(partitions)):
        if ops[i] == DELETE_VERTEX:
            continue
        bucket, mark = table[shift_down(hashes[i], 1) % len(table)], hashes[i] & ~_SPLIT
        own = partitions[i] % (_SPLIT - 1) + 1
        way = 0
        while way < _WAYS - 1 and bucket[way] & ~_SPLIT != mark:
            way += 1
        before = bucket[way] & _SPLIT if bucket[way] & ~_SPLIT == mark else own
        if before not in (own, _SPLIT):
            rows[found] = i
            found += 1
        for later in range(way, 0, -1):  # the newest goes first, and the oldest is forgotten
            bucket[later] = bucket[later - 1]
        bucket[0] = mark | (own if before == own else _SPLIT)
    return found
