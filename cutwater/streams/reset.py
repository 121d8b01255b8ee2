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
from cutwater.kafka.ownership import Owner, Ownership
from cutwater.kafka.provisioning import await_listing
from cutwater.kafka.reader import Reader
from cutwater.kafka.reset_marks import mark_reset
from cutwater.schemas.topics import Topics
from cutwater.state.rocksdb.database import DamagedState, open_database, rocksdb_errors

_SESSION_SECONDS = 7.0
"""How long a killed agent can stay in the consumer group."""
_OWN_FOLDER = re.compile(r"(shard|worker)-[0-9]+")
_OWN_FILE = re.compile(r"lock|LOCK|CURRENT|IDENTITY|(MANIFEST|OPTIONS)-[0-9]+|[0-9]{6,}\.(sst|blob|log)")
_GONE_ALREADY = KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.GROUP_ID_NOT_FOUND


class ResetPlan(NamedTuple):
    cluster: Cluster
    topics: Topics
    outputs: list[str]
    has_group: bool
    folders: list[Path]
    left: list[str]
    """What has one of the graph's names, and may be another program's."""
    loss: str | None
    """Why the input cannot give the graph again, if it cannot."""


def plan_reset(cluster: Cluster, topics: Topics, state_dir: Path) -> ResetPlan:
    """List what a reset deletes. Only what is shown to be the graph's counts, whatever its name."""
    _require_no_agent(cluster, topics)
    folders = sorted(filter(_is_own_folder, (state_dir.absolute() / topics.name).glob("*-*")))
    with Reader.open(cluster, topics) as reader:
        ownership = Ownership(reader)
        others = topics.commits, topics.rejected, topics.edges, topics.control, topics.routed
        named = (
            each for each in sorted(reader.metadata.names()) if topics.holds_graph(each) or each in others
        )
        owners = {topic: ownership.owner_of(topic) for topic in named}
        outputs = [topic for topic, owner in owners.items() if owner is Owner.GRAPH]
        left = [f"the topic {topic}" for topic in owners if topic not in outputs]
        group_owner = ownership.owner_of_group()
        left += [f"the consumer group {topics.group}"] * (group_owner in (Owner.SHARED, Owner.OTHER))
        loss = _loss(reader) if outputs else None
        return ResetPlan(cluster, topics, outputs, group_owner is Owner.GRAPH, folders, left, loss)


def _is_own_folder(folder: Path) -> bool:
    """--state-dir may hold anything else, even under such a name. Ours have a lock, or RocksDB's files."""
    if not (_OWN_FOLDER.fullmatch(folder.name) and folder.is_dir()):
        return False
    with rocksdb_errors(folder):
        names = {each.name for each in folder.iterdir()}
    return not names or any(map(_OWN_FILE.fullmatch, names))


def _loss(reader: Reader) -> str | None:
    topic, (starts, _), last = reader.topics.events, reader.input_watermarks(), None
    with suppress(CutwaterError):  # a commit that cannot be read is a reason to reset
        last = reader.newest_commit()
    has_lost_input = last and (last.gaps or not last.matches_input(reader.metadata.id(topic)))
    if not starts or any(starts) or has_lost_input:
        return f"{topic} no longer has its first events. Their edges will be lost."
    if reader.metadata.is_compacted(topic):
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
    if plan.outputs:
        mark_reset(plan.cluster, plan.topics)
    # The commits go before the parts, so that no reader or agent ever finds a commit whose parts are gone.
    # They may be all that tells whose the group and `NAME.edges` are, so those go before them.
    if plan.has_group:
        admin = plan.cluster.admin()
        _await(ask_coordinator(admin.delete_consumer_groups, plan.topics.group, REQUEST_SECONDS), "group")
    first = plan.topics.edges, plan.topics.commits
    for each in first:
        _delete_topics(plan.cluster, [topic for topic in plan.outputs if topic == each])
    _delete_topics(plan.cluster, [topic for topic in plan.outputs if topic not in first])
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
    await_listing(admin, topics, lambda count: count == 0, "deleted")


def _await(outcomes: Mapping[str, Future], kind: str) -> None:
    for name, outcome in outcomes.items():
        if (failure := outcome.exception()) and failure.args[0].code() not in _GONE_ALREADY:
            raise CutwaterError(
                f"Cannot delete the {kind} {name}: {failure.args[0].str().rstrip('.')}. "
                "Have the cluster's administrator allow it, and run this again."
            )
