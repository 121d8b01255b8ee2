"""RF, balance, time and peak memory of `partition` over graphs, orders, k and algorithms.

python -m benchmarks.sweep [-g GRAPH]... [--order ORDER]... [-k K]... [-a ALGO]... [--peer NAME=PATH]...

Each run is a process of its own. Every run is printed as a row of CSV, and then each algorithm's means.
"""

import csv
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import click

from benchmarks.frame import two_phase_peer as peer
from benchmarks.frame.graphs import EIGHT, ORDERS, load_graph, write_text
from benchmarks.frame.options import data_option, peer_option, write_option
from benchmarks.frame.process import partition
from benchmarks.frame.report import Report
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.settings import MAX_PARTS


class Result(NamedTuple):
    algorithm: str
    k: int
    rf: float
    imbalance: float
    seconds: float
    megabytes: float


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
    """The geometric means of RF and time, and the worst imbalance and memory."""
    names, ks, rfs, imbalances, seconds, megabytes = zip(*each, strict=True)
    return Result(
        names[0], ks[0], geometric_mean(rfs), max(imbalances), geometric_mean(seconds), max(megabytes)
    )


def show(report: Report, means: list[Result]) -> None:
    rows = [
        [name, k, rf, imbalance, f"{seconds:.2f}", f"{megabytes:.0f}"]
        for name, k, rf, imbalance, seconds, megabytes in means
    ]
    report.table("sweep", ["Algorithm", "k", "RF", "Worst imbalance", "Seconds", "Most MB"], rows)
    with report.plot("sweep", panels=2) as (quality, time):
        names = [f"{mean.algorithm}, k = {mean.k}" for mean in means]
        quality.bar_label(quality.barh(names, [mean.rf for mean in means]), fmt=" %.2f")
        time.bar_label(time.barh(names, [mean.seconds for mean in means], color="C1"), fmt=" %.2f")
        quality.set(xlabel="replication factor")
        time.set(xlabel="seconds, with start-up", yticks=[])


@click.command(help=__doc__)
@data_option
@click.option("-g", "--graph", "graphs", multiple=True, default=EIGHT, help="[default: the eight graphs]")
@click.option("--order", "orders", multiple=True, type=click.Choice(ORDERS), default=ORDERS)
@click.option("-k", "ks", multiple=True, type=click.IntRange(1, MAX_PARTS), default=[32], show_default=True)
@click.option(
    "-a", "algorithms", multiple=True, type=click.Choice(list(ALGORITHMS)), default=list(ALGORITHMS)
)
@peer_option(*peer.NAMES)
@write_option
def main(
    data: Path,
    graphs: list[str],
    orders: list[str],
    ks: list[int],
    algorithms: list[str],
    peers: dict[str, Path],
    write: bool,
) -> None:
    found, rows = defaultdict(list), csv.writer(sys.stdout, lineterminator="\n")
    rows.writerow(["graph", "order", *Result._fields])
    with tempfile.TemporaryDirectory() as folder:
        for number, (graph, order) in enumerate(product(graphs, orders)):
            text = write_text(load_graph(data, graph, order), Path(folder, "edges.txt"))
            if number == 0:  # compile
                list(results(text, ks[0], algorithms, None))
            for k in ks:
                for result in results(text, k, algorithms, peer.build_for(peers, k)):
                    found[result.algorithm, k].append(result)
                    rows.writerow([graph, order, *result[:2], *(f"{figure:.3f}" for figure in result[2:])])
    means = [summed_up(each) for each in found.values()]
    show(Report("benchmarks.md", write), sorted(means, key=lambda mean: -mean.rf))


if __name__ == "__main__":
    main()
