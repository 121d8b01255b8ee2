"""Reads the input topic, and divides it into the batches that become commits."""

import bisect
import itertools
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from typing import NamedTuple, Protocol

import numpy as np
from confluent_kafka import KafkaException, Message, TopicPartition

from cutwater.jit import Array
from cutwater.kafka.cluster import REQUEST_SECONDS, Consumer, timed_out
from cutwater.kafka.metadata import TopicMetadata
from cutwater.kafka.ordered_consumer import OrderedConsumer
from cutwater.kafka.reader import CHUNK_RECORDS, Reader, Record
from cutwater.schemas import event_packs
from cutwater.schemas.commits import Offsets, Reject, covers
from cutwater.schemas.events import EventBatch
from cutwater.schemas.foreign_formats import ingest_advice
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.streams.config import WorkerConfig

LINGER_SECONDS = 0.05
"""How long a batch waits for more events when none are waiting."""
_TIMEOUT_SECONDS = 10.0
"""How long it waits for events that are known to be waiting, as when one broker of several is down."""
_METADATA_SECONDS = 1.0
"""How often to look for Kafka partitions that were added to the input."""
_LOOKUP_SECONDS = 1.0
_RANGE_POLL_SECONDS = 0.01
_RULES = {"enable.partition.eof": True}
_UNKNOWN_END = float("inf")


class Batch(NamedTuple):
    """Decoded records of the input, and the input offsets after them."""

    events: EventBatch
    rejects: list[Reject]
    offsets: Offsets
    counted_elsewhere: int = 0
    """With several shards: how many of the events are vertex deletes that another shard counts."""
    routed_offset: int = 0
    """With several shards: where on `NAME.routed` the events after this batch are."""
    partitions: Array | None = None
    """Each event's Kafka partition, if the input has several."""


class Source(Protocol):
    """A shard's live events. The scheduler calls it, from one fetch thread at a time."""

    @property
    def quiet_seconds(self) -> float:
        """For how long no event has come and none has been waiting, or 0 if one is."""

    def has_reached(self, ends: Offsets) -> bool:
        """Whether every record before these offsets is in a batch that `read` has returned."""

    def read(self, seconds: float) -> Batch | None:
        """Fetch for about so long, and return a batch if one is ready.

        Raises KafkaException or OffsetOutOfRange, after which a new takeover finds out if input was lost.
        """


def decode(records: list[Record]) -> tuple[EventBatch, Array, list[Reject]]:
    """Returns the events, the index of each one's record, and the rejects."""
    events, origins, bad = event_packs.decode(list(map(Message.value, records)))
    rejects = [
        Reject(records[i].partition(), records[i].offset(), why + ingest_advice(value), value)
        for i, why, value in bad
    ]
    return events, origins, rejects


def _batch_of(records: list[Record], offsets: Offsets) -> Batch:
    events, origins, rejects = decode(records)
    if len(offsets) == 1:
        return Batch(events, rejects, offsets)
    partitions = np.fromiter(map(Message.partition, records), np.int32, len(records))
    return Batch(events, rejects, offsets, partitions=partitions[origins])


def read_batches(reader: Reader, starts: Offsets, ends: Offsets) -> Iterator[Batch]:
    """Yield a range of the input."""
    with closing(reader.cluster.consumer(reader.topics.group, _RULES)) as consumer:
        ordered = OrderedConsumer(consumer, reader.metadata, {reader.topics.events: starts}, ends)
        deadline = time.monotonic() + REQUEST_SECONDS
        while not covers(ordered.offsets, ends):
            if records := ordered.fetch(CHUNK_RECORDS, _RANGE_POLL_SECONDS):
                yield _batch_of(records, ordered.offsets)
                deadline = time.monotonic() + REQUEST_SECONDS
            elif time.monotonic() > deadline:
                raise timed_out(f"{reader.topics.events} stops short of offsets {list(ends)}")


def open_input(config: WorkerConfig, offsets: Offsets, stack: ExitStack) -> Source:
    consumer = stack.enter_context(closing(config.cluster.consumer(config.topics.group, _RULES)))
    return Input(
        consumer, TopicMetadata(config.cluster), config.topics.events, offsets, config.request.batch_size
    )


class Input:
    """An unsharded graph's source. A batch ends when it is full, or has all that was waiting when it began.

    So a backlog gives the same batches however it is fetched, and the agent places its edges as
    `cutwater partition` does.
    """

    def __init__(
        self, consumer: Consumer, metadata: TopicMetadata, topic: str, offsets: Offsets, batch_size: int
    ) -> None:
        self._consumer, self._metadata, self._topic, self._size = consumer, metadata, topic, batch_size
        self._ordered = OrderedConsumer(consumer, metadata, {topic: offsets})
        self._offsets = self._returned = offsets
        self._held: list[Record] = []
        self._held_bytes = 0
        self._sizes = np.empty(0, np.int64)  # the events in each held record
        self._goals: dict[int, int] = {}
        self._last_arrival = self._last_metadata = time.monotonic()

    @property
    def quiet_seconds(self) -> float:
        idle = not self._held and all(map(self._ordered.is_drained, range(len(self._offsets))))
        return time.monotonic() - self._last_arrival if idle else 0.0

    def has_reached(self, ends: Offsets) -> bool:
        return covers(self._returned, ends)

    def read(self, seconds: float) -> Batch | None:
        self._find_new_partitions()
        room = max(self._size - int(self._sizes.sum()), 0) if self._held_bytes < BATCH_BYTES else 0
        if records := self._ordered.fetch(room, seconds) if room else []:
            self._held += records
            self._sizes = np.append(self._sizes, event_packs.sizes_of(list(map(Message.value, records))))
            self._held_bytes += sum(map(len, records))
            self._last_arrival = time.monotonic()
        self._offsets = self._ordered.offsets
        # Markers alone make a batch too: left uncommitted, they would look like lost events once expired.
        if sum(self._offsets) == sum(self._returned) or not self._is_ready():
            return None
        taken = self._take()
        return _batch_of(taken, self._returned)

    def _take(self) -> list[Record]:
        """The records that fill the batch, and at least one. Any others stay for the next."""
        count = max(int(np.searchsorted(np.cumsum(self._sizes), self._size, "right")), 1)
        if self._held_bytes > BATCH_BYTES:
            count = min(
                bisect.bisect_left(list(itertools.accumulate(map(len, self._held))), BATCH_BYTES) + 1, count
            )
        taken, self._held, self._sizes = self._held[:count], self._held[count:], self._sizes[count:]
        offsets = list(self._offsets)
        for record in reversed(self._held):
            offsets[record.partition()] = record.offset()
        self._returned, self._held_bytes, self._goals = tuple(offsets), sum(map(len, self._held)), {}
        return taken

    def _is_ready(self) -> bool:
        return (
            self._sizes.sum() >= self._size
            or self._held_bytes >= BATCH_BYTES
            or all(
                self._ordered.is_drained(p) or offset >= self._goal(p)
                for p, offset in enumerate(self._offsets)
            )
            or time.monotonic() - self._last_arrival > _TIMEOUT_SECONDS
        )

    def _goal(self, partition: int) -> float:
        """The end that the broker reported when this batch first asked. A steady flow is never drained."""
        if partition not in self._goals:
            _, end = self._consumer.get_watermark_offsets(TopicPartition(self._topic, partition), cached=True)
            if end < 0:
                return _UNKNOWN_END
            self._goals[partition] = end
        return self._goals[partition]

    def _find_new_partitions(self) -> None:
        if time.monotonic() - self._last_metadata > _METADATA_SECONDS:
            with suppress(KafkaException):  # the consumer reconnects by itself
                self._ordered.widen(self._metadata.partitions(self._topic, _LOOKUP_SECONDS))
            self._last_metadata = time.monotonic()
