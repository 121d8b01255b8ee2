"""One algorithm's run over a stream, with its measures along the way."""

import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace

from cutwater.embedded.measures import measures_of
from cutwater.embedded.run import Job, feed, job_for, polish
from cutwater.errors import UsageError
from cutwater.graph_io import EventFile
from cutwater.jit import Array
from cutwater.partitioners.edge_cut.vertex_parts import count_cut
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.offline.measures import imbalance_of
from cutwater.partitioners.registry import ALGORITHMS, resolve
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.events import EventBatch
from cutwater.schemas.progress import Progress
from cutwater.schemas.settings import Request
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
    job: Job
    summary: dict[str, Any]
    course: list[CommitMeasures]


def jobs_for(request: Request, names: Sequence[str]) -> list[Job]:
    """Make a live job for each algorithm, with those of the requested options that it has."""
    jobs = []
    for name in names:
        row = ALGORITHMS[resolve(replace(request, algorithm=name, options={})).algorithm]
        own = {option: value for option, value in request.options.items() if row.option(option)}
        jobs.append(job_for(resolve(replace(request, algorithm=name, options=own)), request.batch_size, True))
    for option in sorted(set(request.options).difference(*(job.settings.options for job in jobs))):
        raise UsageError(f"--{option} applies to none of {', '.join(names)}.")
    return jobs


def run(events: EventFile, job: Job, progress: Progress) -> Run:
    """Run a job, and measure its commits. The seconds leave out compiling, reading and measuring."""
    with progress(f"Loading {job.settings.algorithm}", None, ""):
        warm_up(job.settings)
    engine, clock = Engine(job.settings), _EventTimes()
    course, stride, commits, seconds, measured_at = list[CommitMeasures](), 1, 0, 0.0, time.perf_counter()

    def after_commit(_slots: Array, spent: float) -> None:
        nonlocal course, stride, commits, seconds, measured_at
        commits, seconds = commits + 1, seconds + spent
        if commits % stride == 0:
            course.append(_point(engine, commits, clock, seconds))
        if len(course) == _MOST_POINTS:
            course, stride = course[1::2], 2 * stride
        report(events.position)
        measured_at = time.perf_counter()

    with progress(job.settings.algorithm, events.size, "bytes") as report:
        feed(engine, clock.following(events), job.batch_size, job.live, after_batch=after_commit)
    if job.polishes:
        polish(engine, progress)
    seconds += time.perf_counter() - measured_at
    course = [*(each for each in course if each.commit < commits), _point(engine, commits, clock, seconds)]
    return Run(job, measures_of(engine) | {"seconds": seconds}, course)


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
