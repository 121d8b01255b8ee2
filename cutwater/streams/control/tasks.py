"""Turns a control command into the task that the commit records carry."""

from msgspec.structs import replace

from cutwater.errors import UsageError
from cutwater.partitioners.registry import ALGORITHMS, resolve
from cutwater.schemas.limits import MAX_COUNT
from cutwater.schemas.records.commits import Commit, FormerSettings, Task
from cutwater.schemas.records.control import Command, Resize
from cutwater.schemas.settings import MAX_PARTS_ON_KAFKA, Request, Settings

_SHARDED_ROUNDS = 3


def task_for(command: Command, settings: Settings) -> Task:
    """Return the task for a command. Raises UsageError if a graph with these settings cannot do it."""
    rounds = rounds_for(settings.shards)
    if isinstance(command, Resize):
        if not 1 <= command.k <= MAX_PARTS_ON_KAFKA:
            raise UsageError(f"-k must be from 1 to {MAX_PARTS_ON_KAFKA:,} on Kafka, not {command.k}.")
        _refuse_derived(settings.algorithm, "resize with", "Run `cutwater rebalance` first.")
        return Task(kind="resize", settings=replace(settings, k=command.k), rounds=rounds)
    if not 0 <= command.moves <= MAX_COUNT:
        raise UsageError(f"--moves must be from 0 to {MAX_COUNT:,}, not {command.moves}.")
    kept = {field: getattr(settings, field) for field in ("k", "epsilon", "undirected", "seed", "shards")}
    is_same = command.algorithm == settings.algorithm
    after = settings if is_same else resolve(Request(algorithm=command.algorithm, **kept))
    _refuse_derived(after.algorithm, "rebalance to", "Leave -a out, or name another algorithm.")
    if ALGORITHMS[after.algorithm].places_vertices and not ALGORITHMS[settings.algorithm].places_vertices:
        raise UsageError(
            f"Cannot rebalance to `{after.algorithm}`: it moves vertices, and `{settings.algorithm}` has "
            "given them no parts. Leave -a out, or replay the graph under another name."
        )
    return Task(kind="rebalance", settings=after, moves=command.moves // settings.shards, rounds=rounds)


def rounds_for(shards: int) -> int:
    """How many turns each shard gets. A shard cannot foresee later shards' moves, so several need more."""
    return _SHARDED_ROUNDS if shards > 1 else 1


def _refuse_derived(algorithm: str, work: str, advice: str) -> None:
    if ALGORITHMS[algorithm].derives_parts:
        reason = "it derives an edge's part from the edge's two vertices"
        raise UsageError(f"Cannot {work} `{algorithm}`: {reason}. {advice}")


def former_settings(last: Commit, task: Task) -> FormerSettings:
    both = last.settings, task.settings
    return FormerSettings(
        tuple(sorted({*last.former.k, *(settings.k for settings in both)})),
        tuple(sorted({*last.former.algorithms, *(settings.algorithm for settings in both)})),
    )
