"""Keeps a database equal to the parts: it follows the commits from the position that the database has stored.

Where it cannot, it reconciles: it compares the database with the newest commit, and writes what differs. That
is the first load too, and the way back from a killed load, from compaction, and from a reset of the graph.
"""

import logging
import threading
import time
from contextlib import closing
from dataclasses import dataclass, field

import msgspec
from confluent_kafka import KafkaException

from cutwater.consumers.commit_feed import CommitFeed, FeedStopped
from cutwater.consumers.parts import ChecksumMismatch, checked_part, chosen_parts
from cutwater.consumers.positions import Position, newest_position
from cutwater.consumers.resets import ResetGuard
from cutwater.consumers.sinks.base import DatabaseUnavailable, Sink
from cutwater.consumers.sinks.batches import Pending, differences
from cutwater.consumers.sinks.masters import Masters, advance_masters, masters_at
from cutwater.consumers.tables import SCHEMA, table_of, with_parts
from cutwater.errors import CutwaterError, Overtaken
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.reader import OffsetOutOfRange, Reader
from cutwater.kafka.retries import Backoff
from cutwater.schemas.progress import Progress, no_progress
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.part_records import ForeignRecord
from cutwater.schemas.topics import Topics
from cutwater.schemas.versions import decode_versioned
from cutwater.state.last_values import LastValues

log = logging.getLogger(__name__)

VERSION = 1
_WAIT_SECONDS, _LOG_SECONDS = 0.2, 30.0
_GATHER_SECONDS = 1.0
"""Commits that are waiting share a transaction, which starts at the latest this long after the first came."""
_SLICE_ROWS = 10_000


class SinkState(msgspec.Struct, frozen=True, kw_only=True):
    """What a database stores with each transaction."""

    version: int = VERSION
    graph: str
    parts: tuple[int, ...] | None
    position: Position | None
    """The commits that the database equals, or None in the middle of a load."""


def decode_state(text: str, place: str) -> SinkState:
    return decode_versioned(msgspec.json.decode, text.encode(), SinkState, VERSION, place, "a sink's state")


@dataclass(eq=False)
class Sync:
    cluster: Cluster
    topics: Topics
    sink: Sink
    parts: tuple[int, ...] | None
    """The sorted parts to keep, or None for all."""
    stop: threading.Event = field(default_factory=threading.Event)
    progress: Progress = no_progress

    def __post_init__(self) -> None:
        self._backoff, self._logged_at = Backoff(self.stop), time.monotonic()
        self._masters: Masters = {}
        self._reached: CommitSet | None = None

    def run(self, until_idle: bool = False) -> CommitSet | None:
        """Return the commits that the database has at the end, if it has any. Outages are waited out."""
        with self.cluster.connected(), (guard := ResetGuard(self.cluster, self.topics)).explaining():
            with Reader.open(self.cluster, self.topics) as reader:
                target = self._await_commit_set(reader)
            self._state()  # a database that has never answered is an error, and no outage
            is_claimed = False
            while not self.stop.is_set():
                try:
                    if not is_claimed:
                        self._claim(target)
                        is_claimed = True
                    guard.check()
                    self._follow(self._start(), target if until_idle else None)
                    break
                except FeedStopped:
                    break
                except DatabaseUnavailable as failure:
                    self._backoff.wait(failure, as_outage=True)
                except (KafkaException, OffsetOutOfRange, ChecksumMismatch) as failure:
                    self._backoff.wait(failure)
        return self._reached

    @property
    def summary(self) -> str:
        if not (reached := self._reached):
            return f"The load of {self.sink.name} is unfinished. The next run goes on with it."
        edges = sum(_loads(reached, self.parts).values())
        return f"{self.sink.name} has the {edges:,} edges of commit {reached.number}."

    def _await_commit_set(self, reader: Reader) -> CommitSet:
        if not reader.newest_commit_set() and reader.newest_commit():
            log.info("Waiting for the first complete commit of %s.", self.topics.name)
            while not (reader.newest_commit_set() or self.stop.wait(_WAIT_SECONDS)):
                pass
        return reader.require_commit_set()

    def _claim(self, newest: CommitSet) -> None:
        """Refuse what is wrong before anything is changed, and take over."""
        has_vertices, state = self.sink.has_vertices(), self._state()  # another sink may load in between
        if has_vertices and state is None:
            raise CutwaterError(
                f"{self.sink.name} has Vertex nodes that no sink wrote. Use another database."
            )
        if state is None or state.parts != self.parts:  # a resize may have dropped a part since
            chosen_parts(newest, self.parts)
        self.sink.take_over()

    def _state(self) -> SinkState | None:
        if (text := self.sink.state()) is None:
            return None
        state = decode_state(text, f"The Cutwater node of {self.sink.name}")
        if state.graph != self.topics.name:
            raise CutwaterError(f"{self.sink.name} holds the graph {state.graph!r}. Use another database.")
        return state

    def _start(self) -> Position:
        """The stored position if the database fits it, or else the newest, after reconciling."""
        state = self._state()
        with Reader.open(self.cluster, self.topics) as reader:
            if not (state and (position := state.position)):
                cause = "its load is unfinished" if state else None
            elif position.graph_id != reader.metadata.id(self.topics.commits):
                cause = "the graph was reset, or is on another cluster"
            elif state.parts != self.parts:
                cause = "--parts has changed"
            elif self.sink.loads() != _loads(position.commit_set, self.parts):
                cause = "something else has changed its edges"
            else:
                try:
                    self._masters = masters_at(reader, position.commit_set)
                    self._reached = position.commit_set
                    log.info("Resumed at commit %d.", position.commit_set.number)
                    return position
                except ChecksumMismatch:
                    cause = f"{self.topics.vertices} has moved on"
        return self._reconcile(cause)

    def _follow(self, position: Position, target: CommitSet | None) -> None:
        while not _has_reached(position, target):
            try:
                with closing(CommitFeed(self.cluster, position, self.parts, True, stop=self.stop)) as feed:
                    while not _has_reached(position, target):
                        self._write(self._gather(feed, target), position := feed.position)
            except (Overtaken, ForeignRecord):
                position = self._reconcile(
                    f"Kafka cannot give each commit after {position.commit_set.number}"
                )

    def _gather(self, feed: CommitFeed, target: CommitSet | None) -> Pending:
        """Wait for a commit, and gather its changes with those of the commits that follow at once."""
        pending, step, started = Pending(), feed.next(), time.monotonic()
        while step:
            pending.add_step(step)
            pending.remastered |= advance_masters(self._masters, step)
            is_due = _has_reached(step.position, target) or time.monotonic() - started > _GATHER_SECONDS
            step = None if is_due or pending.is_full else feed.next(0)
        return pending

    def _reconcile(self, cause: str | None) -> Position:
        if cause:
            log.warning("Comparing %s with the parts, since %s.", self.sink.name, cause)
        with Reader.open(self.cluster, self.topics) as reader:
            commit_set = (position := newest_position(reader)).commit_set
            self._masters, pending = masters_at(reader, commit_set), Pending()
            held, wanted = self.sink.loads(), _loads(commit_set, self.parts)
            ids, masters = (column.to_pylist() for column in self.sink.vertices().columns)
            with self.progress("Loading", sum(wanted.values()), "edges") as report:
                for part in sorted(held.keys() | wanted):
                    theirs = self.sink.edges(part) if part in held else SCHEMA.empty_table()
                    ours = checked_part(reader, commit_set, part) if part in wanted else LastValues()
                    for is_added, table in enumerate(differences(theirs, table_of(ours.live()))):
                        for rows in with_parts({part: table}).to_batches(_SLICE_ROWS):
                            pending = self._with_room(pending)
                            pending.add_rows(pending.added if is_added else pending.removed, rows)
                    report(sum(load for each, load in wanted.items() if each <= part))
        for vertex, master in zip(ids, masters, strict=True):
            if master != self._masters.get(vertex):
                (pending := self._with_room(pending)).remastered.add(vertex)
        self._write(pending, position)
        log.info("Loaded commit %d.", commit_set.number)
        return position

    def _with_room(self, pending: Pending) -> Pending:
        if not pending.is_full:
            return pending
        if self.stop.is_set():
            raise FeedStopped
        self._write(pending, None)
        return Pending()

    def _write(self, pending: Pending, position: Position | None) -> None:
        state = msgspec.json.encode(SinkState(graph=self.topics.name, parts=self.parts, position=position))
        commit_set = position.commit_set if position else None
        self.sink.write(
            pending.batch(self._masters, commit_set.number if commit_set else None, state.decode())
        )
        self._reached = commit_set
        self._backoff.reset()
        if commit_set and time.monotonic() - self._logged_at > _LOG_SECONDS:
            log.info("At commit %d.", commit_set.number)
            self._logged_at = time.monotonic()


def _loads(commit_set: CommitSet, parts: tuple[int, ...] | None) -> dict[int, int]:
    return {part: load for part, load in enumerate(commit_set.loads) if load and part in (parts or [part])}


def _has_reached(position: Position, target: CommitSet | None) -> bool:
    pairs = zip(position.commits, target.commits if target else (), strict=False)
    return target is not None and all(commit.number >= wanted.number for commit, wanted in pairs)
