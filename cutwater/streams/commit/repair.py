"""Repairs orphan records: those that follow the last commit on a topic, and that no commit record covers.

Kafka itself can leave some. A delayed commit request that arrives after its own retry commits whatever the
next transaction has written by then (KAFKA-17754).
"""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from cutwater.kafka.reader import Reader
from cutwater.partitioners.engine import Engine
from cutwater.schemas.changes import HAS_PROPS, ChangeBatch
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.record_batch import records_of
from cutwater.schemas.records.commits import Commit
from cutwater.schemas.records.part_records import PartRecords, decode_keys, keys_of, records_by_part
from cutwater.schemas.records.vertex_records import VertexRecords
from cutwater.state.rocksdb.store import Store
from cutwater.streams.topic_guard import lost_topic

log = logging.getLogger(__name__)


def orphan_keys(reader: Reader, commit: Commit) -> dict[int, set[bytes]]:
    """The keys of each part's orphan records. Call it after the fence, which settles where topics end."""
    orphans: dict[int, set[bytes]] = {}
    covered = {(reader.topics.part(i), commit.shard): part.offset for i, part in enumerate(commit.parts)}
    for number, (part, end) in enumerate(zip(commit.parts, reader.metadata.fresh_ends(covered), strict=True)):
        topic = reader.topics.part(number)
        if end < part.offset:
            raise lost_topic(reader.topics, topic)
        unread = part.offset + 1 if part.offset else 0  # a marker follows the commit's last record
        if end > unread and (keys := keys_after(reader, topic, commit.shard, part.offset, end)):
            orphans[number] = keys
    return orphans


def keys_after(reader: Reader, topic: str, shard: int, covered: int, end: int | None = None) -> set[bytes]:
    """The keys of a shard's records on a topic, from the offset that a commit has `covered` it to."""
    return {
        each.key() for chunk in reader.read_kept(topic, shard, covered, end) for each in chunk if each.key()
    }


def vertex_repairs(reader: Reader, commit: Commit) -> VertexRecords | None:
    """Records that undo the orphans on `NAME.vertices`, whose earlier values are read back from the topic."""
    if not (state := commit.vertex_topic):
        return None
    values = dict.fromkeys(keys_after(reader, reader.topics.vertices, commit.shard, state.offset))
    for records in reader.read_vertices(commit, 0) if values else ():
        values |= {each.key(): each.value() for each in records if each.key() in values}
    return VertexRecords(list(values), list(values.values()), state)


def part_repairs(orphans: dict[int, set[bytes]], engine: Engine, store: Store) -> list[PartRecords]:
    """Records that give each of these keys the value that it had at the last commit."""
    log.warning("Undoing records of %d parts that no commit covers.", len(orphans))
    values: dict[int, dict[bytes, bytes | None]] = {part: dict.fromkeys(orphans[part]) for part in orphans}
    for parts in published_records(find_edges(engine, set().union(*orphans.values())), store):
        for part, keys, published, *_ in parts:
            own = values.get(part, {})
            own |= {key: value for key, value in zip(keys, published, strict=True) if key in own}
    return [PartRecords(part, list(each), list(each.values()), 0, 0) for part, each in values.items()]


def find_edges(engine: Engine, keys: Iterable[bytes]) -> ChangeBatch:
    """The engine's edges that these keys name. A key that is no edge names none."""
    named, _ = decode_keys(records_of(keys := list(keys), keys))
    return engine.graph.placements_among(named)


def published_records(edges: ChangeBatch, store: Store) -> Iterator[list[PartRecords]]:
    """Yield the parts' records for these placements, with about BATCH_BYTES of props at a time."""
    keys, start, no_gains = keys_of(edges), 0, np.zeros((2, edges.new.max(initial=0) + 1), np.int64)
    rows = np.flatnonzero(edges.flags & HAS_PROPS)
    with_props = zip(rows.tolist(), keys.take(rows), strict=True)
    while start < edges.size:
        props, room, end = {}, BATCH_BYTES, edges.size
        for row, key in with_props:
            props[row - start] = content = store.props(int(edges.new[row]), key)
            if (room := room - len(content)) <= 0:
                end = row + 1
                break
        own = slice(start, end)
        yield records_by_part(edges.rows(own), keys.rows(own), no_gains, props, [])
        start = end
