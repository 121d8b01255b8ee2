"""One algorithm's run over a stream, with its measures along the way."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from cutwater.cli.terminal.progress import progress
from cutwater.graph_io import EventFile
from cutwater.jit import Array
from cutwater.partitioners.edge_cut.vertex_parts import count_cut
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.offline import in_memory
from cutwater.partitioners.offline.measures import imbalance_of
from cutwater.partitioners.registry import effort_of
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.events import EventBatch, rebatch
from cutwater.schemas.settings import Settings
from cutwater.streams.warm_up import warm_up

_MOST_POINTS = 1_000
"""A longer course keeps every second commit, then every fourth, and so on."""


class CommitMeasures(NamedTuple):
    """The graph after a commit. `moves` and `seconds` count from the start."""

    commit: int
    events: int
    time: float | None
    edges: int
    vertices: int
    rf: float
    imbalance: float
    edge_cut: float | None  # like the next, only if the algorithm places vertices
    vertex_imbalance: float | None
    moves: int
    seconds: float


class Run(NamedTuple):
    settings: Settings
    summary: dict[str, Any]
    course: list[CommitMeasures]


def run(events: EventFile, settings: Settings, batch_size: int) -> Run:
    """The seconds are the algorithm's alone, without compiling, reading or measuring."""
    with progress(f"Loading {settings.algorithm}", None, ""):
        warm_up(settings)
    engine, clock = Engine(settings), _EventTimes()
    course, stride, commits, seconds = list[CommitMeasures](), 1, 0, 0.0
    with progress(settings.algorithm, events.size, "bytes") as report:
        for commits, batch in enumerate(rebatch(clock.following(events), batch_size), 1):
            started = time.perf_counter()
            in_memory.commit(engine, batch)
            seconds += time.perf_counter() - started
            if commits % stride == 0:
                course.append(_point(engine, commits, clock, seconds))
            if len(course) == _MOST_POINTS:
                course, stride = course[1::2], 2 * stride
            report(events.position)
    started = time.perf_counter()
    in_memory.finish_migrating(engine)
    if effort_of(settings) == "high":
        in_memory.polish(engine)
    seconds += time.perf_counter() - started
    course = [*(each for each in course if each.commit < commits), _point(engine, commits, clock, seconds)]
    summary = in_memory.summary_of(settings, engine.graph, engine.totals) | {"seconds": seconds}
    return Run(settings, summary | in_memory.added_measures(engine), course)


class _EventTimes:
    """Knows the times of the events that were read last. Every commit ends among those."""

    def __init__(self) -> None:
        self._read = 0
        self._times: Array = None

    def following(self, events: EventFile) -> Iterator[EventBatch]:
        for batch, extra in events.with_extra():
            self._read, self._times = self._read + batch.size, extra if events.is_timed else None
            yield batch

    def after(self, events: int) -> float | None:
        return None if self._times is None else float(self._times[events - 1 - self._read])


def _point(engine: Engine, commit: int, clock: _EventTimes, seconds: float) -> CommitMeasures:
    graph, totals = engine.graph, engine.totals
    cut = balance = None
    if engine.places_vertices:
        part_of = engine.vertex_parts()
        cut = count_cut(graph.rows, part_of) / max(graph.edge_count, 1)
        balance = imbalance_of(part_of[part_of != NOWHERE], engine.settings.k)
    counts = commit, totals.events, clock.after(totals.events), graph.edge_count, graph.vertex_count
    return CommitMeasures(*counts, graph.rf, graph.imbalance, cut, balance, totals.moves, seconds)
