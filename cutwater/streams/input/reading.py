"""Reads the input topic, and divides it into the batches that become commits."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress

import numpy as np
from confluent_kafka import KafkaException

from cutwater.kafka.cluster import REQUEST_SECONDS
from cutwater.kafka.ordered_consumer import OrderedConsumer, read_input_range
from cutwater.kafka.reader import CHUNK_RECORDS, RANGE_RECORDS, Reader, Record
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.records import event_packs
from cutwater.schemas.records.commits import Offsets, covers
from cutwater.streams.config import WorkerConfig
from cutwater.streams.input.batches import Batch, decoded_batch, joined_values, merged

LINGER_SECONDS = 0.05
"""How long a batch waits for more events when none are waiting."""
_TIMEOUT_SECONDS = 10.0
"""How long it waits for events that are known to be waiting, as when one broker of several is down."""
_METADATA_SECONDS = 1.0
"""How often to look for Kafka partitions that were added to the input."""
_LOOKUP_SECONDS = 1.0
_UNKNOWN_END = float("inf")


def read_batches(reader: Reader, starts: Offsets, ends: Offsets) -> Iterator[Batch]:
    """Yield a range of the input."""
    fetches = read_input_range(reader, starts, ends, CHUNK_RECORDS, REQUEST_SECONDS)
    return (decoded_batch(records, offsets) for records, offsets in fetches if records)


class Input:
    """An unsharded graph's source. A batch ends when it is full, or has all that was waiting when it began.

    So a backlog gives the same batches however it is fetched, and the agent places its edges as
    `cutwater partition` does.
    """

    def __init__(self, config: WorkerConfig, offsets: Offsets, stack: ExitStack) -> None:
        self._ordered = OrderedConsumer(config.cluster, config.topics, {config.topics.events: offsets})
        stack.callback(self._ordered.close)
        self._size = config.request.batch_size
        self._offsets = self._returned = offsets
        self._held: list[Record] = []  # fetched, and not yet in a batch
        self._joined = joined_values([])
        self._sizes = np.empty(0, np.int64)  # the events in each held record
        self._pieces: list[Batch] = []  # of the batch that is being filled
        self._events, self._bytes, self._is_full = 0, 0, False
        self._goals: dict[int, int] = {}
        self._last_arrival = self._last_metadata = time.monotonic()

    @property
    def quiet_seconds(self) -> float:
        """For how long no event has come and none has been waiting, or 0 if one is."""
        is_drained = all(map(self._ordered.is_drained, range(len(self._offsets))))
        idle = is_drained and not (self._held or self._pieces)
        return time.monotonic() - self._last_arrival if idle else 0.0

    def has_reached(self, ends: Offsets) -> bool:
        """Whether every record before these offsets is in a batch that `read` has returned."""
        return covers(self._returned, ends)

    def read(self, seconds: float) -> Batch | None:
        """Fetch for about so long, and return a batch if one is ready. One fetch thread calls it at a time.

        Raises KafkaException or OffsetOutOfRange, after which a new takeover finds out if input was lost.
        """
        self._find_new_partitions()
        deadline, may_have_more = time.monotonic() + seconds, True
        while may_have_more and not self._is_full:
            if not self._held:
                may_have_more = self._fetch(max(deadline - time.monotonic(), 0))
            if self._held:
                self._take()
        # Markers alone make a batch too: left uncommitted, they would look like lost events once expired.
        if sum(self._offsets) == sum(self._returned) or not self._is_ready():
            return None
        offsets = list(self._offsets)
        for record in reversed(self._held):
            offsets[record.partition()] = record.offset()
        pieces, self._pieces = self._pieces, []
        self._returned, self._goals = tuple(offsets), {}
        self._events, self._bytes, self._is_full = 0, 0, False
        return merged(pieces or [decoded_batch([], self._returned)], self._returned)

    def _fetch(self, seconds: float) -> bool:
        """Fetch so few records that they are decoded and freed while in cache. False if fewer came."""
        wanted = min(self._size - self._events, RANGE_RECORDS)
        self._held = self._ordered.fetch(wanted, seconds)
        self._offsets = self._ordered.offsets
        if self._held:
            self._joined, self._last_arrival = joined_values(self._held), time.monotonic()
            self._sizes = event_packs.sizes_of(self._joined)
        return len(self._held) == wanted

    def _take(self) -> None:
        """Decode the held records that fit in the batch, which has at least one. Others stay for the next."""
        held, joined = self._held, self._joined
        by_events = int(np.searchsorted(np.cumsum(self._sizes), self._size - self._events, "right"))
        by_bytes = int(np.searchsorted(joined.ends, BATCH_BYTES - self._bytes)) + 1
        count = min(by_events if self._pieces else max(by_events, 1), by_bytes)
        if count:
            self._pieces.append(decoded_batch(held[:count], self._offsets, joined.rows(0, count)))
            self._events += int(self._sizes[:count].sum())
            self._bytes += int(joined.ends[count - 1])
        self._held, self._sizes = held[count:], self._sizes[count:]
        self._joined = joined.rows(count, len(held)) if self._held else joined_values([])
        self._is_full = bool(self._held) or self._events >= self._size or self._bytes >= BATCH_BYTES

    def _is_ready(self) -> bool:
        offsets = enumerate(self._offsets)
        return (
            self._is_full
            or all(self._ordered.is_drained(p) or offset >= self._goal(p) for p, offset in offsets)
            or time.monotonic() - self._last_arrival > _TIMEOUT_SECONDS
        )

    def _goal(self, partition: int) -> float:
        """The end that the broker reported when this batch first asked. A steady flow is never drained."""
        if partition not in self._goals:
            if (end := self._ordered.reported_end(partition)) < 0:
                return _UNKNOWN_END
            self._goals[partition] = end
        return self._goals[partition]

    def _find_new_partitions(self) -> None:
        if time.monotonic() - self._last_metadata > _METADATA_SECONDS:
            with suppress(KafkaException):  # the consumer reconnects by itself
                self._ordered.widen(_LOOKUP_SECONDS)
            self._last_metadata = time.monotonic()
