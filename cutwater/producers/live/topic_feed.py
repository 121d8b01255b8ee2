"""Feeds a source the records of other programs' topics: in order of time, and on from its stored places."""

import logging
import threading
import time
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import msgspec
from confluent_kafka import KafkaException

from cutwater.errors import CutwaterError, suggestion
from cutwater.graph_io.read_ahead import read_ahead
from cutwater.jit import Array
from cutwater.kafka.metadata import Partition
from cutwater.kafka.ordered_consumer import OrderedConsumer, Retimer, Rows
from cutwater.kafka.reader import OffsetOutOfRange, Reader, Record
from cutwater.kafka.retries import Backoff
from cutwater.producers.live.bridge import LINGER_SECONDS, Bridge
from cutwater.producers.live.decoding.readers import RegistryUnavailable
from cutwater.schemas.records.commits import Offsets, covers, padded

log = logging.getLogger(__name__)

_PARTITIONS_SECONDS = 2.0
"""How often to look for new Kafka partitions. Until then, their records cannot take their turn."""
_LOOKUP_SECONDS = 1.0


class Place(msgspec.Struct):
    """How far a topic has been read: the next offset of each Kafka partition."""

    topic_id: str = ""
    offsets: list[int] = []


class TopicSource(Protocol):
    """What `TopicFeed.run` feeds. Any call may raise CutwaterError, which ends it."""

    rows_at_once: int
    lost_start_advice: str
    """What to do about a topic that had lost its oldest records before it was first read."""
    needs_start: bool
    """Whether such a topic stops the source, unless it is told to skip gaps."""

    @property
    def bridge(self) -> Bridge[Any]: ...

    @property
    def places(self) -> Mapping[str, Place]:
        """The topics to read. The feed moves each place at a resume, and past what `take` has had."""

    def columns_of(self, partition: Partition, records: list[Record]) -> Sequence[Array]:
        """Decode records, with their times as the first column. They may never be taken.

        This runs on a second thread, while earlier rows are taken and committed.
        """

    def take(self, rows: Rows) -> None:
        """Send what the rows mean. To commit among them, first move the places and `advance`."""

    def advance(self) -> None:
        """Give the bridge a position with the present places."""

    def retimers(self) -> Mapping[Partition, Retimer]:
        """What corrects each Kafka partition's times from its place on, if any does, on the second thread."""


@dataclass
class TopicFeed:
    """Reads a source's topics for it, and waits out an outage of Kafka or of the schema registry."""

    reader: Reader
    stop: threading.Event
    until_idle: bool = False
    skip_gap: bool = False
    failures: int = field(default=0, init=False)
    waiting_for: str | None = field(default=None, init=False)
    """Why it cannot read just now, for other threads to report."""

    def run(self, source: TopicSource) -> None:
        backoff = Backoff(self.stop)
        while not self.stop.is_set():
            position = source.bridge.position
            try:
                if self._read(source, self._resume(source)) and self.until_idle:
                    return
            except (RegistryUnavailable, KafkaException, OffsetOutOfRange) as failure:
                is_registry, self.failures = isinstance(failure, RegistryUnavailable), self.failures + 1
                self.waiting_for = str(failure) if is_registry else "Kafka does not answer."
                source.bridge.commit()
                if source.bridge.position != position:
                    backoff.reset()
                backoff.wait(failure, as_outage=is_registry)  # `_resume` then finds out if records are gone

    def _resume(self, source: TopicSource) -> Offsets:
        """Hold the places to what the topics have now. Returns the ends of all their Kafka partitions."""
        metadata, ends = self.reader.metadata, []
        described = metadata.ids_and_partitions(list(source.places))
        for topic, place in source.places.items():
            if topic not in described:
                raise CutwaterError(f"The topic {topic} is gone. Once it is back, go on with --skip-gap.")
            topic_id, count = described[topic]
            partitions = [(topic, number) for number in range(count)]
            offsets = metadata.starts(partitions)
            if place.topic_id == topic_id:
                stored = padded(tuple(place.offsets), len(offsets))
                if not covers(stored, tuple(offsets)):
                    self._gap(topic, "no longer has the records that follow the stored position")
                offsets = list(map(max, stored, offsets))
            elif place.topic_id:
                self._gap(topic, "was deleted and recreated")
            elif any(offsets) and source.needs_start:
                self._gap(topic, f"has lost its oldest records. {source.lost_start_advice.rstrip('.')}")
            elif any(offsets):
                log.warning("%s has lost its oldest records. %s", topic, source.lost_start_advice)
            place.topic_id, place.offsets = topic_id, offsets
            ends += metadata.ends(partitions)
        source.advance()
        return tuple(ends)

    def _gap(self, topic: str, cause: str) -> None:
        if not self.skip_gap:
            raise CutwaterError(f"{topic} {cause}. Pass --skip-gap to go on from its oldest record.")
        log.warning("%s %s. Going on from its oldest record.", topic, cause)

    def _read(self, source: TopicSource, ends: Offsets) -> bool:
        """Read until it is told to stop or is idle, or else return False once a topic has changed."""
        reader, places, looked_at = self.reader, source.places, time.monotonic()
        known = {topic: (place.topic_id, len(place.offsets)) for topic, place in places.items()}
        fetches = self._fetch(source, ends, source.retimers())
        with closing(fetches), closing(read_ahead(fetches, None)) as ahead:
            for rows, offsets, is_drained in ahead:
                if rows:
                    source.take(rows)
                if rows or is_drained:
                    self.waiting_for = None
                # Transactions and compaction leave gaps, which only the consumer's own offsets pass.
                for (topic, number), offset in offsets.items():
                    places[topic].offsets[number] = offset
                source.advance()
                if not self.until_idle and time.monotonic() - looked_at > _PARTITIONS_SECONDS:
                    looked_at = time.monotonic()
                    with suppress(KafkaException):  # the consumer reconnects by itself
                        described = reader.metadata.ids_and_partitions(list(places), _LOOKUP_SECONDS)
                        if described != known:
                            return False
        return True

    def _fetch(
        self, source: TopicSource, ends: Offsets, retimers: Mapping[Partition, Retimer]
    ) -> Generator[tuple[Rows | None, dict[Partition, int], bool], None, None]:
        """Yield the next rows, the offsets after them, and whether no other record is waiting."""
        cluster, topics, bounds = self.reader.cluster, self.reader.topics, ends if self.until_idle else None
        starts = {topic: tuple(place.offsets) for topic, place in source.places.items()}
        with closing(
            OrderedConsumer(cluster, topics, starts, bounds, source.columns_of, retimers)
        ) as ordered:
            while not (self.stop.is_set() or (self.until_idle and covers(ordered.offsets, ends))):
                rows = ordered.fetch_rows(source.rows_at_once, LINGER_SECONDS)
                offsets = dict(zip(ordered.partitions, ordered.offsets, strict=True))
                yield rows, offsets, all(map(ordered.is_drained, range(len(ends))))


def require_sources(reader: Reader, topics: Iterable[str], advice: str = "") -> None:
    """Raise if one of the topics that a source is to read does not exist."""
    for topic in topics:
        if not reader.partitions(topic):
            hint = suggestion(topic, reader.metadata.names())
            raise CutwaterError(f"There is no topic {topic} on this cluster.{hint}{advice}")
