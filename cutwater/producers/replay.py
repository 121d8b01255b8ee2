"""Sends events to a graph's input topic in order, each exactly once however often it is interrupted.

Every transaction holds some events and the count sent so far. The count is the committed offset of a
consumer group named after the stream's identity, so it needs no local state, and goes with the topic.

Kafka acknowledges a commit before it writes the markers that show it to readers, but starts a producer's next
transaction only after them. So a replay ends with a transaction that holds no events.
"""

import math
import signal
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition

from cutwater.errors import CutwaterError, UsageError
from cutwater.jit import Array
from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster, send_offsets
from cutwater.kafka.provisioning import create_input
from cutwater.producers.files import EventFile
from cutwater.producers.pace import at_rate, at_speed
from cutwater.schemas.event_json import encode
from cutwater.schemas.events import EventBatch
from cutwater.schemas.topics import Topics

_TRANSACTION_EVENTS = 100_000
_TUNING = {
    "queue.buffering.max.messages": 2 * _TRANSACTION_EVENTS,
    "transaction.timeout.ms": 30_000,  # how long a killed replay holds up the agent, if it is not run again
    "retry.backoff.ms": 10,  # a transaction's first request is often refused while the last one is ending
}
_ABORT_SECONDS = 5.0
_POSITION_VERSION = "1"
_IDENTITY_LENGTH = 24


class Replayed(NamedTuple):
    resumed_at: int
    sent: int  # in this run


def replay(
    events: Iterable[EventBatch],
    topics: Topics,
    cluster: Cluster,
    *,
    identity: str | None = None,
    start: int | None = None,
    rate: float | None = None,
    speed: float | None = None,
    report: Callable[[int], None] = lambda done: None,
) -> Replayed:
    """Make the input topic if it is missing, and send the events after the first `start`.

    With an `identity`, `start` is by default where an unfinished replay of that identity stopped. `speed`
    takes a file that was read `timed`. `report` is told how many are sent, from the very first event. A
    failure or an interrupt raises CutwaterError, which says exactly that.
    """
    check_pace(rate, speed)
    create_input(cluster, topics)
    name = f"{topics.name}.replay-{(identity or uuid.uuid4().hex)[:_IDENTITY_LENGTH]}"
    producer = cluster.producer({"transactional.id": name}, _TUNING)
    try:
        with closing(cluster.consumer(name)) as group:
            producer.init_transactions(REQUEST_SECONDS)  # fences an earlier run, and ends its transaction
            producer.list_topics(topics.events, REQUEST_SECONDS)  # or the first record waits a second
            sender = _Sender(cluster, producer, group, topics.events, resumable=identity is not None)
            stored = _stored_count(group, name, topics.events) if identity is not None else 0
            resumed_at = sender.done = stored if start is None else start
            report(resumed_at)
            with sender.reporting_progress():
                for batch in _remaining(events, resumed_at, rate, speed):
                    for at in range(0, batch.size, _TRANSACTION_EVENTS):
                        sender.send(batch.rows(slice(at, at + _TRANSACTION_EVENTS)))
                        report(sender.done)
            sender.finish()
            return Replayed(resumed_at, sender.done - resumed_at)
    except KafkaException as failure:
        raise CutwaterError(f"{cluster.failure(failure)} No event was sent.") from failure


def check_pace(rate: float | None, speed: float | None) -> None:
    if rate is not None and speed is not None:
        raise UsageError("Give --rate or --speed, not both.")
    for flag, value in ("--rate", rate), ("--speed", speed):
        if value is not None and not (math.isfinite(value) and value > 0):
            raise UsageError(f"{flag} must be a number above 0, not {value:g}.")


def _remaining(
    events: Iterable[EventBatch], start: int, rate: float | None, speed: float | None
) -> Iterator[EventBatch]:
    if speed:
        if not isinstance(events, EventFile):
            raise UsageError("--speed needs a file with times.")
        return at_speed(_after(events.with_extra(), start), speed)
    batches = (batch for batch, _ in _after(((batch, None) for batch in events), start))
    return at_rate(batches, rate) if rate else batches


def _after(batches: Iterable[tuple[EventBatch, Array]], count: int) -> Iterator[tuple[EventBatch, Array]]:
    for batch, times in batches:
        if count < batch.size:
            yield batch.rows(slice(count, None)), None if times is None else times[count:]
        count = max(0, count - batch.size)


def _stored_count(group: Consumer, name: str, topic: str) -> int:
    """How many events an unfinished replay has sent, or 0."""
    [stored] = group.committed([TopicPartition(topic, 0)], REQUEST_SECONDS)
    if stored.error:
        raise KafkaException(stored.error)
    if stored.offset > 0 and stored.metadata != _POSITION_VERSION:
        raise CutwaterError(f"The group {name} holds a newer Cutwater's position. Resume with that release.")
    return max(stored.offset, 0)


class _Sender:
    """`done` events are surely in the topic. `doubtful` more are in a commit whose outcome is unknown."""

    def __init__(
        self, cluster: Cluster, producer: Producer, group: Consumer, topic: str, resumable: bool
    ) -> None:
        self._cluster, self._producer, self._group = cluster, producer, group
        self._topic, self._resumable = topic, resumable
        self.done = self.doubtful = 0

    def send(self, batch: EventBatch) -> None:
        keys, values = encode(batch)
        with _uninterrupted():
            self._producer.begin_transaction()
            produce, topic = self._producer.produce, self._topic
            for key, value in zip(keys, values, strict=True):
                try:
                    produce(topic, value, key)
                except BufferError:
                    self._producer.flush()
                    produce(topic, value, key)
            if self._resumable:
                self._store(self.done + batch.size)
            self.doubtful = batch.size
            self._producer.commit_transaction(REQUEST_SECONDS)
            self.done, self.doubtful = self.done + batch.size, 0

    def finish(self) -> None:
        """Forget the position, so that the next replay of these events sends them again."""
        try:
            with suppress(KeyboardInterrupt), _uninterrupted():  # there is nothing left to interrupt
                self._end_at(0)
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
        except (KeyboardInterrupt, CutwaterError) as stop:
            with suppress(KafkaException):  # what was sent shows in the end anyway
                self._end_at(self.done)
            reason = stop if isinstance(stop, CutwaterError) else "Interrupted."
            raise CutwaterError(f"{reason} {self._advice()}") from stop
        except KafkaException as failure:
            cause: KafkaError = failure.args[0]
            if cause.txn_requires_abort() or not self.doubtful:
                self.doubtful = 0
                with suppress(KafkaException):  # the broker aborts it in the end anyway
                    self._producer.abort_transaction(_ABORT_SECONDS)
            if cause.code() == KafkaError._FENCED and self._resumable:
                raise CutwaterError(
                    f"Another replay of these events took over, or this one timed out. {self._advice()}"
                ) from failure
            raise CutwaterError(f"{self._cluster.failure(failure)} {self._advice()}") from failure

    def _advice(self) -> str:
        sent = f"The first {self.done:,} events were sent to {self._topic}"
        if self.doubtful:
            sent += f", and either all or none of the next {self.doubtful:,}"
        if self._resumable:
            return f"{sent}. Run the same command, without any --start, to resume."
        return f"{sent}. To go on from there, pass --start {self.done}."

    def _end_at(self, count: int) -> None:
        """Store the count, if it can be resumed from, and return once readers see all that was sent."""
        self._producer.begin_transaction()
        self._store(count)
        end = self._producer.commit_transaction if self._resumable else self._producer.abort_transaction
        end(REQUEST_SECONDS)

    def _store(self, count: int) -> None:
        position = TopicPartition(self._topic, 0, count, _POSITION_VERSION)
        send_offsets(self._producer, [position], self._group.consumer_group_metadata())


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off SIGINT and SIGTERM until the block is over, so that its outcome is known."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    numbers = signal.SIGINT, signal.SIGTERM
    handlers = [signal.signal(number, lambda number, _: caught.append(number)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
    if caught:
        signal.raise_signal(caught[0])
