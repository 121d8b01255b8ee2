"""Turns `NAME.edges` on and off, and makes it equal to the parts when a worker takes over a shard.

From then on the publisher keeps it so, since each commit's records follow from those of the parts.
"""

import itertools
import logging

from msgspec.structs import replace

from cutwater.errors import CutwaterError
from cutwater.kafka.provisioning import COMPACTED, provide_topics
from cutwater.kafka.reader import Reader
from cutwater.partitioners.engine import Engine
from cutwater.schemas.changes import no_changes
from cutwater.schemas.records.commits import Commit, EdgeTopicState
from cutwater.schemas.records.edge_records import EdgeRecords, edge_records
from cutwater.streams.commit.repair import find_edges, keys_after, published_records
from cutwater.streams.commit.retired_topics import stale_keys
from cutwater.streams.commit.transaction import Committer, Output
from cutwater.streams.config import WorkerConfig
from cutwater.streams.recovery import StateRestorer

log = logging.getLogger(__name__)


def open_edge_topic(restorer: StateRestorer, committer: Committer, last: Commit, engine: Engine) -> Commit:
    """Commit whatever the topic needs, and return the newest commit. The engine must be at `last`."""
    config, reader, store = restorer.config, restorer.reader, restorer.store

    def commit(state: EdgeTopicState, records: EdgeRecords | None = None) -> Commit:
        config.raise_if_stopped()
        draft = replace(last, number=last.number + 1, edge_topic=state)
        return committer.commit(draft, Output([], [], no_changes(), [], edges=records))

    state = last.edge_topic
    if not (last.keeps_edges if config.edges is None else config.edges):
        return commit(replace(state, state="off")) if state and last.keeps_edges else last
    if not (state and state.id == reader.metadata.id(config.topics.edges)):
        state = _create(config, reader, last)
    restorer.guard.admit_edges()
    committer.refresh_metadata()
    if last.number < 0:  # a new shard has no edges, and its first commit is yet to come
        return replace(last, edge_topic=replace(state, state="whole"))
    if state.state == "whole":
        if not (orphans := keys_after(reader, config.topics.edges, last.shard, state.offset)):
            return last
        log.warning("Undoing records of %s that no commit covers.", config.topics.edges)
        parts = list(itertools.chain(*published_records(find_edges(engine, orphans), store)))
        return commit(state, edge_records(parts, list(orphans.difference(*(part.keys for part in parts)))))
    state = replace(state, state="filling")
    with config.progress(f"Filling {config.topics.edges}", last.edges, "edges") as report:
        # The edges that were deleted while the topic was off get their tombstones first.
        done, stale = 0, stale_keys(config, last.shard, engine, [config.topics.edges])
        tombstones = (edge_records([], keys) for _, keys in stale if keys)
        live = (each for edges in engine.graph.assignment() for each in published_records(edges, store))
        for records in itertools.chain(tombstones, (edge_records(each, []) for each in live)):
            last = commit(state, records)
            state = last.edge_topic or state
            report(done := done + len(records.keys) - records.values.count(None))
    return commit(replace(state, state="whole"))


def _create(config: WorkerConfig, reader: Reader, last: Commit) -> EdgeTopicState:
    """Create the topic, or adopt an empty one. Other shards may have begun on their own Kafka partitions."""
    topic, shards = config.topics.edges, last.settings.shards
    width = reader.partitions(topic)
    for partition in range(width) if width < shards else [last.shard, *range(shards, width)]:
        if reader.has_records(topic, partition):
            raise CutwaterError(
                f"{topic} holds records that this graph did not write. Delete it, or run with --no-edges."
            )
    if last.edge_topic and last.edge_topic.state == "whole":
        log.warning("%s was deleted, and is written again. Its readers must start again, empty.", topic)
    provide_topics(config.cluster, config.topics, {topic: COMPACTED}, shards)
    return EdgeTopicState(reader.metadata.ids([topic])[topic], 0, "filling")
