"""Creates a graph's topics with the settings that each needs, and updates those of older releases."""

import difflib
import logging
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Future
from typing import Any

from confluent_kafka import KafkaError
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource
from confluent_kafka.cimpl import NewPartitions, NewTopic

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster, Config, one_line
from cutwater.kafka.metadata import TopicMetadata, find_graphs
from cutwater.kafka.ownership import OTHER_NAME, TOPIC_MARK, Ownership
from cutwater.kafka.reader import Reader
from cutwater.schemas.records.commits import Commit, Part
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
EXPIRY = {"retention.ms": str(7 * 24 * HOUR_MS), "segment.ms": str(6 * HOUR_MS)}
"""Kafka deletes a segment once its newest record has expired, so a record stays for the sum of these."""
EXPIRING = {"cleanup.policy": "delete", **EXPIRY}
_SHORT_LIVED = EXPIRING | {"retention.ms": str(HOUR_MS), "segment.ms": str(HOUR_MS // 4)}

_SPREAD_SECONDS = 5.0
"""How long the other brokers get to learn of a topic that one of them lists."""
_USUAL_REPLICATION, _CLUSTER_DEFAULT = 3, -1
_CREATED_ALREADY = KafkaError.TOPIC_ALREADY_EXISTS, KafkaError.INVALID_PARTITIONS
_SETTINGS_REFUSED = KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG, KafkaError.INVALID_REQUEST


def create_input(cluster: Cluster, topics: Topics) -> None:
    """Create the graph's input topic if it is missing, and then warn, as the name may be a typo."""
    if provide_topics(cluster, topics, {topics.events: EXPIRING}):
        log.warning("%s", new_graph_notice(cluster, topics))


def new_graph_notice(cluster: Cluster, topics: Topics) -> str:
    near = difflib.get_close_matches(topics.name, find_graphs(cluster).keys() - {topics.name}, 1, 0.75)
    hint = f"Did you mean {near[0]}? " if near else ""
    return f"The graph {topics.name} is new on this cluster. {hint}`cutwater list` shows all its graphs."


def require_names(ownership: Ownership, shards: int, outputs: Sequence[str]) -> None:
    """Raise if another program has the group, a topic that any graph needs, or one of these `outputs`."""
    single, per_shard = _graph_configs(topics := ownership.topics, shards)
    only_read = {topics.events, *[topics.control] * bool(ownership.commits)}
    ownership.require_creatable(only_read)
    ownership.require_topics([each for each in (*single, *per_shard, *outputs) if each not in only_read])
    ownership.require_group()


def create_graph_topics(cluster: Cluster, topics: Topics, shards: int = 1) -> None:
    """Create every topic but the parts, which need k. `require_names` comes first."""
    single, per_shard = _graph_configs(topics, shards)
    if shards == 1:
        create_topics(cluster, _marked(single | per_shard))
    else:
        create_topics(cluster, _marked(single))
        create_topics(cluster, _marked(per_shard), shards)


def _graph_configs(topics: Topics, shards: int) -> tuple[dict[str, Config], dict[str, Config]]:
    """The settings of the topics with one Kafka partition, and of those with one for each shard."""
    exchange = {topics.routed: _SHORT_LIVED, topics.replicas: COMPACTED} if shards > 1 else {}
    single: dict[str, Config] = {
        topics.events: EXPIRING,
        topics.commits: COMPACTED,
        topics.rejected: EXPIRING,
    }
    return single, {topics.control: EXPIRING, **exchange}


def create_parts(reader: Reader, settings: Settings, shard: int) -> None:
    """Create the part topics of a graph with no commit, or use empty ones. `require_names` comes first."""
    parts = reader.topics.parts(settings.k)
    created = create_topics(reader.cluster, _marked(dict.fromkeys(parts, COMPACTED)), settings.shards)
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
    provide_topics(reader.cluster, reader.topics, dict.fromkeys(added, COMPACTED), last.settings.shards)
    return tuple(Part(offset=reader.watermarks(topic, last.shard)[1]) for topic in added)


def provide_topics(
    cluster: Cluster, topics: Topics, configs: Mapping[str, Config], partitions: int = 1
) -> set[str]:
    """Create the missing ones of a graph's topics, and return those. Raises if one is another program's."""
    with cluster.user_errors(), Reader.open(cluster, topics) as reader:
        Ownership(reader).require_topics(configs)
    return create_topics(cluster, _marked(configs), partitions)


def _marked(configs: Mapping[str, Config]) -> dict[str, Config]:
    return {topic: {**config, **TOPIC_MARK} for topic, config in configs.items()}


def create_topics(cluster: Cluster, configs: Mapping[str, Config], partitions: int = 1) -> set[str]:
    """Create the missing topics and return their names. Existing ones get more Kafka partitions if short."""
    admin = cluster.admin()
    with cluster.user_errors():
        listing = admin.list_topics(timeout=REQUEST_SECONDS)
        missing = {name: configs[name] for name in configs.keys() - listing.topics}
        short = [name for name in configs if 0 < _partition_count(listing.topics, name) < partitions]
        if missing:
            copies = replication_factor(admin, listing.brokers)
            _require_created(_request_topics(admin, missing, partitions, copies), partitions)
        if wider := [NewPartitions(name, partitions) for name in short]:
            _require_created(admin.create_partitions(wider, request_timeout=REQUEST_SECONDS), partitions)
        # A client that asks for a topic before the brokers know of it waits seconds to ask again.
        if missing or short:
            await_listing(admin, configs, lambda count: count >= partitions, "created")
    # Even those that were there may be new, if another worker has just made them.
    cluster.new_topics.update(dict.fromkeys(configs, (partitions, time.monotonic() + _SPREAD_SECONDS)))
    return set(missing)


def await_listing(
    admin: AdminClient, topics: Collection[str], is_right: Callable[[int], bool], change: str
) -> None:
    """Wait until the cluster lists the right number of Kafka partitions for each topic."""
    deadline = time.monotonic() + REQUEST_SECONDS
    while True:
        listed = admin.list_topics(timeout=REQUEST_SECONDS).topics
        if all(is_right(_partition_count(listed, topic)) for topic in topics):
            return
        if time.monotonic() > deadline:
            raise CutwaterError(f"Kafka's list of topics does not show that {min(topics)} was {change}.")
        time.sleep(0.02)


def schedule_compaction(cluster: Cluster, topics: Sequence[str]) -> None:
    """Add HOURLY_COMPACTION to those of the graph's own compacted topics that lack it. Warns if refused."""
    _add_settings(cluster, _lacking(cluster, topics, "compact", HOURLY_COMPACTION), HOURLY_COMPACTION)


def schedule_expiry(cluster: Cluster, ownership: Ownership) -> None:
    """Add EXPIRY to the topics of rejects, if they lack it and are the graph's alone. Warns if refused."""
    lacking = _lacking(
        cluster, [ownership.topics.rejected, ownership.topics.ingest_rejected], "delete", EXPIRY
    )
    _add_settings(cluster, list(filter(ownership.is_own, lacking)), EXPIRY)


def _lacking(cluster: Cluster, topics: Sequence[str], policy: str, settings: Config) -> list[str]:
    """The topics that were given this cleanup policy, and for which no administrator has chosen its times."""
    return [
        topic
        for topic, own in TopicMetadata(cluster).configs(topics, REQUEST_SECONDS, own=True).items()
        if own.get("cleanup.policy") == policy
        and own.keys().isdisjoint(settings)
        and int(own.get("min.compaction.lag.ms", 0)) <= HOUR_MS
    ]


def _add_settings(cluster: Cluster, topics: Sequence[str], settings: Config) -> None:
    if not topics:
        return
    entries = [ConfigEntry(*pair, incremental_operation=AlterConfigOpType.SET) for pair in settings.items()]
    changes = [
        ConfigResource(ConfigResource.Type.TOPIC, each, incremental_configs=entries) for each in topics
    ]
    admin = cluster.admin()
    answers = admin.incremental_alter_configs(changes, request_timeout=REQUEST_SECONDS)
    if refused := [resource.name for resource, answer in answers.items() if answer.exception()]:
        log.warning(
            "%s keeps old records for as long as the cluster's defaults say, and the cluster refused to "
            "change that. Have its administrator set %s on it, and on the graph's topics like it.",
            min(refused),
            " and ".join(f"{key}={value}" for key, value in settings.items()),
        )


def replication_factor(admin: AdminClient, brokers: Collection[int]) -> int:
    """The cluster's default, unless that is still Kafka's single copy though there are brokers for more."""
    if len(brokers) <= 1:
        return _CLUSTER_DEFAULT
    broker = ConfigResource(ConfigResource.Type.BROKER, str(min(brokers)))
    answer = admin.describe_configs([broker], request_timeout=REQUEST_SECONDS)[broker]
    entry = None if answer.exception() else answer.result().get("default.replication.factor")
    return min(len(brokers), _USUAL_REPLICATION) if entry and entry.value == "1" else _CLUSTER_DEFAULT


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
        alike = [each for each in refused if configs[each] == config]
        refused = [each for each in refused if configs[each] != config]
        # Only compaction is needed. A cluster's message need not name the setting, so each is tried in turn.
        kept = {key: value for key, value in config.items() if value == "compact"}
        for key, value in config.items():
            if not _is_refused(request({name: kept | {key: value}}, validate_only=True)[name]):
                kept[key] = value
        outcomes |= request(dict.fromkeys(alike, kept))
        if (dropped := config.keys() - kept - TOPIC_MARK.keys()) and not outcomes[name].exception():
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
            collides = failure.args[0].code() == KafkaError.TOPIC_EXCEPTION  # with one that the ACLs hide
            advice = OTHER_NAME if collides else "Have the cluster's administrator create it, or allow it."
            raise CutwaterError(
                f"Cannot create the topic {name}{width}: {one_line(failure.args[0])}. {advice}"
            )
