"""Replays the input into the oracle, from its start or a backup, as far as each shard's commit covers it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cutwater.consumers.verify.oracle import (
    Expected,
    LastEvents,
    Outcome,
    Times,
    expected_graph,
    key_of,
    owners,
)
from cutwater.consumers.verify.verdict import Verdict
from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.kafka.reader import Reader, Record, keys_and_values
from cutwater.schemas.events import DELETE_VERTEX, EventBatch
from cutwater.schemas.progress import Progress
from cutwater.schemas.records import event_packs
from cutwater.schemas.records.commits import Commit, Offsets, covers, padded
from cutwater.schemas.records.routed_chunks import router_of
from cutwater.schemas.scopes import parse_scope
from cutwater.schemas.shards import shard_of
from cutwater.state.backups import Backup


class _ShardStart(NamedTuple):
    """Where a shard's history starts, and what it had by then."""

    offsets: Offsets
    events: int
    rejected: int
    edges: dict[bytes, Outcome]


def read_input(reader: Reader, verdict: Verdict, backup: Backup | None, progress: Progress) -> list[Expected]:
    """Return each shard's graph. With no backup, return none if the input alone cannot give them."""
    commits, topic = verdict.commit_set.commits, reader.topics.events
    partitions = len(verdict.commit_set.input_offsets)
    starts = [_ShardStart((), 0, 0, {}) for _ in commits] if backup is None else _starts_at(backup, verdict)
    firsts = np.array([padded(start.offsets, partitions) for start in starts], np.int64)
    limits = np.array([padded(commit.input_offsets, partitions) for commit in commits], np.int64)
    if loss := _loss(reader, commits, firsts.min(0), limits.max(0), backup is not None):
        if backup:
            raise CutwaterError(f"Cannot check from the backup {backup.folder}: {loss}. Take a newer one.")
        verdict.notes.append(
            f"{loss}, so the parts were checked only against the commit. "
            "--from BACKUP checks all that followed a backup."
        )
        return []
    histories = _replay(reader, verdict, starts, firsts, limits, progress)
    ends = reader.input_watermarks()[1]
    ranges = enumerate(zip(padded(verdict.commit_set.input_offsets, len(ends)), ends, strict=False))
    if any(next(reader.read_range(topic, partition, *bounds), None) for partition, bounds in ranges):
        verdict.notes.append(f"{topic} has events that came after this commit.")
    return [expected_graph(own, start.edges) for own, start in zip(histories, starts, strict=True)]


def _replay(
    reader: Reader,
    verdict: Verdict,
    starts: list[_ShardStart],
    firsts: Array,
    limits: Array,
    progress: Progress,
) -> list[list[LastEvents]]:
    """Return a history for each shard and Kafka partition, of the offsets from `firsts` up to `limits`."""
    shards, is_alone, undirected = len(starts), limits.shape[1] == 1, verdict.commit_set.settings.undirected
    histories = [
        [LastEvents(undirected, start.edges if is_alone else None) for _ in limits.T] for start in starts
    ]
    events, rejected, done = [start.events for start in starts], [start.rejected for start in starts], 0
    with progress("Reading the input", int(sum(limits.max(0) - firsts.min(0))), "events") as report:
        for partition, (first, limit) in enumerate(zip(firsts.T.tolist(), limits.T.tolist(), strict=True)):
            latest = -1
            for records in reader.read_range(reader.topics.events, partition, min(first), max(limit)):
                batch, origins, bad = event_packs.decode(keys_and_values(records)[1])
                offsets = np.array([record.offset() for record in records])[origins]
                times, latest = ([], latest) if is_alone else _times_of(records, latest)
                owner = np.array(owners(batch, shards))
                for shard in range(shards):
                    is_covered = (first[shard] <= offsets) & (offsets < limit[shard])
                    own = batch.rows(rows := is_covered & ((owner == shard) | (batch.op == DELETE_VERTEX)))
                    histories[shard][partition].apply(own, times and [times[at] for at in origins[rows]])
                    events[shard] += own.size - _uncounted(own, shard, shards)
                for offset in (records[each.record].offset() for each in bad):
                    shard = router_of(partition, offset, shards)
                    rejected[shard] += first[shard] <= offset < limit[shard]
                report(done := done + len(records))
    for commit in verdict.commit_set.commits:
        verdict.compare("events", commit.totals.events, events[commit.shard])
        verdict.compare("rejected records", commit.rejected, rejected[commit.shard])
    return histories


def _starts_at(backup: Backup, verdict: Verdict) -> list[_ShardStart]:
    saved, now = backup.commit_set, verdict.commit_set
    offsets = [_offsets_after(backup, *each) for each in zip(saved.commits, now.commits, strict=False)]
    kinds = {(each.settings.shards, each.settings.undirected) for each in (saved, now)}
    if len(kinds) > 1 or None in offsets:
        raise CutwaterError(
            f"Commit {now.number} does not follow from the backup {backup.folder}: that is newer, or of "
            "another input. Use a backup of this graph, or the one that it was restored from."
        )
    starts = [
        _ShardStart(own or (), commit.totals.events, commit.rejected, {})
        for own, commit in zip(offsets, saved.commits, strict=True)
    ]
    for table, _ in backup.edges():
        for src, dst, label, props in zip(*(column.to_pylist() for column in table.columns), strict=True):
            own_edges = starts[shard_of(len(starts), src, dst)].edges
            own_edges[key_of(src, dst, label or "")] = (props or "").encode()
    return starts


def _offsets_after(backup: Backup, saved: Commit, now: Commit) -> Offsets | None:
    """Find where on the present input a shard went on after the backup. None if it never did."""
    input_id, offsets = saved.input_id, saved.input_offsets
    if now.restored and now.restored.backup == backup.manifest.id:
        input_id, offsets = now.restored.input_id, now.restored.input_offsets
    for gap in now.gaps or ():
        if gap not in (saved.gaps or ()) and gap.start == padded(offsets, len(gap.start)):
            input_id, offsets = now.input_id if gap.recreated else input_id, gap.end
    return offsets if input_id == now.input_id and covers(now.input_offsets, offsets) else None


def _loss(
    reader: Reader, commits: Sequence[Commit], firsts: Array, limits: Array, has_backup: bool
) -> str | None:
    """Say why the input lacks the events between these offsets of its Kafka partitions, if it does."""
    topic, (starts, ends) = reader.topics.events, reader.input_watermarks()
    if not has_backup and commits[0].restored:
        return f"{topic} lacks the edges that the graph was restored with"
    is_another = not commits[0].matches_input(reader.metadata.id(topic))
    is_cut = any(
        start > first < limit or end < limit
        for start, end, first, limit in zip(starts, ends, firsts, limits, strict=False)
    )
    is_compacted = reader.metadata.is_compacted(topic)
    has_gaps = not has_backup and any(commit.gaps for commit in commits)
    if is_another or is_cut or is_compacted or has_gaps or len(ends) < len(limits):
        return f"{topic} no longer has its history" + " since then" * has_backup
    return None


def _times_of(records: list[Record], latest: int) -> tuple[list[Times], int]:
    """Return the times of each record, and the latest timestamp so far."""
    times = [(time := record.timestamp()[1], latest := max(latest, time)) for record in records]
    return times, latest


def _uncounted(events: EventBatch, shard: int, shards: int) -> int:
    """Count the vertex deletes that are another shard's to count, or a further copy of one."""
    deletes = events.rows(events.op == DELETE_VERTEX).events()
    return sum(
        shard_of(shards, each.src) != shard or bool(each.props and parse_scope(each.props).partition)
        for each in deletes
    )
