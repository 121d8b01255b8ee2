"""Reads all the Kafka partitions of a topic as one stream, in the order of `schemas.time_order`."""

from collections.abc import Sequence
from operator import itemgetter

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


def timestamps(records: Sequence[Record]) -> Array:
    return np.fromiter(map(itemgetter(1), map(Message.timestamp, records)), np.int64, len(records))


class _Queue:
    """What has been fetched of one Kafka partition, and not yet returned."""

    def __init__(self, offset: int, end: int) -> None:
        self.fetched_to, self.end = offset, end
        self.drained_at = -1
        self.records, self.times, self.sizes = (np.empty(0, kind) for kind in (object, np.int64, np.int64))
        self.is_paused = False

    def __len__(self) -> int:
        return len(self.records)

    def put(self, records: Array, times: Array, sizes: Array) -> None:
        held = self.records, self.times, self.sizes
        self.records, self.times, self.sizes = map(
            np.concatenate, zip(held, (records, times, sizes), strict=True)
        )

    def drop(self, count: int) -> None:
        self.records[:count] = None  # a slice keeps its whole array
        self.records, self.times, self.sizes = self.records[count:], self.times[count:], self.sizes[count:]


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
        return tuple(each.records[0].offset() if len(each) else each.fetched_to for each in self._queues)

    def is_drained(self, partition: int) -> bool:
        queue = self._queues[partition]
        return queue.drained_at == queue.fetched_to and not len(queue)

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
            self._hold(self._receive(_MOST_RECORDS, seconds))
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

    def _hold(self, records: list[Record]) -> None:
        count = len(records)
        columns = (
            np.fromiter(records, object, count),
            timestamps(records),
            np.fromiter(map(len, records), np.int64),
        )
        partitions = np.fromiter(map(Message.partition, records), np.int32, count)
        for partition in np.unique(partitions):
            self._queues[partition].put(*(column[partitions == partition] for column in columns))
            self._are_ends_stale = not self._is_bounded

    def _release(self, most: int) -> list[Record]:
        queues = self._queues
        if not any(map(len, queues)):
            return []
        # One that seems to have no more may have got an earlier record than those just fetched of another.
        if self._are_ends_stale and any(queue.fetched_to >= queue.end for queue in queues):
            ends = self._metadata.ends([(self._topic, each) for each in range(len(queues))], _ENDS_SECONDS)
            for queue, end in zip(queues, ends, strict=True):
                queue.end = end
            self._are_ends_stale = False
        times = [queue.times[:most] for queue in queues]
        order = merge_by_time(times, [queue.fetched_to < queue.end or len(queue) > most for queue in queues])[
            :most
        ]
        sizes = np.concatenate([queue.sizes[:most] for queue in queues])[order]
        order = order[: np.searchsorted(np.cumsum(sizes), BATCH_BYTES) + 1]
        records: list[Record] = np.concatenate([queue.records[:most] for queue in queues])[order].tolist()
        for queue, count in zip(queues, counts_of(order, times), strict=True):
            queue.drop(count)
        return records

    def _pause_full(self) -> None:
        """Pausing discards what the client has fetched ahead, so a queue is resumed only when half empty."""
        for partition, queue in enumerate(self._queues):
            share = len(self._queues) * max(len(queue) / _MOST_RECORDS, queue.sizes.sum() / _MOST_BYTES)
            is_full = share > (0.5 if queue.is_paused else 1) or (
                self._is_bounded and queue.fetched_to >= queue.end
            )
            if bool(is_full) != queue.is_paused:
                (self._consumer.pause if is_full else self._consumer.resume)(self._places([partition]))
                queue.is_paused = bool(is_full)

    def _places(self, partitions: Sequence[int]) -> list[TopicPartition]:
        return [TopicPartition(self._topic, partition) for partition in partitions]
