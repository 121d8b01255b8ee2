"""Sends the events of several topics to a graph in order of time, and sets aside what cannot be read."""

import functools
import itertools
import logging
import math
import threading
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
import numpy as np

from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.kafka.metadata import Partition
from cutwater.kafka.ordered_consumer import Rows, timestamps
from cutwater.kafka.provisioning import EXPIRING, provide_topics
from cutwater.kafka.reader import CHUNK_RECORDS, Reader, Record
from cutwater.producers.live.decoding.decoder import Decoder
from cutwater.producers.live.ingest.clock import NEVER
from cutwater.producers.live.ingest.first_records import failure_of, first_records
from cutwater.producers.live.ingest.groups import Mapped
from cutwater.producers.live.ingest.learned import LearnedFields
from cutwater.producers.live.ingest.mapper import Mapper
from cutwater.producers.live.ingest.mapping import WINDOW_OFF, TopicMapping
from cutwater.producers.live.ingest.retiming import PartitionTimes, Series, TimeHistory, time_columns
from cutwater.producers.live.ingest.survey import SAMPLE_RECORDS
from cutwater.producers.live.ingest.window import IngestBridge, Window
from cutwater.producers.live.topic_feed import Place
from cutwater.schemas.records.commits import Reject, encode_reject
from cutwater.schemas.versions import decode_versioned

log = logging.getLogger(__name__)

_FORMAT = 2
"""The format of the position and of the window's rows. A position that names none has format 1."""
_NOTICE_SECONDS = 60.0
_SAMPLE_SECONDS = 3.0
"""How long a new topic gets to show more records, when its first few fail."""
_FUTURE_SECONDS = 365 * 86_400.0
"""A time that is further ahead is likely in another unit or format. An insert's edge would never expire."""
_BELIEVED_SHARE = 0.1
"""A record that is dated ahead of its place counts as seen by at most this share of the window later."""


class _TopicPlace(Place):
    histories: dict[int, TimeHistory] = msgspec.field(default_factory=dict)
    """What the records so far tell of the times in each Kafka partition."""
    skews: dict[int, float] = msgspec.field(default_factory=dict)
    """What format 1 had in their place: the last record's own time, less its Kafka timestamp."""
    learned: LearnedFields = msgspec.field(default_factory=LearnedFields)
    is_readable: bool = False
    """Whether its first records have passed."""


class _IngestPosition(msgspec.Struct):
    version: int
    topics: dict[str, _TopicPlace] = {}
    """Each topic's place. A topic that a run leaves out keeps its own."""
    window: Window | None = None


class _TimedRecords(NamedTuple):
    """The `time_columns` of some records, and what each becomes: an event, a reject or neither."""

    times: Array
    is_ahead: Array
    own_times: Array
    stamps: Array
    is_dated: Array  # an event that is no tombstone
    keys: Array
    values: Array
    rejects: Array
    stops: Array

    @property
    def moves_clock(self) -> Array:
        return self.is_dated & ~self.is_ahead

    def rows(self, which: slice | Array) -> "_TimedRecords":
        return _TimedRecords(*(column[which] for column in self))


@dataclass
class Ingest:
    """Turns records into events, as a `TopicFeed` hands them over.

    `window` is in seconds, or WINDOW_OFF, or None to go on as the last run did.
    """

    reader: Reader
    bridge: IngestBridge
    decoder: Decoder
    mappings: Mapping[str, TopicMapping]
    stop: threading.Event
    window: float | None = None
    skip_bad: bool = False

    rows_at_once = CHUNK_RECORDS
    lost_start_advice = "Their edges will be missing, unless they are sent again."
    needs_start = False

    def __post_init__(self) -> None:
        stored = msgspec.json.encode({"version": 1} | (self.bridge.position or {}))
        where = f"The stored position of ingest for {self.reader.topics.name}"
        self._position = decode_versioned(
            msgspec.json.decode, stored, _IngestPosition, _FORMAT, where, "a position"
        )
        self._position.version = _FORMAT
        self.places = {
            topic: self._position.topics.setdefault(topic, _TopicPlace()) for topic in self.mappings
        }
        self._mappers = {topic: self._mapper_of(topic) for topic in self.mappings}
        self._noticed_at = dict.fromkeys(self.mappings, -math.inf)
        self.records, self.rejects = (Counter(dict.fromkeys(self.mappings, 0)) for _ in range(2))
        provide_topics(
            self.reader.cluster, self.reader.topics, {self.reader.topics.ingest_rejected: EXPIRING}
        )
        self._set_window()

    def advance(self) -> None:
        self.bridge.advance(msgspec.to_builtins(self._position, str_keys=True))

    def retimers(self) -> dict[Partition, PartitionTimes]:
        self._upgrade()
        return {
            (topic, number): PartitionTimes(place.histories.get(number, TimeHistory()))
            for topic, place in self.places.items()
            for number in range(len(place.offsets))
        }

    def columns_of(self, partition: Partition, records: list[Record]) -> _TimedRecords:
        topic, number = partition
        mapped = self._mappers[topic].map(records)
        if self._position.window:
            ahead = np.flatnonzero(mapped.times > time.time() + _FUTURE_SECONDS).tolist()
            inserts = [row for row in ahead if (mapped.values[row] or b"").startswith(b'{"op":"insert"')]
            mapped.refuse(inserts, "its time is over a year ahead: check --time and --time-format")
            mapped.times[ahead], mapped.values[inserts] = math.nan, None
        self._require_readable(topic, mapped)
        rejects, stops = np.full(len(records), None, object), np.zeros(len(records), np.bool_)
        for row, reason in mapped.reasons.items():
            rejects[row] = encode_reject(
                Reject(number, records[row].offset(), reason, records[row].value()), topic
            )
        stops[[] if self.skip_bad else list(mapped.stops)] = True
        is_dated = mapped.values.astype(np.bool_) & ~mapped.is_tombstone
        times = time_columns(mapped.times, timestamps(records) / 1000)
        return _TimedRecords(*times, is_dated, mapped.keys, mapped.values, rejects, stops)

    def take(self, rows: Rows) -> None:
        """Send the rows, or stop at the first that may be a delete which cannot be read."""
        columns, start = _TimedRecords(*rows.columns), 0
        count = int(columns.stops.argmax()) if columns.stops.any() else len(rows.offsets)
        while start < count:
            end = start + self._send(columns.rows(slice(start, count)))
            origins = rows.origins[start:end]
            for origin in np.unique(origins):
                own = start + np.flatnonzero(origins == origin)
                self._pass(rows.partitions[origin], columns.rows(own), int(rows.offsets[own[-1]]))
            self.advance()
            start = end
        if count < len(rows.offsets):
            self.bridge.commit()
            place = _place_and_reason(rows.partitions[rows.origins[count]][0], columns.rejects[count])
            raise CutwaterError(f"{place}. Or pass --skip-bad to set such records aside.")

    def _send(self, columns: _TimedRecords) -> int:
        """Send the events of the first of these rows. Returns how many rows those are."""
        if not (window := self._position.window):
            is_event = columns.values.astype(np.bool_)
            self.bridge.send(columns.keys[is_event].tolist(), columns.values[is_event].tolist())
            return len(is_event)
        self.bridge.commit()
        latest = columns.times + _BELIEVED_SHARE * window.seconds
        seen = np.minimum(np.fmax(columns.own_times, columns.times), latest)
        return window.slide(self.bridge, columns.values, seen, columns.moves_clock)

    def _pass(self, partition: Partition, columns: _TimedRecords, last_offset: int) -> None:
        topic, number = partition
        place = self.places[topic]
        place.offsets[number] = last_offset + 1
        place.histories[number] = place.histories.get(number, TimeHistory()).after(columns)
        self.records[topic] += len(columns.times)
        self._set_aside(topic, columns.rejects[columns.rejects.astype(np.bool_)].tolist())

    def _upgrade(self) -> None:
        """Correct a position of format 1, which believed every time, by the last records that it passed."""
        times, is_whole = [np.empty(0)], True
        for topic, place in self._position.topics.items():
            for number, skew in place.skews.items():
                columns = self._last_passed((topic, number)) if topic in self.places else None
                history = TimeHistory().after(columns) if columns else TimeHistory(Series((NEVER,)), (skew,))
                place.histories[number], is_whole = history, is_whole and bool(columns)
                times += [columns.times[columns.moves_clock]] if columns else []
        if (window := self._position.window) and window.unchecked_clock is not None:
            window.check_clock(self.bridge, np.sort(np.concatenate(times)) if is_whole else None)
        for place in self._position.topics.values():
            place.skews.clear()

    def _last_passed(self, partition: Partition) -> _TimedRecords | None:
        topic, number = partition
        if number >= len(offsets := self.places[topic].offsets):
            return None
        start = max(self.reader.watermarks(*partition)[0], offsets[number] - PartitionTimes.lookahead)
        chunks = self.reader.read_range(*partition, start, offsets[number])
        if not (records := list(itertools.chain.from_iterable(chunks))):
            return None
        columns = self.columns_of(partition, records)
        PartitionTimes(TimeHistory()).retime(columns)
        return columns

    def _mapper_of(self, topic: str) -> Mapper:
        sample = functools.partial(first_records, self.reader, topic)
        return Mapper(self.mappings[topic], self.decoder, self.places[topic].learned, log.info, topic, sample)

    def _set_window(self) -> None:
        position = self._position
        if self.window == WINDOW_OFF:
            position.window = None
            self.advance()
        if position.window and self.window:
            position.window.seconds = self.window
        elif position.window:
            log.info("Keeping the last run's window of %g s. --window off ends it.", position.window.seconds)
        else:
            for key in self.bridge.store.scan():  # the edges of a window that was ended
                self.bridge.remember({key: None})
                self.bridge.commit_if_due()
            position.window = Window(self.window) if self.window else None
            if self.window and any(place.is_readable for place in position.topics.values()):
                log.warning(
                    "The window starts now: an edge that was ingested before expires only if seen again."
                )

    def _require_readable(self, topic: str, mapped: Mapped) -> None:
        """Stop if nearly all of a topic's first records fail, while none of it has been passed."""
        place, deadline = self.places[topic], time.monotonic() + _SAMPLE_SECONDS
        while mapped.reasons and not (place.is_readable or self.skip_bad):
            sample = self._mappers[topic].map_first_records()
            if not (failure := failure_of(topic, sample)):
                break
            if len(sample.records) == SAMPLE_RECORDS or time.monotonic() > deadline or self.stop.wait(0.5):
                raise CutwaterError(
                    f"{failure} Nothing of it was ingested. If they really are bad, pass --skip-bad."
                )
        place.is_readable = True

    def _set_aside(self, topic: str, rejects: list[bytes]) -> None:
        if not rejects:
            return
        target = self.reader.topics.ingest_rejected
        self.bridge.send([topic.encode()] * len(rejects), rejects, target)
        self.rejects[topic] += len(rejects)
        self.bridge.tally["records set aside"] += len(rejects)
        if time.monotonic() - self._noticed_at[topic] > _NOTICE_SECONDS:
            self._noticed_at[topic] = time.monotonic()
            log.warning("%s. Such records are set aside on %s.", _place_and_reason(topic, rejects[0]), target)


def _place_and_reason(topic: str, reject: bytes) -> str:
    return "{} partition {partition} offset {offset}: {reason}".format(topic, **msgspec.json.decode(reject))
