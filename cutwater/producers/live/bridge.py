"""Writes a live source's events to a graph's input, exactly once.

One transaction holds some events, the changes to the rows that the source remembers, and the source's
position. The last two go to a compacted topic, of which RocksDB is a copy that may be behind.

Between commits, the bridge removes the rows of deleted vertices, and erases removed rows from both places.
"""

import logging
import threading
import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

import msgspec
from confluent_kafka import KafkaException

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import Cluster, WatchedProducer, produce, produce_all
from cutwater.kafka.graphs import stored_settings
from cutwater.kafka.provisioning import (
    HOUR_MS,
    HOURLY_COMPACTION,
    create_input,
    provide_topics,
    schedule_compaction,
)
from cutwater.kafka.reader import Reader, Record, location_of
from cutwater.kafka.silence import SilenceWatch
from cutwater.kafka.transactions import TransactionalWriter
from cutwater.producers.input_writer import InputWriter
from cutwater.producers.live.deleted_vertices import Sweeper, Swept
from cutwater.producers.live.row_store import RowStore
from cutwater.schemas.events import Event, batch_of
from cutwater.schemas.records import event_json
from cutwater.schemas.topics import Topics
from cutwater.schemas.versions import decode_versioned
from cutwater.state.permissions import private_folder
from cutwater.state.rocksdb.database import DamagedState, rocksdb_errors

log = logging.getLogger(__name__)

VERSION = 1
LINGER_SECONDS = 0.1
"""The longest that an event waits for others to share its transaction."""
_IDLE_SECONDS = 5.0
"""The longest that a new position waits to be committed, when it brought no event."""
_MOST_RECORDS = 20_000
_REPORT_SECONDS = 60.0
_DIRECTION_SECONDS = 2.0
"""How often to look for the graph's first commit, while its direction is unknown."""

_POSITION, _ROW = b"place", b"row:"
_CLAIM = b"claim", b"{}"
"""The key and value of the record with which a run takes over."""
_SOURCE_CONFIG = {
    "cleanup.policy": "compact",
    "retention.ms": "-1",
    "delete.retention.ms": str(24 * HOUR_MS),
    **HOURLY_COMPACTION,
}
_RESUMES = "Nothing is lost: the same command resumes."
_TUNING = {"queue.buffering.max.messages": 0}  # no limit: a transaction is bounded before it gets here

Store = TypeVar("Store", bound=RowStore)
_Outgoing = dict[str, tuple[list[Any], list[Any]]]
"""For each topic, the keys and the values that wait for the next commit."""


class _Stored(msgspec.Struct):
    version: int
    rows: int = 0
    position: Any = msgspec.field(default=None, name="place")
    swept: Swept = Swept()


class Bridge(Generic[Store]):
    """Commits what a source has read. The source calls `send` and `remember`, and then `advance`.

    A commit waits out an outage, until `stop`. If it raises CutwaterError, the bridge is discarded.
    """

    store_type: type[Store]
    rows_name: str
    """What the summary calls the store's rows."""

    def __init__(
        self, reader: Reader, topic: str, store: Store, undirected: bool | None, stop: threading.Event
    ) -> None:
        self._reader, self._events, self._topic = reader, reader.topics.events, topic
        self._writer, self._stop = TransactionalWriter(reader.cluster, topic, _TUNING), stop
        self._input = InputWriter(reader.cluster, self._events)
        self.store, self.undirected = store, undirected
        """The direction is None until the graph's first commit shows it."""
        self._sweeper = Sweeper(reader, store, lambda: bool(self.undirected), self._forget)
        self._silence = SilenceWatch(reader.metadata, 0)
        self._end: int | None = None  # the offset after this run's last committed record on the topic
        self._committed = _Stored(VERSION)
        self.position: Any = None
        """The source's position, as JSON of its own choosing. None at its first start."""
        self.tally: Counter[str] = Counter()
        self._outgoing: _Outgoing = {}
        self._committed_at = self._reported_at = self._asked_at = time.monotonic()

    @classmethod
    @contextmanager
    def open(
        cls,
        cluster: Cluster,
        topics: Topics,
        source: str,
        state_dir: Path,
        undirected: bool = False,
        stop: threading.Event | None = None,
    ) -> Iterator[Self]:
        """Take over from any earlier run of the source. What is left at a clean end is committed."""
        topic = topics.source(source)
        create_input(cluster, topics)
        provide_topics(cluster, topics, {topic: _SOURCE_CONFIG})
        schedule_compaction(cluster, [topic])
        stored, folder = stored_settings(cluster, topics), state_dir.absolute() / topics.name / source
        direction = undirected or (stored.undirected if stored else None)
        with rocksdb_errors(folder.parent):
            private_folder(folder.parent)
        with (
            Reader.open(cluster, topics) as reader,
            closing(cls.store_type(folder, reader.metadata.ids([topic])[topic])) as store,
        ):
            try:
                bridge = cls(reader, topic, store, direction, stop or threading.Event())
                with closing(bridge._sweeper):
                    bridge._take_over()
                    try:
                        yield bridge
                    except CutwaterError:
                        bridge._await_visibility()
                        raise
                    bridge.forget_deleted_vertices()
                if store.eraser.has_removals:
                    store.eraser.start()
                bridge._await_visibility()
            except DamagedState as damage:
                store.clear()
                raise CutwaterError(f"{damage} Start again to rebuild it: nothing is lost.") from None
            except KafkaException as failure:
                raise CutwaterError(f"{cluster.failure(failure)} {_RESUMES}") from failure

    def send(self, keys: Iterable[bytes | None], values: Collection[bytes | None], topic: str = "") -> None:
        """Add records to the next commit: events, unless another topic is named."""
        if values:
            held_keys, held_values = self._outgoing.setdefault(topic or self._events, ([], []))
            held_keys += keys
            held_values += values

    def remember(self, rows: Mapping[bytes, bytes | None]) -> None:
        """Set these rows of the store, or remove those that are None."""
        self._sweeper.note(rows)
        changed = self.store.update(rows)
        self.send((_ROW + key for key in changed), changed.values(), self._topic)

    def advance(self, position: Any) -> None:
        """Note that all up to this position has been sent and remembered, and commit if that is due."""
        self.position = position
        self.commit_if_due()

    def commit_if_due(self) -> None:
        waited = time.monotonic() - self._committed_at
        longest = LINGER_SECONDS if self._outgoing or self._sweeper.is_waiting else _IDLE_SECONDS
        if sum(len(keys) for keys, _ in self._outgoing.values()) >= _MOST_RECORDS or waited > longest:
            self.commit()

    def commit(self) -> None:
        """Commit what is waiting. Afterwards the store may lack the rows of deleted vertices."""
        is_quiet = not self._outgoing
        self._commit()
        self._sweeper.advance()
        if self.store.eraser.is_due(is_quiet):
            self.store.eraser.start()
        if self._silence.is_due and self._silence.silent_among([self._topic]):
            self._transact({}, _CLAIM, self._stop)

    def forget_deleted_vertices(self) -> None:
        """Commit, and remove the rows of all the vertices that the input has deleted by now."""
        self._commit()
        self._sweeper.catch_up(self._stop)
        self._commit()

    def _forget(self, keys: list[bytes], deletes: list[Event]) -> None:
        for start in range(0, len(deletes), _MOST_RECORDS):
            self.send(*event_json.encode(batch_of(deletes[start : start + _MOST_RECORDS])))
            self._commit()
        for start in range(0, len(keys), _MOST_RECORDS):
            self.remember(dict.fromkeys(keys[start : start + _MOST_RECORDS]))
            self._commit()

    def _commit(self) -> None:
        stored = _Stored(VERSION, self.store.size, self.position, self._sweeper.swept)
        if self._outgoing or stored != self._committed:
            offset = self._transact(self._outgoing, (_POSITION, msgspec.json.encode(stored)), self._stop)
            self.tally["events sent"] += len(self._outgoing.get(self._events, ([], []))[0])
            self._outgoing, self._committed = {}, stored
            self.store.save(offset)
            self._learn_direction()
        self._committed_at = time.monotonic()
        if self._committed_at - self._reported_at > _REPORT_SECONDS:
            self._reported_at = self._committed_at
            log.info("%s", self.summary)

    def _learn_direction(self) -> None:
        if self.undirected is None and time.monotonic() - self._asked_at > _DIRECTION_SECONDS:
            with suppress(KafkaException):  # the events are right for either kind of graph meanwhile
                newest = self._reader.newest_commit()
                self.undirected = newest.settings.undirected if newest else None
            self._asked_at = time.monotonic()

    def _await_visibility(self) -> None:
        """Return once readers see all that was committed.

        Kafka acknowledges a commit before it writes the markers that show it, but starts the next transaction
        only after them. So the claim is written once more.
        """
        (at_once := threading.Event()).set()
        with suppress(CutwaterError):  # a run that took over has waited, and otherwise it shows later
            self._transact({}, _CLAIM, at_once)

    @property
    def summary(self) -> str:
        counts = {"events sent": 0, self.rows_name: self.store.size} | self.tally
        return ", ".join(f"{what}: {count:,}" for what, count in counts.items()).capitalize() + "."

    def _transact(self, outgoing: _Outgoing, last: tuple[bytes, bytes], stop: threading.Event) -> int:
        """Commit the records, and then a key and value on the source's topic, whose offset is returned."""
        own: list[int] = []  # that offset in each attempt that delivered it

        def note(error: object, record: Record) -> None:
            own.extend([] if error else [record.offset()])

        def write(producer: WatchedProducer) -> None:
            self._input.count_partitions(producer)
            for topic, (keys, values) in outgoing.items():
                if topic == self._events:
                    self._input.produce(producer, self._input.divide_encoded(keys, values))
                else:
                    produce_all(producer, topic, values, keys, 0)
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

    def _take_over(self) -> None:
        """Fence any earlier run, leave a record that tells it to end, and restore its state."""
        self._writer.fence()
        end = self._transact({}, _CLAIM, self._stop)
        for _ in range(2):  # a store that missed a tombstone has too many rows, and is rebuilt
            try:
                stored = self._catch_up(end)
                if stored.rows == self.store.size:
                    self.position, self._sweeper.swept = stored.position, stored.swept
                    self._committed = stored
                    return
            except DamagedState as damage:
                log.warning("%s", damage)
            self.store.clear()
        raise CutwaterError(
            f"{self._topic} does not hold the keys that its position counts: something else has changed it. "
            "Delete the topic to start this source afresh."
        )

    def _catch_up(self, end: int) -> _Stored:
        """Read the topic from the store's offset, and return the last position, which is never before it."""
        stored = _Stored(VERSION)
        for records in self._reader.read_kept(self._topic, 0, self.store.offset, end):
            rows = {}
            for record in records:
                if record.key() == _POSITION:
                    where, decode = location_of(record), msgspec.json.decode
                    stored = decode_versioned(decode, record.value(), _Stored, VERSION, where, "a position")
                elif (record.key() or b"").startswith(_ROW):
                    rows[record.key().removeprefix(_ROW)] = record.value()
            self.store.update(rows)
            held = (each.offset() for each in reversed(records) if each.key() != _CLAIM[0])
            self.store.save(next(held, self.store.offset))
        return stored
