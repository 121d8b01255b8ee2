"""The oracle: the graph that the input implies, computed in plain dictionaries.

It shares no code with the engine or with the kernels that write keys, so that `verify` can find their faults.
"""

from collections.abc import Iterable, Sequence

import msgspec

from cutwater.schemas.encoded_ids import ABSENT, span_length, span_start
from cutwater.schemas.events import DELETE_VERTEX, INSERT, EventBatch
from cutwater.schemas.part_records import EdgeKey, parse_keys
from cutwater.schemas.shards import shard_of

Outcome = bytes | None
"""An edge's props, which are empty if it has none, or None if the edge is not in the graph."""


_encode = msgspec.json.Encoder().encode


def split(events: EventBatch, shards: int) -> list[list[int]]:
    """The rows that each shard must apply."""
    text, rows = events.text.tobytes(), [[] for _ in range(shards)]  # type: ignore[var-annotated]
    ends = (_decoded(column.tolist(), text) for column in (events.src, events.dst))
    for row, (op, src, dst) in enumerate(zip(events.op.tolist(), *ends, strict=True)):
        for own in rows if op == DELETE_VERTEX else [rows[shard_of(shards, src, dst)]]:
            own.append(row)
    return rows


class History:
    """The outcome of each edge's last event on one Kafka partition of the input."""

    def __init__(self, undirected: bool, alone: bool) -> None:
        self._undirected = undirected
        self._alone = alone  # with no other to overrule, a deleted edge need not be remembered
        self._last: dict[bytes, Outcome] = {}
        # Time is counted in vertex deletes. An edge is gone if an end was erased after it was written.
        self._clock = 0
        self._written: dict[bytes, int] = {}
        self._erased: dict[str, int] = {}

    def apply(self, events: EventBatch) -> None:
        text, last = events.text.tobytes(), self._last
        names = (_decoded(column.tolist(), text) for column in (events.src, events.dst, events.label))
        for op, src, dst, label, props in zip(events.op.tolist(), *names, events.props.tolist(), strict=True):
            if op == DELETE_VERTEX:
                self._erased[src] = self._clock = self._clock + 1
                continue
            if self._undirected and dst < src:  # code points sort as their UTF-8 does
                src, dst = dst, src
            key = _encode(EdgeKey(src, dst, label))
            if op == INSERT:
                last[key] = b"" if props == ABSENT else _text(props, text)
                if self._clock:
                    self._written[key] = self._clock
            elif self._alone:
                last.pop(key, None)
                self._written.pop(key, None)
            else:
                last[key] = None

    def outcomes(self, keys: Sequence[bytes] | None = None) -> dict[bytes, Outcome]:
        """The outcome of each edge that it has events for. With several histories, `keys` are all their
        edges.
        """
        if self._erased:
            keys = keys or list(self._last)
            for key, edge in zip(keys, parse_keys(keys), strict=True):
                erased = max(self._erased.get(edge.src, 0), self._erased.get(edge.dst, 0))
                if erased > self._written.get(key, 0):
                    self._last[key] = None
        return self._last

    def named(self) -> Iterable[bytes]:
        return self._last.keys()


def allowed(histories: Sequence[History]) -> tuple[dict[bytes, Outcome], dict[bytes, set[Outcome]]]:
    """Return one outcome for every edge, and all the outcomes of edges on which Kafka partitions disagree.

    Kafka keeps no order between its partitions, so any of them may have had an edge's last event.
    """
    if len(histories) == 1:
        return histories[0].outcomes(), {}
    keys = list({key for history in histories for key in history.named()})
    outcomes: dict[bytes, Outcome] = {}
    choices: dict[bytes, set[Outcome]] = {}
    for history in histories:
        for key, outcome in history.outcomes(keys).items():
            if outcomes.setdefault(key, outcome) != outcome:
                choices.setdefault(key, {outcomes[key]}).add(outcome)
    return outcomes, choices


def _decoded(encoded_ids: list[int], text: bytes) -> list[str]:
    return [
        str(encoded) if encoded >= 0 else "" if encoded == ABSENT else _text(encoded, text).decode()
        for encoded in encoded_ids
    ]


def _text(encoded: int, text: bytes) -> bytes:
    start = span_start(encoded)
    return text[start : start + span_length(encoded)]
