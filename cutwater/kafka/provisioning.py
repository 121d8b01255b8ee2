"""Creates a graph's topics with the settings that each needs, and updates those of older releases."""

import difflib
import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from typing import Any

from confluent_kafka import KafkaError
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, ConfigSource
from confluent_kafka.cimpl import NewPartitions, NewTopic

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster, Config, one_line
from cutwater.kafka.metadata import TopicMetadata, find_graphs
from cutwater.kafka.reader import Reader
from cutwater.schemas.commits import Commit, Part
from cutwater.schemas.settings import Settings
from cutwater.schemas.topics import Topics

log = logging.getLogger(__name__)

HOUR_MS = 3_600_000
HOURLY_COMPACTION = {"segment.ms": str(HOUR_MS), "max.compaction.lag.ms": str(HOUR_MS)}
"""Kafka never compacts the active segment, which by default rolls after a week, nor a log whose dirty ratio
is under 0.5."""
COMPACTED = {
    "cleanup.policy": "compact",
    "retention.ms": "-1",
    "min.compaction.lag.ms": str(HOUR_MS),
    "delete.retention.ms": str(7 * 24 * HOUR_MS),
    **HOURLY_COMPACTION,
}
EXPIRING = {"cleanup.policy": "delete"}
_SHORT_LIVED = EXPIRING | {"retention.ms": str(HOUR_MS), "segment.ms": str(HOUR_MS // 4)}

_SPREAD_SECONDS = 5.0
"""How long the other brokers get to learn of a topic that one of them lists."""
_USUAL_REPLICATION, _CLUSTER_DEFAULT = 3, -1
_CREATED_ALREADY = KafkaError.TOPIC_ALREADY_EXISTS, KafkaError.INVALID_PARTITIONS
_SETTINGS_REFUSED = KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST


def create_input(cluster: Cluster, topics: Topics) -> None:
    """Create the graph's input topic if it is missing, and then warn, as the name may be a typo."""
    if create_topics(cluster, {topics.events: EXPIRING}):
        log.warning("%s", new_graph_notice(cluster, topics))


def new_graph_notice(cluster: Cluster, topics: Topics) -> str:
    near = difflib.get_close_matches(topics.name, find_graphs(cluster).keys() - {topics.name}, 1, 0.75)
    hint = f"Did you mean {near[0]}? " if near else ""
    return f"The graph {topics.name} is new on this cluster. {hint}`cutwater list` shows all its graphs."


def create_graph_topics(cluster: Cluster, topics: Topics, shards: int = 1) -> None:
    """Create every topic but the parts, which the shard's owner creates once k is decided."""
    single = {topics.events: EXPIRING, topics.commits: COMPACTED, topics.rejected: EXPIRING}
    if shards == 1:
        create_topics(cluster, single | {topics.control: EXPIRING})
    else:
        create_topics(cluster, single)
        per_shard = {topics.control: EXPIRING, topics.routed: _SHORT_LIVED, topics.replicas: COMPACTED}
        create_topics(cluster, per_shard, shards)


def create_parts(reader: Reader, settings: Settings, shard: int) -> None:
    """Create the part topics of a graph with no commit. Existing ones are used as they are, if empty."""
    parts = reader.topics.parts(settings.k)
    created = create_topics(reader.cluster, dict.fromkeys(parts, COMPACTED), settings.shards)
    for topic in parts:
        if topic not in created and len(set(reader.watermarks(topic, shard))) > 1:
            raise CutwaterError(
                f"{topic} holds records, but {reader.topics.commits} has no commit: it was deleted or "
                "recreated, a restore is unfinished, or an earlier graph had this name. "
                + reader.topics.lost_output_advice
            )


def add_parts(reader: Reader, last: Commit, k: int) -> tuple[Part, ...]:
    """Create the part topics that a resize to k adds, or reuse dropped ones. Returns the new, empty parts."""
    added = reader.topics.parts(k)[len(last.parts) :]
    create_topics(reader.cluster, dict.fromkeys(added, COMPACTED), last.settings.shards)
    return tuple(Part(offset=reader.watermarks(topic, last.shard)[1]) for topic in added)


def create_topics(cluster: Cluster, configs: Mapping[str, Config], partitions: int = 1) -> set[str]:
    """Create the missing topics and return their names. Existing ones get more Kafka partitions if short."""
    admin = cluster.admin()
    with cluster.user_errors():
        listing = admin.list_topics(timeout=REQUEST_SECONDS)
        missing = {name: configs[name] for name in configs.keys() - listing.topics}
        short = [name for name in configs if 0 < _partition_count(listing.topics, name) < partitions]
        if not (missing or short):
            _note_new(cluster, configs, partitions)  # another worker may just have made them
            return set()
        brokers = listing.brokers
        copies = replication_factor(len(brokers), lambda: _default_replication(admin, brokers))
        if missing:
            _require_created(_request_topics(admin, missing, partitions, copies), partitions)
        if wider := [NewPartitions(name, partitions) for name in short]:
            _require_created(admin.create_partitions(wider, request_timeout=REQUEST_SECONDS), partitions)
        # A client that asks for a topic before the brokers know of it waits seconds to ask again.
        deadline = time.monotonic() + REQUEST_SECONDS
        while True:
            listed = admin.list_topics(timeout=REQUEST_SECONDS).topics
            if all(_partition_count(listed, name) >= partitions for name in configs):
                _note_new(cluster, configs, partitions)
                return set(missing)
            if time.monotonic() > deadline:
                raise CutwaterError(f"Kafka at {cluster.bootstrap} does not list the topics that it created.")
            time.sleep(0.02)


def _note_new(cluster: Cluster, topics: Iterable[str], partitions: int) -> None:
    cluster.new_topics.update(dict.fromkeys(topics, (partitions, time.monotonic() + _SPREAD_SECONDS)))


def schedule_compaction(cluster: Cluster, topics: Sequence[str]) -> None:
    """Add HOURLY_COMPACTION to compacted topics that lack it, as release 0.1's do. Warns if refused."""
    wanted = [
        ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)
        for key, value in HOURLY_COMPACTION.items()
    ]
    changes = [
        ConfigResource(ConfigResource.Type.TOPIC, topic, incremental_configs=wanted)
        for topic, entries in TopicMetadata(cluster).configs(topics, REQUEST_SECONDS).items()
        if _lacks_schedule(entries)
    ]
    if not changes:
        return
    admin = cluster.admin()
    answers = admin.incremental_alter_configs(changes, request_timeout=REQUEST_SECONDS)
    if refused := [resource.name for resource, answer in answers.items() if answer.exception()]:
        log.warning(
            "%s may wait a week for compaction, and the cluster refused to change that. Have its "
            "administrator set segment.ms and max.compaction.lag.ms on the graph's compacted topics.",
            min(refused),
        )


def replication_factor(brokers: int, default: Callable[[], int | None]) -> int:
    """The cluster's default, unless that is still Kafka's single copy though there are brokers for more."""
    return min(brokers, _USUAL_REPLICATION) if brokers > 1 and default() == 1 else _CLUSTER_DEFAULT


def _default_replication(admin: AdminClient, brokers: Iterable[int]) -> int | None:
    """The broker's default.replication.factor, or None if it cannot be read."""
    broker = ConfigResource(ConfigResource.Type.BROKER, str(min(brokers)))
    answer = admin.describe_configs([broker], request_timeout=REQUEST_SECONDS)[broker]
    entry = None if answer.exception() else answer.result().get("default.replication.factor")
    return int(entry.value) if entry and entry.value else None


def _request_topics(
    admin: AdminClient, configs: Mapping[str, Config], partitions: int, copies: int
) -> dict[str, Future]:
    """Ask for the topics, and again with fewer settings for those whose settings are refused."""

    def request(configs: Mapping[str, Config], validate_only: bool = False) -> dict[str, Future]:
        wanted = [NewTopic(name, partitions, copies, config=dict(config)) for name, config in configs.items()]
        return admin.create_topics(wanted, request_timeout=REQUEST_SECONDS, validate_only=validate_only)

    outcomes = request(configs)
    refused = sorted(name for name, outcome in outcomes.items() if _is_refused(outcome))
    while refused:
        name, config = refused[0], configs[refused[0]]
        alike, refused = (
            [n for n in refused if configs[n] == config],
            [n for n in refused if configs[n] != config],
        )
        # Only compaction is needed. A cluster's message need not name the setting, so each is tried in turn.
        kept = {key: value for key, value in config.items() if value == "compact"}
        for key, value in config.items():
            if not _is_refused(request({name: kept | {key: value}}, validate_only=True)[name]):
                kept[key] = value
        outcomes |= request(dict.fromkeys(alike, kept))
        if (dropped := config.keys() - kept) and not outcomes[name].exception():
            settings = ", ".join(f"{key}={config[key]}" for key in sorted(dropped))
            topics = name + f" and {len(alike) - 1:,} more" * (len(alike) > 1)
            log.warning("The cluster refuses %s for %s, so its own defaults apply.", settings, topics)
    return outcomes


def _is_refused(outcome: Future) -> bool:
    return (failure := outcome.exception()) is not None and failure.args[0].code() in _SETTINGS_REFUSED


def _partition_count(listed: Mapping[str, Any], topic: str) -> int:
    return len(listed[topic].partitions) if topic in listed else 0


def _require_created(outcomes: Mapping[str, Future], partitions: int) -> None:
    """Raise if a request failed, unless another worker had just done the same."""
    for name, outcome in outcomes.items():
        failure = outcome.exception()
        if failure and failure.args[0].code() not in _CREATED_ALREADY:
            width = f" with {partitions} Kafka partitions" * (partitions > 1)
            raise CutwaterError(
                f"Cannot create the topic {name}{width}: {one_line(failure.args[0])}. "
                "Have the cluster's administrator create it, or allow it."
            )


def _lacks_schedule(entries: Mapping[str, ConfigEntry]) -> bool:
    """Whether a topic is compacted, and no administrator has chosen how often."""
    own = {
        key: entry.value
        for key, entry in entries.items()
        if ConfigSource(entry.source) is ConfigSource.DYNAMIC_TOPIC_CONFIG
    }
    is_chosen = own.keys() & HOURLY_COMPACTION or int(own.get("min.compaction.lag.ms") or 0) > HOUR_MS
    return own.get("cleanup.policy") == "compact" and not is_chosen
