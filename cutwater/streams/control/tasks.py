"""What an order on `NAME.control` comes to: the task that commits carry."""

from msgspec.structs import replace

from cutwater.errors import UsageError
from cutwater.partitioners.registry import ALGORITHMS, DEFAULT_ALGORITHM, resolve
from cutwater.schemas.commits import Commit, FormerSettings, Task
from cutwater.schemas.control import Command, Resize
from cutwater.schemas.limits import MAX_COUNT
from cutwater.schemas.settings import MAX_PARTS_ON_KAFKA, Request, Settings

_SHARDED_ROUNDS = 3


def task_for(command: Command, settings: Settings) -> Task:
    """Raises UsageError if a graph with these settings cannot follow the order."""
    if isinstance(command, Resize):
        if not 1 <= command.k <= MAX_PARTS_ON_KAFKA:
            raise UsageError(f"-k must be from 1 to {MAX_PARTS_ON_KAFKA:,} on Kafka, not {command.k}.")
        _refuse_rule(
            settings.algorithm, "a resize", f"`cutwater rebalance` lets it go on with {DEFAULT_ALGORITHM}."
        )
        return Task(
            kind="resize", settings=replace(settings, k=command.k), rounds=rounds_for(settings.shards)
        )
    if not 0 <= command.moves <= MAX_COUNT:
        raise UsageError(f"--moves must be from 0 to {MAX_COUNT:,}, not {command.moves}.")
    kept = {field: getattr(settings, field) for field in ("k", "epsilon", "undirected", "seed", "shards")}
    after = (
        settings
        if command.algorithm == settings.algorithm
        else resolve(Request(algorithm=command.algorithm, **kept))
    )
    _refuse_rule(after.algorithm, "a rebalance", "Leave -a out, or name another.")
    moves = command.moves // settings.shards
    return Task(kind="rebalance", settings=after, moves=moves, rounds=rounds_for(settings.shards))


def rounds_for(shards: int) -> int:
    """A shard plans against replicas that later shards have yet to move, so it gains from more turns."""
    return _SHARDED_ROUNDS if shards > 1 else 1


def _refuse_rule(algorithm: str, work: str, advice: str) -> None:
    if ALGORITHMS[algorithm].by_rule:
        raise UsageError(
            f"{algorithm} cannot go on after {work}: it has each edge's part follow from its ends. {advice}"
        )


def former_settings(last: Commit, task: Task) -> FormerSettings:
    both = last.settings, task.settings
    return FormerSettings(
        tuple(sorted({*last.former.k, *(settings.k for settings in both)})),
        tuple(sorted({*last.former.algorithms, *(settings.algorithm for settings in both)})),
    )
