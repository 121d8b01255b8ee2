"""Refusing to go on where that would lose data: topics that are gone, made anew, or set to expire edges."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress

from confluent_kafka import KafkaException

from cutwater.errors import CutwaterError
from cutwater.schemas.catalog import Catalog
from cutwater.schemas.cluster import REQUEST_SECONDS
from cutwater.schemas.commits import Commit
from cutwater.schemas.topics import Topics
from cutwater.streams.job import Job

log = logging.getLogger(__name__)

LOOK_SECONDS = 10.0
"""How often a running worker looks at all its topics."""
_GLANCE_SECONDS = 1.0
"""How long such a look waits for Kafka, and how long brokers get to agree that a topic has changed."""


class Watch:
    """Notes each topic's id when it first sees the topic, and holds the topic to it from then on."""

    def __init__(self, job: Job) -> None:
        self._topics, self._catalog = job.topics, Catalog(job.cluster)
        self._wants_vertices, self._is_sharded = job.vertices, job.shards > 1
        self._ids: dict[str, str] = {}
        self._lasting = [job.topics.commits]
        self._looked_at = time.monotonic()

    @property
    def input_id(self) -> str:
        return self._ids[self._topics.events]

    def origin(self) -> str:
        """What ties a state folder to these very topics."""
        return f"{self._catalog.cluster_id()}/{self._ids[self._topics.commits]}"

    def admit(self, k: int, newest: Commit | None) -> None:
        """Check the topics that exist, and that those which the commit rests on are among them."""
        topics = self._topics
        self._lasting = [topics.commits, *topics.parts(k), *[topics.replicas] * self._is_sharded]
        self._ids = {
            name: self._ids[name] for name in self._ids if name in self._lasting or not topics.is_part(name)
        }
        if newest and newest.vertex_topic and self._wants_vertices is not False:
            self._lasting.append(topics.vertices)
        if newest and newest.input_id:
            self._ids[topics.events] = newest.input_id
        passing = topics.rejected, topics.control, *[topics.routed] * self._is_sharded
        self._check_ids([topics.events, *passing, *self._lasting], REQUEST_SECONDS)
        for topic in [topics.events, *self._lasting] if newest else []:
            if topic not in self._ids:
                raise lost(topics, topic, "is gone")
        self._check_cleanups(REQUEST_SECONDS)

    def advise(self) -> None:
        """Say what may be a mistake, but need not be, and bring older topics' compaction up to date."""
        self._catalog.compact_hourly(self._lasting)
        events, commits = self._topics.events, self._topics.commits
        found = self._catalog.cleanups([events, commits])
        if commits not in found:
            log.warning("Without DescribeConfigs on its topics, the agent cannot see if they expire edges.")
        if events in found and found[events].compacts:
            log.warning("%s is compacted: an event is lost if another has its key before it is read.", events)

    def confirm_input(self) -> None:
        """What has been read so far came from the input that the commits are about."""
        self._check_ids([self._topics.events], REQUEST_SECONDS)

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._looked_at > LOOK_SECONDS

    def look(self) -> None:
        with suppress(KafkaException):  # a broker that is away is no sign of anything
            self._check_ids(list(self._ids), _GLANCE_SECONDS)
            self._check_cleanups(_GLANCE_SECONDS)
        self._looked_at = time.monotonic()

    def _check_ids(self, names: Sequence[str], seconds: float) -> None:
        for is_sure in False, True:
            found = self._catalog.ids(names, seconds)
            changed = [name for name in names if name in self._ids and self._ids[name] != found.get(name)]
            if not changed:
                self._ids.update(found)
                return
            if is_sure:
                raise lost(self._topics, changed[0], "was made anew" if changed[0] in found else "is gone")
            time.sleep(_GLANCE_SECONDS)

    def _check_cleanups(self, seconds: float) -> None:
        for topic, cleanup in self._catalog.cleanups(self._lasting, seconds).items():
            if cleanup.expires:
                raise CutwaterError(
                    f"{topic} has a cleanup policy that deletes old records, and the graph would go with "
                    "them. Set its cleanup.policy to compact."
                )


def lost(topics: Topics, topic: str, fate: str) -> CutwaterError:
    if topic == topics.events:
        way_out = f"Events may have gone unread with it. {topics.way_past_lost_input}"
    elif topic == topics.vertices:
        way_out = f"The edges are unharmed. {topics.way_past_lost_vertices}"
    elif topic in (topics.rejected, topics.control, topics.routed):
        way_out = "The graph is unharmed. Start the agent again."
    else:
        way_out = f"The graph is not whole without it. {topics.way_past_lost_output}"
    return CutwaterError(f"The topic {topic} {fate}. {way_out}")
