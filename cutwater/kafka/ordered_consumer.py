"""Reads all the Kafka partitions of a topic as one stream, in the order of `schemas.time_order`."""

import itertools
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from confluent_kafka import Message, TopicPartition

from cutwater.jit import Array
from cutwater.kafka.cluster import Consumer
from cutwater.kafka.metadata import TopicMetadata
from cutwater.kafka.reader import Record, fetch
from cutwater.schemas.commits import Offsets
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.time_order import counts_of, merge_by_time

_MOST_RECORDS, _MOST_BYTES = 400_000, 4 * BATCH_BYTES
"""The Kafka partitions share so much room to wait in. One that is ahead is paused once its share is full."""
_ENDS_SECONDS = 10.0
_partition_of: Callable[[Record], Any] = Message.partition


def timestamps(records: Sequence[Record]) -> Array:
    return np.fromiter(map(itemgetter(1), map(Message.timestamp, records)), np.int64, len(records))


class _Queue:
    """What has been fetched of one Kafka partition, and not yet returned."""

    def __init__(self, offset: int, end: int) -> None:
        self.fetched_to, self.end = offset, end
        self.drained_at = -1
        self.records: list[Record] = []
        self.times = np.empty(0, np.int64)
        self.bytes = 0
        self.is_paused = False

    def put(self, records: list[Record]) -> None:
        self.records += records
        self.times = np.concatenate([self.times, timestamps(records)])
        self.bytes += sum(map(len, records))

    def drop(self, count: int) -> None:
        self.bytes -= sum(map(len, self.records[:count]))
        self.records, self.times = self.records[count:], self.times[count:]


class OrderedConsumer:
    """A record is returned only when no Kafka partition had an earlier one by the time it was fetched.

    The consumer must have `enable.partition.eof`. With `ends`, nothing from those offsets on is read.
    """

    def __init__(
        self,
        consumer: Consumer,
        metadata: TopicMetadata,
        topic: str,
        offsets: Offsets,
        ends: Offsets | None = None,
    ) -> None:
        self._consumer, self._metadata, self._topic = consumer, metadata, topic
        self._is_bounded, self._are_ends_stale = ends is not None, False
        self._queues = [_Queue(*each) for each in zip(offsets, ends or offsets, strict=True)]
        consumer.incremental_assign([TopicPartition(topic, *each) for each in enumerate(offsets)])

    @property
    def offsets(self) -> Offsets:
        """The offsets before which every record has been returned."""
        return tuple(each.records[0].offset() if each.records else each.fetched_to for each in self._queues)

    def is_drained(self, partition: int) -> bool:
        queue = self._queues[partition]
        return queue.drained_at == queue.fetched_to and not queue.records

    def widen(self, partitions: int) -> None:
        """Also read any Kafka partitions that the topic has gained, from their start."""
        if added := range(len(self._queues), partitions):
            self._consumer.incremental_assign([TopicPartition(self._topic, each, 0) for each in added])
            self._queues += [_Queue(0, 0) for _ in added]

    def fetch(self, most: int, seconds: float) -> list[Record]:
        """Return up to `most` next records, of about BATCH_BYTES at most, waiting `seconds` for them."""
        if len(self._queues) == 1:
            return self._receive(most, seconds)
        if not (records := self._release(most)):
            by_partition = sorted(self._receive(_MOST_RECORDS, seconds), key=_partition_of)
            for partition, own in itertools.groupby(by_partition, _partition_of):
                self._queues[partition].put(list(own))
                self._are_ends_stale = not self._is_bounded
            records = self._release(most)
        self._pause_full()
        return records

    def _receive(self, most: int, seconds: float) -> list[Record]:
        records, notices = fetch(self._consumer, most, seconds)
        for notice in notices:
            self._queues[notice.partition()].drained_at = notice.offset()
        for place in self._consumer.position(self._places(range(len(self._queues)))):
            queue = self._queues[place.partition]
            queue.fetched_to = max(place.offset, queue.fetched_to, queue.drained_at)
        if self._is_bounded and any(queue.fetched_to > queue.end for queue in self._queues):
            records = [each for each in records if each.offset() < self._queues[each.partition()].end]
            for queue in self._queues:
                queue.fetched_to = min(queue.fetched_to, queue.end)
        return records

    def _release(self, most: int) -> list[Record]:
        queues = self._queues
        if not any(queue.records for queue in queues):
            return []
        # One that seems to have no more may have got an earlier record than those just fetched of another.
        if self._are_ends_stale and any(queue.fetched_to >= queue.end for queue in queues):
            ends = self._metadata.ends([(self._topic, each) for each in range(len(queues))], _ENDS_SECONDS)
            for queue, end in zip(queues, ends, strict=True):
                queue.end = end
            self._are_ends_stale = False
        times = [queue.times[:most] for queue in queues]
        has_more = [queue.fetched_to < queue.end or len(queue.records) > most for queue in queues]
        order = merge_by_time(times, has_more)[:most]
        waiting = (
            list(itertools.chain.from_iterable(queue.records[:most] for queue in queues))
            if len(order)
            else []
        )
        records = [waiting[at] for at in order.tolist()]
        if sum(map(len, records)) > BATCH_BYTES:
            del records[np.searchsorted(np.cumsum(list(map(len, records))), BATCH_BYTES) + 1 :]
        for queue, count in zip(queues, counts_of(order[: len(records)], times), strict=True):
            queue.drop(count)
        return records

    def _pause_full(self) -> None:
        """Pausing discards what the client has fetched ahead, so a queue is resumed only when half empty."""
        for partition, queue in enumerate(self._queues):
            share = len(self._queues) * max(len(queue.records) / _MOST_RECORDS, queue.bytes / _MOST_BYTES)
            is_full = share > (0.5 if queue.is_paused else 1) or (
                self._is_bounded and queue.fetched_to >= queue.end
            )
            if is_full != queue.is_paused:
                (self._consumer.pause if is_full else self._consumer.resume)(self._places([partition]))
                queue.is_paused = is_full

    def _places(self, partitions: Sequence[int]) -> list[TopicPartition]:
        return [TopicPartition(self._topic, partition) for partition in partitions]
