"""Which of Kafka's errors are worth waiting out, and for how long."""

import gc
import logging
import threading
from collections.abc import Callable
from typing import TypeVar

from confluent_kafka import KafkaError, KafkaException

from cutwater.kafka.cluster import is_unauthorized, one_line

log = logging.getLogger(__name__)

Answer = TypeVar("Answer")

_MAX_FAILURES = 5
"""So many failures in a row end the attempts, not counting those of an outage."""
_PAUSES = 0.0, 0.5, 1.0, 2.0, 4.0
_OUTAGES = {
    KafkaError._ALL_BROKERS_DOWN,
    KafkaError._DESTROY_BROKER,
    KafkaError._MSG_TIMED_OUT,
    KafkaError._RESOLVE,
    KafkaError._TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE,
    KafkaError._TRANSPORT,
    KafkaError._UNKNOWN_BROKER,
    KafkaError._UNKNOWN_PARTITION,  # librdkafka's word for one whose leader it does not know
    KafkaError._WAIT_COORD,
    KafkaError.BROKER_NOT_AVAILABLE,
    KafkaError.CONCURRENT_TRANSACTIONS,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.FENCED_LEADER_EPOCH,
    KafkaError.KAFKA_STORAGE_ERROR,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.NETWORK_EXCEPTION,
    KafkaError.NOT_CONTROLLER,
    KafkaError.NOT_COORDINATOR,
    KafkaError.NOT_ENOUGH_REPLICAS,
    KafkaError.NOT_ENOUGH_REPLICAS_AFTER_APPEND,
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.REPLICA_NOT_AVAILABLE,
    KafkaError.REQUEST_TIMED_OUT,
    KafkaError.UNKNOWN_LEADER_EPOCH,
    KafkaError.UNSTABLE_OFFSET_COMMIT,
}


def is_outage(failure: BaseException) -> bool:
    """Whether the failure says only that a broker is away, or that its work is moving to another."""
    return isinstance(failure, KafkaException) and failure.args[0].code() in _OUTAGES


def is_refusal(failure: BaseException) -> bool:
    """Whether Kafka would give the same answer however often it was asked."""
    is_kafkas = isinstance(failure, KafkaException)
    return is_kafkas and (is_unauthorized(failure) or failure.args[0].code() == KafkaError.MSG_SIZE_TOO_LARGE)


class Backoff:
    """Paces the attempts at something that fails. It waits out an outage of any length, until `stop`."""

    def __init__(self, stop: threading.Event | None = None) -> None:
        self._stop = stop or threading.Event()
        self._attempts = self._failures = 0

    def reset(self) -> None:
        """Note that the work has made progress."""
        self._attempts = self._failures = 0

    def wait(self, failure: Exception, next_step: str = "Trying again.", *, as_outage: bool = False) -> bool:
        """Log a failure and wait. Raises it if there should be no other attempt. False if told to stop.

        With `as_outage` it is retried with no limit, as Kafka's outages are.
        """
        self._failures += not (as_outage or is_outage(failure))
        if is_refusal(failure) or self._failures >= _MAX_FAILURES:
            raise failure
        cause = f"Kafka: {one_line(failure.args[0])}." if isinstance(failure, KafkaException) else failure
        log.warning("%s %s", cause, next_step)
        self._attempts += 1
        gc.collect()  # an earlier failure's traceback holds its clients, which go on connecting
        return not self._stop.wait(_PAUSES[min(self._attempts, len(_PAUSES)) - 1])

    def retrying(self, call: Callable[[], Answer]) -> Answer:
        """Call until there is no KafkaException. Raises the last one if told to stop."""
        while True:
            try:
                return call()
            except KafkaException as failure:
                if not self.wait(failure):
                    raise
