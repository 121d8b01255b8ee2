"""The client of a resize or a rebalance: it writes the control command, and waits until that is done."""

import math
import time
from collections.abc import Callable

from confluent_kafka import KafkaException

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster, produce
from cutwater.kafka.metadata import count_agents
from cutwater.kafka.ownership import Ownership
from cutwater.kafka.reader import Reader, Record
from cutwater.schemas.progress import Progress, no_progress
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.control import Command, encode_command
from cutwater.schemas.topics import Topics
from cutwater.streams.control.tasks import task_for

_POLL_SECONDS = 0.1
_GROUP_CHECK_SECONDS = 0.5
_STARTING_SECONDS = 10.0
"""How long the group may be empty, so that an agent that is starting or restarting has time to join."""
_NO_AGENT = (
    "No agent of {name} is running, and it is the agent that does the work. "
    "Start `cutwater run {name}`, and try again. Nothing was changed."
)
_STOPPED = (
    "The agent of {name} has stopped before the end of the {kind}. Its log says why. "
    "The command is stored, and `cutwater run {name}` finishes it."
)


def send_command(
    cluster: Cluster,
    topics: Topics,
    command_for: Callable[[CommitSet], Command],
    progress: Progress = no_progress,
) -> tuple[CommitSet, CommitSet]:
    """Send a command once earlier ones are done, and wait for it. Returns the commits before and after."""
    with cluster.connected(), Reader.open(cluster, topics) as reader:
        Ownership(reader).require_topics([topics.control])
        if not reader.partitions(topics.control):
            reader.require_commit_set()
        before = _await(
            reader, sum(reader.metadata.ends_of(topics.control)[:1]), "Waiting for the agent", progress
        )
        command = command_for(before)
        task = task_for(command, before.settings)
        Ownership(reader).require_topics(topics.parts(task.settings.k)[before.settings.k :])
        title = f"Resizing to {task.settings.k:,} parts" if task.kind == "resize" else "Rebalancing"
        after = _await(reader, _send(cluster, topics, command) + 1, title, progress, task.kind)
    if after.commits[0].tasks == before.commits[0].tasks:
        raise CutwaterError(f"The agent of {topics.name} refused the {task.kind}. Its log says why.")
    if (after.settings.k, after.settings.algorithm) != (task.settings.k, task.settings.algorithm):
        raise CutwaterError(f"Another command for {topics.name} ran meanwhile. See `cutwater status`.")
    return before, after


def _send(cluster: Cluster, topics: Topics, command: Command) -> int:
    """Write the command to `NAME.control`, and return its offset."""
    producer, sent = cluster.producer({"message.timeout.ms": int(REQUEST_SECONDS * 1000)}), list[Record]()
    produce(producer, topics.control, encode_command(command), None, 0, lambda _, each: sent.append(each))
    producer.flush()
    if sent[0].error():
        raise KafkaException(sent[0].error())
    return int(sent[0].offset())


def _await(
    reader: Reader, control_offset: int, title: str, progress: Progress, sent_kind: str = ""
) -> CommitSet:
    """Wait until the commands before the offset are done, and if none is sent yet, until an agent is seen."""
    name, seen_at, asked_at, may_end = reader.topics.name, time.monotonic(), -math.inf, bool(sent_kind)
    with progress(title, 1, "") as report:
        while True:
            if time.monotonic() - asked_at > _GROUP_CHECK_SECONDS:
                count, asked_at = count_agents(reader.cluster, reader.topics), time.monotonic()
                if count:
                    seen_at, may_end = asked_at, True
                elif asked_at - seen_at > _STARTING_SECONDS:
                    raise CutwaterError(
                        (_STOPPED if sent_kind else _NO_AGENT).format(name=name, kind=sent_kind)
                    )
            if commit_set := reader.newest_commit_set():
                if may_end and commit_set.has_completed(control_offset):
                    return commit_set
                if commit_set.task:
                    report(commit_set.task_share)
            time.sleep(_POLL_SECONDS)
