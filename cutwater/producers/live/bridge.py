"""Turns a source's keyed rows into a graph's events, exactly once.

One transaction holds some events, the changes to the index of which key stands for which edge, and the
source's position. The last two go to a compacted topic, of which RocksDB is a copy that may be behind.
"""

import logging
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec
from confluent_kafka import KafkaError, KafkaException, Producer

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster, produce
from cutwater.kafka.graphs import stored_settings
from cutwater.kafka.metadata import TopicMetadata
from cutwater.kafka.provisioning import HOURLY_COMPACTION, create_input, create_topics, schedule_compaction
from cutwater.kafka.reader import Reader, Record, location_of
from cutwater.producers.live.key_index import KeyIndex
from cutwater.schemas.event_json import key_of
from cutwater.schemas.event_record import parse_record
from cutwater.schemas.topics import Topics
from cutwater.schemas.versions import decode_versioned
from cutwater.state.rocksdb.database import DamagedState

log = logging.getLogger(__name__)

VERSION = 1
LINGER_SECONDS = 0.1
"""The longest that an event waits for others to share its transaction."""
_IDLE_SECONDS = 5.0
"""The longest that a new position waits to be committed, when it brought no event."""
_MOST_RECORDS = 20_000
_REPORT_SECONDS = 60.0

_POSITION, _ROW = b"place", b"row:"
_SOURCE_CONFIG = {"cleanup.policy": "compact", "retention.ms": "-1", **HOURLY_COMPACTION}
_TUNING = {
    "transaction.timeout.ms": 30_000,  # how long a killed source holds up the agent, if it is not run again
    "retry.backoff.ms": 10,  # a transaction's first request is often refused while the last one is ending
}
_encode = msgspec.json.encode

_Outgoing = tuple[str, bytes, bytes | None]
"""A topic, a key and a value."""


class _Stored(msgspec.Struct):
    version: int
    rows: int = 0
    position: Any = msgspec.field(default=None, name="place")


class Bridge:
    """A source calls `put` and `drop` for its rows, and then `advance`. After a failure it is discarded."""

    def __init__(
        self, producer: Producer, events: str, topic: str, index: KeyIndex, undirected: bool
    ) -> None:
        self._producer, self._events, self._topic = producer, events, topic
        self._index, self._undirected = index, undirected
        self._committed_position: Any = None
        self.position: Any = None
        """The source's position, as JSON of its own choosing. None at its first start."""
        self.tally: Counter[str] = Counter()
        self._records: list[_Outgoing] = []
        self._stored: bytes | None = None  # the position's record in this run's last transaction
        self._committed_at = self._reported_at = time.monotonic()

    def put(self, key: bytes, src: str, dst: str, label: str = "") -> None:
        """Set the edge that a key stands for. An invalid edge raises BadRecord, and changes nothing."""
        src, dst = sorted((src, dst)) if self._undirected else (src, dst)
        edge = _encode({"src": src, "dst": dst} | ({"label": label} if label else {}))
        if (old := self._index.edge_of(key)) != edge:
            self._send_event(b'{"op":"insert",' + edge[1:])
            self._replace(key, old, edge)

    def drop(self, key: bytes) -> bool:
        """Remove a key, and its edge unless another key stands for it. Returns False if it was not known."""
        if (old := self._index.edge_of(key)) is not None:
            self._replace(key, old, None)
        return old is not None

    def drop_all(self, prefix: bytes = b"") -> None:
        """Remove every key with this prefix. The position stays meanwhile, so a restart removes the rest."""
        for key in self._index.keys(prefix):
            self.drop(key)
            self.commit_if_due()

    def delete_vertex(self, id: str) -> None:
        self._send_event(_encode({"op": "delete_vertex", "id": id}))

    def advance(self, position: Any) -> None:
        """Note that every row up to this position has been put or dropped, and commit if that is due."""
        self.position = position
        self.commit_if_due()

    def commit_if_due(self) -> None:
        waited = time.monotonic() - self._committed_at
        longest = LINGER_SECONDS if self._records else _IDLE_SECONDS
        if len(self._records) >= _MOST_RECORDS or waited > longest:
            self.commit()

    def commit(self) -> None:
        if self._records or self.position != self._committed_position:
            self._stored = _encode(_Stored(VERSION, self._index.size, self.position))
            offset = self._transact(self._records, self._stored)
            self.tally["events sent"] += sum(topic == self._events for topic, _, _ in self._records)
            self._records, self._committed_position = [], self.position
            self._index.save(offset)
        self._committed_at = time.monotonic()
        if self._committed_at - self._reported_at > _REPORT_SECONDS:
            self._reported_at = self._committed_at
            log.info("%s", self.summary)

    def await_visibility(self) -> None:
        """Return once readers see all that was committed.

        Kafka acknowledges a commit before it writes the markers that show it, but starts the next transaction
        only after them. So the last position is written once more.
        """
        if self._stored is not None:
            with suppress(KafkaException):  # a run that took over has waited, and otherwise it shows later
                self._transact([], self._stored)

    @property
    def summary(self) -> str:
        counts = {"events sent": 0, "keys remembered": self._index.size} | self.tally
        return ", ".join(f"{what}: {count:,}" for what, count in counts.items()).capitalize() + "."

    def _replace(self, key: bytes, old: bytes | None, new: bytes | None) -> None:
        self._index.set(key, new)
        self._records.append((self._topic, _ROW + key, new))
        if old is not None and not self._is_held(old):
            self._send_event(b'{"op":"delete",' + old[1:])

    def _is_held(self, edge: bytes) -> bool:
        """Whether any key stands for the edge. If undirected, older keys may have either direction."""
        if (is_held := self._index.holds(edge)) or not self._undirected:
            return is_held
        fields = msgspec.json.decode(edge)
        return self._index.holds(_encode(fields | {"src": fields["dst"], "dst": fields["src"]}))

    def _send_event(self, value: bytes) -> None:
        self._records.append((self._events, key_of(parse_record(value)), value))

    def _transact(self, records: list[_Outgoing], stored: bytes) -> int:
        """Commit the records and then the position, whose offset is returned."""
        delivered: list[Record] = []
        self._producer.begin_transaction()
        for topic, key, value in records:
            produce(self._producer, topic, value, key, 0 if topic == self._topic else -1)
        produce(self._producer, self._topic, stored, _POSITION, 0, lambda _, record: delivered.append(record))
        self._producer.commit_transaction(REQUEST_SECONDS)
        return int(delivered[0].offset())

    def restore(self, reader: Reader) -> None:
        """Bring the index up to the topic. One that missed a tombstone has too many rows, and is rebuilt."""
        for _ in range(2):
            try:
                stored = self._catch_up(reader)
                if stored.rows == self._index.size:
                    self.position = self._committed_position = stored.position
                    return
            except DamagedState as damage:
                log.warning("%s", damage)
            self._index.clear()
        raise CutwaterError(
            f"{self._topic} does not hold the keys that its position counts: something else has changed it. "
            "Delete the topic to start this source afresh."
        )

    def _catch_up(self, reader: Reader) -> _Stored:
        """Read the topic from the index's offset, and return the last position, which is never before it."""
        stored, (first, end) = _Stored(VERSION), reader.watermarks(self._topic, 0)
        for records in reader.read_range(self._topic, 0, max(first, self._index.offset), end):
            for record in records:
                if record.key() == _POSITION:
                    where, decode = location_of(record), msgspec.json.decode
                    stored = decode_versioned(decode, record.value(), _Stored, VERSION, where, "a position")
                elif (record.key() or b"").startswith(_ROW):
                    self._index.set(record.key().removeprefix(_ROW), record.value())
            self._index.save(records[-1].offset())
        return stored


@contextmanager
def open_bridge(
    cluster: Cluster, topics: Topics, source: str, state_dir: Path, undirected: bool = False
) -> Iterator[Bridge]:
    """Take over from any earlier run of the source. What is left at a clean end is committed."""
    topic = topics.source(source)
    create_input(cluster, topics)
    create_topics(cluster, {topic: _SOURCE_CONFIG})
    metadata, stored = TopicMetadata(cluster.admin()), stored_settings(cluster, topics)
    schedule_compaction(metadata, [topic])
    origin, undirected = metadata.ids([topic])[topic], undirected or bool(stored and stored.undirected)
    with closing(KeyIndex.open(state_dir.absolute() / topics.name / source, origin)) as index:
        try:
            producer = cluster.producer({"transactional.id": topic}, _TUNING)
            producer.init_transactions(REQUEST_SECONDS)  # fences an earlier run, and ends its transaction
            producer.list_topics(timeout=REQUEST_SECONDS)  # or each topic's first record waits a second
            bridge = Bridge(producer, topics.events, topic, index, undirected)
            with Reader.open(cluster, topics) as reader:
                bridge.restore(reader)
            try:
                yield bridge
            except CutwaterError:
                bridge.await_visibility()
                raise
            bridge.commit()
            bridge.await_visibility()
        except DamagedState as damage:
            index.clear()
            raise CutwaterError(f"{damage} Start again to rebuild it: nothing is lost.") from None
        except KafkaException as failure:
            fenced = failure.args[0].code() == KafkaError._FENCED
            cause = "Another run of this source took over." if fenced else cluster.failure(failure)
            raise CutwaterError(f"{cause} Nothing is lost: the same command resumes.") from failure
