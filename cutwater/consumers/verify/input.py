"""Replays the input into the oracle, as far as each shard's commit covers it."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from cutwater.consumers.verify.oracle import History, split
from cutwater.consumers.verify.verdict import Verdict
from cutwater.kafka.reader import Reader, Record, keys_and_values
from cutwater.schemas import event_json
from cutwater.schemas.commits import Offsets, padded
from cutwater.schemas.events import DELETE_VERTEX, EventBatch
from cutwater.schemas.progress import Progress
from cutwater.schemas.routed_chunks import block_end, router_of
from cutwater.schemas.shards import shard_of


def read_input(reader: Reader, verdict: Verdict, progress: Progress) -> list[list[History]] | None:
    """Return a history for each shard and Kafka partition, or None if some of the input is gone."""
    commits, topic = verdict.commit_set.commits, reader.topics.events
    partitions, shards = len(verdict.commit_set.input_offsets), len(commits)
    covered = list(zip(*(padded(commit.input_offsets, partitions) for commit in commits), strict=True))
    starts, ends = reader.input_watermarks()
    if not _is_whole(reader, commits[0].input_id, starts, ends, tuple(map(max, covered))):
        verdict.notes.append(
            f"{topic} no longer has its history, so the parts were checked only against the commit."
        )
        return None
    undirected = verdict.commit_set.settings.undirected
    histories = [[History(undirected, alone=partitions == 1) for _ in covered] for _ in commits]
    events, rejected, done = [0] * shards, [0] * shards, 0
    with progress("Reading the input", sum(map(max, covered)), "events") as report:
        for partition, limits in enumerate(covered):
            for records in _chunks(reader, partition, limits):
                batch, bad = event_json.decode(keys_and_values(records)[1])
                offset = records[0].offset()
                for shard, own in enumerate(_shares(batch, shards)):
                    if offset < limits[shard]:
                        histories[shard][partition].apply(own)
                        events[shard] += own.size - _counted_elsewhere(own, shard, shards)
                        rejected[shard] += len(bad) * (shard == router_of(partition, offset, shards))
                report(done := done + len(records))
    for commit in commits:
        verdict.compare("events", commit.totals.events, events[commit.shard])
        verdict.compare("rejected records", commit.rejected, rejected[commit.shard])
    offsets = padded(verdict.commit_set.input_offsets, len(ends))
    ranges = enumerate(zip(offsets, ends, strict=False))
    if any(next(reader.read_range(topic, partition, *bounds), None) for partition, bounds in ranges):
        verdict.notes.append(f"{topic} has events that came after this commit.")
    return histories


def _is_whole(reader: Reader, input_id: str, starts: Offsets, ends: Offsets, offsets: Offsets) -> bool:
    metadata, topic = reader.metadata, reader.topics.events
    is_another = input_id and metadata.ids([topic]).get(topic) != input_id
    is_truncated = any(s > 0 or e < o for s, e, o in zip(starts, ends, offsets, strict=False))
    is_compacted = any(cleanup.compacts for cleanup in metadata.cleanups([topic]).values())
    return not (is_another or is_truncated or is_compacted or len(ends) < len(offsets))


def _chunks(reader: Reader, partition: int, limits: Sequence[int]) -> Iterator[list[Record]]:
    """Chunks that lie within one block, and on one side of each shard's limit."""
    for start, end in itertools.pairwise(sorted({0, *limits})):
        for records in reader.read_range(reader.topics.events, partition, start, end):
            if block_end(records[0].offset()) > records[-1].offset():
                yield records
            else:
                blocks = itertools.groupby(records, lambda record: block_end(record.offset()))
                yield from (list(block) for _, block in blocks)


def _shares(events: EventBatch, shards: int) -> list[EventBatch]:
    return [events] if shards == 1 else [events.rows(np.array(rows, int)) for rows in split(events, shards)]


def _counted_elsewhere(events: EventBatch, shard: int, shards: int) -> int:
    """The vertex deletes that another shard counts."""
    deletes = events.rows(events.op == DELETE_VERTEX).events()
    return sum(shard_of(shards, each.src) != shard for each in deletes)
