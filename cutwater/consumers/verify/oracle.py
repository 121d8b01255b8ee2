"""The oracle: the graph that the input implies, computed in plain dictionaries.

It shares no code with the engine or with the kernels that write keys, so that `verify` can find their faults.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from cutwater.schemas.encoded_ids import ABSENT, span_length, span_start
from cutwater.schemas.events import DELETE_VERTEX, INSERT, EventBatch
from cutwater.schemas.part_records import EdgeKey, parse_keys
from cutwater.schemas.shards import shard_of

Outcome = bytes | None
"""An edge's props, which are empty if it has none, or None if the edge is not in the graph."""
Times = tuple[int, int]
"""A record's timestamp, and the latest of all those up to it on its Kafka partition."""

_encode = msgspec.json.Encoder().encode


def split(events: EventBatch, shards: int) -> list[list[int]]:
    """The rows that each shard must apply."""
    text, rows = events.text.tobytes(), [[] for _ in range(shards)]  # type: ignore[var-annotated]
    ends = (_decoded(column.tolist(), text) for column in (events.src, events.dst))
    for row, (op, src, dst) in enumerate(zip(events.op.tolist(), *ends, strict=True)):
        for own in rows if op == DELETE_VERTEX else [rows[shard_of(shards, src, dst)]]:
            own.append(row)
    return rows


def key_of(src: str, dst: str, label: str) -> bytes:
    return _encode(EdgeKey(src, dst, label))


class History:
    """The outcome of each edge's last event on one Kafka partition of the input.

    If the input has no other, `alone_from` is the graph before it, which is changed in place.
    """

    def __init__(self, undirected: bool, alone_from: dict[bytes, Outcome] | None) -> None:
        self._undirected = undirected
        self.is_alone = alone_from is not None  # with no other to overrule, a deleted edge may be forgotten
        self._last = {} if alone_from is None else alone_from
        self.times: dict[bytes, Times] = {}
        """Those of each edge's last insert or delete, unless the history is alone."""
        self.erased_edges: set[bytes] = set()
        """After `outcomes`, the edges whose last event was a vertex delete."""
        # Time is counted in vertex deletes. An edge is gone if an end was erased after it was written.
        self._clock = 0
        self._written: dict[bytes, int] = {}
        self._erased: dict[str, int] = {}

    def apply(self, events: EventBatch, times: Sequence[Times] = ()) -> None:
        text, last = events.text.tobytes(), self._last
        names = (_decoded(column.tolist(), text) for column in (events.src, events.dst, events.label))
        rows = zip(events.op.tolist(), *names, events.props.tolist(), strict=True)
        for row, (op, src, dst, label, props) in enumerate(rows):
            if op == DELETE_VERTEX:
                self._erased[src] = self._clock = self._clock + 1
                continue
            if self._undirected and dst < src:  # code points sort as their UTF-8 does
                src, dst = dst, src
            key = _encode(EdgeKey(src, dst, label))
            if times:
                self.times[key] = times[row]
            if op == INSERT:
                last[key] = b"" if props == ABSENT else _text(props, text)
                if self._clock:
                    self._written[key] = self._clock
            elif self.is_alone:
                last.pop(key, None)
                self._written.pop(key, None)
            else:
                last[key] = None

    def outcomes(self, keys: Sequence[bytes] | None = None) -> dict[bytes, Outcome]:
        """The outcome of each edge that it has events for. With several histories, `keys` are all edges."""
        if self._erased:
            keys = keys or list(self._last)
            for key, edge in zip(keys, parse_keys(keys), strict=True):
                erased = max(self._erased.get(edge.src, 0), self._erased.get(edge.dst, 0))
                if erased > self._written.get(key, 0):
                    self._last[key] = None
                    self.erased_edges.add(key)
        return self._last


class Expected(NamedTuple):
    outcomes: dict[bytes, Outcome]
    """An outcome for every edge."""
    choices: dict[bytes, set[Outcome]]
    """All the outcomes of an edge that has several, as nothing orders its last events."""
    split: list[bytes]
    """The edges with inserts or deletes on more than one Kafka partition."""


def expected_graph(histories: Sequence[History], before: dict[bytes, Outcome]) -> Expected:
    """Combine the Kafka partitions' histories. If an edge's last events have no order, any may win.

    Timestamps order inserts and deletes. A vertex delete has no order with other partitions' events.
    """
    if histories[0].is_alone:
        return Expected(histories[0].outcomes(), {}, [])
    counts = Counter(key for history in histories for key in history.times)
    keys = list(counts.keys() | before)
    lasts = [history.outcomes(keys) for history in histories]
    expected = Expected(before, {}, sorted(key for key, count in counts.items() if count > 1))
    named: defaultdict[bytes, list[int]] = defaultdict(list)
    for partition, last in enumerate(lasts):
        for key in last:
            named[key].append(partition)
    for key, partitions in named.items():
        own = [(histories[partition], lasts[partition][key]) for partition in partitions]
        newest = max((history.times[key][0] for history, _ in own if key in history.times), default=-1)
        choices = {
            outcome
            for history, outcome in own
            if key in history.erased_edges or history.times[key][1] >= newest
        }
        expected.outcomes[key] = next(iter(choices))
        if len(choices) > 1:
            expected.choices[key] = choices
    return expected


def _decoded(encoded_ids: list[int], text: bytes) -> list[str]:
    return [
        str(encoded) if encoded >= 0 else "" if encoded == ABSENT else _text(encoded, text).decode()
        for encoded in encoded_ids
    ]


def _text(encoded: int, text: bytes) -> bytes:
    start = span_start(encoded)
    return text[start : start + span_length(encoded)]
