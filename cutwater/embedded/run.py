"""Runs the engine over a stream that ends, with no Kafka, and commits as the agent would."""

import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from msgspec.structs import replace

from cutwater.errors import UsageError
from cutwater.jit import Array
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import ALGORITHMS, EFFORT, effort_of, require
from cutwater.schemas.events import EventBatch, rebatch
from cutwater.schemas.progress import Progress, no_progress
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE, Settings

BACKLOG_BATCH_SIZE = 1 << 18


class Job(NamedTuple):
    """How a stream is to be partitioned. `job_for` makes one."""

    settings: Settings
    batch_size: int
    live: bool
    polishes: bool


def job_for(settings: Settings, batch_size: int, live: bool, polish: bool = False) -> Job:
    """Decide whether a run ends with a polish. For an algorithm with an --effort, --polish means `high`."""
    if polish:
        require(algorithm := ALGORITHMS[settings.algorithm], "--polish", lambda row: row.polishes)
        if (effort := settings.options.get(EFFORT.name, "high")) != "high":
            raise UsageError(f"--polish means --effort high, and not {effort}.")
        if algorithm.option(EFFORT.name):
            settings = replace(settings, options=settings.options | {EFFORT.name: effort})
    return Job(settings, batch_size, live, polish or effort_of(settings) == "high")


def feed(
    engine: Engine,
    batches: Iterable[EventBatch],
    batch_size: int = DEFAULT_BATCH_SIZE,
    live: bool = False,
    progress: Progress = no_progress,
    after_batch: Callable[[Array, float], None] = lambda slots, seconds: None,
) -> None:
    """Apply a whole stream: as one backlog if the algorithm gains by it and not `live`, or else in commits.

    `after_batch` gets the edge slot of each event of a batch, and the seconds that the engine spent on it.
    """
    is_backlog = engine.wants_backlog and not live
    for batch in rebatch(batches, BACKLOG_BATCH_SIZE if is_backlog else batch_size):
        started = time.perf_counter()
        slots = engine.stage(batch)
        if not is_backlog:
            engine.assign_parts()
            engine.discard_changes()
        after_batch(slots, time.perf_counter() - started)
    if is_backlog:
        with progress("Placing", None, "edges"):
            engine.assign_parts(backlog=True)
    else:  # half a plan can be worse than none, so the rest of it is published
        while engine.partitioner.is_migrating and engine.improve():
            engine.discard_changes()
    engine.discard_changes()


def polish(engine: Engine, progress: Progress = no_progress) -> None:
    """Improve the graph until the gains run out, as one commit."""
    with progress("Polishing", engine.graph.edge_count, "edges") as report:
        for share in engine.polish():
            report(share * engine.graph.edge_count)
    engine.discard_changes()
