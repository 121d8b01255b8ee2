"""A table of edges, from the topic of its Debezium change events. The key is the row's primary key."""

import logging
import threading
import time
from contextlib import closing
from dataclasses import dataclass

from confluent_kafka import KafkaException, TopicPartition

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.reader import OffsetOutOfRange, Reader, Record, fetch
from cutwater.kafka.retries import Backoff
from cutwater.producers.live.bridge import LINGER_SECONDS, Bridge
from cutwater.producers.live.debezium_json import Columns, change_of
from cutwater.schemas.commits import padded
from cutwater.schemas.event_record import BadRecord

log = logging.getLogger(__name__)

_FETCHED_RECORDS = 2000
_PARTITIONS_SECONDS = 30.0
"""How often to look for new Kafka partitions."""


@dataclass
class Debezium:
    """Reads a change topic. Its position is the topic's id, and the next offset of each Kafka partition."""

    cluster: Cluster
    topic: str
    columns: Columns
    stop: threading.Event
    until_idle: bool = False
    skip_bad: bool = False
    skip_gap: bool = False

    def run(self, reader: Reader, bridge: Bridge) -> None:
        log.info("Reading changes from %s.", self.topic)
        backoff = Backoff(self.stop)
        while not self.stop.is_set():
            position = bridge.position
            try:
                bounds = [
                    reader.watermarks(self.topic, each) for each in range(reader.partitions(self.topic))
                ]
                self._resume(reader, bridge, bounds)
                self._read(reader, bridge, [end for _, end in bounds])
                if self.until_idle:
                    return
            except (KafkaException, OffsetOutOfRange) as failure:  # `_resume` finds out if records are gone
                if bridge.position != position:
                    backoff.reset()
                backoff.wait(failure)

    def _resume(self, reader: Reader, bridge: Bridge, bounds: list[tuple[int, int]]) -> None:
        topic_id = reader.metadata.ids([self.topic]).get(self.topic)
        offsets = [first for first, _ in bounds]
        if topic_id is None or not bounds:
            raise CutwaterError(f"The topic {self.topic} is gone. Once it is back, go on with --skip-gap.")
        if bridge.position and bridge.position["topic_id"] != topic_id:
            self._gap("was deleted and recreated")
        elif bridge.position:
            stored = padded(tuple(bridge.position["offsets"]), len(bounds))
            if any(offset < first for offset, first in zip(stored, offsets, strict=True)):
                self._gap("no longer has the changes that follow the stored position")
            offsets = list(map(max, stored, offsets))
        elif any(offsets):
            log.warning("%s has lost its oldest changes. A new snapshot would bring their rows.", self.topic)
        bridge.advance({"topic_id": topic_id, "offsets": offsets})

    def _gap(self, cause: str) -> None:
        if not self.skip_gap:
            raise CutwaterError(f"{self.topic} {cause}. Pass --skip-gap to go on from its oldest record.")
        log.warning("%s %s. Going on from its oldest record.", self.topic, cause)

    def _read(self, reader: Reader, bridge: Bridge, ends: list[int]) -> None:
        """Read until it is told to stop, is idle, or the topic has gained Kafka partitions."""
        offsets, looked_at = list(bridge.position["offsets"]), time.monotonic()
        with closing(self.cluster.consumer(reader.topics.group, {"enable.partition.eof": True})) as consumer:
            consumer.assign([TopicPartition(self.topic, *position) for position in enumerate(offsets)])
            while not (self.stop.is_set() or (self.until_idle and all(map(int.__ge__, offsets, ends)))):
                records, notices = fetch(consumer, _FETCHED_RECORDS, LINGER_SECONDS)
                for record in records:
                    self._take(bridge, record, alone=len(offsets) == 1)
                    offsets[record.partition()] = record.offset() + 1
                    bridge.advance(bridge.position | {"offsets": offsets.copy()})
                for notice in notices:  # transactions and compaction leave gaps before the end
                    offsets[notice.partition()] = max(offsets[notice.partition()], notice.offset())
                bridge.advance(bridge.position | {"offsets": offsets.copy()})
                if not self.until_idle and time.monotonic() - looked_at > _PARTITIONS_SECONDS:
                    looked_at = time.monotonic()
                    if reader.partitions(self.topic) != len(offsets):
                        return

    def _take(self, bridge: Bridge, record: Record, alone: bool) -> None:
        try:
            self._apply(bridge, record, alone)
        except (BadRecord, UnicodeEncodeError) as error:
            problem = f"{self.topic} partition {record.partition()} offset {record.offset()}: {error}."
            if not self.skip_bad:
                bridge.commit()
                raise CutwaterError(f"{problem} Fix that, or pass --skip-bad to skip it.") from None
            if not bridge.tally["bad records skipped"]:
                log.warning("%s Skipping it, and any other bad record.", problem)
            bridge.tally["bad records skipped"] += 1

    def _apply(self, bridge: Bridge, record: Record, alone: bool) -> None:
        change = change_of(record.key(), record.value())
        if change.truncates:
            if not alone:
                raise BadRecord("a truncate has no order with the changes on the other Kafka partitions")
            bridge.drop_all()
        if change.key is not None and change.row is not None:
            if edge := self.columns.edge_of(change.row):
                bridge.put(change.key, *edge)
            else:
                bridge.drop(change.key)
        if change.gone and change.gone != change.key and not bridge.drop(change.gone) and record.value():
            bridge.tally["deletes of rows with no known edge"] += 1
