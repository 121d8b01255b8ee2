"""The graphs that a benchmark runs on: any file that Cutwater reads, or one of the data folder by name."""

import csv
import functools
import gzip
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.frame.options import ROOT
from cutwater.embedded.run import feed
from cutwater.errors import CutwaterError
from cutwater.graph_io import read_events
from cutwater.jit import Array
from cutwater.partitioners.adjacency import neighbourhoods, without_loops
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.orders import in_stream_order
from cutwater.schemas.events import DELETE, EventBatch, batch_of_pairs, rebatch
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE, Settings

EIGHT = "facebook", "enron", "slashdot", "cornell", "dblp", "twitter", "cnr-2000", "luxembourg"
SIX = "facebook", "enron", "slashdot", "cornell", "dblp", "cnr-2000"
SOCIAL = "facebook", "slashdot", "cornell", "twitter"
ORDERS = "file", "shuffled"
_CASTS = "-casts"
"""Ends the name of a file in the data folder whose lines are cliques, as the actor graph is published."""


class GraphFile(NamedTuple):
    name: str
    path: Path
    data: Path | None = None
    """The data folder, if the graph was found there by its name."""

    def events(self) -> Iterator[EventBatch]:
        """The file's own events, with its ids and any deletes."""
        if self._has_casts:
            return batches_of(self.edges())
        return rebatch(read_events(self.path), DEFAULT_BATCH_SIZE)

    def edges(self, order: str = "file") -> Array:
        """The graph after the last event, as uint32[m, 2]: simple, undirected, and with ids from 0."""
        try:
            edges = _join_casts(self.path) if self._has_casts else final_edges(self.events())
        except CutwaterError as error:
            raise click.ClickException(str(error)) from None
        if not len(edges):
            raise click.ClickException(f"{self.path} has no edge between two vertices.")
        if order == "shuffled":
            return edges.take(np.random.default_rng(1).permutation(len(edges)), axis=0)
        return _breadth_first(edges) if order == "breadth-first" else edges

    def recorded_rf(self, order: str, k: int, peer: str) -> float | None:
        """A peer's RF on this graph, if the data folder's peers.csv has it."""
        return _recorded(self.data).get((self.name, order, k, peer)) if self.data else None

    @property
    def _has_casts(self) -> bool:
        return self.data is not None and _CASTS in self.path.name


def find_graph(name: str, data: Path) -> GraphFile:
    if Path(name).is_file():
        return GraphFile(Path(name).name.partition(".")[0], Path(name).resolve())
    for path in sorted([*data.glob("graphs/*"), *data.glob("streams/*")]):
        if path.name.partition(".")[0].removesuffix(_CASTS) == name:
            return GraphFile(name, path, data)
    raise click.UsageError(
        f"{name} is neither a file nor a graph in {data}. Give your own edge list with -g FILE, "
        "or see docs/results/README.md for where the named graphs are published."
    )


def graphs_option(*defaults: str, several: bool = True) -> Callable[..., Any]:
    """Add -g and --data to a command. It gets `graphs`, a list, or else `graph`, which may be None."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @click.option(
            "-g",
            "--graph",
            "names",
            multiple=True,
            default=defaults,
            metavar="FILE",
            help=f"An edge list, or a graph's name in --data.{' Repeatable.' * several}  "
            f"[default: {', '.join(defaults) or 'a generated one'}]",
        )
        @click.option(
            "--data",
            type=click.Path(file_okay=False, path_type=Path),
            default=ROOT.parent / "shared" / "data",
            help="The folder of the named graphs.  [default: ../shared/data]",
        )
        @functools.wraps(command)
        def with_graphs(names: Sequence[str], data: Path, **others: Any) -> None:
            graphs = [find_graph(name, data) for name in names]
            if several:
                return command(graphs=graphs, **others)
            if len(graphs) > 1:
                raise click.UsageError("This benchmark takes one graph.")
            return command(graph=graphs[0] if graphs else None, **others)

        return with_graphs

    return decorate


def final_edges(events: Iterable[EventBatch]) -> Array:
    """The edges that events leave, without loops and repeats. Renumbering keeps numeric ids in order."""
    engine = Engine(Settings(k=1, algorithm="hash"))
    feed(engine, events)
    slots = np.concatenate([np.empty(0, np.int32), *engine.graph.placed()])
    _, edges = in_stream_order(engine.graph, without_loops(engine.graph.pairs_of(slots)))
    keys = edges.min(axis=1).astype(np.int64) << 32 | edges.max(axis=1)
    return edges[np.sort(np.unique(keys, return_index=True)[1])].astype(np.uint32)


def batches_of(edges: Array, size: int = DEFAULT_BATCH_SIZE) -> Iterator[EventBatch]:
    return (batch_of_pairs(*edges[start : start + size].T) for start in range(0, len(edges), size))


def mixed_stream(files: Sequence[GraphFile]) -> EventBatch:
    """The graphs side by side. Each edge comes at a random time, and a fifth go at a random later one."""
    graphs, random = [file.edges().astype(np.int64) for file in files], np.random.default_rng(1)
    firsts = np.cumsum([0, *(graph.max() + 1 for graph in graphs[:-1])])
    edges = np.concatenate([graph + first for graph, first in zip(graphs, firsts, strict=True)])
    comes, deleted = random.random(len(edges)), random.choice(len(edges), len(edges) // 5, replace=False)
    order = np.argsort(np.concatenate([comes, random.uniform(comes[deleted], 1)]), kind="stable")
    events = batch_of_pairs(*np.concatenate([edges, edges[deleted]])[order].T)
    events.op[order >= len(edges)] = DELETE
    return events


def copies_of(edges: Array, copies: int) -> Array:
    """Copies of a graph, shuffled together. One edge in twenty joins each copy to a later one."""
    random, size = np.random.default_rng(1), int(edges.max()) + 1
    shifts = random.integers(1, copies, len(edges)) * (random.random(len(edges)) < 0.05)
    ends = [edges + size * np.column_stack((0 * shifts + c, (shifts + c) % copies)) for c in range(copies)]
    return random.permutation(np.concatenate(ends)).astype(np.uint32)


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


@functools.cache
def _recorded(data: Path) -> dict[tuple[str, str, int, str], float]:
    if not (data / "peers.csv").is_file():
        return {}
    with (data / "peers.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {(row["graph"], row["order"], int(row["k"]), row["peer"]): float(row["rf"]) for row in rows}
