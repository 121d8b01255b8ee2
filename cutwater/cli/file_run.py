"""One run of `partition`: joins a reader to the engine, or to its out-of-core form, and to a writer."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cutwater.cli.output import whole_file
from cutwater.cli.terminal.progress import progress
from cutwater.consumers.export.assignment_file import write_lines
from cutwater.consumers.export.pair_files import check_folder, write_pairs
from cutwater.graph_io import EventFile
from cutwater.jit import Array
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.offline import in_memory
from cutwater.partitioners.offline.in_memory import added_measures, isolated_parts, summary_of, vertex_lines
from cutwater.partitioners.offline.measures import imbalance_of
from cutwater.partitioners.offline.out_of_core import OutOfCore, dense_top
from cutwater.schemas.assignment import render_vertices
from cutwater.schemas.changes import NOWHERE, ChangeBatch
from cutwater.schemas.events import EventBatch
from cutwater.schemas.records.commits import Totals
from cutwater.schemas.settings import Request, Settings
from cutwater.state.graph import Graph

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
    isolated = (
        _vertices(events, engine.graph, engine.vertex_parts(), vertices) if engine.places_vertices else None
    )
    summary = summary_of(settings, engine.graph, engine.totals) | {"seconds": time.perf_counter() - started}
    return summary | added_measures(engine, triangles, isolated)


def run_out_of_core(
    events: EventFile, settings: Settings, request: Request, write: Writer | None, vertices: BinaryIO | None
) -> dict[str, Any]:
    started, run = time.perf_counter(), OutOfCore(settings, request.batch_size, request.live, progress)
    if not run.sorts_ends and (edges := events.stored_pairs) and (top := dense_top(events.pairs(), edges)):
        placed = run.place_numbers(events.pairs, edges, top)
    else:
        placed = run.place_events(_reading(events))
    if write:
        write(map(run.changes_of, placed))
    else:
        deque(placed, maxlen=0)
    summary = summary_of(settings, run.graph, Totals(events=run.graph.edge_count))
    summary["seconds"] = time.perf_counter() - started
    if cut := getattr(run.partitioner, "measured", None):
        part_of = run.partitioner.vertex_parts(np.arange(len(run.graph.replicas.bits)))
        every = np.append(part_of[part_of != NOWHERE], _vertices(events, run.graph, part_of, vertices))
        summary |= cut._replace(vertex_imbalance=imbalance_of(every, settings.k))._asdict()
    return summary


def _vertices(events: EventFile, graph: Graph, part_of: Array, out: BinaryIO | None) -> Array:
    """Write each vertex's part, and return the parts of those that the file names without an edge."""
    named = events.named_vertices()
    ids = graph.absent_among(*named) if len(named.encoded) else named.encoded
    isolated = isolated_parts(part_of, len(ids), len(graph.replicas.loads))
    if out:
        out.writelines(vertex_lines(graph, part_of))
        out.write(render_vertices(ids, isolated, named.text))
    return isolated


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
