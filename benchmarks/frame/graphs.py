"""The graphs in a data folder, and the peers' figures that are recorded beside them."""

import csv
import gzip
from pathlib import Path

import click
import numpy as np
import pyarrow as pa
import pyarrow.csv

from cutwater.jit import Array
from cutwater.partitioners.neighbourhoods import neighbourhoods
from cutwater.schemas.events import DELETE, EventBatch, batch_of_pairs

EIGHT = "facebook", "enron", "slashdot", "cornell", "dblp", "twitter", "cnr-2000", "luxembourg"
SOCIAL = "facebook", "slashdot", "cornell", "twitter"
ORDERS = "file", "shuffled"
ACTOR = "actor"
_MIXED = "twitter", "dblp", "cornell"


def load_graph(data: Path, name: str, order: str = "file") -> Array:
    """The edges of `graphs/NAME.txt.gz` as uint32[m, 2]. The actor graph's own order is sorted."""
    if name == ACTOR:
        edges = _join_casts(_existing(data / "graphs" / "actor-casts.txt.gz"))
    else:
        options = pa.csv.ReadOptions(column_names=["u", "v"]), pa.csv.ParseOptions(delimiter=" ")
        table = pa.csv.read_csv(_existing(data / "graphs" / f"{name}.txt.gz"), *options)
        edges = np.column_stack(table.columns).astype(np.uint32)
    if order == "shuffled":
        return edges.take(np.random.default_rng(1).permutation(len(edges)), axis=0)
    return _breadth_first(edges) if order == "breadth-first" else edges


def mixed_stream(data: Path) -> EventBatch:
    """Three graphs side by side. Each edge comes at a random time, and a fifth go at a random later one."""
    graphs, random = [load_graph(data, name).astype(np.int64) for name in _MIXED], np.random.default_rng(1)
    firsts = np.cumsum([0, *(graph.max() + 1 for graph in graphs[:-1])])
    edges = np.concatenate([graph + first for graph, first in zip(graphs, firsts, strict=True)])
    comes, deleted = random.random(len(edges)), random.choice(len(edges), len(edges) // 5, replace=False)
    order = np.argsort(np.concatenate([comes, random.uniform(comes[deleted], 1)]), kind="stable")
    events = batch_of_pairs(*np.concatenate([edges, edges[deleted]])[order].T)
    events.op[order >= len(edges)] = DELETE
    return events


def recorded_rf(data: Path) -> dict[tuple[str, str, int, str], float]:
    """The RF in peers.csv, by graph, order, k and peer."""
    with _existing(data / "peers.csv").open() as file:
        return {
            (row["graph"], row["order"], int(row["k"]), row["peer"]): float(row["rf"])
            for row in csv.DictReader(file)
        }


def write_text(edges: Array, path: Path) -> Path:
    """A line of `u v` for each edge."""
    table = pa.table({"u": edges[:, 0], "v": edges[:, 1]})
    pa.csv.write_csv(table, path, pa.csv.WriteOptions(include_header=False, delimiter=" "))
    return path


def write_binary(edges: Array, path: Path) -> Path:
    edges.astype("<u4").tofile(path)
    return path


def _breadth_first(edges: Array) -> Array:
    """The edges as a breadth-first search first meets them. Each component starts at a random vertex."""
    vertices = int(edges.max()) + 1
    starts, neighbours = neighbourhoods(edges.astype(np.int32), vertices)
    ranks: dict[int, int] = {}
    for root in np.random.default_rng(1).permutation(vertices).tolist():
        if root not in ranks:
            ranks[root], waiting = len(ranks), [root]
            for vertex in waiting:
                for other in neighbours[starts[vertex] : starts[vertex + 1]].tolist():
                    if other not in ranks:
                        ranks[other] = len(ranks)
                        waiting.append(other)
    met = np.sort(np.argsort(list(ranks))[edges], axis=1)
    return edges[np.lexsort((met[:, 1], met[:, 0]))]


def _join_casts(path: Path) -> Array:
    """Each pair of actors who share a cast, once."""
    keys = []
    with gzip.open(path) as casts:
        for line in casts:
            cast = np.array(sorted(set(map(int, line.split()))), np.int64)
            keys.append((cast[:, None] << 32 | cast)[cast[:, None] < cast])
    pairs = np.sort(np.concatenate(keys))
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]
    return np.column_stack(((pairs >> 32).astype(np.uint32), pairs.astype(np.uint32)))


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise click.ClickException(f"{path} is missing. docs/benchmarks.md says what --data must hold.")
    return path
