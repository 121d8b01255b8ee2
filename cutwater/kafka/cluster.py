"""A Kafka cluster as the user named it, and the clients that every command makes for it."""

import _thread
import logging
import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import repeat
from typing import Any, TypeVar

import confluent_kafka
import confluent_kafka.admin
from confluent_kafka import KafkaError, KafkaException

from cutwater.errors import CutwaterError, UsageError
from cutwater.kafka import oauth
from cutwater.kafka.broker_watch import BrokerWatch, Watched
from cutwater.schemas.limits import BATCH_BYTES

Config = Mapping[str, Any]
Client = TypeVar("Client", bound=Watched)

REACH_SECONDS = 6.0
"""The timeout of the first request, short so that a wrong address fails well within 15 seconds."""
REQUEST_SECONDS = 60.0
"""The timeout of every later request."""

MAX_UNPACKED_BYTES = 2**31 - 1
"""The most that librdkafka will unpack from one zstd batch. Brokers bound only its packed size."""

ACL_ADVICE = "Ask for the ACLs that docs/operations.md lists."

_FULL_QUEUE_SECONDS = 0.01
_PRODUCED_AT_ONCE = 500
"""How many records are queued in one call, which keeps the GIL for about half a millisecond."""
# A broker that hangs, or is cut off from its controller, closes no connection. With librdkafka's defaults a
# client waits a minute for its answer, and five for the news that others lead in its place.
_TUNING = {"topic.metadata.refresh.interval.ms": 2000}
_SOCKET_TIMEOUT = {"socket.timeout.ms": 10_000}  # about as long as the controller takes to notice
_PRODUCER_TUNING = {
    **_SOCKET_TIMEOUT,
    # A transaction that a hung broker blocked resumes as that broker is fenced, before the client's metadata
    # is refreshed. If the connection were still open, its records would go there and wait a second timeout.
    "connections.max.idle.ms": 5_000,
    "linger.ms": 20,
    "batch.num.messages": 100_000,
    "compression.type": "lz4",
    # Starting again from the bootstrap address strands a transaction's offsets (librdkafka issue 5511).
    "metadata.recovery.strategy": "none",
}
# With the default backoff, a consumer that empties its queue waits a second for the next fetch.
_CONSUMER_TUNING = {
    **_SOCKET_TIMEOUT,
    "fetch.max.bytes": BATCH_BYTES,  # so that an answer is in time on a link of 10 Mbit/s
    "receive.message.max.bytes": MAX_UNPACKED_BYTES,
    "fetch.queue.backoff.ms": 10,
    "fetch.wait.max.ms": 100,
    "queued.max.messages.kbytes": 2 * BATCH_BYTES >> 10,
}
_CONSUMER_RULES = {
    "isolation.level": "read_committed",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "auto.offset.reset": "error",
    "allow.auto.create.topics": False,
    "message.max.bytes": 1_000_000,  # a producer's may be over fetch.max.bytes, which a consumer refuses
}

_FOREIGN_THREAD = "Dummy-"  # how Python names a thread that it did not start
_NO_THREAD = re.compile("(Failed|Unable) to create .*thread")

_client_log = logging.getLogger("librdkafka")
_client_log.addHandler(logging.NullHandler())


def _close_elsewhere(client: Any) -> None:
    """Keep a client from being destroyed on a thread of librdkafka's, where that aborts the process.

    Admin results and OAuth tokens are handled there in Python, which can drop the last reference to the
    client, or collect its cycle. `threading.Thread` takes locks, and so is not safe in a finaliser.
    """
    if not sys.is_finalizing() and threading.current_thread().name.startswith(_FOREIGN_THREAD):
        _thread.start_new_thread(_close, (client,))


def _close(client: Any) -> None:
    with suppress(KafkaException, SystemError):  # a producer that has failed says so once more
        client.__exit__(None, None, None)


class WatchedProducer(confluent_kafka.Producer, Watched):
    __del__ = _close_elsewhere


class Consumer(confluent_kafka.Consumer, Watched):
    __del__ = _close_elsewhere


class AdminClient(confluent_kafka.admin.AdminClient, Watched):
    __del__ = _close_elsewhere


@dataclass(frozen=True)
class Cluster:
    """Makes Kafka clients. The user's `settings` override our `tuning`, but not `rules`, on which we rely."""

    bootstrap: str
    settings: Mapping[str, str] = field(default_factory=dict, repr=False)  # they may hold secrets

    def producer(self, rules: Config | None = None, tuning: Config | None = None) -> WatchedProducer:
        """An idempotent producer, so that retries keep the order of records."""
        rules = {"enable.idempotence": True, "allow.auto.create.topics": False, **(rules or {})}
        return self._client(WatchedProducer, {**_PRODUCER_TUNING, **(tuning or {})}, rules)

    def consumer(self, group: str, rules: Config | None = None, tuning: Config | None = None) -> Consumer:
        """A read_committed consumer that commits no offsets, and joins `group` only if it subscribes."""
        rules = {**_CONSUMER_RULES, "group.id": group, **(rules or {})}
        return self._client(Consumer, {**_CONSUMER_TUNING, **(tuning or {})}, rules)

    def admin(self, rules: Config | None = None) -> AdminClient:
        return self._client(AdminClient, {}, {"allow.auto.create.topics": False, **(rules or {})})

    @cached_property
    def watch(self) -> BrokerWatch:
        return BrokerWatch(self.bootstrap, lambda address: self.admin({"bootstrap.servers": address}))

    @cached_property
    def new_topics(self) -> dict[str, tuple[int, float]]:
        """Topics that may be too new for some brokers: their Kafka partitions, and when all know of them."""
        return {}

    def check(self) -> str:
        """Return the cluster's id. Raises CutwaterError if it is unreachable or refuses the login."""
        errors: list[KafkaError] = []
        admin = self.admin({"error_cb": errors.append})
        answer = admin.describe_cluster(request_timeout=REACH_SECONDS)
        while not answer.done():
            admin.poll(0.01)
            for error in errors:
                if error.code() == KafkaError._AUTHENTICATION:
                    raise CutwaterError(
                        f"Kafka at {self.bootstrap} refused the login: {one_line(error)}. "
                        "Check the sasl settings given with -X or -F."
                    )
        if answer.exception() is None:
            self.watch.learn(answer.result().nodes)
            return str(answer.result().cluster_id)
        causes = [one_line(error) for error in errors if error.code() != KafkaError._ALL_BROKERS_DOWN]
        raise CutwaterError(
            f"Cannot reach Kafka at {self.bootstrap}: {causes[-1] if causes else 'it does not answer'}. "
            "Check the address given with -b, or start a local one with `cutwater broker`."
        )

    def failure(self, failure: KafkaException) -> CutwaterError:
        """Turn a client's exception into a one-line error for the user."""
        advice = f" {ACL_ADVICE}" if is_unauthorized(failure) else ""
        return CutwaterError(f"Kafka at {self.bootstrap} failed: {one_line(failure.args[0])}.{advice}")

    @contextmanager
    def user_errors(self) -> Iterator[None]:
        """Raise the block's Kafka errors as CutwaterError."""
        try:
            yield
        except KafkaException as failure:
            raise self.failure(failure) from failure

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Check that the cluster answers, watch its brokers, and raise Kafka's errors as CutwaterError."""
        self.check()
        with self.watch.running(), self.user_errors():
            yield

    @cached_property
    def _tokens(self) -> oauth.TokenSource | None:
        function = self.settings.get(oauth.SETTING)
        return oauth.TokenSource(function, self.settings.get("sasl.oauthbearer.config")) if function else None

    def _client(self, make: Callable[[dict[str, Any]], Client], tuning: Config, rules: Config) -> Client:
        logger = {} if "debug" in self.settings else {"logger": _client_log}
        config = {"client.id": "cutwater", **logger, **_TUNING, **tuning, **self.settings}
        if self._tokens:
            self._tokens.token()  # so that a failure is raised here, and not on the client's thread
            config[oauth.SETTING] = self._tokens.callback
        # Counted before the addresses are read, so that a change in between outdates this client.
        invalidations = len(self.watch.invalidations)
        try:
            client = make({**config, "bootstrap.servers": self.watch.bootstrap, **rules})
        except KafkaException as failure:
            cause = one_line(failure.args[0])
            if failure.args[0].code() == KafkaError._CRIT_SYS_RESOURCE or _NO_THREAD.search(cause):
                raise MemoryError(cause) from None
            raise UsageError(f"A setting given with -X or -F is wrong: {cause}.") from None
        client.invalidations, client.known_invalidations = self.watch.invalidations, invalidations
        return client


def is_unauthorized(failure: BaseException) -> bool:
    return "AUTHORIZATION" in failure.args[0].name()


def timed_out(reason: str) -> KafkaException:
    """A timeout of our own, as the exception that a client would raise for one."""
    return KafkaException(KafkaError(KafkaError._TIMED_OUT, reason))


def one_line(error: KafkaError) -> str:
    return " ".join(error.str().split()).rstrip(".")


def produce(
    producer: WatchedProducer,
    topic: str,
    value: bytes | None,
    key: bytes | None,
    partition: int = -1,
    done: Any = None,
) -> None:
    """Queue a record, and wait for room if the queue is full. `done` is its delivery callback."""
    while True:
        try:
            return producer.produce(topic, value, key, partition, on_delivery=done)
        except BufferError:  # each queued record is delivered or fails within the producer's timeout
            producer.poll(_FULL_QUEUE_SECONDS)


def produce_all(
    producer: WatchedProducer,
    topic: str,
    values: Sequence[bytes | None],
    keys: Sequence[bytes | None],
    partition: int = -1,
) -> None:
    """`produce` each record in turn. `produce_batch` is slower, and would reorder past a full queue."""
    start = 0
    while start < len(values):
        rows, queued = slice(start, start + _PRODUCED_AT_ONCE), list[None]()
        try:
            queued += map(producer.produce, repeat(topic), values[rows], keys[rows], repeat(partition))
        except BufferError:  # `queued` keeps what came before
            producer.poll(_FULL_QUEUE_SECONDS)
        start += len(queued)
