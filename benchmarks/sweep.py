"""RF, balance, time and peak memory of `partition` over graphs, orders, k and algorithms.

python -m benchmarks.sweep [-g FILE]... [--order ORDER]... [-k K]... [-a ALGO]... [--peer NAME=PATH]...

Each run is a process of its own. Every run is printed as a row of CSV, and then each algorithm's means. Where
the data folder's peers.csv has the RF of an algorithm's published code, ours is compared with it.
"""

import csv
import math
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import click

from benchmarks.frame import two_phase_peer as peer
from benchmarks.frame.graphs import EIGHT, ORDERS, GraphFile, graphs_option, write_text
from benchmarks.frame.options import peer_option, write_option
from benchmarks.frame.process import partition
from benchmarks.frame.report import Report, geometric_mean
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.settings import MAX_PARTS

MOST_OVER_RECORDED = 1.02
"""The limit on our mean RF over that of the published code."""


class Result(NamedTuple):
    algorithm: str
    k: int
    rf: float
    imbalance: float
    seconds: float
    megabytes: float
    over_recorded: float = math.nan


def nearest_k(algorithm: str, k: int) -> int:
    return min(
        filter(ALGORITHMS[algorithm].serves, range(1, MAX_PARTS + 1)), key=lambda other: abs(other - k)
    )


def results(text: Path, k: int, algorithms: list[str], program: Path | None) -> Iterator[Result]:
    """Ours and the peer's, each from reading the text to having every edge's part."""
    for name in algorithms:
        run = partition(text, name, nearest_k(name, k), "--undirected")
        yield Result(name, *map(run.summary.get, ("k", "rf", "imbalance")), run.seconds, run.peak_bytes / 1e6)
        if program and name in peer.MODES:
            peer.forget_binary(text)
            run = peer.run(program, text, name, k)
            quality = run.figure("replication factor"), run.figure("average_edge_load")
            yield Result(f"{name} (C++)", k, *quality, run.seconds, run.peak_bytes / 1e6)


def summed_up(each: list[Result]) -> Result:
    """The geometric means of RF, time and RF over the recorded one, and the worst imbalance and memory."""
    names, ks, rfs, imbalances, seconds, megabytes, ratios = zip(*each, strict=True)
    return Result(
        names[0],
        ks[0],
        geometric_mean(rfs),
        max(imbalances),
        geometric_mean(seconds),
        max(megabytes),
        geometric_mean(ratios),
    )


def show(report: Report, means: list[Result], ks: list[int]) -> None:
    rows = [
        [name, k, rf, ratio, imbalance, f"{seconds:.2f}", f"{megabytes:.0f}"]
        for name, k, rf, imbalance, seconds, megabytes, ratio in means
    ]
    header = "Algorithm", "k", "RF", "Over the published code's", "Worst imbalance", "Seconds", "Most MB"
    report.table(f"sweep {' '.join(map(str, ks))}", header, rows)
    for mean in means:
        report.hold(
            f"{mean.algorithm}, k = {mean.k}, is near the published code's RF",
            not mean.over_recorded > MOST_OVER_RECORDED,
        )
    if len(ks) > 1:
        return
    with report.plot("sweep", panels=2) as (quality, time):
        names = [f"{mean.algorithm}, k = {mean.k}" for mean in means]
        quality.bar_label(quality.barh(names, [mean.rf for mean in means]), fmt=" %.2f")
        time.bar_label(time.barh(names, [mean.seconds for mean in means], color="C1"), fmt=" %.2f")
        quality.set(xlabel="replication factor")
        time.set(xlabel="seconds, with start-up", yticks=[])


@click.command(help=__doc__)
@graphs_option(*EIGHT)
@click.option("--order", "orders", multiple=True, type=click.Choice(ORDERS), default=["shuffled"])
@click.option("-k", "ks", multiple=True, type=click.IntRange(1, MAX_PARTS), default=[32], show_default=True)
@click.option(
    "-a", "algorithms", multiple=True, type=click.Choice(list(ALGORITHMS)), default=list(ALGORITHMS)
)
@peer_option(*peer.NAMES)
@write_option
def main(
    graphs: list[GraphFile],
    orders: list[str],
    ks: list[int],
    algorithms: list[str],
    peers: dict[str, Path],
    write: bool,
) -> None:
    found, rows = defaultdict(list), csv.writer(sys.stdout, lineterminator="\n")
    rows.writerow(["graph", "order", *Result._fields[:-1]])
    with tempfile.TemporaryDirectory() as folder:
        for number, (graph, order) in enumerate(product(graphs, orders)):
            text = write_text(graph.edges(order), Path(folder, "edges.txt"))
            if number == 0:  # compile
                list(results(text, ks[0], algorithms, None))
            for k in ks:
                for result in results(text, k, algorithms, peer.build_for(peers, k)):
                    ratio = result.rf / (graph.recorded_rf(order, k, result.algorithm) or math.nan)
                    found[result.algorithm, k].append(result._replace(over_recorded=ratio))
                    rows.writerow([graph.name, order, *result[:2], *(f"{each:.3f}" for each in result[2:-1])])
    means = [summed_up(each) for each in found.values()]
    show(report := Report(write), sorted(means, key=lambda mean: -mean.rf), ks)
    report.finish()


if __name__ == "__main__":
    main()
