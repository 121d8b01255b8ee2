"""A Kafka cluster as the user named it, and the clients that every command makes for it."""

import difflib
import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource
from confluent_kafka.cimpl import NewPartitions, NewTopic

from cutwater.errors import CutwaterError, UsageError
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.topics import Topics, graph_names

log = logging.getLogger(__name__)

Config = Mapping[str, Any]
Client = TypeVar("Client")

REACH_SECONDS = 6.0
"""How long a cluster has to answer at first, so that a wrong address fails well within 15 seconds."""
REQUEST_SECONDS = 60.0
"""How long a cluster that has answered once has for any one request."""

HOUR_MS = 3_600_000
INPUT_CONFIG = {"cleanup.policy": "delete"}
HOURLY_COMPACTION = {"segment.ms": str(HOUR_MS), "max.compaction.lag.ms": str(HOUR_MS)}
"""Kafka never compacts the active segment, which by default rolls after a week, nor a log whose dirty ratio
is under 0.5. These settings only save space, so topics are created without them if the cluster refuses."""

_USUAL_COPIES, _CLUSTER_DEFAULT = 3, -1
_MADE_ALREADY = KafkaError.TOPIC_ALREADY_EXISTS, KafkaError.INVALID_PARTITIONS
_SETTINGS_REFUSED = KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG

_PRODUCER_TUNING = {
    "linger.ms": 20,
    "batch.num.messages": 100_000,
    "compression.type": "lz4",
    # Starting again from the bootstrap address strands a transaction's offsets (librdkafka issue 5511).
    "metadata.recovery.strategy": "none",
}
# With the default backoff, a consumer that empties its queue waits a second for the next fetch.
_CONSUMER_TUNING = {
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
}

_client_log = logging.getLogger("librdkafka")
_client_log.addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Cluster:
    """The user's librdkafka `settings` override our tuning, but never what correctness rests on.

    They may hold secrets, so they are kept out of the repr.
    """

    bootstrap: str
    settings: Mapping[str, str] = field(default_factory=dict, repr=False)

    def producer(self, rules: Config | None = None, tuning: Config | None = None) -> Producer:
        """An idempotent producer, so that retries keep the order. The user cannot override `rules`."""
        rules = {"enable.idempotence": True, "allow.auto.create.topics": False, **(rules or {})}
        return self._client(Producer, {**_PRODUCER_TUNING, **(tuning or {})}, rules)

    def consumer(self, group: str, rules: Config | None = None, tuning: Config | None = None) -> Consumer:
        """A consumer of committed records that commits no offsets, and joins `group` only if subscribed."""
        rules = {**_CONSUMER_RULES, "group.id": group, **(rules or {})}
        return self._client(Consumer, {**_CONSUMER_TUNING, **(tuning or {})}, rules)

    def admin(self, rules: Config | None = None) -> AdminClient:
        return self._client(AdminClient, {}, {"allow.auto.create.topics": False, **(rules or {})})

    def check(self) -> str:
        """The cluster's id. Fails in one line if it does not answer, or turns us away."""
        errors: list[KafkaError] = []
        admin = self.admin({"error_cb": errors.append})
        answer = admin.describe_cluster(request_timeout=REACH_SECONDS)
        while not answer.done():
            admin.poll(0.01)
            for error in errors:
                if error.code() == KafkaError._AUTHENTICATION:
                    raise CutwaterError(
                        f"Kafka at {self.bootstrap} refused the login: {_one_line(error)}. "
                        "Check the sasl settings given with -X or -F."
                    )
        if answer.exception() is None:
            return str(answer.result().cluster_id)
        causes = [_one_line(error) for error in errors if error.code() != KafkaError._ALL_BROKERS_DOWN]
        raise CutwaterError(
            f"Cannot reach Kafka at {self.bootstrap}: {causes[-1] if causes else 'it does not answer'}. "
            "Check the address given with -b, or start a local one with `cutwater broker`."
        )

    def create_input(self, topics: Topics) -> None:
        """Make the graph's input topic if it is missing, and then warn, as the name may be a typo."""
        if self.create_topics({topics.events: INPUT_CONFIG}):
            log.warning("%s", self.new_graph_notice(topics))

    def new_graph_notice(self, topics: Topics) -> str:
        near = difflib.get_close_matches(topics.name, self.graph_names().keys() - {topics.name}, 1, 0.75)
        hint = f"Did you mean {near[0]}? " if near else ""
        return f"The graph {topics.name} is new on this cluster. {hint}`cutwater list` shows all its graphs."

    def graph_names(self) -> dict[str, bool]:
        """In order, each with whether an agent has made its topics."""
        try:
            return graph_names(self.admin().list_topics(timeout=REQUEST_SECONDS).topics.keys())
        except KafkaException as failure:
            raise self.failure(failure) from failure

    def create_topics(self, configs: Mapping[str, Mapping[str, str]], partitions: int = 1) -> set[str]:
        """Make and return those that are missing, replicated to suit the cluster. Others are widened."""
        admin = self.admin()
        try:
            cluster = admin.list_topics(timeout=REQUEST_SECONDS)
            existing = cluster.topics
            narrow = [name for name in configs.keys() & existing if 0 < _width(existing, name) < partitions]
            if not (narrow or configs.keys() - existing):
                return set()
            copies = replication_factor(len(cluster.brokers), lambda: _default_copies(admin, cluster.brokers))
            if missing := {name: configs[name] for name in configs.keys() - existing}:
                _require_made(_create(admin, missing, partitions, copies), partitions)
            if wider := [NewPartitions(name, partitions) for name in narrow]:
                _require_made(admin.create_partitions(wider, request_timeout=REQUEST_SECONDS), partitions)
            # A client that asks for a topic before the brokers know of it waits seconds to ask again.
            deadline = time.monotonic() + REQUEST_SECONDS
            while True:
                listed = admin.list_topics(timeout=REQUEST_SECONDS).topics
                if all(_width(listed, name) >= partitions for name in configs):
                    return configs.keys() - existing
                if time.monotonic() > deadline:
                    raise CutwaterError(f"Kafka at {self.bootstrap} does not list the topics that it made.")
                time.sleep(0.02)
        except KafkaException as failure:
            raise self.failure(failure) from failure

    def failure(self, failure: KafkaException) -> CutwaterError:
        """A client's exception, as one line for the user."""
        error = failure.args[0]
        advice = " Ask for the ACLs that docs/operations.md lists." if is_unauthorized(failure) else ""
        return CutwaterError(f"Kafka at {self.bootstrap} failed: {_one_line(error)}.{advice}")

    @contextmanager
    def reached(self) -> Iterator[None]:
        """A block that starts with `check`, and whose Kafka errors become one line."""
        self.check()
        try:
            yield
        except KafkaException as failure:
            raise self.failure(failure) from failure

    def _client(self, make: Callable[[dict[str, Any]], Client], tuning: Config, rules: Config) -> Client:
        logger = {} if "debug" in self.settings else {"logger": _client_log}
        config = {"client.id": "cutwater", **logger, **tuning, **self.settings, **rules}
        try:
            return make({**config, "bootstrap.servers": self.bootstrap})
        except KafkaException as failure:
            cause = _one_line(failure.args[0])
            raise UsageError(f"A setting given with -X or -F is wrong: {cause}.") from None


def is_unauthorized(failure: KafkaException) -> bool:
    return "AUTHORIZATION" in failure.args[0].name()


def _create(
    admin: AdminClient, configs: Mapping[str, Config], partitions: int, copies: int
) -> dict[str, Future]:
    """Ask for the topics, and again without HOURLY_COMPACTION for those whose settings are refused."""
    wanted = [NewTopic(name, partitions, copies, config=dict(config)) for name, config in configs.items()]
    outcomes = admin.create_topics(wanted, request_timeout=REQUEST_SECONDS)
    plainer = {
        name: {key: value for key, value in config.items() if key not in HOURLY_COMPACTION}
        for name, config in configs.items()
        if HOURLY_COMPACTION.items() <= config.items()
        and (failure := outcomes[name].exception())
        and failure.args[0].code() in _SETTINGS_REFUSED
    }
    if plainer:
        log.warning("The cluster refuses hourly compaction for %s, so its own schedule holds.", min(plainer))
        outcomes |= _create(admin, plainer, partitions, copies)
    return outcomes


def _width(listed: Mapping[str, Any], topic: str) -> int:
    return len(listed[topic].partitions) if topic in listed else 0


def _require_made(outcomes: Mapping[str, Future], partitions: int) -> None:
    """Another worker may have been first."""
    for name, outcome in outcomes.items():
        failure = outcome.exception()
        if failure and failure.args[0].code() not in _MADE_ALREADY:
            width = f" with {partitions} Kafka partitions" * (partitions > 1)
            raise CutwaterError(
                f"Cannot make the topic {name}{width}: {_one_line(failure.args[0])}. "
                "Have the cluster's administrator make it, or allow it."
            )


def replication_factor(brokers: int, default: Callable[[], int | None]) -> int:
    """The cluster's default, unless that is still Kafka's single copy though there are brokers for more."""
    return min(brokers, _USUAL_COPIES) if brokers > 1 and default() == 1 else _CLUSTER_DEFAULT


def _default_copies(admin: AdminClient, brokers: Iterable[int]) -> int | None:
    """None where the cluster does not tell."""
    broker = ConfigResource(ConfigResource.Type.BROKER, str(min(brokers)))
    answer = admin.describe_configs([broker], request_timeout=REQUEST_SECONDS)[broker]
    entry = None if answer.exception() else answer.result().get("default.replication.factor")
    return int(entry.value) if entry and entry.value else None


def send_offsets(producer: Producer, offsets: list[TopicPartition], group: object) -> None:
    """Add offsets to the open transaction. After a failure the producer is of no more use.

    librdkafka's call can outlast its timeout for ever (its issue 5456), so a thread makes it and can be left.
    """
    outcome: Future[None] = Future()

    def call() -> None:
        try:
            producer.send_offsets_to_transaction(offsets, group, REQUEST_SECONDS)
            outcome.set_result(None)
        except Exception as failure:
            outcome.set_exception(failure)

    threading.Thread(target=call, name="offsets", daemon=True).start()
    try:
        outcome.result(REQUEST_SECONDS)
    except TimeoutError:
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "the group's coordinator is away")) from None


def _one_line(error: KafkaError) -> str:
    return " ".join(error.str().split()).rstrip(".")
