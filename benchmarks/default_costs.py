"""What the default algorithm costs, and whether it ages: on a large graph, under churn and on odd shapes.

python -m benchmarks.default_costs ageing|large|shapes [-g FILE]... [--peer ne=PATH] [--write]
python -m benchmarks.default_costs copies [-g FILE] [--write]
python -m benchmarks.default_costs release CHECKOUT [-g FILE]... [--write]
"""

import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from statistics import median

import click
import numpy as np

from benchmarks.against_offline import BATCH_SIZE, DEFAULT, Inputs, K, section
from benchmarks.frame.engine import partitioned
from benchmarks.frame.graphs import EIGHT, GraphFile, copies_of, graphs_option, write_text
from benchmarks.frame.options import ROOT, checkout_argument, write_option
from benchmarks.frame.process import partition
from benchmarks.frame.report import Report, geometric_mean
from cutwater.embedded.run import feed
from cutwater.jit import Array
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import resolve
from cutwater.producers.generator import social_stream
from cutwater.schemas.events import EventBatch, batch_of_pairs
from cutwater.schemas.settings import Request

STEADY_EDGES = 200_000
MILLION = 1_000_000


@click.group(help=__doc__)
def main() -> None:
    pass


def _followed(batches: Iterable[EventBatch], undirected: bool, batch_size: int) -> Engine:
    engine = Engine(resolve(Request(k=K, algorithm=DEFAULT, undirected=undirected)))
    feed(engine, batches, batch_size, live=True)
    return engine


@section(main, "ageing", "as-733")
def ageing(inputs: Inputs) -> None:
    """A generated stream and the given ones, beside fresh runs on their shuffled final edges."""
    drifting = social_stream(8 * STEADY_EDGES, edges=STEADY_EDGES, drift=0.5, seed=1)
    streams = [(graph.name, graph.events(), True, 1_000) for graph in inputs.graphs]
    rows = []
    for name, stream, undirected, size in ("Drifting", drifting, False, BATCH_SIZE), *streams:
        aged = _followed(stream, undirected, size)
        edges = aged.graph.pairs_of(np.concatenate(list(aged.graph.placed())))
        final = [batch_of_pairs(*np.random.default_rng(1).permutation(edges).T)]
        fresh, backlog = _followed(final, undirected, size), Engine(aged.settings)
        feed(backlog, final)
        turnovers = (aged.totals.events - aged.edges) / 2 / aged.edges
        moves = aged.totals.moves / aged.totals.events
        rows.append([name, f"{turnovers:.1f}", aged.rf, aged.rf / fresh.rf, aged.rf / backlog.rf, moves])
        inputs.report.hold(
            f"{name} ends within 5% of a fresh run", aged.rf <= 1.05 * min(fresh.rf, backlog.rf)
        )
    header = ["Stream", "Deletes / edges", "RF", "/ fresh, live", "/ fresh, backlog", "Moves for each event"]
    inputs.report.table("ageing", header, rows)


@section(main, "large", "actor")
def large(inputs: Inputs) -> None:
    """`partition --live` on the first graph, beside NE."""
    edges = inputs.graphs[0].edges("shuffled")
    with tempfile.TemporaryDirectory() as folder:
        flags = "--undirected", "--live"
        partition(write_text(edges[:1_000], Path(folder) / "few.txt"), DEFAULT, K, *flags)
        ours = partition(write_text(edges, Path(folder) / "all.txt"), DEFAULT, K, *flags)
    ne = inputs.run_ne(edges)
    rf, seconds = ours.summary["rf"], ours.summary["seconds"]
    rows = [
        ["RF", rf, ne.rf, rf / ne.rf],
        [
            "Seconds, whole process",
            ours.seconds,
            ne.seconds_from_text,
            ours.seconds / ne.seconds_from_text,
        ],
        ["Seconds, by its own clock", seconds, ne.seconds, seconds / ne.seconds],
    ]
    inputs.report.table("large", ["", f"`{DEFAULT}`", "NE", "Ratio"], rows)
    inputs.report.hold("RF is below NE's", not rf >= ne.rf)
    inputs.report.hold("it takes at most twice NE's time", not seconds > 2 * ne.seconds)


@section(main, "copies", "dblp")
def copies(inputs: Inputs) -> None:
    """Live beside a backlog, on ten linked copies of the first graph."""
    edges = copies_of(inputs.graphs[0].edges(), 10)
    backlog, live = (
        partitioned(edges, DEFAULT, K, live=each, batch_size=BATCH_SIZE).rf for each in (False, True)
    )
    row = f"{inputs.graphs[0].name}-10", backlog, live, live / backlog
    inputs.report.table("copies", ["RF", "Backlog", "Live", "Ratio"], [row])
    inputs.report.hold("live RF is within 2% of the backlog's", live <= 1.02 * backlog)


@main.command()
@checkout_argument
@graphs_option(*EIGHT)
@write_option
def release(checkout: Path, graphs: list[GraphFile], write: bool) -> None:
    """The time of `partition` on the shuffled graphs, over that of another CHECKOUT of Cutwater."""
    modes = {"Live": ["--live", "--batch-size", BATCH_SIZE], "Backlog": [], "Polished": ["--polish"]}
    report, rows = Report(write), []

    def ratio(file: Path, flags: list[object]) -> float:
        ours, theirs = (
            partition(file, DEFAULT, K, "--undirected", *flags, folder=each) for each in (ROOT, checkout)
        )
        return ours.seconds / theirs.seconds

    with tempfile.TemporaryDirectory() as folder:
        few = write_text(graphs[0].edges("shuffled")[:50_000], Path(folder) / "few.txt")
        for flags in modes.values():
            ratio(few, flags)  # compiles the kernels
        for graph in graphs:
            file = write_text(graph.edges("shuffled"), Path(folder) / "all.txt")
            rows.append([graph.name, *(ratio(file, flags) for flags in modes.values())])
    means = list(map(geometric_mean, list(zip(*rows, strict=True))[1:]))
    report.table("release", ["Graph", *modes], [*rows, ["Mean", *means]])
    for mode, mean in zip(modes, means, strict=True):
        report.hold(f"{mode}: it takes no longer", mean <= 1)
    report.finish()


def _time_for_each_event(edges: Array, k: int, rounds: int) -> float:
    times = []
    for _ in range(rounds):
        started = time.process_time()
        engine = partitioned(edges, DEFAULT, k, live=True, batch_size=BATCH_SIZE)
        times.append((time.process_time() - started) / len(edges) * 1e6)
    if engine.loads.max() > engine.settings.cap(len(edges)):
        raise click.ClickException(f"A part of {len(edges):,} edges is over the cap.")
    return median(times)


@section(main, "shapes", "twitter")
def shapes(inputs: Inputs) -> None:
    """A star, a clique and a path, beside as many edges of the first graph."""
    usual, steps = inputs.graphs[0].edges("shuffled"), np.arange(MILLION)
    graphs = {
        "Star": np.column_stack((np.zeros_like(steps), steps + 1)),
        "Clique": np.column_stack(np.triu_indices(1_415, 1)),
        "Path": np.column_stack((steps, steps + 1)),
        "Fewer edges than parts": np.column_stack((steps, steps + 1))[:20],
    }
    _time_for_each_event(usual[:1_000], K, 1)
    million, rows = _time_for_each_event(usual[:MILLION], K, 1), []
    for name, edges in graphs.items():
        rounds = 1 if len(edges) >= MILLION else 51
        took = _time_for_each_event(edges, K, rounds)
        ratio = took / (million if rounds == 1 else _time_for_each_event(usual[: len(edges)], K, rounds))
        rows.append([name, f"{len(edges):,}", f"{took:.1f}", ratio])
        inputs.report.hold(f"{name} costs at most 5 times the usual", ratio <= 5)
    inputs.report.table("shapes", ["Shape", "Edges", "µs for each event", "/ usual"], rows)


if __name__ == "__main__":
    main()
