"""Reads the window that earlier replays left on a graph's topic."""

import math

from cutwater.errors import CutwaterError
from cutwater.kafka.reader import Reader
from cutwater.schemas.records.window_records import (
    SOURCE,
    SeenEdges,
    WindowRecords,
    decode_edges,
    decode_head,
    encode_window,
)

_FIRST_LOOK_BACK = 4


class StoredWindow:
    """The newest stored window. The topic is read from its end, as compaction may have left older ones."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self.topic = reader, reader.topics.source(SOURCE)
        self.end_offset = sum(reader.metadata.ends_of(self.topic)[:1])
        self._unread = reader.read_backwards(self.topic, 0, self.end_offset, _FIRST_LOOK_BACK)
        self._values: WindowRecords = {}
        self.head = decode_head(self._value_of, self.topic)

    @property
    def clock(self) -> float:
        return -math.inf if self.head is None or self.head.clock is None else self.head.clock

    def records_for(self, undirected: bool, clock: float, edges: SeenEdges) -> WindowRecords:
        """The records that store another window in place of this one."""
        input_id = self._reader.metadata.id(self._reader.topics.events) or ""
        return encode_window(input_id, undirected, clock if math.isfinite(clock) else None, edges, self.head)

    def edges(self) -> SeenEdges:
        return decode_edges(self.head, self._value_of, self.topic) if self.head else SeenEdges()

    def require_direction(self, undirected: bool) -> None:
        """Raise if a replay's events are right only for the other kind of graph, as a window's are."""
        if not self.head or self.head.undirected == undirected:
            return
        if self.head.input_id == self._reader.metadata.id(self._reader.topics.events):
            kind, flag = ("an undirected", "with") if self.head.undirected else ("a directed", "without")
            raise CutwaterError(
                f"A replay has sent {self._reader.topics.events} events that need {kind} graph. Run this "
                f"{flag} --undirected, or replay the files again under another name for the other kind."
            )

    def _value_of(self, key: bytes) -> bytes | None:
        while key not in self._values and (record := next(self._unread, None)) is not None:
            self._values.setdefault(record.key(), record.value())
        return self._values.get(key)
