"""The tables of docs/results/large-graphs.md: whole processes on large files, each beside a peer's."""

import functools
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np

from benchmarks.frame import peers
from benchmarks.frame.bench import Bench
from benchmarks.frame.graphs import copies_of, hyperbolic, renumbered, write_binary
from benchmarks.frame.pages import Table
from benchmarks.frame.process import Run, cutwater, measure, require
from cutwater.cores import core_count, limited_to
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import DEFAULT_ALGORITHM, resolve
from cutwater.schemas.events import batch_of_pairs
from cutwater.schemas.settings import Request

K = 32
_WAYS = {"backlog": "", "low effort": "--effort low --assume-simple", "live": "--live"}
_EDGE_CUT = "-a edge-cut --balance vertices"
_TIMED_RUNS = 3


@functools.cache
def large_files(bench: Bench) -> dict[str, Path]:
    """The large graphs, or those of `-g`, as shuffled binary pairs."""
    return {name: write_binary(edges, bench.folder / f"{name}.bin") for name, edges in _large_graphs(bench)}


def _large_graphs(bench: Bench) -> Iterator[tuple[str, np.ndarray]]:
    yield from ((file.name, file.shuffled) for file in bench.graphs("actor"))
    if not bench.has_own_graphs:
        dblp, twitter = bench.graphs("dblp", "twitter")
        yield "dblp-10", copies_of(dblp.edges, 10)
        yield "twitter-10", renumbered(copies_of(twitter.edges, 10))
        yield "hyperbolic", renumbered(hyperbolic())
        yield "twitter-80", renumbered(copies_of(twitter.edges, 80))


def edges_in(file: Path) -> np.ndarray:
    return np.fromfile(file, "<u4").reshape(-1, 2)


def beside_hep(bench: Bench) -> Table:
    if not bench.hep:
        raise click.ClickException("This table needs --hep PROGRAM.")
    rows = []
    for name, file in large_files(bench).items():
        peer = peers.hep(bench.hep, edges_in(file), bench.folder, K)
        rf = peer.figure("replication factor")
        rows.append(_row(f"{name}, HEP", file, rf, peer, rf, peer.seconds))
        for title, flags in _WAYS.items():
            run = _partition(file, flags)
            rows.append(_row(f"{name}, {title}", file, run.summary["rf"], run, rf, peer.seconds))
    return [("Run", "RF", "Over HEP's", "Seconds", "Over HEP's", "Bytes an edge", "Moves an edge"), *rows]


def beside_kaminpar(bench: Bench) -> Table:
    rows = []
    for name, file in large_files(bench).items():
        graph = peers.write_parhip(edges_in(file), bench.folder / "graph.parhip")
        peer = measure(sys.executable, "-m", "benchmarks.baselines.kaminpar_cut", graph, K)
        cut = peer.figure("share cut")
        rows.append(_row(f"{name}, KaMinPar", file, cut, peer, cut, peer.seconds))
        for title, flags in ("backlog", ""), ("live", "--live"):
            run = _partition(file, f"{_EDGE_CUT} {flags}")
            rows.append(_row(f"{name}, {title}", file, run.summary["edge_cut"], run, cut, peer.seconds))
    header = (
        "Run",
        "Share cut",
        "Over KaMinPar's",
        "Seconds",
        "Over KaMinPar's",
        "Bytes an edge",
        "Moves an edge",
    )
    return [header, *rows]


def threads(bench: Bench) -> Table:
    """Time a backlog's plan alone, on one core and on all, and check that the parts are the same."""
    rows, cores = [], core_count()
    for name, file in large_files(bench).items():
        for algorithm in (DEFAULT_ALGORITHM, "edge-cut") if name != "twitter-80" else ():
            (alone, parts), (shared, same) = (_time_plan(file, algorithm, each) for each in (1, cores))
            require((parts == same).all(), f"{algorithm} gives {name} other parts on {cores} threads.")
            serial = (cores * shared / alone - 1) / max(cores - 1, 1)
            rows.append((f"{name}, `{algorithm}`", f"{alone:.2f}", f"{alone / shared:.2f}", f"{serial:.0%}"))
    return [("Plan", "Seconds on one core", f"Speed-up on {cores}", "Serial share"), *rows]


def _time_plan(file: Path, algorithm: str, count: int) -> tuple[float, np.ndarray]:
    options, times = {"balance": "vertices"} if algorithm == "edge-cut" else {}, []
    for _ in range(_TIMED_RUNS):
        engine = Engine(resolve(Request(k=K, algorithm=algorithm, undirected=True, options=options)))
        for chunk in np.array_split(edges_in(file), 100):
            engine.stage(batch_of_pairs(*chunk.T))
        with limited_to(count):
            started = time.perf_counter()
            engine.assign_parts(backlog=True)
            times.append(time.perf_counter() - started)
    return min(times), engine.graph.parts.copy()


def _partition(file: Path, flags: str) -> Run:
    run = cutwater("partition", file, "-k", K, "--undirected", "--json", *flags.split())
    require(run.summary["edges"] == file.stat().st_size // 8, f"With `{flags}`, {file.name} lacks edges.")
    return run


def _row(
    title: str, file: Path, quality: float, run: Run, peers_quality: float, seconds: float
) -> tuple[str, ...]:
    edges, moves = file.stat().st_size // 8, run.summary["moves"] if run.output.startswith("{") else 0
    ratios = f"{quality / peers_quality:.3f}", f"{run.seconds:.1f}", f"{run.seconds / seconds:.2f}"
    return (
        title,
        f"{quality:.4f}",
        *ratios,
        f"{run.peak_bytes / edges:.0f}",
        f"{moves / edges:.2f}" if moves else "",
    )
