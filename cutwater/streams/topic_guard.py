"""Stops a worker where going on would lose data: a topic is gone, was recreated, or would expire edges."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress

from confluent_kafka import KafkaException

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import REQUEST_SECONDS
from cutwater.kafka.metadata import TopicMetadata
from cutwater.schemas.records.commits import Commit
from cutwater.schemas.topics import Topics
from cutwater.streams.config import WorkerConfig

log = logging.getLogger(__name__)

CHECK_SECONDS = 10.0
"""How often a running worker checks all its topics."""
_BRIEF_SECONDS = 1.0
"""How long such a check waits for Kafka."""
RECREATED, GONE = "was deleted and recreated", "is gone"


class TopicGuard:
    """Notes each topic's id when it first sees the topic, and raises CutwaterError if that ever changes."""

    def __init__(self, config: WorkerConfig) -> None:
        self._topics, self.metadata = config.topics, TopicMetadata(config.cluster)
        self._wants_vertices, self._is_sharded = config.vertices, config.shards > 1
        self._skips_gap, self._keeps_edges = config.skip_gap, False
        self._ids: dict[str, str] = {}
        self.compacted_topics = [config.topics.commits]
        """The topics that hold the graph, and so must never expire records."""
        self._checked_at = time.monotonic()

    @property
    def input_id(self) -> str:
        return self._ids[self._topics.events]

    def origin(self) -> str:
        """The ids of the cluster and of `NAME.commits`, which tie a state folder to this graph."""
        return f"{self.metadata.cluster_id()}/{self._ids[self._topics.commits]}"

    def admit(self, k: int, newest: Commit | None) -> None:
        """Start guarding the topics of k parts. Those that the commit refers to must exist."""
        topics = self._topics
        compacted = [topics.commits, *topics.parts(k), *[topics.replicas] * self._is_sharded]
        dropped = set(filter(topics.is_part, self._ids)).difference(compacted)
        self._ids = {name: id for name, id in self._ids.items() if name not in dropped}
        if newest and newest.vertex_topic and self._wants_vertices is not False:
            compacted.append(topics.vertices)
        if newest and newest.input_id and not self._skips_gap:
            self._ids[topics.events] = newest.input_id
        self.compacted_topics = compacted + [topics.edges] * self._keeps_edges
        expiring = topics.rejected, topics.control, *[topics.routed] * self._is_sharded
        self._check_ids([topics.events, *expiring, *compacted], REQUEST_SECONDS)
        for topic in [*[topics.events] * (not self._skips_gap), *compacted] if newest else []:
            if topic not in self._ids:
                raise lost_topic(topics, topic, GONE)
        self._check_cleanups(REQUEST_SECONDS)

    def admit_edges(self) -> None:
        """Start guarding `NAME.edges` too."""
        self._keeps_edges = True
        self.compacted_topics = list({*self.compacted_topics, self._topics.edges})
        self._check_ids([self._topics.edges], REQUEST_SECONDS)
        self._check_cleanups(REQUEST_SECONDS)

    def warn_of_risks(self) -> None:
        """Warn of topic settings that may lose data, but may also be intended."""
        events, commits = self._topics.events, self._topics.commits
        found = self.metadata.configs([events, commits], REQUEST_SECONDS)
        if commits not in found:
            log.warning("Without DescribeConfigs on its topics, the agent cannot see if they expire edges.")
        if "compact" in found.get(events, {}).get("cleanup.policy", ""):
            log.warning("%s is compacted: an event is lost if another has its key before it is read.", events)

    def check_input(self) -> None:
        """Check that the input is still the topic that the commits' offsets refer to."""
        self._check_ids([self._topics.events], REQUEST_SECONDS)

    def check_if_due(self) -> None:
        if time.monotonic() - self._checked_at > CHECK_SECONDS:
            with suppress(KafkaException):  # an unreachable broker says nothing about the topics
                self._check_ids(list(self._ids), _BRIEF_SECONDS)
                self._check_cleanups(_BRIEF_SECONDS)
            self._checked_at = time.monotonic()

    def _check_ids(self, names: Sequence[str], seconds: float) -> None:
        known = {name: self._ids[name] for name in names if name in self._ids}
        for name, id in self.metadata.changed_among(known, seconds).items():
            raise lost_topic(self._topics, name, RECREATED if id else GONE)
        if unknown := [name for name in names if name not in known]:
            self._ids |= self.metadata.ids(unknown, seconds)

    def _check_cleanups(self, seconds: float) -> None:
        for topic, config in self.metadata.configs(self.compacted_topics, seconds).items():
            is_limited = any(int(config.get(key, -1)) >= 0 for key in ("retention.ms", "retention.bytes"))
            if is_limited and "delete" in config.get("cleanup.policy", ""):
                raise CutwaterError(
                    f"{topic} has a cleanup policy that deletes old records, and the graph would go with "
                    "them. Set its cleanup.policy to compact."
                )


def lost_topic(topics: Topics, topic: str, fate: str = f"{RECREATED}, or truncated") -> CutwaterError:
    """The error for a topic that has lost records, with advice that suits the topic."""
    if topic == topics.events:
        advice = f"It may have had events that were never read. {topics.lost_input_advice}"
    elif topic == topics.vertices:
        advice = f"The edges are unharmed. {topics.lost_vertices_advice}"
    elif topic == topics.edges:
        advice = (
            "The parts are unharmed. Start the agent again: it refills the topic if that is absent or empty."
        )
    elif topic in (topics.rejected, topics.control, topics.routed):
        advice = "The graph is unharmed. Start the agent again."
    else:
        advice = f"The graph is incomplete without it. {topics.lost_output_advice}"
    return CutwaterError(f"The topic {topic} {fate}. {advice}")
