"""The table `files`: the time and peak memory of whole processes that partition a large file."""

import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.frame.bench import Bench
from benchmarks.frame.graphs import write_binary, write_text
from benchmarks.frame.pages import Table, megabytes
from benchmarks.frame.process import Run, cutwater, measure, require

_K = 32
_FASTEST = "--effort low --assume-simple"
_FLAGS = (
    "--assume-simple",
    "-a edge-cut",
    "-a hdrf --assume-simple",
    "-a 2ps-hdrf --assume-simple",
    "-a 2ps-l --assume-simple",
    "-a hdrf --assume-simple -k 256",
    "-a 2ps-l --assume-simple -k 256",
    "-a heistream-edge --assume-simple",
    "-a cuttana --assume-simple",
)

Outcome = tuple[str, float, Run]
"""A row's title, the RF, and the process."""


def files(bench: Bench) -> Table:
    edges = bench.graphs("actor")[0].shuffled
    binary = write_binary(edges, bench.folder / "edges.bin")
    outcomes = [(f"`{flags}`", *_partition(len(edges), binary, *flags.split())) for flags in _FLAGS]
    rows = [
        (title, rf, f"{run.seconds:.1f}", megabytes(run.peak_bytes))
        for title, rf, run in [*outcomes, *_forms(bench, edges)]
    ]
    return [("Run", "RF", "Seconds", "Peak MB"), *rows]


def _forms(bench: Bench, edges: np.ndarray) -> Iterator[Outcome]:
    """Partition the same graph from text to text, and as an array through the Python call."""
    text, out = write_text(edges, bench.folder / "edges.txt"), bench.folder / "parts.tsv"
    yield f"`{_FASTEST}`, text to text", *_partition(len(edges), text, *_FASTEST.split(), "-o", out)
    binary = write_binary(edges, bench.folder / "edges.bin")
    run = measure(sys.executable, "-m", "benchmarks.frame.calls", "partition", binary, _K)
    require(run.figure("edges") == len(edges), "The Python call lost edges.")
    yield "the Python call", run.figure("rf"), run


def _partition(edges: int, *words: object) -> tuple[float, Run]:
    run = cutwater("partition", "-k", _K, "--undirected", "--json", *words)
    require(run.summary["edges"] == edges, f"{run.summary['edges']:,} of {edges:,} edges are placed: {words}")
    return run.summary["rf"], run
