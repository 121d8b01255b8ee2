"""Notices split edges: those whose events come on more than one Kafka partition of the input.

Only timestamps order such events, so their producers should agree on a partitioner. A table of fixed size
remembers the Kafka partition of the edges seen lately. `verify` finds all of them.
"""

import logging
import math
import time

import numpy as np

from cutwater.jit import Array, kernel, scramble, shift_down
from cutwater.schemas.events import DELETE_VERTEX, EventBatch
from cutwater.schemas.topics import Topics
from cutwater.state.arrays import zeros
from cutwater.state.id_table import key_of

log = logging.getLogger(__name__)

_BUCKETS, _WAYS = 1 << 19, 4
"""An entry is a word: 48 bits of an edge's hash, and its Kafka partition plus one, or else _SPLIT."""
_SPLIT = 0xFFFF
_WARNING_SECONDS = 60.0


class SplitEdges:
    def __init__(self, topics: Topics, undirected: bool, shards: int) -> None:
        self._topics, self._undirected = topics, undirected
        self._table = zeros(max(_BUCKETS // shards, 1), np.int64, _WAYS)
        self.count = self._reported = 0
        self._example, self._reported_at = "", -math.inf

    def note(self, events: EventBatch, partitions: Array) -> None:
        """Count the edges that these events split, given the Kafka partition of each."""
        rows = np.empty(events.size, np.int64)
        if found := _find_split(self._table, events, partitions, self._undirected, rows):
            self.count += found
            [edge] = events.rows(rows[:1]).events()
            self._example = f"{edge.src[:100]!r} to {edge.dst[:100]!r}"
        if time.monotonic() - self._reported_at > _WARNING_SECONDS:
            self.report()

    def report(self) -> None:
        """Warn, if more were found since the last warning."""
        if self.count > self._reported:
            self._reported, self._reported_at = self.count, time.monotonic()
            log.warning(
                "Edges with events on more than one Kafka partition of %s: %s so far, such as %s. Only the "
                "records' timestamps order those, and `cutwater verify %s` checks each. Give all producers "
                "the same key and partitioner.",
                *(self._topics.events, f"{self.count:,}", self._example, self._topics.name),
            )


@kernel
def _find_split(table: Array, events: EventBatch, partitions: Array, undirected: bool, rows: Array) -> int:
    found = 0
    for i in range(len(partitions)):
        if events.op[i] == DELETE_VERTEX:
            continue
        src, dst = key_of(events.src[i], events.text), key_of(events.dst[i], events.text)
        if undirected and dst < src:
            src, dst = dst, src
        word = scramble(scramble(scramble(src) ^ dst) ^ key_of(events.label[i], events.text))
        bucket, mark, own = (
            table[shift_down(word, 1) % len(table)],
            word & ~_SPLIT,
            partitions[i] % (_SPLIT - 1) + 1,
        )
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
