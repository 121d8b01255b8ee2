"""Partitions a file as it is read, in memory or out of core, and writes the parts to files."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from cutwater.consumers.export.assignment_file import write_lines
from cutwater.consumers.export.output import whole_file
from cutwater.consumers.export.pair_files import check_folder, write_pairs
from cutwater.embedded.measures import measure_run, measures_of
from cutwater.embedded.run import Job, feed, polish
from cutwater.graph_io import EventFile
from cutwater.jit import Array
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.offline.measures import imbalance_of
from cutwater.partitioners.offline.out_of_core import OutOfCore, dense_top
from cutwater.partitioners.tournament import place_on_lightest
from cutwater.schemas.assignment import render_vertices
from cutwater.schemas.changes import NOWHERE, ChangeBatch
from cutwater.schemas.events import EventBatch
from cutwater.schemas.progress import Progress, reported
from cutwater.schemas.records.commits import Totals
from cutwater.state.graph import CHUNK, Graph


class Outputs(NamedTuple):
    """Where the edges' parts and the vertices' parts go. Either is None if nobody wants it."""

    write_edges: Callable[[Iterable[ChangeBatch]], None] | None = None
    vertex_file: BinaryIO | None = None


@contextmanager
def open_outputs(
    edges: str | None, vertices: str | None, k: int, as_pairs: bool = False
) -> Iterator[Outputs]:
    """Open the outputs before the work begins, so that a bad path fails at once."""
    with ExitStack() as files:
        write = None
        if edges is not None and as_pairs:
            check_folder(Path(edges), k)
            write = partial(write_pairs, folder=Path(edges), k=k)
        elif edges is not None:
            write = partial(write_lines, out=files.enter_context(whole_file(edges)))
        yield Outputs(write, None if vertices is None else files.enter_context(whole_file(vertices)))


def run_in_memory(
    events: EventFile, job: Job, outputs: Outputs, progress: Progress, triangles: bool | None = None
) -> dict[str, Any]:
    """Partition the file, and return the measures. Unlike the Python call, it holds no copy of the events."""
    started, engine = time.perf_counter(), Engine(job.settings)
    if engine.wants_backlog and not job.live:
        engine.graph.reserve(events.stored_pairs or 0)
    feed(engine, _reading(events, progress), job.batch_size, job.live, progress)
    if job.polishes:
        polish(engine, progress)
    if outputs.write_edges:
        bar = progress("Writing", engine.graph.edge_count, "edges")
        outputs.write_edges(reported(engine.graph.assignment(), bar))
    if engine.places_vertices:
        imbalance = _write_vertices(events, engine.graph, engine.vertex_parts(), outputs.vertex_file)
    seconds = time.perf_counter() - started
    found = measures_of(engine, triangles) | {"seconds": seconds}
    return found | {"vertex_imbalance": imbalance} if engine.places_vertices else found


def run_out_of_core(events: EventFile, job: Job, outputs: Outputs, progress: Progress) -> dict[str, Any]:
    """Partition a file of distinct inserts with no edge table, and return the measures."""
    started, run = time.perf_counter(), OutOfCore(job.settings, job.batch_size, job.live, progress)
    if not run.sorts_ends and (edges := events.stored_pairs) and (top := dense_top(events.pairs(), edges)):
        placed = run.place_numbers(events.pairs, edges, top)
    else:
        placed = run.place_events(_reading(events, progress))
    if outputs.write_edges:
        outputs.write_edges(map(run.changes_of, placed))
    else:
        deque(placed, maxlen=0)
    found = measure_run(job.settings.algorithm, run.graph, Totals(events=run.graph.edge_count))
    found["seconds"] = time.perf_counter() - started
    if cut := getattr(run.partitioner, "measured", None):
        part_of = run.partitioner.vertex_parts(np.arange(len(run.graph.replicas.bits)))
        imbalance = _write_vertices(events, run.graph, part_of, outputs.vertex_file)
        found |= cut._replace(vertex_imbalance=imbalance)._asdict()
    return found


def _reading(events: EventFile, progress: Progress) -> Iterator[EventBatch]:
    """Yield a file's batches, and report how much of it has been read."""
    with progress("Reading", events.size, "bytes") as report:
        for batch in events:
            yield batch
            report(events.position)


def _write_vertices(events: EventFile, graph: Graph, part_of: Array, out: BinaryIO | None) -> float:
    """Write each vertex's part, and return their imbalance. Those that the file names with no edge count."""
    named, placed, k = events.named_vertices(), np.flatnonzero(part_of != NOWHERE), len(graph.replicas.loads)
    ids = graph.absent_among(*named) if len(named.encoded) else named.encoded
    parts = np.append(part_of[placed], np.full(len(ids), NOWHERE, np.int16))
    place_on_lightest(parts, k)
    if out:
        for slots in (placed[at : at + CHUNK] for at in range(0, len(placed), CHUNK)):
            out.write(render_vertices(graph.ids.encoded_ids[slots], part_of[slots], graph.ids.text))
        out.write(render_vertices(ids, parts[len(placed) :], named.text))
    return imbalance_of(parts, k)
