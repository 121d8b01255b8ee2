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
        agents = _GroupMonitor(cluster, topics)
        while not agents.has_agent():
            time.sleep(_POLL_SECONDS)
        end = reader.watermarks(topics.control, 0)[1]
        before = _await(reader, agents, end, "Waiting for the agent", progress)
        command = command_for(before)
        task = task_for(command, before.settings)
        Ownership(reader).require_topics(topics.parts(task.settings.k)[before.settings.k :])
        title = f"Resizing to {task.settings.k:,} parts" if task.kind == "resize" else "Rebalancing"
        offset, agents.sent_kind = _send(cluster, topics, command), task.kind
        after = _await(reader, agents, offset + 1, title, progress)
    if after.commits[0].tasks == before.commits[0].tasks:
        raise CutwaterError(f"The agent of {topics.name} refused the {task.kind}. Its log says why.")
    if (after.settings.k, after.settings.algorithm) != (task.settings.k, task.settings.algorithm):
        raise CutwaterError(f"Another command for {topics.name} ran meanwhile. See `cutwater status`.")
    return before, after


class _GroupMonitor:
    """Watches the graph's consumer group, so that a command does not wait for an agent that has gone."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._topics = cluster, topics
        self._seen_at, self._asked_at = time.monotonic(), -math.inf
        self.sent_kind: str | None = None
        """"resize" or "rebalance", once the command has been written."""

    def has_agent(self) -> bool:
        """Whether the group has a member. Raises CutwaterError after _STARTING_SECONDS with none."""
        if time.monotonic() - self._asked_at > _GROUP_CHECK_SECONDS:
            count, self._asked_at = count_agents(self._cluster, self._topics), time.monotonic()
            if count:
                self._seen_at = self._asked_at
            elif self._asked_at - self._seen_at > _STARTING_SECONDS:
                raise CutwaterError(self._absence())
        return self._seen_at == self._asked_at

    def _absence(self) -> str:
        name = self._topics.name
        if self.sent_kind:
            return (
                f"The agent of {name} has stopped before the end of the {self.sent_kind}. Its log says why. "
                f"The command is stored, and `cutwater run {name}` finishes it."
            )
        return (
            f"No agent of {name} is running, and it is the agent that does the work. "
            f"Start `cutwater run {name}`, and try again. Nothing was changed."
        )


def _send(cluster: Cluster, topics: Topics, command: Command) -> int:
    """Write the command to `NAME.control`, and return its offset."""
    producer, sent = cluster.producer({"message.timeout.ms": int(REQUEST_SECONDS * 1000)}), list[Record]()
    produce(producer, topics.control, encode_command(command), None, 0, lambda _, each: sent.append(each))
    producer.flush()
    if sent[0].error():
        raise KafkaException(sent[0].error())
    return int(sent[0].offset())


def _await(
    reader: Reader, agents: _GroupMonitor, control_offset: int, title: str, progress: Progress
) -> CommitSet:
    with progress(title, 1, "") as report:
        while not ((commit_set := reader.newest_commit_set()) and commit_set.has_completed(control_offset)):
            if commit_set and commit_set.task:
                report(commit_set.task_share)
            agents.has_agent()
            time.sleep(_POLL_SECONDS)
    return commit_set
