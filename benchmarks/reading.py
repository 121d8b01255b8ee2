"""How fast files are read, beside pyarrow's readers on the same files in the same run.

python -m benchmarks.reading [-g FILE | --lines 20000000] [--runs 5]
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import click
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.json

from benchmarks.frame.graphs import GraphFile, graphs_option
from cutwater.graph_io import read_events
from cutwater.jit import Array
from cutwater.schemas.events import batch_of_pairs
from cutwater.schemas.records.event_json import encode

LINES_PER_VERTEX = 20
TARGET = 0.5
"""The least share of pyarrow's rate on the plain edge list."""

Case = tuple[str, Path, int, Callable[[], pa.Table]]


def cases(folder: Path, src: Array, dst: Array) -> Iterator[Case]:
    """Each file's title, path and lines, and how pyarrow reads it on all cores."""
    lines = len(src)

    plain = folder / "edges.txt"
    bare = pa.csv.WriteOptions(include_header=False, delimiter=" ")
    pa.csv.write_csv(pa.table({"src": src, "dst": dst}), plain, bare)
    options = pa.csv.ReadOptions(column_names=["src", "dst"]), pa.csv.ParseOptions(delimiter=" ")
    yield "`u v` edge list", plain, lines, lambda: pa.csv.read_csv(plain, *options)

    lines //= 4
    named = folder / "edges.csv"
    ends = [
        pc.binary_join_element_wise("user", pa.array(ids[:lines]).cast("string"), "") for ids in (src, dst)
    ]
    unquoted = pa.csv.WriteOptions(quoting_style="none")
    pa.csv.write_csv(pa.table([*ends, src[:lines] % 100], ["src", "dst", "weight"]), named, unquoted)
    yield "CSV with string ids and a weight", named, lines, lambda: pa.csv.read_csv(named)

    records = folder / "events.jsonl"
    records.write_bytes(b"\n".join(encode(batch_of_pairs(src[:lines], dst[:lines]))[1]))
    yield "JSON Lines events", records, lines, lambda: pa.json.read_json(records)


def rates(case: Case, runs: int) -> tuple[float, float]:
    """Lines a second in our best run and in pyarrow's. The two take turns, and recognition is counted."""
    _, path, lines, read_table = case
    readers = lambda: sum(batch.size for batch in read_events(path)), lambda: read_table().num_rows
    best = [0.0, 0.0]
    for _ in range(runs):
        for at, read in enumerate(readers):
            start = time.perf_counter()
            if (count := read()) != lines:
                raise click.ClickException(f"{count:,} of the {lines:,} lines of {path.name} were read.")
            best[at] = max(best[at], lines / (time.perf_counter() - start))
    return best[0], best[1]


@click.command(help=__doc__)
@graphs_option(several=False)
@click.option(
    "--lines", default=20_000_000, help="Random edges. The CSV and the JSON have a quarter as many."
)
@click.option("--runs", default=5)
def main(graph: GraphFile | None, lines: int, runs: int) -> None:
    click.echo("| File | Cutwater, million lines/s | pyarrow | Ratio |\n|---|---|---|---|")
    random, ratios = np.random.default_rng(1), []
    src, dst = (
        graph.edges().T if graph else random.integers(max(1, lines // LINES_PER_VERTEX), size=(2, lines))
    )
    with tempfile.TemporaryDirectory() as folder:
        for case in cases(Path(folder), src, dst):
            ours, theirs = rates(case, runs)
            ratios.append(ours / theirs)
            click.echo(f"| {case[0]} | {ours / 1e6:.1f} | {theirs / 1e6:.1f} | {ours / theirs:.2f} |")
    if ratios[0] < TARGET:
        raise click.ClickException(f"The edge list is read at less than {TARGET} of pyarrow's rate.")


if __name__ == "__main__":
    main()
