"""Making a graph's topics."""

from cutwater.errors import CutwaterError
from cutwater.schemas.cluster import HOUR_MS, HOURLY_COMPACTION, INPUT_CONFIG, Cluster
from cutwater.schemas.commits import Commit, Part
from cutwater.schemas.reader import Reader
from cutwater.schemas.settings import Settings
from cutwater.schemas.topics import Topics

_WEEK_MS = 7 * 24 * HOUR_MS

COMPACTED = {
    "cleanup.policy": "compact",
    "retention.ms": "-1",
    "min.compaction.lag.ms": str(HOUR_MS),
    "delete.retention.ms": str(_WEEK_MS),
    **HOURLY_COMPACTION,
}
_EXPIRING = {"cleanup.policy": "delete"}
_BRIEF = _EXPIRING | {"retention.ms": str(HOUR_MS), "segment.ms": str(HOUR_MS // 4)}


def create_graph_topics(cluster: Cluster, topics: Topics, shards: int = 1) -> None:
    """All but the parts, which wait until the owner has settled k."""
    narrow = {topics.events: INPUT_CONFIG, topics.commits: COMPACTED, topics.rejected: _EXPIRING}
    if shards == 1:
        cluster.create_topics(narrow | {topics.control: _EXPIRING})
    else:
        cluster.create_topics(narrow)
        cluster.create_topics(
            {topics.control: _EXPIRING, topics.routed: _BRIEF, topics.replicas: COMPACTED}, shards
        )


def create_parts(cluster: Cluster, reader: Reader, settings: Settings, shard: int) -> None:
    """For a graph with no commit. Parts that an administrator made are used as they are, if empty."""
    parts = reader.topics.parts(settings.k)
    made = cluster.create_topics(dict.fromkeys(parts, COMPACTED), settings.shards)
    for topic in parts:
        if topic not in made and len(set(reader.bounds(topic, shard))) > 1:
            raise CutwaterError(
                f"{topic} holds records, but {reader.topics.commits} has no commit: it was deleted or made "
                f"anew, or an earlier graph had this name. {reader.topics.way_past_lost_output}"
            )


def widened_parts(cluster: Cluster, reader: Reader, last: Commit, k: int) -> tuple[Part, ...]:
    """The commit's parts, and empty ones up to k. A topic that an earlier resize dropped is used again."""
    added = reader.topics.parts(k)[len(last.parts) :]
    cluster.create_topics(dict.fromkeys(added, COMPACTED), last.settings.shards)
    return *last.parts, *(Part(offset=reader.bounds(topic, last.shard)[1]) for topic in added)
