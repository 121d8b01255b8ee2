"""Deletes a graph's output topics and state. If that is interrupted, running it again finishes it."""

import re
import shutil
import time
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from confluent_kafka import KafkaError

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster
from cutwater.kafka.metadata import ask_coordinator, count_agents
from cutwater.kafka.reader import Reader
from cutwater.schemas.topics import Topics
from cutwater.state.rocksdb.database import DamagedState, open_database, rocksdb_errors

_SESSION_SECONDS = 7.0
"""How long a killed agent can stay in the consumer group."""
_OWN_FOLDER = re.compile(r"(shard|worker)-[0-9]+")
_GONE_ALREADY = KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.GROUP_ID_NOT_FOUND


class ResetPlan(NamedTuple):
    cluster: Cluster
    topics: Topics
    outputs: list[str]
    folders: list[Path]
    loss: str | None
    """Why the input cannot give the graph again, if it cannot."""


def plan_reset(cluster: Cluster, topics: Topics, state_dir: Path) -> ResetPlan:
    """List what a reset deletes. Only our own folders count, as --state-dir may hold anything else."""
    _require_no_agent(cluster, topics)
    named = topics.commits, topics.rejected, topics.vertices, topics.control, topics.routed, topics.replicas
    existing = cluster.admin().list_topics(timeout=REQUEST_SECONDS).topics
    outputs = sorted(topic for topic in existing if topic in named or topics.is_part(topic))
    folders = (state_dir.absolute() / topics.name).glob("*-*")
    folders = (each for each in folders if _OWN_FOLDER.fullmatch(each.name) and each.is_dir())
    with Reader.open(cluster, topics) as reader:
        return ResetPlan(cluster, topics, outputs + _edge_topic(reader), sorted(folders), _loss(reader))


def _edge_topic(reader: Reader) -> list[str]:
    """`NAME.edges`, if a commit says that it is the graph's. It may be a user's own topic."""
    with suppress(CutwaterError):
        ids = [each.edge_topic.id for each in reader.newest_commits().values() if each.edge_topic]
        if ids and reader.metadata.id(reader.topics.edges) in ids:
            return [reader.topics.edges]
    return []


def _loss(reader: Reader) -> str | None:
    topic, (starts, _), last = reader.topics.events, reader.input_watermarks(), None
    with suppress(CutwaterError):  # a commit that cannot be read is a reason to reset
        last = reader.newest_commit()
    has_lost_input = last and (last.gaps or not last.matches_input(reader.metadata.id(topic)))
    if not starts or any(starts) or has_lost_input:
        return f"{topic} no longer has its first events. Their edges will be lost."
    if any(cleanup.compacts for cleanup in reader.metadata.cleanups([topic]).values()):
        return f"{topic} is compacted, and keeps only each key's last event. Others' edges will be lost."
    return (
        "The graph was restored, and its input lacks those edges. They will be lost."
        if last and last.restored
        else None
    )


def apply_reset(plan: ResetPlan) -> None:
    _require_no_agent(plan.cluster, plan.topics)  # one may have started while the question was open
    for folder in plan.folders:
        for database in [folder] if folder.name.startswith("shard") else folder.glob("shard-*"):
            with suppress(DamagedState):
                open_database(database).close()  # refused if an agent of another cluster has it
    # The commits go before the parts, so that no reader or agent ever finds a commit whose parts are gone.
    # Only they tell whose `NAME.edges` is, so that goes before them.
    first = plan.topics.edges, plan.topics.commits
    for each in first:
        _delete_topics(plan.cluster, [topic for topic in plan.outputs if topic == each])
    _delete_topics(plan.cluster, [topic for topic in plan.outputs if topic not in first])
    admin = plan.cluster.admin()
    _await(ask_coordinator(admin.delete_consumer_groups, plan.topics.group, REQUEST_SECONDS), "group")
    for folder in plan.folders:
        with rocksdb_errors(folder):
            shutil.rmtree(folder)
        with suppress(OSError):  # it is not empty
            folder.parent.rmdir()


def _require_no_agent(cluster: Cluster, topics: Topics) -> None:
    deadline = time.monotonic() + _SESSION_SECONDS
    while count_agents(cluster, topics):
        if time.monotonic() > deadline:
            raise CutwaterError(f"An agent of {topics.name} is running. Stop it first. Nothing was deleted.")
        time.sleep(0.2)


def _delete_topics(cluster: Cluster, topics: list[str]) -> None:
    if not topics:
        return
    admin = cluster.admin()
    _await(admin.delete_topics(topics, request_timeout=REQUEST_SECONDS), "topic")
    # An agent that starts at once must not be told that they still exist.
    deadline = time.monotonic() + REQUEST_SECONDS
    while admin.list_topics(timeout=REQUEST_SECONDS).topics.keys() & topics:
        if time.monotonic() > deadline:
            raise CutwaterError(f"Kafka at {cluster.bootstrap} still lists the topics that it deleted.")
        time.sleep(0.02)


def _await(outcomes: Mapping[str, Future], kind: str) -> None:
    for name, outcome in outcomes.items():
        if (failure := outcome.exception()) and failure.args[0].code() not in _GONE_ALREADY:
            raise CutwaterError(
                f"Cannot delete the {kind} {name}: {failure.args[0].str().rstrip('.')}. "
                "Have the cluster's administrator allow it, and run this again."
            )
