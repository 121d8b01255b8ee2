"""Turns a source's keyed rows into a graph's events, exactly once.

One transaction holds some events, the changes to the index of which key stands for which edge, and the
source's position. The last two go to a compacted topic, of which RocksDB is a copy that may be behind.
"""

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec
from confluent_kafka import KafkaException

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import Cluster, Producer, produce
from cutwater.kafka.graphs import stored_settings
from cutwater.kafka.provisioning import HOURLY_COMPACTION, create_input, create_topics, schedule_compaction
from cutwater.kafka.reader import Reader, Record, location_of
from cutwater.kafka.transactions import TransactionalWriter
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
_CLAIM = b"claim", b"{}"
"""The key and value of the record with which a run takes over."""
_SOURCE_CONFIG = {"cleanup.policy": "compact", "retention.ms": "-1", **HOURLY_COMPACTION}
_RESUMES = "Nothing is lost: the same command resumes."
_encode = msgspec.json.encode

_Outgoing = tuple[str, bytes, bytes | None]
"""A topic, a key and a value."""


class _Stored(msgspec.Struct):
    version: int
    rows: int = 0
    position: Any = msgspec.field(default=None, name="place")


class Bridge:
    """A source calls `put` and `drop` for its rows, and then `advance`.

    A commit waits out an outage, until `stop`. If it raises CutwaterError, the bridge is discarded.
    """

    def __init__(
        self, reader: Reader, topic: str, index: KeyIndex, undirected: bool, stop: threading.Event
    ) -> None:
        self._reader, self._events, self._topic = reader, reader.topics.events, topic
        self._writer, self._stop = TransactionalWriter(reader.cluster, topic), stop
        self._index, self._undirected = index, undirected
        self._end: int | None = None  # the offset after this run's last committed record on the topic
        self._committed_position: Any = None
        self.position: Any = None
        """The source's position, as JSON of its own choosing. None at its first start."""
        self.tally: Counter[str] = Counter()
        self._records: list[_Outgoing] = []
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
            stored = _encode(_Stored(VERSION, self._index.size, self.position))
            offset = self._transact(self._records, (_POSITION, stored), self._stop)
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
        only after them. So the claim is written once more.
        """
        (at_once := threading.Event()).set()
        with suppress(CutwaterError):  # a run that took over has waited, and otherwise it shows later
            self._transact([], _CLAIM, at_once)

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

    def _transact(self, records: list[_Outgoing], last: tuple[bytes, bytes], stop: threading.Event) -> int:
        """Commit the records, and then a key and value on the source's topic, whose offset is returned."""
        own: list[int] = []  # that offset in each attempt that delivered it

        def note(error: object, record: Record) -> None:
            own.extend([] if error else [record.offset()])

        def write(producer: Producer) -> None:
            for topic, key, value in records:
                produce(producer, topic, value, key, 0 if topic == self._topic else -1)
            produce(producer, self._topic, last[1], last[0], 0, note)

        try:
            self._writer.commit(write, lambda: self._is_committed(own), stop)
        except KafkaException as failure:
            raise CutwaterError(f"{self._reader.cluster.failure(failure)} {_RESUMES}") from failure
        self._end = own[-1] + 1
        return own[-1]

    def _is_committed(self, own: list[int]) -> bool:
        """Whether a transaction ended at one of these offsets. One that ended elsewhere is another run's."""
        if self._end is None:  # a claim may be written twice
            return False
        [end] = self._reader.metadata.fresh_ends({(self._topic, 0): max([self._end, *own])})
        chunks = self._reader.read_range(self._topic, 0, self._end, end)
        found = {
            each.offset() for records in chunks for each in records if each.key() in (_POSITION, _CLAIM[0])
        }
        if found.difference(own):
            raise CutwaterError(f"Another run of this source took over. {_RESUMES}")
        return bool(found)

    def take_over(self) -> None:
        """Fence any earlier run, leave a record that tells it to end, and restore its state."""
        self._writer.fence()
        self._restore(self._transact([], _CLAIM, self._stop))

    def _restore(self, end: int) -> None:
        """Bring the index up to the topic. One that missed a tombstone has too many rows, and is rebuilt."""
        for _ in range(2):
            try:
                stored = self._catch_up(end)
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

    def _catch_up(self, end: int) -> _Stored:
        """Read the topic from the index's offset, and return the last position, which is never before it."""
        stored, [first] = _Stored(VERSION), self._reader.metadata.starts([(self._topic, 0)])
        for records in self._reader.read_range(self._topic, 0, max(first, self._index.offset), end):
            for record in records:
                if record.key() == _POSITION:
                    where, decode = location_of(record), msgspec.json.decode
                    stored = decode_versioned(decode, record.value(), _Stored, VERSION, where, "a position")
                elif (record.key() or b"").startswith(_ROW):
                    self._index.set(record.key().removeprefix(_ROW), record.value())
            held = (each.offset() for each in reversed(records) if each.key() != _CLAIM[0])
            self._index.save(next(held, self._index.offset))
        return stored


@contextmanager
def open_bridge(
    cluster: Cluster,
    topics: Topics,
    source: str,
    state_dir: Path,
    undirected: bool = False,
    stop: threading.Event | None = None,
) -> Iterator[Bridge]:
    """Take over from any earlier run of the source. What is left at a clean end is committed."""
    topic = topics.source(source)
    create_input(cluster, topics)
    create_topics(cluster, {topic: _SOURCE_CONFIG})
    schedule_compaction(cluster, [topic])
    stored, folder = stored_settings(cluster, topics), state_dir.absolute() / topics.name / source
    undirected = undirected or bool(stored and stored.undirected)
    with (
        Reader.open(cluster, topics) as reader,
        closing(KeyIndex.open(folder, reader.metadata.ids([topic])[topic])) as index,
    ):
        try:
            bridge = Bridge(reader, topic, index, undirected, stop or threading.Event())
            bridge.take_over()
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
            raise CutwaterError(f"{cluster.failure(failure)} {_RESUMES}") from failure
