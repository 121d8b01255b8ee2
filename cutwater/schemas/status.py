"""A graph's figures at one commit, as `cutwater status`, the page, its routes and its metrics give them."""

import msgspec

from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.commits import Cut, Gap, Offsets, padded


class TaskStatus(msgspec.Struct, frozen=True):
    kind: str
    k: int
    share: float


class Status(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    commit: int
    k: int
    algorithm: str
    epsilon: float
    undirected: bool
    edges: int
    vertices: int
    replicas: int
    rf: float
    imbalance: float
    cap: int
    loads: list[int]
    events: int
    moves: int
    missing_deletes: int
    rejected: int
    lag: int | None
    """The number of input offsets that no commit covers yet, or None while Kafka does not answer."""
    shards: int
    commits: list[int]  # each shard's commit number
    rf_commits: list[int]
    """For each shard, the last commit that `vertices`, `replicas` and `rf` take into account."""
    task: TaskStatus | None
    gaps: list[Gap]
    cut: Cut | None
    """The edge cut and vertex balance. None but under `edge-cut`, whose caps are not on edges."""


class Rejected(msgspec.Struct, frozen=True):
    partition: int
    offset: int
    reason: str
    value: str | None = None


def status_of(name: str, commit_set: CommitSet, input_ends: Offsets | None) -> Status:
    settings, totals, task = commit_set.settings, commit_set.totals, commit_set.task
    counted = commit_set.best_informed
    return Status(
        name=name,
        commit=commit_set.number,
        k=settings.k,
        algorithm=settings.algorithm,
        epsilon=settings.epsilon,
        undirected=settings.undirected,
        edges=commit_set.edges,
        vertices=counted.vertices,
        replicas=counted.replicas,
        rf=commit_set.rf,
        imbalance=commit_set.imbalance,
        cap=settings.cap(commit_set.edges),
        loads=commit_set.loads,
        events=totals.events,
        moves=totals.moves,
        missing_deletes=totals.missing_deletes,
        rejected=commit_set.rejected,
        lag=None if input_ends is None else _lag(commit_set.input_offsets, input_ends),
        shards=settings.shards,
        commits=[commit.number for commit in commit_set.commits],
        rf_commits=[
            commit.number if heard == commit.heard[commit.shard] else heard
            for commit, heard in zip(commit_set.commits, counted.heard, strict=True)
        ],
        task=TaskStatus(task.kind, task.settings.k, commit_set.task_share) if task else None,
        gaps=commit_set.gaps,
        cut=counted.cut or None,
    )


def _lag(covered: Offsets, ends: Offsets) -> int:
    """Count the offsets from `covered` to `ends`. It is never negative, though `ends` may be the older."""
    return sum(max(end - offset, 0) for offset, end in zip(padded(covered, len(ends)), ends, strict=False))
