"""Repairs orphan records: those that follow the last commit on a topic, and that no commit record covers.

Kafka itself can leave some. A delayed commit request that arrives after its own retry commits whatever the
next transaction has written by then (KAFKA-17754).
"""

import logging

from cutwater.kafka.reader import Reader, keys_and_values
from cutwater.partitioners.engine import Engine
from cutwater.schemas.changes import HAS_PROPS
from cutwater.schemas.commits import Commit
from cutwater.schemas.part_records import PartRecords, keys_of, value_of
from cutwater.schemas.vertex_records import VertexRecords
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
        if end > unread:
            start = max(part.offset, *reader.metadata.starts([(topic, commit.shard)]))
            for records in reader.read_range(topic, commit.shard, start, end):
                orphans.setdefault(number, set()).update(filter(None, (each.key() for each in records)))
    return {number: keys for number, keys in orphans.items() if keys}


def vertex_repairs(reader: Reader, commit: Commit) -> VertexRecords | None:
    """Records that undo the orphans on `NAME.vertices`, whose earlier values are read back from the topic."""
    if not (state := commit.vertex_topic):
        return None
    topic = reader.topics.vertices
    values: dict[bytes, bytes | None] = {}
    end = reader.watermarks(topic, commit.shard)[1]
    for records in reader.read_range(topic, commit.shard, state.offset, end):
        values |= dict.fromkeys(filter(None, keys_and_values(records)[0]))
    for records in reader.read_vertices(commit, 0) if values else ():
        values |= {each.key(): each.value() for each in records if each.key() in values}
    return VertexRecords(list(values), list(values.values()), state)


def part_repairs(orphans: dict[int, set[bytes]], engine: Engine, store: Store) -> list[PartRecords]:
    """Records that give each of these keys the value that it had at the last commit."""
    log.warning("Undoing records of %d parts that no commit covers.", len(orphans))
    values: dict[int, dict[bytes, bytes | None]] = {part: dict.fromkeys(orphans[part]) for part in orphans}
    for edges in engine.assignment():
        rows = zip(keys_of(edges).split(), edges.new.tolist(), edges.flags.tolist(), strict=True)
        for key, part, flags in rows:
            if key in values.get(part, ()):
                values[part][key] = value_of(key, store.props(part, key)) if flags & HAS_PROPS else key
    return [PartRecords(part, list(each), list(each.values()), 0, 0) for part, each in values.items()]
