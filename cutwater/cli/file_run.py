"""One run of `partition`: joins a reader to the engine, or to its out-of-core form, and to a writer."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from cutwater.cli.output import whole_file
from cutwater.cli.progress import progress
from cutwater.consumers.export.assignment_file import write_lines
from cutwater.consumers.export.pair_files import check_folder, write_pairs
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.offline import in_memory
from cutwater.partitioners.offline.in_memory import added_measures, isolated_parts, summary_of, vertex_lines
from cutwater.partitioners.offline.out_of_core import OutOfCore, dense_top
from cutwater.producers.files import EventFile
from cutwater.schemas.assignment import render_vertices
from cutwater.schemas.changes import ChangeBatch
from cutwater.schemas.commits import Totals
from cutwater.schemas.events import EventBatch
from cutwater.schemas.settings import Request, Settings

Writer = Callable[[Iterable[ChangeBatch]], None]


@contextmanager
def writer(output: str | None, as_pairs: bool, k: int) -> Iterator[Writer | None]:
    """Open the output before the work begins, so that a bad path fails at once. None if there is none."""
    if output is None:
        yield None
    elif as_pairs:
        check_folder(Path(output), k)
        yield lambda assignment: write_pairs(assignment, Path(output), k)
    else:
        with whole_file(output) as out:
            yield lambda assignment: write_lines(assignment, out)


def run_in_memory(
    events: EventFile,
    settings: Settings,
    request: Request,
    polish: bool,
    write: Writer | None,
    vertices: BinaryIO | None,
    triangles: bool | None,
) -> dict[str, Any]:
    started, engine = time.perf_counter(), Engine(settings)
    in_memory.feed(engine, _reading(events), request.batch_size, request.live, progress)
    if polish:
        in_memory.polish(engine, progress)
    if write:
        write(_writing(engine))
    isolated = None
    if engine.places_vertices:
        named = events.named_vertices()
        ids = engine.graph.absent_among(*named)
        isolated = isolated_parts(engine, len(ids))
        if vertices:
            vertices.writelines(vertex_lines(engine))
            vertices.write(render_vertices(ids, isolated, named.text))
    summary = summary_of(settings, engine.graph, engine.totals) | {"seconds": time.perf_counter() - started}
    return summary | added_measures(engine, triangles, isolated)


def run_out_of_core(
    events: EventFile, settings: Settings, request: Request, write: Writer | None
) -> dict[str, Any]:
    started, run = time.perf_counter(), OutOfCore(settings, request.batch_size, request.live, progress)
    if (edges := events.stored_pairs) and (top := dense_top(events.pairs(), edges)):
        placed = run.place_numbers(events.pairs, edges, top)
    else:
        placed = run.place_events(_reading(events))
    if write:
        write(map(run.changes_of, placed))
    else:
        deque(placed, maxlen=0)
    summary = summary_of(settings, run.graph, Totals(events=run.graph.edge_count))
    return summary | {"seconds": time.perf_counter() - started}


def _reading(events: EventFile) -> Iterator[EventBatch]:
    with progress("Reading", events.size, "bytes") as report:
        for batch in events:
            yield batch
            report(events.position)


def _writing(engine: Engine) -> Iterator[ChangeBatch]:
    done = 0
    with progress("Writing", engine.edges, "edges") as report:
        for changes in engine.assignment():
            yield changes
            report(done := done + changes.size)
