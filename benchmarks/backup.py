"""A backup of the mixed stream's graph, taken under load and restored on a second broker under another name.

    python -m benchmarks.backup [--props-bytes 30 --props-bytes 3000] [--write]

One insert in ten has props, of random hex digits. The last fifth of the stream flows while the backup is
taken. The restored parts must equal the first graph's at that commit, record for record. Then the restored
graph takes the rest of the stream, and is verified from the backup.
"""

import random
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import numpy as np

from benchmarks.frame.graphs import GraphFile, graphs_option, mixed_stream
from benchmarks.frame.kafka import Graph, new_graphs
from benchmarks.frame.options import write_option
from benchmarks.frame.process import Run, measure
from benchmarks.frame.report import Report
from cutwater.consumers.parts import checked_part
from cutwater.consumers.tables import pairs_of
from cutwater.kafka.reader import Reader
from cutwater.producers.pace import at_rate
from cutwater.schemas.encoded_ids import append_span
from cutwater.schemas.events import INSERT, EventBatch, rebatch
from cutwater.state.backups import Backup

_LOAD_RATE = 20_000
_MOST_GROWTH = 1.5
"""Of peak memory, from the smallest props to the largest."""


@click.command(help=__doc__)
@click.option("--props-bytes", "sizes", type=click.IntRange(1), multiple=True, default=(30, 3000))
@graphs_option("twitter", "dblp", "cornell")
@write_option
def main(sizes: tuple[int, ...], graphs: list[GraphFile], write: bool) -> None:
    report, stream, rows, peaks = Report(write), mixed_stream(graphs), [], []
    for size in sorted(sizes):
        with (
            new_graphs(None) as first,
            new_graphs(None) as second,
            tempfile.TemporaryDirectory() as temporary,
        ):
            folder = Path(temporary) / "backup"
            edges, runs = _round_trip(first(), second(), stream, size, folder)
            stored = sum(path.stat().st_size for path in folder.rglob("*"))
        peaks.append([run.peak_bytes for run in runs])
        figures = (figure for run in runs for figure in (f"{run.seconds:.0f}", f"{run.peak_bytes >> 20:,}"))
        rows.append([f"{size:,}", f"{edges:,}", f"{stored >> 20:,}", *figures])
    header = "Bytes of props", "Edges", "Folder, MB", "Backup, s", "Peak, MB", "Restore, s", "Peak, MB"
    report.table("backup", header, rows)
    report.hold("memory does not follow the props", max(np.divide(peaks[-1], peaks[0])) < _MOST_GROWTH)
    report.finish()


def _round_trip(
    graph: Graph, copy: Graph, stream: EventBatch, size: int, folder: Path
) -> tuple[int, list[Run]]:
    loaded = stream.size * 4 // 5
    graph.send(_with_props(stream.rows(slice(loaded)), size))
    with graph.running("--live", "--no-web") as agent, ThreadPoolExecutor(1) as thread:
        graph.await_commit_set(lambda newest: newest.input_offsets == (loaded,), agent)
        load = thread.submit(
            graph.send, at_rate(_with_props(stream.rows(slice(loaded, None)), size), _LOAD_RATE)
        )
        graph.await_commit_set(lambda newest: newest.input_offsets > (loaded,), agent)
        backup = _cutwater(graph, "backup", folder)
        load.result()
    saved = Backup.open(folder).commit_set
    restore = _cutwater(copy, "restore", folder)
    copy.run()
    with Reader.open(graph.cluster, graph.topics) as old, Reader.open(copy.cluster, copy.topics) as new:
        restored = new.require_commit_set()
        for part in range(saved.settings.k):
            parts = checked_part(old, saved, part), checked_part(new, restored, part)
            before, after = (dict(zip(*pairs_of(each.live()), strict=True)) for each in parts)
            if before != after:
                raise click.ClickException(f"Part {part} differs.")
    copy.send(_with_props(stream.rows(slice(saved.input_offsets[0], None)), size))
    copy.run()
    click.echo(f"The backup is of event {saved.input_offsets[0]:,} of {stream.size:,}.")
    click.echo(_cutwater(copy, "verify", "--from", folder).output)
    return saved.edges, [backup, restore]


def _with_props(events: EventBatch, size: int) -> Iterator[EventBatch]:
    draw = random.Random(0)
    for batch in rebatch([events], 20_000):
        props, text = batch.props.copy(), bytearray()
        for row in np.flatnonzero(batch.op == INSERT)[::10]:
            props[row] = append_span(b'{"note": "%b"}' % draw.randbytes(size // 2).hex().encode(), text)
        yield batch._replace(props=props, text=np.frombuffer(text, np.uint8))


def _cutwater(graph: Graph, action: str, *arguments: object) -> Run:
    return measure(
        sys.executable, "-m", "cutwater", action, graph.topics.name, *arguments, "-b", graph.cluster.bootstrap
    )


if __name__ == "__main__":
    main()
