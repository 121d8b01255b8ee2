"""Reads several Kafka partitions as one stream, in the order of `schemas.time_order`."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from operator import itemgetter
from typing import NamedTuple, Protocol

import numpy as np
from confluent_kafka import Message, TopicPartition

from cutwater.jit import Array
from cutwater.kafka.cluster import Cluster, timed_out
from cutwater.kafka.metadata import Partition
from cutwater.kafka.reader import PartitionConsumer, Reader, Record
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.records.commits import Offsets, covers
from cutwater.schemas.records.time_order import counts_of, merge_by_time
from cutwater.schemas.topics import Topics

ColumnsOf = Callable[[Partition, list[Record]], Sequence[Array]]
"""Turns one Kafka partition's next records into columns with a row for each. The first is their times."""

_MOST_RECORDS, _MOST_BYTES = 400_000, 4 * BATCH_BYTES
"""The Kafka partitions share so much room to wait in. One that is ahead is paused once its share is full."""
_ENDS_SECONDS, _POLL_SECONDS = 10.0, 0.01
_OFFSETS, _SIZES, _TIMES = range(3)


def timestamps(records: Sequence[Record]) -> Array:
    return np.fromiter(map(itemgetter(1), map(Message.timestamp, records)), np.int64, len(records))


def objects(items: Sequence[object]) -> Array:
    """A column of Python objects. `np.array` would look inside those that are sequences."""
    return np.fromiter(items, object, len(items))


def _timed_records(_: Partition, records: list[Record]) -> Sequence[Array]:
    return timestamps(records), objects(records)


class Retimer(Protocol):
    """Corrects one Kafka partition's times by its later records. It gets the columns of `ColumnsOf`."""

    lookahead: int
    """A record is returned only once so many follow it, or all that its Kafka partition had at some time."""

    def retime(self, waiting: Sequence[Array]) -> None:
        """Overwrite the times of all the records that wait, now that more have come."""

    def note(self, returned: Sequence[Array]) -> None:
        """Learn that the first of them wait no longer."""


class Rows(NamedTuple):
    """Records in order. Row i is from `partitions[origins[i]]`."""

    partitions: Sequence[Partition]
    origins: Array
    offsets: Array
    columns: Sequence[Array]


class _Fetched:
    """What has been fetched of one Kafka partition, and not yet returned."""

    def __init__(self, offset: int, end: int, retimer: Retimer | None = None) -> None:
        self.fetched_to, self.end, self._retimer = offset, end, retimer
        self.lookahead = retimer.lookahead if retimer else 0
        self._reached = offset  # the last of its ends that has been fetched to
        self.columns: list[Array] = [np.empty(0, np.int64)] * 3
        """The caller's other columns follow these three."""

    def __len__(self) -> int:
        return len(self.columns[_OFFSETS])

    def put(self, *columns: Array) -> None:
        joined = map(np.concatenate, zip(self.columns, columns, strict=True))
        self.columns = list(joined if len(self) else columns)
        if self._retimer:
            self._retimer.retime(self.columns[_TIMES:])

    def ready(self) -> int:
        """How many records have their final times."""
        if self.fetched_to >= self.end:
            return len(self)
        return max(len(self) - self.lookahead, int(self.columns[_OFFSETS].searchsorted(self._reached)))

    def move_end(self, end: int) -> None:
        if self.fetched_to >= self.end:
            self._reached = self.end
        self.end = end

    def drop(self, count: int) -> None:
        if self._retimer and count:
            self._retimer.note([column[:count] for column in self.columns[_TIMES:]])
        for column in self.columns:
            if column.dtype == object:
                column[:count] = None  # a slice keeps its whole array
        self.columns = [column[count:] for column in self.columns]


class OrderedConsumer:
    """Returns a record only when no Kafka partition had an earlier one by the time it was fetched.

    `offsets` lists each topic's Kafka partitions together, from 0 on. With `ends`, nothing from those offsets
    on is read. After an exception, discard it.
    """

    def __init__(
        self,
        cluster: Cluster,
        topics: Topics,
        offsets: Mapping[str, Offsets],
        ends: Offsets | None = None,
        columns_of: ColumnsOf = _timed_records,
        retimers: Mapping[Partition, Retimer] | None = None,
    ) -> None:
        self._consumer, self._columns_of = PartitionConsumer(cluster, topics), columns_of
        self._is_bounded, self._are_ends_stale = ends is not None, False
        self.partitions = [(topic, number) for topic, own in offsets.items() for number in range(len(own))]
        self._firsts = {topic: at for at, (topic, number) in enumerate(self.partitions) if number == 0}
        starts = [offset for own in offsets.values() for offset in own]
        own_retimers = map((retimers or {}).get, self.partitions)
        self._queues = [_Fetched(*each) for each in zip(starts, ends or starts, own_retimers, strict=True)]
        self._consumer.assign(dict(zip(self.partitions, starts, strict=True)))

    def close(self) -> None:
        self._consumer.close()

    @property
    def offsets(self) -> Offsets:
        """For each of `partitions`, the offset before which every record has been returned."""
        return tuple(
            int(each.columns[_OFFSETS][0]) if len(each) else each.fetched_to for each in self._queues
        )

    def is_drained(self, partition: int) -> bool:
        queue = self._queues[partition]
        return self._consumer.drained_at[self.partitions[partition]] == queue.fetched_to and not len(queue)

    def reported_end(self, partition: int) -> int:
        """The high watermark that came with the last fetch. It is negative before the first."""
        named = TopicPartition(*self.partitions[partition])
        return self._consumer.client.get_watermark_offsets(named, cached=True)[1]

    def widen(self, seconds: float) -> None:
        """Also read any Kafka partitions that the only topic has gained, from their start."""
        [topic] = self._firsts
        added = self._consumer.metadata.partitions_of(topic, seconds)[len(self._queues) :]
        self._consumer.assign(dict.fromkeys(added, 0))
        self.partitions += added
        self._queues += [_Fetched(0, 0) for _ in added]

    def fetch(self, most: int, seconds: float) -> list[Record]:
        """Return up to `most` next records, of about BATCH_BYTES at most, waiting `seconds` for them."""
        if len(self._queues) == 1:
            return self._receive(most, seconds)
        rows = self.fetch_rows(most, seconds)
        return rows.columns[1].tolist() if rows else []

    def fetch_rows(self, most: int, seconds: float) -> Rows | None:
        """As `fetch`, with the records as `columns_of` has made them."""
        if not (rows := self._release(most)):
            self._hold(self._receive(_MOST_RECORDS if len(self._queues) > 1 else most, seconds))
            rows = self._release(most)
        self._pause_full()
        return rows

    def _receive(self, most: int, seconds: float) -> list[Record]:
        records = self._consumer.fetch(most, seconds)
        for queue, offset in zip(self._queues, self._consumer.offsets(self.partitions), strict=True):
            queue.fetched_to = max(offset, queue.fetched_to)
        if not (records or self._is_bounded):  # a reader of a range has its own deadline
            self._consumer.check_stall(
                [each for each in self.partitions if each not in self._consumer.paused]
            )
        if self._is_bounded and any(queue.fetched_to > queue.end for queue in self._queues):
            records = [each for each in records if each.offset() < self._queue_of(each).end]
            for queue in self._queues:
                queue.fetched_to = min(queue.fetched_to, queue.end)
        return records

    def _queue_of(self, record: Record) -> _Fetched:
        return self._queues[self._firsts[record.topic()] + record.partition()]

    def _hold(self, records: list[Record]) -> None:
        origins = np.fromiter(map(Message.partition, records), np.int64, len(records))
        if len(self._firsts) > 1:
            origins += np.array([self._firsts[record.topic()] for record in records], np.int64)
        column = objects(records)
        for origin in np.unique(origins):
            own = column[origins == origin].tolist()
            offsets, sizes = (np.fromiter(map(of, own), np.int64, len(own)) for of in (Message.offset, len))
            queue = self._queues[origin]
            queue.put(offsets, sizes, *self._columns_of(self.partitions[origin], own))
            self._are_ends_stale = not self._is_bounded and (len(self._queues) > 1 or queue.lookahead > 0)

    def _release(self, most: int) -> Rows | None:
        queues = self._queues
        if not any(map(len, queues)):
            return None
        # One that seems to have no more may have got an earlier record than those just fetched of another.
        if self._are_ends_stale and any(queue.fetched_to >= queue.end for queue in queues):
            ends = self._consumer.metadata.ends(self.partitions, _ENDS_SECONDS)
            for queue, end in zip(queues, ends, strict=True):
                queue.move_end(end)
            self._are_ends_stale = False
        times = [queue.columns[_TIMES][: min(queue.ready(), most)] for queue in queues]
        has_more = [queue.fetched_to < queue.end or len(queue) > most for queue in queues]
        if not len(order := merge_by_time(times, has_more)[:most]):
            return None
        counted = zip(queues, map(len, times), strict=True)
        heads = zip(
            *([each[:size] for each in queue.columns] for queue, size in counted if size), strict=True
        )
        offsets, sizes, *columns = map(np.concatenate, heads)
        order = order[: np.searchsorted(np.cumsum(sizes[order]), BATCH_BYTES) + 1]
        for queue, count in zip(queues, counts_of(order, times), strict=True):
            queue.drop(count)
        origins = np.repeat(np.arange(len(queues)), list(map(len, times)))
        return Rows(self.partitions, origins[order], offsets[order], [each[order] for each in columns])

    def _pause_full(self) -> None:
        """Pausing discards what the client has fetched ahead, so a queue is resumed only when half empty."""
        full = set()
        for partition, queue in zip(self.partitions, self._queues, strict=True):
            sizes = queue.columns[_SIZES][queue.lookahead :]  # the lookahead has room of its own
            share = len(self._queues) * max(len(sizes) / _MOST_RECORDS, sizes.sum() / _MOST_BYTES)
            is_done = self._is_bounded and queue.fetched_to >= queue.end
            if is_done or share > (0.5 if partition in self._consumer.paused else 1):
                full.add(partition)
        self._consumer.pause_only(full)


def read_input_range(
    reader: Reader, starts: Offsets, ends: Offsets, most: int, seconds: float
) -> Iterator[tuple[list[Record], Offsets]]:
    """Yield each fetch from a range of a graph's input, which may be empty, and the offsets after it.

    Raises an outage once no record has come for `seconds`.
    """
    topic, arrived_at = reader.topics.events, time.monotonic()
    with closing(OrderedConsumer(reader.cluster, reader.topics, {topic: starts}, ends)) as ordered:
        while not covers(ordered.offsets, ends):
            records = ordered.fetch(most, _POLL_SECONDS)
            yield records, ordered.offsets
            if records:
                arrived_at = time.monotonic()
            elif time.monotonic() - arrived_at > seconds:
                raise timed_out(f"{topic} stops short of offsets {list(ends)}")
