"""A shard's router: it parses that shard's blocks of the input, and sends every shard its share of them.

It keeps no state and uses no transaction. After a restart it resumes at its own shard's input offsets.
"""

import threading
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import numpy as np
from confluent_kafka import Message

from cutwater.kafka.ordered_consumer import timestamps
from cutwater.kafka.reader import PartitionConsumer, Record
from cutwater.schemas.records.commits import Commit, Offsets
from cutwater.schemas.records.routed_chunks import (
    BLOCK,
    RoutedChunk,
    block_end,
    encode_chunk,
    router_of,
    split_by_shard,
)
from cutwater.streams.config import Stopped, WorkerConfig
from cutwater.streams.input.batches import decode

_CHUNK_RECORDS, _POLL_SECONDS = 25_000, 0.025
_ROUNDS_AHEAD = 2
"""A router runs at most so many of its blocks ahead of its own shard, which bounds what any shard buffers."""
_READING = {"queued.min.messages": _CHUNK_RECORDS, "max.partition.fetch.bytes": 256 << 10}
"""Small fetches, since whatever is fetched past a block's end is wasted."""
_SENDING = {"linger.ms": 2, "queue.buffering.max.kbytes": 32 << 10}

ShardPosition = Callable[[], tuple[Offsets, Offsets]]
"""Returns how far the shard has taken the input, and the input's known end offsets."""


def chunk_of(partition: int, start: int, end: int, records: list[Record], timed: bool) -> RoutedChunk:
    events, origins, rejects = decode(records)
    if len(records) == end - start:
        offsets = np.arange(start, end)
    else:
        offsets = np.fromiter(map(Message.offset, records), np.int64, len(records))
    times = timestamps(records)[origins] if timed else None
    return RoutedChunk(
        partition, start, end, events, (offsets[origins] % BLOCK).astype(np.int32), rejects, times
    )


class RoutedWriter:
    """Writes to `NAME.routed`, in no transaction. While its queue is full, `check` may raise."""

    def __init__(self, config: WorkerConfig, check: Callable[[], None]) -> None:
        self._topic, self._check = config.topics.routed, check
        self.producer = config.cluster.producer(tuning=_SENDING)

    def send(self, shard: int, value: bytes, key: bytes | None = None) -> None:
        while True:
            try:
                self.producer.produce(self._topic, value, key, partition=shard)
                self.producer.poll(0)
                return
            except BufferError:
                self._check()
                self.producer.poll(_POLL_SECONDS)

    def close(self) -> None:
        self.producer.flush(1)
        self.producer.purge(blocking=False)


class Router:
    """Runs on a thread until the stack closes. `outcome` is done before that only if it has failed."""

    def __init__(self, config: WorkerConfig, last: Commit, position: ShardPosition, stack: ExitStack) -> None:
        self._consumer = stack.enter_context(
            closing(PartitionConsumer(config.cluster, config.topics, _READING))
        )
        self._writer = RoutedWriter(config, self._raise_if_stopped)
        self._topics, self._position, self._stop = config.topics, position, threading.Event()
        self._shard, self._shards, self._input_id = last.shard, last.settings.shards, last.input_id
        self._next: defaultdict[int, int] = defaultdict(int)
        self.outcome = stack.enter_context(ThreadPoolExecutor(1, "router")).submit(self._run)
        stack.callback(self._stop.set)

    def _run(self) -> None:
        with closing(self._writer), suppress(Stopped):
            while not self._stop.is_set():
                self._start_blocks()
                self._route(self._consumer.fetch(_CHUNK_RECORDS, _POLL_SECONDS))
                self._writer.producer.poll(0)

    def _raise_if_stopped(self) -> None:
        if self._stop.is_set():
            raise Stopped

    def _start_blocks(self) -> None:
        for partition, (position, end) in enumerate(zip(*self._position(), strict=False)):
            start = max(self._next[partition], position)
            while router_of(partition, start, self._shards) != self._shard:
                start = block_end(start)
            is_due = start <= end and start < position + _ROUNDS_AHEAD * self._shards * BLOCK
            if is_due and (self._topics.events, partition) not in self._consumer.starts:
                self._consumer.assign({(self._topics.events, partition): start})
                self._next[partition] = start

    def _route(self, records: list[Record]) -> None:
        reading = list(self._consumer.starts)
        for (topic, partition), offset in zip(reading, self._consumer.offsets(reading), strict=True):
            own = [each for each in records if each.partition() == partition] if reading[1:] else records
            start = self._next[partition]
            end = min(max(start, offset), block_end(start))
            while own and own[-1].offset() >= end:
                own.pop()
            if end > start:
                self._send(chunk_of(partition, start, end, own, timed=len(self._next) > 1))
                self._next[partition] = end
            if end == block_end(start):
                self._consumer.unassign([(topic, partition)])

    def _send(self, whole: RoutedChunk) -> None:
        for shard, chunk in enumerate(split_by_shard(whole, self._shards)):
            for value in encode_chunk(chunk, self._input_id):
                self._writer.send(shard, value)
