"""One algorithm's run over a stream, with its measures along the way."""

import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace

from cutwater.embedded.measures import measure_run, measures_of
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


class Run(NamedTuple):
    job: Job
    summary: dict[str, Any]
    course: list[dict[str, Any]]
    """The measures after each commit. Their `moves` and `seconds` count from the start."""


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
    engine, read, times = Engine(job.settings), 0, None
    course, stride, commits, seconds, measured_at = list[dict[str, Any]](), 1, 0, 0.0, time.perf_counter()

    def batches() -> Iterator[EventBatch]:
        """Note the times of the events that were read last. Every commit ends among those."""
        nonlocal read, times
        for batch, extra in events.with_extra():
            read, times = read + batch.size, extra if events.is_timed else None
            yield batch

    def point() -> dict[str, Any]:
        """Take the measures that are quick enough for every commit. Only placed vertices have a cut."""
        found = measure_run(job.settings.algorithm, engine.graph, engine.totals)
        if engine.places_vertices:
            part_of = engine.vertex_parts()
            found["edge_cut"] = count_cut(engine.graph.rows, part_of) / max(engine.graph.edge_count, 1)
            found["vertex_imbalance"] = imbalance_of(part_of[part_of != NOWHERE], job.settings.k)
        now = None if times is None else float(times[engine.totals.events - 1 - read])
        return found | {"commit": commits, "time": now, "seconds": seconds}

    def after_commit(_slots: Array, spent: float) -> None:
        nonlocal course, stride, commits, seconds, measured_at
        commits, seconds = commits + 1, seconds + spent
        if commits % stride == 0:
            course.append(point())
        if len(course) == _MOST_POINTS:
            course, stride = course[1::2], 2 * stride
        report(events.position)
        measured_at = time.perf_counter()

    with progress(job.settings.algorithm, events.size, "bytes") as report:
        feed(engine, batches(), job.batch_size, job.live, after_batch=after_commit)
    if job.polishes:
        polish(engine, progress)
    seconds += time.perf_counter() - measured_at
    course = [*(each for each in course if each["commit"] < commits), point()]
    return Run(job, measures_of(engine) | {"seconds": seconds}, course)
