"""Sends events to a graph's input topic in order, each exactly once however often it is interrupted.

Every transaction holds some events and the count sent so far. The count is the committed offset of a
consumer group named after the stream's identity, so it needs no local state, and goes with the topic.

Kafka acknowledges a commit before it writes the markers that show it to readers, but starts a producer's next
transaction only after them. So a replay ends with a transaction that holds no events.
"""

import math
import secrets
import signal
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import islice
from typing import NamedTuple

import numpy as np
from confluent_kafka import KafkaException, TopicPartition

from cutwater.errors import CutwaterError, UsageError
from cutwater.graph_io import EventFile
from cutwater.graph_io.window import Timed
from cutwater.kafka.cluster import Cluster, WatchedProducer, produce_all
from cutwater.kafka.provisioning import create_input
from cutwater.kafka.retries import Backoff
from cutwater.kafka.transactions import TransactionalWriter, send_offsets
from cutwater.producers.carried_window import CARRIED_DELETE, CarriedWindow, as_sent
from cutwater.producers.input_writer import InputWriter
from cutwater.producers.pace import at_rate, at_speed
from cutwater.producers.replay_position import COUNT_ALONE, CheckedFile, group_name, read_position
from cutwater.producers.replay_window import last_records, load_window
from cutwater.schemas.events import EventBatch
from cutwater.schemas.records.window_records import SOURCE, WindowRecords
from cutwater.schemas.topics import Topics

_TRANSACTION_EVENTS = 100_000
_PACKED_BATCHES = 4
"""The batches of packs in one transaction. Committing each alone would take as long as sending it."""
_TUNING = {"queue.buffering.max.messages": 2 * _TRANSACTION_EVENTS}


class Replayed(NamedTuple):
    resumed_at: int
    sent: int  # in this run


def replay(
    events: Iterable[EventBatch],
    topics: Topics,
    cluster: Cluster,
    *,
    identity: str | CheckedFile | None = None,
    start: int | None = None,
    rate: float | None = None,
    speed: float | None = None,
    pack: bool = False,
    report: Callable[[int], None] = lambda done: None,
) -> Replayed:
    """Make the input topic if it is missing, and send the events after the first `start`.

    With an `identity`, `start` is by default where an unfinished replay of that identity stopped. `speed`
    takes a file that was read `timed`. `report` is told how many are sent, from the very first event. An
    outage is waited out. Any other failure, or an interrupt, raises CutwaterError, which says exactly that.
    """
    check_pace(rate, speed)
    input_writer = InputWriter(cluster, topics.events, pack)
    with cluster.connected():
        create_input(cluster, topics)
        window, direction = None, WindowRecords()
        if isinstance(events, EventFile) and (events.timeline.window or events.needs_undirected):
            window, direction = load_window(events, topics, cluster)
        try:
            sender = _Sender(cluster, topics, identity, input_writer)
            resumed_at = sender.begin(start, direction)
        except KafkaException as failure:
            raise CutwaterError(f"{cluster.failure(failure)} No event was sent.") from failure
        report(resumed_at)
        with sender.reporting_progress():
            batches = _remaining(events, resumed_at, rate, speed, window)
            is_all_at_hand = isinstance(events, EventFile) and events.size and not (rate or speed)
            for held in _transactions(batches, _PACKED_BATCHES if pack and is_all_at_hand else 1):
                sender.send(held)
                report(sender.done)
            if window:
                sender.send([], last_records(window, topics, cluster))
        sender.finish()
        return Replayed(resumed_at, sender.sent)


def check_pace(rate: float | None, speed: float | None) -> None:
    if rate is not None and speed is not None:
        raise UsageError("Give --rate or --speed, not both.")
    for flag, value in ("--rate", rate), ("--speed", speed):
        if value is not None and not (math.isfinite(value) and value > 0):
            raise UsageError(f"{flag} must be a number above 0, not {value:g}.")


def _remaining(
    events: Iterable[EventBatch],
    start: int,
    rate: float | None,
    speed: float | None,
    window: CarriedWindow | None,
) -> Iterator[EventBatch]:
    whole = events.with_extra() if isinstance(events, EventFile) else ((batch, None) for batch in events)
    timed = _after(whole, start, window)
    if window:
        timed = window.slide(timed)
    if speed:
        return at_speed(timed, speed)
    batches = (batch for batch, _ in timed)
    return at_rate(batches, rate) if rate else batches


def _transactions(batches: Iterable[EventBatch], most: int) -> Iterator[list[EventBatch]]:
    """Split large batches, and group them `most` at a time."""
    pieces = (
        batch.rows(slice(at, at + _TRANSACTION_EVENTS))
        for batch in batches
        for at in range(0, batch.size, _TRANSACTION_EVENTS)
    )
    while held := list(islice(pieces, most)):
        yield held


def _after(batches: Iterable[Timed], count: int, window: CarriedWindow | None) -> Iterator[Timed]:
    for batch, times in batches:
        if window and count:
            window.skip(batch.rows(slice(count)), times[:count])
        if count < batch.size:
            yield batch.rows(slice(count, None)), None if times is None else times[count:]
        count = max(0, count - batch.size)


class _Sender:
    """Commits events together with their count, which also tells how a failed transaction ended.

    The first `done` events are surely in the topic.
    """

    def __init__(
        self, cluster: Cluster, topics: Topics, identity: str | CheckedFile | None, input_writer: InputWriter
    ) -> None:
        if isinstance(identity, CheckedFile):
            name, metadata = (
                Backoff().retrying(lambda: identity.find_group(cluster, topics)),
                identity.metadata,
            )
        else:
            name, metadata = group_name(topics, identity or uuid.uuid4().hex), COUNT_ALONE
        self._cluster, self._topics, self._name = cluster, topics, name
        self._identity, self._metadata = identity, metadata
        self._topic, self._window_topic = topics.events, topics.source(SOURCE)
        self._writer, self._input = TransactionalWriter(cluster, name, _TUNING), input_writer
        with closing(cluster.consumer(name)) as outsider:
            self._group = outsider.consumer_group_metadata()
        self.done = self.sent = self._stored = self._sending = 0
        # Kafka stores a leader epoch with an offset, and never reads it. Ours names the run that wrote it.
        self._run = secrets.randbits(31)
        self._earlier_run: int | None = None

    def begin(self, start: int | None, window: WindowRecords) -> int:
        """Take over from any earlier run, and return how many events to skip."""
        self._writer.fence()
        stored = read_position(self._cluster, self._topics, self._name) if self._identity else None
        if stored and stored.offset and start is None and isinstance(self._identity, CheckedFile):
            self._identity.require_sent(stored, self._cluster, self._topics)
        self._stored = stored.offset if stored else 0
        self._earlier_run = stored.leader_epoch if stored else None
        # This commit tells an earlier run to end.
        self._commit(self._stored if start is None else start, (), window)
        self._earlier_run = None
        return self.done

    def send(self, batches: Sequence[EventBatch], window: WindowRecords | None = None) -> None:
        counted = sum(int(np.count_nonzero(batch.op != CARRIED_DELETE)) for batch in batches)
        self._commit(self.done + counted, list(map(as_sent, batches)), window)
        self.sent += self._sending

    def finish(self) -> None:
        """Forget the position, so that the next replay of these events sends them again."""
        try:
            with suppress(KeyboardInterrupt, _TakenOver), _uninterrupted() as stop:  # all is sent by now
                self._store(0, (), stop)
        except KafkaException as failure:
            raise CutwaterError(
                f"{self._cluster.failure(failure)} All {self.done:,} events were sent to {self._topic} "
                "before that, so there is no need to run this again."
            ) from failure

    @contextmanager
    def reporting_progress(self) -> Iterator[None]:
        """Add to any error that stops the replay how many events were sent, and how to resume."""
        try:
            yield
        except _TakenOver:
            raise
        except (KeyboardInterrupt, CutwaterError) as stop:
            (at_once := threading.Event()).set()
            with suppress(KafkaException, _TakenOver):  # what was sent shows in the end anyway
                self._store(self.done, (), at_once)
            reason = stop if isinstance(stop, CutwaterError) else "Interrupted."
            raise CutwaterError(f"{reason} {self._advice(0)}") from stop
        except KafkaException as failure:
            doubtful = self._sending * self._writer.is_in_doubt
            raise CutwaterError(f"{self._cluster.failure(failure)} {self._advice(doubtful)}") from failure

    def _advice(self, doubtful: int) -> str:
        sent = f"The first {self.done:,} events were sent to {self._topic}"
        if doubtful:
            sent += f", and either all or none of the next {doubtful:,}"
        if self._identity:
            return f"{sent}. Run the same command, without any --start, to resume."
        return f"{sent}. To go on from there, pass --start {self.done}."

    def _commit(self, count: int, batches: Sequence[EventBatch], window: WindowRecords | None) -> None:
        with _uninterrupted() as stop:
            self._sending = sum(batch.size for batch in batches)
            self._store(count, batches, stop, window)
            self.done = count

    def _store(
        self,
        count: int,
        batches: Sequence[EventBatch],
        stop: threading.Event,
        window: WindowRecords | None = None,
    ) -> None:
        """Commit the events with the count. It returns only once readers see all earlier transactions."""

        def write(producer: WatchedProducer) -> None:
            self._input.count_partitions(producer)
            for batch in batches:
                self._input.produce(producer, self._input.divide(batch))
            if window:
                produce_all(producer, self._window_topic, list(window.values()), list(window), 0)
            send_offsets(
                producer, [TopicPartition(self._topic, 0, count, self._metadata, self._run)], self._group
            )

        def is_committed() -> bool:
            stored = read_position(self._cluster, self._topics, self._name)
            if stored is None:  # there was none, or it has expired
                return False
            is_known_run = stored.leader_epoch in (self._run, self._earlier_run, None)
            if not is_known_run or stored.offset not in (self._stored, count):
                raise _TakenOver
            return count == stored.offset != self._stored

        self._writer.commit(write, is_committed, stop)
        self._stored = count


class _TakenOver(CutwaterError):
    def __init__(self) -> None:
        super().__init__("Another replay of these events took over, and goes on with them.")


@contextmanager
def _uninterrupted() -> Iterator[threading.Event]:
    """Put off SIGINT and SIGTERM until the block ends, so that its outcome is known. They set the event."""
    is_asked = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield is_asked
        return
    caught: list[int] = []

    def note(number: int, _: object) -> None:
        caught.append(number)
        is_asked.set()

    numbers = signal.SIGINT, signal.SIGTERM
    handlers = [signal.signal(number, note) for number in numbers]
    try:
        yield is_asked
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
    if caught:
        signal.raise_signal(caught[0])
