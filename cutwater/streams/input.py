"""Reads the input topic, and divides it into the batches that become commits."""

import bisect
import itertools
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple, Protocol

from confluent_kafka import Consumer, KafkaException, Message, TopicPartition

from cutwater.kafka.reader import Reader, Record, fetch
from cutwater.schemas import event_json
from cutwater.schemas.commits import Offsets, Reject, covers
from cutwater.schemas.events import EventBatch
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.streams.config import WorkerConfig

LINGER_SECONDS = 0.05
"""How long a batch waits for more events when none are waiting."""
_TIMEOUT_SECONDS = 10.0
"""How long it waits for events that are known to be waiting, as when one broker of several is down."""
_METADATA_SECONDS = 5.0
"""How often to look for Kafka partitions that were added to the input."""
_LOOKUP_SECONDS = 1.0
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


class Source(Protocol):
    """A shard's live events. The scheduler calls it, from one fetch thread at a time."""

    @property
    def quiet_seconds(self) -> float:
        """For how long no event has come and none has been waiting, or 0 if one is."""

    def has_reached(self, ends: Offsets) -> bool:
        """Whether every record before these offsets is in a batch that `read` has returned."""

    def read(self, seconds: float) -> Batch | None:
        """Fetch for about so long, and return a batch if one is ready.

        Raises KafkaException if recovery may help, and CutwaterError if input was lost.
        """


def decode(records: list[Record]) -> tuple[EventBatch, list[Reject]]:
    values = list(map(Message.value, records))
    events, bad = event_json.decode(values)
    rejects = [Reject(records[i].partition(), records[i].offset(), why, values[i]) for i, why in bad]
    return events, rejects


def read_batches(reader: Reader, starts: Offsets, ends: Offsets) -> Iterator[Batch]:
    """Yield a range of the input, one Kafka partition after another."""
    offsets = list(starts)
    for partition, (start, end) in enumerate(zip(starts, ends, strict=True)):
        for records in reader.read_range(reader.topics.events, partition, start, end):
            offsets[partition] = records[-1].offset() + 1
            yield Batch(*decode(records), tuple(offsets))


def open_input(config: WorkerConfig, offsets: Offsets, stack: ExitStack) -> Source:
    topics = config.topics
    consumer = config.cluster.consumer(topics.group, {"enable.partition.eof": True})
    stack.callback(consumer.close)
    consumer.incremental_assign([TopicPartition(topics.events, *each) for each in enumerate(offsets)])
    return Input(consumer, topics.events, offsets, config.request.batch_size)


class Input:
    """An unsharded graph's source. A batch ends when it is full, or has all that was waiting when it began.

    So a backlog gives the same batches however it is fetched, and the agent places its edges as
    `cutwater partition` does.
    """

    def __init__(self, consumer: Consumer, topic: str, offsets: Offsets, batch_size: int) -> None:
        self._consumer, self._topic, self._size = consumer, topic, batch_size
        self._offsets, self._returned = list(offsets), offsets
        self._drained_at: dict[int, int] = {}
        self._held: list[Record] = []
        self._held_bytes = 0
        self._goals: dict[int, int] = {}
        self._last_arrival = self._last_metadata = time.monotonic()

    @property
    def quiet_seconds(self) -> float:
        idle = not self._held and all(map(self._is_drained, range(len(self._offsets))))
        return time.monotonic() - self._last_arrival if idle else 0.0

    def has_reached(self, ends: Offsets) -> bool:
        return covers(self._returned, ends)

    def read(self, seconds: float) -> Batch | None:
        self._find_new_partitions()
        room = self._size - len(self._held) if self._held_bytes < BATCH_BYTES else 0
        records, notices = fetch(self._consumer, room, seconds) if room else ([], [])
        if records:
            self._held += records
            self._held_bytes += sum(map(len, records))
            self._last_arrival = time.monotonic()
        self._advance(notices)
        # Markers alone make a batch too: left uncommitted, they would look like lost events once expired.
        if sum(self._offsets) == sum(self._returned) or not self._is_ready():
            return None
        taken = self._take()
        return Batch(*decode(taken), self._returned)

    def _take(self) -> list[Record]:
        """The records up to the one that fills the batch. Any others stay for the next."""
        count, offsets = len(self._held), list(self._offsets)
        if self._held_bytes > BATCH_BYTES:
            count = bisect.bisect_left(list(itertools.accumulate(map(len, self._held))), BATCH_BYTES) + 1
        taken, self._held = self._held[:count], self._held[count:]
        for record in reversed(self._held):
            offsets[record.partition()] = record.offset()
        self._returned, self._held_bytes, self._goals = tuple(offsets), sum(map(len, self._held)), {}
        return taken

    def _advance(self, notices: list[Record]) -> None:
        self._drained_at.update((notice.partition(), notice.offset()) for notice in notices)
        places = [TopicPartition(self._topic, partition) for partition in range(len(self._offsets))]
        for place in self._consumer.position(places):
            known = self._offsets[place.partition], self._drained_at.get(place.partition, 0)
            self._offsets[place.partition] = max(place.offset, *known)

    def _is_ready(self) -> bool:
        return (
            len(self._held) == self._size
            or self._held_bytes >= BATCH_BYTES
            or all(self._is_drained(p) or offset >= self._goal(p) for p, offset in enumerate(self._offsets))
            or time.monotonic() - self._last_arrival > _TIMEOUT_SECONDS
        )

    def _is_drained(self, partition: int) -> bool:
        return self._drained_at.get(partition) == self._offsets[partition]

    def _goal(self, partition: int) -> float:
        """The end that the broker reported when this batch first asked. A steady flow is never drained."""
        if partition not in self._goals:
            _, end = self._consumer.get_watermark_offsets(TopicPartition(self._topic, partition), cached=True)
            if end < 0:
                return _UNKNOWN_END
            self._goals[partition] = end
        return self._goals[partition]

    def _find_new_partitions(self) -> None:
        if time.monotonic() - self._last_metadata < _METADATA_SECONDS:
            return
        try:
            found = self._consumer.list_topics(self._topic, _LOOKUP_SECONDS).topics[self._topic].partitions
        except KafkaException:
            return  # the consumer reconnects by itself
        finally:
            self._last_metadata = time.monotonic()
        if added := range(len(self._offsets), len(found)):
            self._consumer.incremental_assign([TopicPartition(self._topic, each, 0) for each in added])
            self._offsets += [0] * len(added)
