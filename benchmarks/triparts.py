"""The triangles that `triparts` keeps on each graph, and its time beside `cg-dgp`'s.

python -m benchmarks.triparts [-g FILE]... [--runs 3] [--write]
"""

import math
import time
from itertools import product
from typing import Any

import click

from benchmarks.frame.engine import partitioned
from benchmarks.frame.graphs import SOCIAL, GraphFile, graphs_option
from benchmarks.frame.options import write_option
from benchmarks.frame.report import Report, geometric_mean
from cutwater.embedded.measures import measures_of
from cutwater.jit import Array

K = 32
ORDERS = "shuffled", "breadth-first"
TIMES_DBH = 3
VARIANTS = "BTH", "BT", "BH", "B"

CASES: dict[str, tuple[str, dict[str, Any]]] = {
    **{f"`triparts` {variant}": ("triparts", {"options": {"variant": variant}}) for variant in VARIANTS},
    "`triparts --live`": ("triparts", {"live": True}),
    "`hdrf`": ("hdrf", {}),
    "`dbh`": ("dbh", {}),
}


def quality(report: Report, names: list[str], graphs: dict[str, list[Array]]) -> None:
    rows, kept = [], {}
    for order, (title, (algorithm, asked)) in product(ORDERS, CASES.items()):
        shares, rfs = [], []
        for edges in graphs[order]:
            engine = partitioned(edges, algorithm, K, **asked)
            found = measures_of(engine, triangles=True)
            shares.append(found["triangles_kept"] / max(found["triangles"], 1))
            rfs.append(engine.rf)
        mean = kept[order, title] = geometric_mean(shares)
        rows.append(
            [f"{title}, {order}", *(f"{share:.1%}" for share in (*shares, mean)), geometric_mean(rfs)]
        )
    report.table("triangles", ["Triangles kept", *names, "Mean", "Mean RF"], rows)
    rows = []
    for order in ORDERS:
        dbh, hdrf, bare = (
            kept[order, "`triparts` BTH"] / (kept[order, other] or math.nan)
            for other in ("`dbh`", "`hdrf`", "`triparts` B")
        )
        report.hold(f"triparts keeps {TIMES_DBH} times dbh's triangles, {order}", dbh >= TIMES_DBH)
        report.hold(f"triparts keeps more triangles than hdrf, {order}", hdrf > 1)
        rows.append([order, *(f"{ratio:.2f}" for ratio in (dbh, hdrf, bare))])
    report.table("triangle ratios", ["BTH's triangles over those of", "`dbh`", "`hdrf`", "B"], rows)


def seconds(edges: Array, algorithm: str, live: bool) -> float:
    started = time.perf_counter()
    partitioned(edges, algorithm, K, live=live)
    return time.perf_counter() - started


def speed(report: Report, names: list[str], graphs: dict[str, list[Array]], runs: int) -> None:
    rows, rivals = [], ("triparts", "cg-dgp")
    for live, order in product((False, True), ORDERS):
        for algorithm in rivals:
            seconds(graphs[order][0][:1000], algorithm, live)  # loads the kernels
        ratios = []
        for edges in graphs[order]:
            turns = [[seconds(edges, a, live) for a in rivals] for _ in range(1 if live else runs)]
            ours, theirs = map(min, zip(*turns, strict=True))
            ratios.append(ours / theirs)
        title = f"{'`--live`' if live else 'backlog'}, {order}"
        report.hold(f"triparts is as fast as cg-dgp: {title}", geometric_mean(ratios) <= 1)
        rows.append([title, *(f"{ratio:.2f}" for ratio in (*ratios, geometric_mean(ratios)))])
    report.table("triparts time", ["Time over `cg-dgp`'s", *names, "Mean"], rows)


@click.command(help=__doc__)
@graphs_option(*SOCIAL)
@click.option("--runs", default=3, help="Of each timed backlog. The best counts.")
@write_option
def main(graphs: list[GraphFile], runs: int, write: bool) -> None:
    report = Report(write)
    names, edges = (
        [graph.name for graph in graphs],
        {order: [g.edges(order) for g in graphs] for order in ORDERS},
    )
    quality(report, names, edges)
    speed(report, names, edges, runs)
    report.finish()


if __name__ == "__main__":
    main()
