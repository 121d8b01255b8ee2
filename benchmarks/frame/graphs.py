"""The graphs that a benchmark runs on: any file that Cutwater reads, or one of the data folder by name."""

import csv
import gzip
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import click
import numpy as np
import pyarrow as pa
import pyarrow.csv

import cutwater

EIGHT = "facebook", "enron", "slashdot", "cornell", "dblp", "twitter", "cnr-2000", "luxembourg"
MIXED = "twitter", "dblp", "cornell"
"""The graphs of the mixed stream."""
_CASTS = "-casts"
"""Ends the name of a file in the data folder whose lines are cliques, as the actor graph is published."""


@dataclass
class GraphFile:
    name: str
    path: Path
    data: Path | None = None
    """The data folder, if the graph was found there by its name."""

    @cached_property
    def edges(self) -> np.ndarray:
        """The simple undirected graph that the file's events leave, as uint32[m, 2] with ids from 0."""
        if self.data and _CASTS in self.path.name:
            return _join_casts(self.path)
        edges = _simple(cutwater.partition(self.path, 1, "hash", undirected=True).edges[:, :2])
        if not len(edges):
            raise click.ClickException(f"{self.path} has no edge between two vertices.")
        return edges

    @cached_property
    def shuffled(self) -> np.ndarray:
        return self.edges[np.random.default_rng(1).permutation(len(self.edges))]

    def recorded_rf(self, k: int, *peers: str, orders: Sequence[str] = ("shuffled",)) -> float:
        """The lowest RF that the data folder's peers.csv has for these peers on this graph, or NaN."""
        if not (self.data and (self.data / "peers.csv").is_file()):
            return math.nan
        with (self.data / "peers.csv").open() as file:
            own = [row for row in csv.DictReader(file) if (row["graph"], row["k"]) == (self.name, str(k))]
        found = (float(row["rf"]) for row in own if row["peer"] in peers and row["order"] in orders)
        return min(found, default=math.nan)


def find_graph(name: str, data: Path) -> GraphFile:
    if Path(name).is_file():
        return GraphFile(Path(name).name.partition(".")[0], Path(name).resolve())
    for path in sorted([*data.glob("graphs/*"), *data.glob("streams/*")]):
        if path.name.partition(".")[0].removesuffix(_CASTS) == name:
            return GraphFile(name, path.resolve(), data)
    raise click.UsageError(
        f"{name} is neither a file nor a graph in {data}. Give your own edge list with -g FILE, "
        "or see docs/results/README.md for where the named graphs are published."
    )


def mixed_stream(files: Sequence[GraphFile]) -> pa.Table:
    """Put the graphs side by side as events. Each edge comes at a random time, and a fifth go later."""
    graphs, random = [file.edges.astype(np.int64) for file in files], np.random.default_rng(1)
    firsts = np.cumsum([0, *(graph.max() + 1 for graph in graphs[:-1])])
    edges = np.concatenate([graph + first for graph, first in zip(graphs, firsts, strict=True)])
    comes, deleted = random.random(len(edges)), random.choice(len(edges), len(edges) // 5, replace=False)
    order = np.argsort(np.concatenate([comes, random.uniform(comes[deleted], 1)]), kind="stable")
    ops = pa.array(["insert", "delete"]).take((order >= len(edges)).astype(np.int8))
    return inserts(np.concatenate([edges, edges[deleted]])[order]).append_column("op", ops)


def inserts(edges: np.ndarray) -> pa.Table:
    """The events that insert these edges."""
    return pa.table({"src": edges[:, 0], "dst": edges[:, 1]})


def copies_of(edges: np.ndarray, copies: int) -> np.ndarray:
    """Copies of a graph, shuffled together. One edge in twenty joins each copy to a later one."""
    random, size = np.random.default_rng(1), int(edges.max()) + 1
    shifts = random.integers(1, copies, len(edges)) * (random.random(len(edges)) < 0.05)
    ends = [edges + size * np.column_stack((0 * shifts + c, (shifts + c) % copies)) for c in range(copies)]
    joined = np.concatenate(ends).astype(np.uint32)
    return joined[random.permutation(len(joined))]


def renumbered(edges: np.ndarray) -> np.ndarray:
    """The same graph with its ids permuted at random."""
    return np.random.default_rng(2).permutation(int(edges.max()) + 1).astype(np.uint32)[edges]


def hyperbolic() -> np.ndarray:
    """KaGen's random hyperbolic graph of 3 million vertices and about 31 million edges, shuffled."""
    import kagen

    edges = np.asarray(kagen.generate_rhg_nm(2.6, 3_000_000, 32_000_000, seed=1).edges())
    edges = edges[edges[:, 0] < edges[:, 1]].astype(np.uint32)
    return edges[np.random.default_rng(1).permutation(len(edges))]


def write_csv(events: pa.Table, path: Path) -> Path:
    pa.csv.write_csv(events, path, pa.csv.WriteOptions(quoting_style="none"))
    return path


def write_text(edges: np.ndarray, path: Path) -> Path:
    """Write a line of `u v` for each edge."""
    pa.csv.write_csv(inserts(edges), path, pa.csv.WriteOptions(include_header=False, delimiter=" "))
    return path


def write_binary(edges: np.ndarray, path: Path) -> Path:
    edges.astype("<u4").tofile(path)
    return path


def _simple(edges: np.ndarray) -> np.ndarray:
    """Drop loops and repeats, and number the vertices from 0 in the order of their ids."""
    edges = edges[edges[:, 0] != edges[:, 1]]
    edges = np.unique(edges, return_inverse=True)[1].reshape(-1, 2)
    keys = edges.min(axis=1) << 32 | edges.max(axis=1)
    return edges[np.sort(np.unique(keys, return_index=True)[1])].astype(np.uint32)


def _join_casts(path: Path) -> np.ndarray:
    """Each pair of actors who share a cast, once."""
    keys = []
    with gzip.open(path) as casts:
        for line in casts:
            cast = np.array(sorted(set(map(int, line.split()))), np.int64)
            keys.append((cast[:, None] << 32 | cast)[cast[:, None] < cast])
    pairs = np.sort(np.concatenate(keys))
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]
    return np.column_stack(((pairs >> 32).astype(np.uint32), pairs.astype(np.uint32)))
