"""The engine over a stream that ends, with no Kafka. It commits as the agent would."""

from collections.abc import Iterable

from cutwater.partitioners.engine import Engine
from cutwater.schemas.events import EventBatch, rebatch
from cutwater.schemas.progress import Progress, no_progress
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE


def feed(
    engine: Engine,
    batches: Iterable[EventBatch],
    batch_size: int = DEFAULT_BATCH_SIZE,
    live: bool = False,
    progress: Progress = no_progress,
) -> None:
    """Take the whole stream in: as one backlog if the engine wants that and may have it, or in commits."""
    if engine.wants_backlog and not live:
        for batch in rebatch(batches, DEFAULT_BATCH_SIZE):
            engine.stage(batch)
        with progress("Placing", None, "edges"):
            engine.assign_parts(backlog=True)
            engine.discard_changes()
        return
    for batch in rebatch(batches, batch_size):
        engine.stage(batch)
        engine.assign_parts()
        engine.discard_changes()


def polish(engine: Engine, progress: Progress = no_progress) -> None:
    """Improve the graph until the gains run out, as one commit."""
    with progress("Polishing", engine.edges, "edges") as report:
        for share in engine.polish():
            report(share * engine.edges)
    engine.discard_changes()
