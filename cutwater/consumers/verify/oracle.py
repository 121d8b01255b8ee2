"""The oracle: the graph that the input implies, computed in plain dictionaries.

It shares no code with the engine or with the kernels that write keys, so that `verify` can find their faults.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from cutwater.schemas.encoded_ids import ABSENT, span_length, span_start
from cutwater.schemas.events import DELETE_VERTEX, INSERT, Event, EventBatch
from cutwater.schemas.records.event_json import key_of as input_key_of
from cutwater.schemas.records.event_json import spans_of
from cutwater.schemas.records.part_records import EdgeKey, parse_keys
from cutwater.schemas.scopes import Scope, key_hashes, parse_scope
from cutwater.schemas.shards import shard_of

Outcome = bytes | None
"""An edge's props, which are empty if it has none, or None if the edge is not in the graph."""
Times = tuple[int, int]
"""A record's timestamp, and the latest of all those up to it on its Kafka partition."""

_encode = msgspec.json.Encoder().encode


def owners(events: EventBatch, shards: int) -> list[int]:
    """Find the shard of each event's edge."""
    if shards == 1:
        return [0] * events.size
    text = events.text.tobytes()
    ends = (_decoded(column.tolist(), text) for column in (events.src, events.dst))
    return [shard_of(shards, src, dst) for src, dst in zip(*ends, strict=True)]


def key_of(src: str, dst: str, label: str) -> bytes:
    return _encode(EdgeKey(src, dst, label))


class LastEvents:
    """The outcome of each edge's last event on one Kafka partition of the input.

    If the input has no other, `alone_from` is the graph before it, which is changed in place.
    """

    def __init__(self, undirected: bool, alone_from: dict[bytes, Outcome] | None) -> None:
        self._undirected = undirected
        self.is_alone = alone_from is not None  # with no other to overrule, a deleted edge may be forgotten
        self.last = {} if alone_from is None else alone_from
        self.times: dict[bytes, Times] = {}
        """The times of each edge's last insert or delete, unless the history is alone."""
        self.erased_at: dict[bytes, Times] = {}
        """The times of each vertex delete that was an edge's last event. `outcomes` fills it."""
        # Time is counted in vertex deletes. An edge is gone if an end was erased after it was written.
        self._clock = 0
        self._written: dict[bytes, int] = {}
        self._erased: dict[str, dict[Scope | None, tuple[int, Times]]] = {}

    def apply(self, events: EventBatch, times: Sequence[Times] = ()) -> None:
        text, last = events.text.tobytes(), self.last
        names = (_decoded(column.tolist(), text) for column in (events.src, events.dst, events.label))
        rows = zip(events.op.tolist(), *names, events.props.tolist(), strict=True)
        for row, (op, src, dst, label, props) in enumerate(rows):
            if op == DELETE_VERTEX:
                self._clock += 1
                scope = None if props == ABSENT else parse_scope(_text(props, text))
                self._erased.setdefault(src, {})[scope] = self._clock, times[row] if times else (0, 0)
                continue
            if self._undirected and dst < src:  # code points sort as their UTF-8 does
                src, dst = dst, src
            key = _encode(EdgeKey(src, dst, label))
            if times:
                self.times[key] = times[row]
            if self._clock:
                self._written[key] = self._clock
            if op == INSERT:
                last[key] = b"" if props == ABSENT else _text(props, text)
            elif self.is_alone:
                last.pop(key, None)
                self._written.pop(key, None)
            else:
                last[key] = None

    def outcomes(self, keys: Sequence[bytes] | None = None) -> dict[bytes, Outcome]:
        """Apply the vertex deletes, and return the outcomes. With several histories, `keys` are all edges."""
        if self._erased:
            keys = keys or list(self.last)
            for key, edge in zip(keys, parse_keys(keys), strict=True):
                if edge.src in self._erased or edge.dst in self._erased:
                    deletes = (
                        each for end in (edge.src, edge.dst) for each in self._erased.get(end, {}).items()
                    )
                    covering = [when for scope, when in deletes if scope is None or _covers(scope, edge)]
                    if covering and max(covering)[0] > self._written.get(key, 0):
                        self.last[key], self.erased_at[key] = None, max(covering)[1]
        return self.last


class Expected(NamedTuple):
    outcomes: dict[bytes, Outcome]
    """An outcome for every edge."""
    choices: dict[bytes, set[Outcome]]
    """All the outcomes of an edge that has several, as nothing orders its last events."""
    split: list[bytes]
    """The edges with inserts or deletes on more than one Kafka partition, and those that have choices."""


def expected_graph(histories: Sequence[LastEvents], before: dict[bytes, Outcome]) -> Expected:
    """Combine the Kafka partitions' histories. Of last events that timestamps do not order, any may win."""
    if histories[0].is_alone:
        return Expected(histories[0].outcomes(), {}, [])
    counts = Counter(key for history in histories for key in history.times)
    keys = list(counts.keys() | before)
    expected = Expected(before, {}, [])
    named: defaultdict[bytes, list[LastEvents]] = defaultdict(list)
    for history in histories:
        for key in history.outcomes(keys):
            named[key].append(history)
    for key, partitions in named.items():
        own = [(each.erased_at.get(key) or each.times[key], each.last[key]) for each in partitions]
        newest = max(time for (time, _), _ in own)
        choices = {outcome for (_, latest), outcome in own if latest >= newest}
        expected.outcomes[key] = next(iter(choices))
        if len(choices) > 1:
            expected.choices[key] = choices
        if len(choices) > 1 or counts[key] > 1:
            expected.split.append(key)
    expected.split.sort()
    return expected


def _covers(scope: Scope, edge: EdgeKey) -> bool:
    [hashed] = key_hashes(scope.hash, *spans_of([input_key_of(Event(INSERT, edge.src, edge.dst))]))
    return bool(hashed % scope.of == scope.partition)


def _decoded(encoded_ids: list[int], text: bytes) -> list[str]:
    return [
        str(encoded) if encoded >= 0 else "" if encoded == ABSENT else _text(encoded, text).decode()
        for encoded in encoded_ids
    ]


def _text(encoded: int, text: bytes) -> bytes:
    start = span_start(encoded)
    return text[start : start + span_length(encoded)]
