"""What the cluster says of topics: the ids that tell one from a later one of its name, and what they keep."""

import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, TopicCollection
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, ConfigSource

from cutwater.schemas.cluster import HOUR_MS, HOURLY_COMPACTION, REQUEST_SECONDS, Cluster

log = logging.getLogger(__name__)


class Cleanup(NamedTuple):
    compacts: bool
    expires: bool  # by age or by size


class Catalog:
    """Any thread may ask. A topic that does not exist is left out of the answer."""

    def __init__(self, cluster: Cluster) -> None:
        self._admin = cluster.admin()

    def cluster_id(self) -> str:
        return str(self._admin.describe_cluster(request_timeout=REQUEST_SECONDS).result().cluster_id)

    def ids(self, topics: Sequence[str], seconds: float = REQUEST_SECONDS) -> dict[str, str]:
        answers = self._admin.describe_topics(TopicCollection(list(topics)), request_timeout=seconds)
        found = _answered(answers, KafkaError.UNKNOWN_TOPIC_OR_PART)
        return {topic: str(description.topic_id) for topic, description in found.items()}

    def cleanups(self, topics: Sequence[str], seconds: float = REQUEST_SECONDS) -> dict[str, Cleanup]:
        return {
            topic: _cleanup({key: entry.value for key, entry in entries.items()})
            for topic, entries in self._configs(topics, seconds).items()
        }

    def compact_hourly(self, topics: Sequence[str]) -> None:
        """Add HOURLY_COMPACTION to compacted topics that lack it, as release 0.1's do, or warn."""
        wanted = [
            ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)
            for key, value in HOURLY_COMPACTION.items()
        ]
        changes = [
            ConfigResource(ConfigResource.Type.TOPIC, topic, incremental_configs=wanted)
            for topic, entries in self._configs(topics, REQUEST_SECONDS).items()
            if _lacks_schedule(entries)
        ]
        if not changes:
            return
        answers = self._admin.incremental_alter_configs(changes, request_timeout=REQUEST_SECONDS)
        if refused := [resource.name for resource, answer in answers.items() if answer.exception()]:
            log.warning(
                "%s may wait a week for compaction, and the cluster refused to change that. Have its "
                "administrator set segment.ms and max.compaction.lag.ms on the graph's compacted topics.",
                min(refused),
            )

    def _configs(self, topics: Sequence[str], seconds: float) -> dict[str, dict[str, ConfigEntry]]:
        """A topic whose settings the ACLs hide is left out too."""
        resources = [ConfigResource(ConfigResource.Type.TOPIC, topic) for topic in topics]
        answers = self._admin.describe_configs(resources, request_timeout=seconds)
        found = _answered(answers, KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.TOPIC_AUTHORIZATION_FAILED)
        return {resource.name: entries for resource, entries in found.items()}


def _lacks_schedule(entries: Mapping[str, ConfigEntry]) -> bool:
    """Whether a topic is compacted, and no administrator has chosen when."""
    own = {
        key: entry.value
        for key, entry in entries.items()
        if ConfigSource(entry.source) is ConfigSource.DYNAMIC_TOPIC_CONFIG
    }
    is_chosen = own.keys() & HOURLY_COMPACTION or int(own.get("min.compaction.lag.ms") or 0) > HOUR_MS
    return own.get("cleanup.policy") == "compact" and not is_chosen


def _cleanup(config: Mapping[str, str | None]) -> Cleanup:
    policy = config.get("cleanup.policy") or ""
    is_limited = any(int(config.get(limit) or -1) >= 0 for limit in ("retention.ms", "retention.bytes"))
    return Cleanup("compact" in policy, "delete" in policy and is_limited)


def _answered(answers: Mapping[Any, Future[Any]], *excused: int) -> dict[Any, Any]:
    return {
        key: answer.result()
        for key, answer in answers.items()
        if not ((failure := answer.exception()) and failure.args[0].code() in excused)
    }
