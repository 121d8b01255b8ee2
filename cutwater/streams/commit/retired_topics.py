"""Finds the records of deleted edges and vertices on a `NAME.edges` or `NAME.vertices` that is off."""

import itertools
from collections.abc import Generator, Sequence
from contextlib import suppress

from cutwater.kafka.reader import Reader, keys_and_values
from cutwater.partitioners.engine import Engine
from cutwater.schemas.records.part_records import ForeignRecord, keys_of
from cutwater.schemas.records.vertex_records import read_masters
from cutwater.streams.commit.repair import find_edges
from cutwater.streams.config import WorkerConfig


def stale_keys(
    config: WorkerConfig, shard: int, engine: Engine, topics: Sequence[str]
) -> Generator[tuple[str, list[bytes]], None, None]:
    """Read the shard's share of the topics, and yield each chunk's topic and its keys that are gone."""
    with Reader.open(config.cluster, config.topics) as reader:
        for topic in filter(reader.partitions, topics):
            absent = _absent_edges if topic == config.topics.edges else _absent_vertices
            for records in reader.read_kept(topic, shard):
                yield topic, absent(engine, set(filter(None, itertools.compress(*keys_and_values(records)))))


def _absent_edges(engine: Engine, keys: set[bytes]) -> list[bytes]:
    return list(keys.difference(keys_of(find_edges(engine, keys)).split()))


def _absent_vertices(engine: Engine, keys: set[bytes]) -> list[bytes]:
    with suppress(ForeignRecord):  # another program has taken to writing there
        ids, text, *_ = read_masters(listed := list(keys), [None] * len(keys))
        return list(itertools.compress(listed, engine.graph.find_slots(ids, text) < 0))
    return []
