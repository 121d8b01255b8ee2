"""Reads what the cluster knows of a graph: its topics' ids, settings and offsets, and its consumer group."""

import concurrent.futures
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from typing import Any

from confluent_kafka import (
    ConsumerGroupTopicPartitions,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import ConfigResource, ConfigSource, OffsetSpec, TopicDescription

from cutwater.kafka.cluster import REQUEST_SECONDS, AdminClient, Cluster, timed_out
from cutwater.kafka.failures import unwrapping_failures
from cutwater.kafka.retries import Answer, is_outage
from cutwater.schemas.topics import Topics, graph_names

Partition = tuple[str, int]
"""A topic and one of its Kafka partitions."""

_POLL_SECONDS, _RETRY_SECONDS, _FIRST_WAIT = 0.02, 0.1, 1.5
_AGREEING_SECONDS, _LONGEST_TIMEOUT = 1.0, 3600
_STALE_SECONDS = 0.5
"""An answer that stays too old for so long may be from a broker that has lost its controller."""
_DOUBT_SECONDS = 20.0
"""How long a low end is doubted. Of the dozens of new clients in that time, some ask another broker."""


class TopicMetadata:
    """Describes topics, from any thread. A topic that does not exist is left out of each description.

    A request that meets an outage is repeated on a new client, as an old one can keep to a broker that is
    gone. After `seconds` it raises KafkaException.
    """

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._admin: AdminClient | None = None

    def cluster_id(self) -> str:
        found = self._ask(lambda admin, wait: admin.describe_cluster(request_timeout=wait).result())
        return str(found.cluster_id)

    def names(self) -> list[str]:
        """All the topics that this login may see."""
        return list(self._ask(lambda admin, wait: admin.list_topics(timeout=wait)).topics)

    def ids(self, topics: Sequence[str], seconds: float = REQUEST_SECONDS) -> dict[str, str]:
        """Each topic's id, which changes if the topic is deleted and recreated."""
        return {topic: str(found.topic_id) for topic, found in self._describe(topics, seconds).items()}

    def changed_among(self, known: Mapping[str, str], seconds: float) -> dict[str, str | None]:
        """The present id of each topic that no longer has its `known` one, or None if it is gone.

        Brokers take a moment to agree on a topic, so a change counts only if it still shows a second later.
        """
        for pause in 0, _AGREEING_SECONDS:
            time.sleep(pause)
            if (found := self.ids(list(known), seconds) if known else {}) == known:
                break
        return {topic: found.get(topic) for topic in known if found.get(topic) != known[topic]}

    def id(self, topic: str) -> str | None:
        return self.ids([topic]).get(topic)

    def partitions(self, topic: str, seconds: float = REQUEST_SECONDS) -> int:
        """How many Kafka partitions the topic has, or 0 if it does not exist."""
        return sum(len(found.partitions) for found in self._describe([topic], seconds).values())

    def ids_and_partitions(
        self, topics: Sequence[str], seconds: float = REQUEST_SECONDS
    ) -> dict[str, tuple[str, int]]:
        """Each topic's id, and how many Kafka partitions it has."""
        described = self._describe(topics, seconds).items()
        return {topic: (str(found.topic_id), len(found.partitions)) for topic, found in described}

    def is_replicated(self, topic: str) -> bool:
        return any(len(found.partitions[0].replicas) > 1 for found in self._describe([topic]).values())

    def assignments(self, group: str) -> list[set[str]]:
        """The topics that each member of a consumer group is assigned."""
        found = self._ask_group(lambda admin: admin.describe_consumer_groups, group, group)
        members = (member for each in found for member in each.members)
        return [{each.topic for each in member.assignment.topic_partitions} for member in members]

    def group_offsets(self, group: str) -> list[TopicPartition]:
        """The offsets that a consumer group has committed, on any topic."""
        subject = ConsumerGroupTopicPartitions(group)
        found = self._ask_group(lambda admin: admin.list_consumer_group_offsets, group, subject)
        return [offset for each in found for offset in each.topic_partitions]

    def partitions_of(self, topic: str, seconds: float = REQUEST_SECONDS) -> list[Partition]:
        return [(topic, number) for number in range(self.partitions(topic, seconds))]

    def starts(self, partitions: Iterable[Partition], seconds: float = REQUEST_SECONDS) -> list[int]:
        """The first retained offset of each Kafka partition."""
        return self._offsets(partitions, OffsetSpec.earliest(), seconds)

    def ends(
        self, partitions: Iterable[Partition], seconds: float = REQUEST_SECONDS, *, uncommitted: bool = False
    ) -> list[int]:
        """The last stable offset of each, from which a reader sees nothing, or else the high watermark."""
        return self._offsets(partitions, OffsetSpec.latest(), seconds, uncommitted)

    def ends_of(self, topic: str, seconds: float = REQUEST_SECONDS) -> tuple[int, ...]:
        """The `ends` of all the topic's Kafka partitions."""
        return tuple(self.ends(self.partitions_of(topic, seconds), seconds))

    def ranges(self, topic: str) -> dict[Partition, tuple[int, int]]:
        """The start and the end of each of the topic's Kafka partitions."""
        partitions = self.partitions_of(topic)
        spans = zip(self.starts(partitions), self.ends(partitions), strict=True)
        return dict(zip(partitions, spans, strict=True))

    def firsts_from(
        self, partitions: Iterable[Partition], milliseconds: int, seconds: float, *, uncommitted: bool = False
    ) -> list[int]:
        """The first offset of each whose timestamp is not before this time, or else -1."""
        return self._offsets(partitions, OffsetSpec.for_timestamp(milliseconds), seconds, uncommitted)

    def fresh_ends(self, known: Mapping[Partition, int]) -> list[int]:
        """Return the ends of partitions that once reached the `known` offsets. A lower one has lost records.

        A zombie leader (see `broker_watch`) gives an old end, so a low one is doubted for a while.
        """
        ends = self.ends(known)
        short = (topic for ((topic, _), offset), end in zip(known.items(), ends, strict=True) if end < offset)
        return self.await_ends(known, _DOUBT_SECONDS) if any(map(self.is_replicated, short)) else ends

    def await_ends(self, wanted: Mapping[Partition, int], seconds: float) -> list[int]:
        """Return `ends` once each has reached its wanted offset, or else after `seconds`."""
        started = renewed = time.monotonic()
        while True:
            ends, now = self.ends(wanted), time.monotonic()
            if all(map(int.__ge__, ends, wanted.values())) or now - started >= seconds:
                return ends
            if now - renewed > _STALE_SECONDS:
                self._admin, renewed = None, now
            time.sleep(_POLL_SECONDS)

    def is_compacted(self, topic: str) -> bool:
        return "compact" in self.configs([topic], REQUEST_SECONDS).get(topic, {}).get("cleanup.policy", "")

    def configs(
        self, topics: Sequence[str], seconds: float, *, own: bool = False
    ) -> dict[str, dict[str, str]]:
        """Each topic's settings, or with `own` those that are no defaults. The ACLs may hide a topic."""
        resources = [ConfigResource(ConfigResource.Type.TOPIC, topic) for topic in topics]
        ignored = KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.TOPIC_AUTHORIZATION_FAILED
        found = self._ask(
            lambda admin, wait: _results(admin.describe_configs(resources, request_timeout=wait), *ignored),
            seconds,
        )
        return {
            resource.name: {
                key: entry.value
                for key, entry in entries.items()
                if entry.value
                and (not own or ConfigSource(entry.source) is ConfigSource.DYNAMIC_TOPIC_CONFIG)
            }
            for resource, entries in found.items()
        }

    def _ask_group(self, method: Callable[[AdminClient], Any], group: str, subject: Any) -> Iterable[Any]:
        """The answer to a request about a group, or none if there is no such group."""

        def request(admin: AdminClient, wait: float) -> Iterable[Any]:
            answers = ask_coordinator(method(admin), group, wait, subject)
            return _results(answers, KafkaError.GROUP_ID_NOT_FOUND).values()

        return self._ask(request)

    def _describe(
        self, topics: Sequence[str], seconds: float = REQUEST_SECONDS
    ) -> dict[str, TopicDescription]:
        named, ignored = TopicCollection(list(topics)), KafkaError.UNKNOWN_TOPIC_OR_PART

        def request(admin: AdminClient, wait: float) -> dict[str, TopicDescription]:
            return _results(admin.describe_topics(named, request_timeout=wait), ignored)

        while True:
            found = self._ask(request, seconds)
            widths = {topic: len(found[topic].partitions) if topic in found else 0 for topic in topics}
            if not any(map(self._is_behind, widths, widths.values())):
                return found
            time.sleep(_POLL_SECONDS)

    def _is_behind(self, topic: str, partitions: int) -> bool:
        """Whether a broker that knows of only so many Kafka partitions has yet to learn of a new topic."""
        created, known_at = self._cluster.new_topics.get(topic, (0, 0.0))
        return partitions < created and time.monotonic() < known_at

    def _offsets(
        self, partitions: Iterable[Partition], spec: OffsetSpec, seconds: float, uncommitted: bool = False
    ) -> list[int]:
        level = IsolationLevel.READ_UNCOMMITTED if uncommitted else IsolationLevel.READ_COMMITTED
        specs = {TopicPartition(*each): spec for each in partitions}

        def request(admin: AdminClient, wait: float) -> list[int]:
            answers = admin.list_offsets(specs, isolation_level=level, request_timeout=wait)
            return [answers[each].result().offset for each in specs]

        while specs:
            try:
                return self._ask(request, seconds)
            except KafkaException as failure:
                is_unknown = failure.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART
                if not (is_unknown and any(self._is_behind(each.topic, 0) for each in specs)):
                    raise
            time.sleep(_POLL_SECONDS)
        return []

    def _ask(
        self, request: Callable[[AdminClient, float], Answer], seconds: float = REQUEST_SECONDS
    ) -> Answer:
        """Make the request until it is answered. Later attempts wait longer, for a cluster that is slow."""
        started = time.monotonic()
        while True:
            if (admin := self._admin) is None or admin.is_outdated:
                admin = self._admin = self._cluster.admin()
            try:
                with unwrapping_failures():
                    return request(admin, min(_FIRST_WAIT + (time.monotonic() - started) / 4, seconds))
            except KafkaException as failure:
                if is_outage(failure):
                    self._admin = None
                if not is_outage(failure) or time.monotonic() - started > seconds:
                    raise
            time.sleep(min(_RETRY_SECONDS + (time.monotonic() - started) / 20, _FIRST_WAIT))


def ask_coordinator(
    request: Callable[..., Any], group: str, seconds: float, subject: Any = None
) -> dict[str, Future[Any]]:
    """Make an admin request about a group, and wait for its answer. Drop the client if that times out.

    The timeout is ours, as librdkafka aborts the process if it finds the coordinator after its own has passed
    (its issue 4605).
    """
    answers: dict[str, Future[Any]] = request([subject or group], request_timeout=_LONGEST_TIMEOUT)
    if concurrent.futures.wait(answers.values(), seconds).not_done:
        raise timed_out(f"the coordinator of the group {group} does not answer")
    return answers


def find_graphs(cluster: Cluster) -> dict[str, bool]:
    """The names of the cluster's graphs, sorted, each with whether an agent has created its topics."""
    with cluster.user_errors():
        return graph_names(TopicMetadata(cluster).names())


def count_agents(cluster: Cluster, topics: Topics) -> int:
    """Count the workers in the graph's consumer group. A killed one counts until its session times out.

    A standby is assigned nothing. So is another program's spare member, but then others have its topics.
    """
    members = TopicMetadata(cluster).assignments(topics.group)
    is_shared = any(assigned - {topics.control} for assigned in members)
    return members.count({topics.control}) if is_shared else len(members)


def _results(answers: Mapping[Any, Future[Any]], *ignored_errors: int) -> dict[Any, Any]:
    return {
        key: answer.result()
        for key, answer in answers.items()
        if not ((failure := answer.exception()) and failure.args[0].code() in ignored_errors)
    }
