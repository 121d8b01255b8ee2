"""Checks the part topics and the commit records against the graph that the input makes."""

import itertools
import time
from typing import cast

from cutwater.consumers.parts import last_values
from cutwater.consumers.tables import pairs_of, strings
from cutwater.consumers.verify.edges import EdgeCheck
from cutwater.consumers.verify.input import read_input
from cutwater.consumers.verify.oracle import Outcome
from cutwater.consumers.verify.verdict import Verdict, shown
from cutwater.consumers.verify.vertices import VertexCheck
from cutwater.kafka.reader import Reader
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.progress import Progress, no_progress
from cutwater.schemas.record_batch import Records
from cutwater.schemas.records.commits import Commit
from cutwater.schemas.records.part_records import ForeignRecord, decode_keys, props_of
from cutwater.state.backups import Backup

_MARKER_SECONDS = 1.0
"""A transaction shows on its topics one by one, so its commit record may trail its changes by a moment."""

_Seen = dict[bytes, Outcome | int]
"""An edge's part replaces its outcome once it is checked, as a second dictionary would double the memory."""


def verify(reader: Reader, progress: Progress = no_progress, backup: Backup | None = None) -> Verdict:
    """Check the newest complete commit of each shard. The agent may be running."""
    verdict = Verdict(commit_set := reader.require_commit_set())
    expected = read_input(reader, verdict, backup, progress)
    verdict.split = [(shown(key), key not in each.choices) for each in expected for key in each.split]
    seen = [cast(_Seen, each.outcomes) for each in expected] or [{}] * len(commit_set.commits)
    vertices: set[str] = set()
    checked, replicas, vertex_topic = 0, 0, VertexCheck(commit_set)
    edge_topic = [EdgeCheck(reader, verdict, commit) for commit in commit_set.commits]
    with progress("Checking the parts", commit_set.edges, "edges") as report:
        for part in range(commit_set.settings.k):
            firsts: set[str] = set()
            present: set[str] = set()
            for commit in (commit for commit in commit_set.commits if part < len(commit.parts)):
                edges = last_values(reader.read_part(commit, part), commit.parts[part].edges)
                _check_totals(verdict, commit, part, *edges.totals)
                for records in edges.live().chunks():
                    keys, values = pairs_of(records)
                    choices = expected[commit.shard].choices if expected else None
                    _check_edges(verdict, part, keys, values, seen[commit.shard], choices)
                    edge_topic[commit.shard].check_part(part, keys, values)
                    _gather_ends(verdict, part, records, firsts, present)
                report(checked := checked + commit.parts[part].edges)
            present |= firsts
            vertices |= present
            replicas += len(present)
            vertex_topic.note(part, present, firsts)
    for outcomes, choices, _ in expected:
        for key, outcome in outcomes.items():
            if isinstance(outcome, bytes) and None not in choices.get(key, ()):
                verdict.add("edges that are on no part", shown(key))
    _check_counts(verdict, len(vertices), replicas)
    vertex_topic.compare(reader, verdict)
    for commit in commit_set.commits:
        edge_topic[commit.shard].report_extra_edges()
        _check_nothing_follows(reader, verdict, commit)
    return verdict


def _check_counts(verdict: Verdict, vertices: int, replicas: int) -> None:
    verdict.rf = replicas / vertices if vertices else 0.0
    for commit in filter(verdict.commit_set.is_counted_by, verdict.commit_set.commits):
        verdict.compare("vertices", commit.vertices, vertices)
        verdict.compare("replicas", commit.replicas, replicas)
    if not verdict.commit_set.is_in_sync:
        verdict.notes.append(
            "Some shards had yet to apply the others' newest commits, so their counts of vertices and "
            "replicas were not checked, nor the parts that their records of vertices name."
        )


def _check_totals(verdict: Verdict, commit: Commit, part: int, edges: int, checksum: int) -> None:
    where = f"part {part}" + f" of shard {commit.shard}" * (commit.settings.shards > 1)
    verdict.compare(f"the edges of {where}", commit.parts[part].edges, edges)
    verdict.compare(f"the checksum of {where}", commit.parts[part].checksum, checksum)
    algorithm, cap = ALGORITHMS.get(commit.settings.algorithm), commit.settings.cap(commit.edges)
    is_resizing = commit.task and commit.task.kind == "resize"
    if algorithm and algorithm.caps_edges and not is_resizing and edges > cap:
        verdict.add("parts over the cap", f"{where} has {edges:,} edges, and the cap is {cap:,}")


def _check_edges(
    verdict: Verdict,
    part: int,
    keys: list[bytes],
    values: list[bytes],
    seen: _Seen,
    choices: dict[bytes, set[Outcome]] | None,
) -> None:
    """Check that each edge is on one part alone and, unless `choices` is None, that the input has it so."""
    for key, value, outcome in zip(keys, values, map(seen.get, keys), strict=True):
        if outcome == b"" and value == key:
            continue
        if isinstance(outcome, int):
            verdict.add("edges that are on two parts", f"{shown(key)} on parts {outcome} and {part}")
        elif choices is None:
            continue
        elif not (wanted := choices.get(key, {outcome}) - {None}):
            verdict.add("edges that the input does not have", f"{shown(key)} on part {part}")
        elif not _has_props(key, value, wanted):
            verdict.add("edges with a wrong value", f"{shown(value)} on part {part}")
    seen.update(zip(keys, itertools.repeat(part)))


def _has_props(key: bytes, value: bytes, wanted: set[Outcome]) -> bool:
    try:
        return props_of(key, value) in wanted
    except ForeignRecord:
        return False


def _gather_ends(verdict: Verdict, part: int, records: Records, firsts: set[str], seconds: set[str]) -> None:
    edges, foreign = decode_keys(records)
    for ends, column in (firsts, edges.src), (seconds, edges.dst):
        ends.update(strings(column, edges.text).unique().to_pylist())
    if foreign:
        verdict.add("parts with a key that is no edge", f"part {part}")


def _check_nothing_follows(reader: Reader, verdict: Verdict, commit: Commit) -> None:
    """Check for records after the last commit, which a consumer that ignores commit records would apply."""
    shard, state, topics = commit.shard, commit.edge_topic, reader.topics.parts(len(commit.parts))
    if state and commit.keeps_edges and state.id == reader.metadata.id(reader.topics.edges):
        topics.append(reader.topics.edges)
    ends = {topic: reader.watermarks(topic, shard)[1] for topic in topics if reader.partitions(topic)}
    for pause in 0, _MARKER_SECONDS:
        time.sleep(pause)
        newest = reader.newest_commit(shard) or commit
        covered = {reader.topics.part(number): part.offset for number, part in enumerate(newest.parts)}
        covered |= {reader.topics.edges: newest.edge_topic.offset} if newest.edge_topic else {}
        orphans = [
            f"{topic} offset {records[0].offset()}"
            for topic, end in ends.items()
            if topic in covered
            and (records := next(reader.read_range(topic, shard, covered[topic], end), None))
        ]
        if not orphans:
            break
    for orphan in orphans:
        verdict.add("parts with records that no commit covers", orphan)
    for topic in itertools.filterfalse(ends.__contains__, topics):
        verdict.add("part topics that are gone", topic)
