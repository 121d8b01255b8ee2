"""Reads what the cluster knows of a graph: its topics' ids and settings, and the size of its group."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, TopicCollection
from confluent_kafka.admin import AdminClient, ConfigEntry, ConfigResource

from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster
from cutwater.schemas.topics import Topics, graph_names


class Cleanup(NamedTuple):
    """What a topic's cleanup policy does to old records."""

    compacts: bool
    expires: bool  # by age or by size


class TopicMetadata(NamedTuple):
    """Describes topics, from any thread. A topic that does not exist is left out of each answer."""

    admin: AdminClient

    def cluster_id(self) -> str:
        return str(self.admin.describe_cluster(request_timeout=REQUEST_SECONDS).result().cluster_id)

    def ids(self, topics: Sequence[str], seconds: float = REQUEST_SECONDS) -> dict[str, str]:
        """Each topic's id, which changes if the topic is deleted and recreated."""
        answers = self.admin.describe_topics(TopicCollection(list(topics)), request_timeout=seconds)
        found = _results(answers, KafkaError.UNKNOWN_TOPIC_OR_PART)
        return {topic: str(description.topic_id) for topic, description in found.items()}

    def cleanups(self, topics: Sequence[str], seconds: float = REQUEST_SECONDS) -> dict[str, Cleanup]:
        return {
            topic: _cleanup({key: entry.value for key, entry in entries.items()})
            for topic, entries in self.configs(topics, seconds).items()
        }

    def configs(self, topics: Sequence[str], seconds: float) -> dict[str, dict[str, ConfigEntry]]:
        """Each topic's settings. A topic whose settings the ACLs hide is left out too."""
        resources = [ConfigResource(ConfigResource.Type.TOPIC, topic) for topic in topics]
        answers = self.admin.describe_configs(resources, request_timeout=seconds)
        found = _results(answers, KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.TOPIC_AUTHORIZATION_FAILED)
        return {resource.name: entries for resource, entries in found.items()}


def find_graphs(cluster: Cluster) -> dict[str, bool]:
    """The names of the cluster's graphs, sorted, each with whether an agent has created its topics."""
    with cluster.user_errors():
        return graph_names(cluster.admin().list_topics(timeout=REQUEST_SECONDS).topics.keys())


def count_agents(cluster: Cluster, topics: Topics) -> int:
    """Count the members of the graph's consumer group. A killed one counts until its session times out."""
    admin = cluster.admin()
    answers = admin.describe_consumer_groups([topics.group], request_timeout=REQUEST_SECONDS)
    return sum(len(group.members) for group in _results(answers, KafkaError.GROUP_ID_NOT_FOUND).values())


def _cleanup(config: Mapping[str, str | None]) -> Cleanup:
    policy = config.get("cleanup.policy") or ""
    is_limited = any(int(config.get(limit) or -1) >= 0 for limit in ("retention.ms", "retention.bytes"))
    return Cleanup("compact" in policy, "delete" in policy and is_limited)


def _results(answers: Mapping[Any, Future[Any]], *ignored_errors: int) -> dict[Any, Any]:
    return {
        key: answer.result()
        for key, answer in answers.items()
        if not ((failure := answer.exception()) and failure.args[0].code() in ignored_errors)
    }
