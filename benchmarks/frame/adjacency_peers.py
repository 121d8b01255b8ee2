"""The C++ of HeiStream's and CUTTANA's authors. Both read a graph as a line for each vertex."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.frame.process import Run, measure
from cutwater.jit import Array


def write_adjacency(edges: Array, path: Path, headed: bool) -> Path:
    """METIS's form, with ids from 1. CUTTANA's is `headed`: each line starts with the id and the degree."""
    both = np.concatenate([edges, edges[:, ::-1]]).astype(np.int64) + 1
    both = both[np.lexsort((both[:, 1], both[:, 0]))]
    rows = np.split(both[:, 1], np.searchsorted(both[:, 0], np.arange(2, both.max() + 1)))
    with path.open("w") as file:
        print(len(rows), len(edges), file=file)
        for vertex, row in enumerate(rows, 1):
            print(" ".join(map(str, [vertex, len(row)] * headed + row.tolist())), file=file)
    return path


def least(runs: Sequence[Run], label: str | None = None) -> float:
    """The least figure with this label that the runs printed, or else their least time. NaN with no run."""
    return min((run.figure(label) if label else run.seconds for run in runs), default=math.nan)


def heistream(program: Path, graph: Path, k: int) -> Run:
    flags = f"--k={k}", "--imbalance=3", "--batch_size=32768", "--output_filename=theirs"
    return measure(program, graph.name, *flags, folder=graph.parent)


def cuttana(program: Path, graph: Path, k: int, sub_partitions: int) -> Run:
    (graph.parent / "partitioned_files").mkdir(exist_ok=True)
    flags = "-p", k, "-subp", sub_partitions, "-b", 1.03, "-vb", 1
    return measure(program, "-d", graph.name, *flags, folder=graph.parent)


def cuttana_parts(graph: Path, k: int, sub_partitions: int) -> Array:
    """The part that its last run gave each vertex."""
    written = graph.parent / "partitioned_files" / f"lookup_{graph.name}{k}_{sub_partitions}.txt"
    vertices, parts = np.loadtxt(written, np.int64, delimiter=",").T
    parts_of = np.empty(vertices.max(), np.int32)
    parts_of[vertices - 1] = parts
    return parts_of
