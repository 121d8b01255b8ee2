"""Transactions that wait out an outage, and are each committed exactly once: for replays and live sources."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster, Config, WatchedProducer, timed_out
from cutwater.kafka.failures import unwrapping_failures
from cutwater.kafka.retries import Backoff

ATTEMPT_SECONDS = 10.0
"""How long one call waits before the outage is logged, and a wish to stop is noticed."""
_STEP_SECONDS, _ABORT_SECONDS = 1.0, 2.0
_CLAIM_SECONDS = 3.0
"""Kafka says "fenced" both of a takeover and of a timeout. A new writer gets so long to commit its claim."""
_TUNING = {
    "transaction.timeout.ms": 30_000,  # how long a killed writer holds up the agent, if it is not run again
    "retry.backoff.ms": 10,  # a transaction's first request is often refused while the last one is ending
}


def await_step(
    producer: WatchedProducer, step: Callable[[float], object], seconds: float = REQUEST_SECONDS
) -> None:
    """Call `init_transactions`, `commit_transaction` or the like, and give up early on a zombie broker."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            step(_STEP_SECONDS)
            return
        except KafkaException as failure:
            if not failure.args[0].retriable() or time.monotonic() > deadline:
                raise
        producer.raise_if_outdated()


class TransactionalWriter:
    """The only writer under a transactional id. After a failure it goes on with a new producer."""

    def __init__(self, cluster: Cluster, transactional_id: str, tuning: Config | None = None) -> None:
        self._cluster, self._id, self._tuning = cluster, transactional_id, {**_TUNING, **(tuning or {})}
        self._producer: WatchedProducer | None = None
        self.is_in_doubt = False
        """Whether the last transaction may have been committed, though `commit` did not return."""

    def fence(self) -> WatchedProducer:
        """Start a new producer. Kafka ends the transaction of any earlier one, and refuses it another."""
        self._discard()
        producer = self._cluster.producer({"transactional.id": self._id}, self._tuning)
        # Without this, the next call waits half a second to connect, and each topic's first record a second.
        producer.list_topics(timeout=ATTEMPT_SECONDS)
        await_step(producer, producer.init_transactions)
        self._producer = producer
        return producer

    def commit(
        self,
        write: Callable[[WatchedProducer], None],
        is_committed: Callable[[], bool],
        stop: threading.Event,
    ) -> None:
        """Commit what `write` produces, however many attempts that takes.

        After a failure and a new fence, `is_committed` reads whether the transaction is in Kafka. It must
        raise if another writer has committed since.

        Raises KafkaException if waiting cannot help, or on `stop`.
        """
        backoff = Backoff(stop)

        def attempt() -> None:
            try:
                if (producer := self._producer) is None or producer.is_outdated:
                    producer = self.fence()
                    if is_committed():
                        return
                self.is_in_doubt = False
                with unwrapping_failures():
                    producer.begin_transaction()
                    write(producer)
                    self.is_in_doubt = True
                    _end_transaction(producer, backoff)
            except KafkaException as failure:
                if self._producer is not None and failure.args[0].txn_requires_abort():
                    self.is_in_doubt = False
                    with suppress(KafkaException):  # so that readers need not wait for the next fence
                        self._producer.abort_transaction(_ABORT_SECONDS)
                self._discard()
                stop.wait(_CLAIM_SECONDS if failure.args[0].code() == KafkaError._FENCED else 0)
                raise

        backoff.retrying(attempt)
        self.is_in_doubt = False

    def _discard(self) -> None:
        if self._producer is not None:
            self._producer.purge(blocking=False)  # or closing it would wait to deliver what is queued
        self._producer = None


def _end_transaction(producer: WatchedProducer, backoff: Backoff) -> None:
    """Commit. A call that timed out is repeated, which tells its outcome more surely than reading does."""
    while True:
        try:
            return await_step(producer, producer.commit_transaction, ATTEMPT_SECONDS)
        except KafkaException as failure:
            if not (failure.args[0].retriable() and backoff.wait(failure, "Waiting for the commit.")):
                raise


def send_offsets(producer: WatchedProducer, offsets: list[TopicPartition], group: object) -> None:
    """Add consumer offsets to the open transaction. After a failure, discard the producer.

    librdkafka's call can hang past its timeout (its issue 5456), so it runs on a thread that we can abandon.
    """
    outcome: Future[None] = Future()

    def call() -> None:
        try:
            producer.send_offsets_to_transaction(offsets, group, ATTEMPT_SECONDS)
            outcome.set_result(None)
        except Exception as failure:
            outcome.set_exception(failure)

    threading.Thread(target=call, name="offsets", daemon=True).start()
    try:
        outcome.result(ATTEMPT_SECONDS)
    except TimeoutError:
        raise timed_out("the group coordinator does not answer") from None
