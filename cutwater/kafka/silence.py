"""Finds the compacted topics that have fallen silent, and so need a write for compaction to go on.

Kafka never compacts the active segment, and starts a new one only when a record comes. It drops a tombstone,
whose key names the vertex, only in a later compaction, which again needs a new segment.
"""

import math
import time
from collections.abc import Sequence
from contextlib import suppress

from confluent_kafka import KafkaException

from cutwater.kafka.metadata import TopicMetadata
from cutwater.kafka.provisioning import HOUR_MS, HOURLY_COMPACTION

CHECK_SECONDS = 5.0
"""How soon a change of the topics' settings is noticed."""
BRIEF_SECONDS = 1.0
"""How long a check waits for Kafka. It is also the shortest period."""


class SilenceWatch:
    """Watches one Kafka partition of some topics. It asks the brokers, so a restart forgets nothing."""

    def __init__(self, metadata: TopicMetadata, partition: int) -> None:
        self._metadata, self._partition = metadata, partition
        self._checked_at = self._asked_at = -math.inf
        self.period = HOUR_MS / 2000
        """The seconds of silence after which a topic needs a write: half of the shortest segment's life."""

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._checked_at > min(self.period, CHECK_SECONDS)

    def silent_among(self, topics: Sequence[str]) -> list[str]:
        """Those of these existing topics that hold records and need a write. In an outage there are none."""
        silent = []
        with suppress(KafkaException):
            self._read_period(topics)
            if time.monotonic() - self._asked_at > self.period / 4:
                silent, self._asked_at = self._silent(topics), time.monotonic()
        self._checked_at = time.monotonic()
        return silent

    def _read_period(self, topics: Sequence[str]) -> None:
        configs = self._metadata.configs(topics, BRIEF_SECONDS).values()
        limits = [int(config[key]) for config in configs for key in HOURLY_COMPACTION if key in config]
        self.period = max(min([HOUR_MS, *limits]) / 2000, BRIEF_SECONDS)

    def _silent(self, topics: Sequence[str]) -> list[str]:
        partitions = [(topic, self._partition) for topic in topics]
        ends = self._metadata.ends(partitions, BRIEF_SECONDS, uncommitted=True)
        recently = int(1000 * (time.time() - self.period))
        recent = self._metadata.firsts_from(partitions, recently, BRIEF_SECONDS, uncommitted=True)
        return [topic for topic, end, first in zip(topics, ends, recent, strict=True) if end and first < 0]
