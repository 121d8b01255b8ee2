"""Erases a removed edge, with its ids and props, from a shard's state folder and its topics.

- The state folder gets a new checkpoint, and is rewritten.
- A topic that has fallen silent gets an aborted record, so that Kafka goes on compacting it.
- `NAME.replicas` gets a new generation, and the older ones are overwritten.
- `NAME.edges` and `NAME.vertices` get tombstones even after they were turned off.
"""

import math
import time
from collections.abc import Generator
from contextlib import suppress

from confluent_kafka import KafkaException

from cutwater.kafka.ownership import Ownership
from cutwater.kafka.reader import Reader
from cutwater.kafka.silence import BRIEF_SECONDS, SilenceWatch
from cutwater.streams.commit.retired_topics import stale_keys
from cutwater.streams.shard import Shard

_NO_KEY = b'{"src":"","dst":"","id":""}'
"""No id is empty, so this key's tombstone is harmless even to a reader of aborted records."""
_SWEEP_PAUSE = 4
"""The pause after a step of a sweep, as a multiple of the step's time."""
_LAST_SWEEP_SECONDS = 5.0
"""How long a stopping agent goes on with a sweep. The next owner begins it again."""


class Erasure:
    """A shard's erasure. `is_due` decides on a fetch thread what `advance` does on the engine thread."""

    def __init__(self, shard: Shard) -> None:
        self._shard, self._watch = shard, SilenceWatch(shard.guard.metadata, shard.number)
        self._is_own: dict[str, bool] = {}  # by topic id
        self._retired: list[str] = []
        """The graph's topics that commits no longer write: dropped parts, and those turned off."""
        self._silent: list[str] = []
        self._is_folder_due = self._are_replicas_due = False
        self._replicas_erased_at = self._sweep_at = -math.inf
        self._sweep: Generator[tuple[str, list[bytes]], None, None] | None = None
        self._wants_sweep = True  # the last owner may not have finished its own

    def is_due(self, is_quiet: bool) -> bool:
        if self._watch.is_due:
            self._check_topics()
        self._is_folder_due = self._shard.store.eraser.is_due(is_quiet)
        # A new generation is large, and Kafka drops the older ones no sooner for more of them.
        has_waited = time.monotonic() - self._replicas_erased_at > self._watch.period
        self._are_replicas_due = has_waited and self._has_removed_replicas
        is_sweep_due = self._has_sweep and time.monotonic() > self._sweep_at
        return bool(self._silent) or self._is_folder_due or self._are_replicas_due or is_sweep_due

    def advance(self) -> None:
        shard = self._shard
        shard.publisher.wait()
        if self._silent:  # a record makes Kafka start a segment, if one is due
            shard.publisher.committer.write_tombstones({each: [_NO_KEY] for each in self._silent}, abort=True)
        if self._are_replicas_due and shard.sharding:
            shard.sharding.writer.erase(shard.publish)
            self._replicas_erased_at = time.monotonic()
        if self._is_folder_due and not shard.config.memory.reached:
            shard.checkpoint()
            shard.store.erase()
            self._wants_sweep = True
        self._silent, self._is_folder_due, self._are_replicas_due = [], False, False
        if self._has_sweep and time.monotonic() > self._sweep_at:
            self._step_sweep()

    def finish(self) -> None:
        """Do at once whatever waits, as the agent stops."""
        self._shard.publisher.wait()
        self._check_topics()
        self._is_folder_due = self._shard.store.eraser.has_removals
        self._are_replicas_due = self._has_removed_replicas
        self.advance()
        deadline = time.monotonic() + _LAST_SWEEP_SECONDS
        while self._has_sweep and time.monotonic() < deadline:
            self._step_sweep()

    def close(self) -> None:
        if self._sweep:
            self._sweep.close()

    @property
    def _has_removed_replicas(self) -> bool:
        return bool(self._shard.sharding and self._shard.sharding.writer.has_removals)

    @property
    def _turned_off(self) -> list[str]:
        topics = self._shard.config.topics
        return [topic for topic in (topics.edges, topics.vertices) if topic in self._retired]

    @property
    def _has_sweep(self) -> bool:
        return self._sweep is not None or (self._wants_sweep and bool(self._turned_off))

    def _step_sweep(self) -> None:
        shard, started = self._shard, time.monotonic()
        if self._sweep is None:
            self._sweep, self._wants_sweep = (
                stale_keys(shard.config, shard.number, shard.engine, self._turned_off),
                False,
            )
        if (stale := next(self._sweep, None)) is None:
            self._sweep = None
        elif stale[1]:
            shard.publisher.wait()
            shard.publisher.committer.write_tombstones(dict([stale]))
        self._sweep_at = time.monotonic() + _SWEEP_PAUSE * (time.monotonic() - started)

    def _check_topics(self) -> None:
        publisher, topics = self._shard.publisher, self._shard.config.topics
        last = publisher.committed
        used = [*topics.parts(last.settings.k), *[topics.replicas] * bool(last.exchange)]
        unused = topics.parts(max(last.former.k, default=0))[last.settings.k :]
        (used if last.keeps_edges else unused).append(topics.edges)
        (used if publisher.vertices else unused).append(topics.vertices)
        with suppress(KafkaException):  # an unreachable broker says nothing about the topics
            self._retired = self._own_among(unused)
        self._silent = self._watch.silent_among(used + self._retired)

    def _own_among(self, topics: list[str]) -> list[str]:
        """Select the topics that are the graph's. A user may have deleted one, or have one of that name."""
        shard = self._shard
        found = shard.guard.metadata.ids_and_partitions(topics, BRIEF_SECONDS) if topics else {}
        ids = {topic: id for topic, (id, partitions) in found.items() if partitions > shard.number}
        if unknown := {topic: id for topic, id in ids.items() if id not in self._is_own}:
            with Reader.open(shard.config.cluster, shard.config.topics) as reader:
                ownership = Ownership(reader)
                self._is_own |= {id: ownership.is_own(each) for each, id in unknown.items()}
        return [topic for topic, id in ids.items() if self._is_own[id]]
