"""How long GraphX takes on each placement, on a Spark cluster with slow and fast links. It needs root.

python -m benchmarks.graphx.time_saved [-g FILE]... [-k 8] [--executors 2] [--runs 5] [--link L]... [--write]

The graph is what the mixed stream leaves, as undirected edges, and Cutwater partitions it live. Each
executor has a network namespace of its own, and should have a core. The placements take turns. After a round
that warms the JVMs up, the median run counts.
"""

import math
import re
import tempfile
from pathlib import Path
from statistics import median

import click

from benchmarks.frame.graphs import GraphFile, graphs_option, mixed_stream
from benchmarks.frame.kafka import bootstrap_option, new_graphs
from benchmarks.frame.options import write_option
from benchmarks.frame.process import Run
from benchmarks.frame.report import Report
from benchmarks.graphx.cluster import require_programs, spark_cluster
from benchmarks.graphx.runs import BUILT_IN, KEPT, Analysis, analyse, export
from cutwater.partitioners.registry import DEFAULT_ALGORITHM
from cutwater.schemas.events import rebatch
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE

_OURS = DEFAULT_ALGORITHM, "hdrf"
_LINKS = {"100mbit": "100 Mbit/s", "1gbit": "1 Gbit/s", "unshaped": "Unshaped"}
_ROUNDS, _LEAST_SAVING, _WARM_UP_EVENTS = 10, 0.25, 100_000


@click.command(help=__doc__)
@click.option("-k", "k", type=click.IntRange(2), default=8, show_default=True)
@click.option("--executors", type=click.IntRange(2, 16), default=2, show_default=True)
@click.option("--runs", type=click.IntRange(1), default=5, show_default=True)
@click.option("--link", "links", type=click.Choice(list(_LINKS)), multiple=True, default=list(_LINKS))
@graphs_option("twitter", "dblp", "cornell")
@bootstrap_option
@write_option
def main(
    k: int,
    executors: int,
    runs: int,
    links: tuple[str, ...],
    graphs: list[GraphFile],
    bootstrap: str | None,
    write: bool,
) -> None:
    require_programs()
    report, stream = Report(write), mixed_stream(graphs)
    with tempfile.TemporaryDirectory() as scratch:
        folder, partitioning = Path(scratch), dict.fromkeys(BUILT_IN, 0.0)
        with new_graphs(bootstrap) as new_graph:
            export(new_graph(), [stream.rows(slice(_WARM_UP_EVENTS))], folder / "compiled", "--live")
            for name in "hash", *_OURS:
                flags = "-k", k, "-a", name, "--undirected", "--live"
                partitioning[name] = export(
                    new_graph(), rebatch([stream], DEFAULT_BATCH_SIZE), folder / name, *flags
                )
        placements = [Analysis(name, folder / name, KEPT, _ROUNDS) for name in _OURS]
        placements += [Analysis(name, folder / "hash", name, _ROUNDS) for name in BUILT_IN]
        warm_up = Analysis("warm-up", folder / "hash", BUILT_IN[0], _ROUNDS)
        with spark_cluster(executors) as cluster:
            for link in links:
                cluster.shape(None if link == "unshaped" else link)
                _tabulate(
                    report, link, analyse([warm_up, *placements * (1 + runs)], cluster.shell()), partitioning
                )
    report.finish()


def _tabulate(report: Report, link: str, run: Run, partitioning: dict[str, float]) -> None:
    def middle(label: str, first: int = 1) -> float:
        figures = list(map(float, re.findall(rf"^{re.escape(label)} (\S+)", run.output, re.MULTILINE)))
        click.echo(f"{link}, {label}: {' '.join(f'{each:.1f}' for each in figures)}")
        return median(figures[first:])

    names = *_OURS, *BUILT_IN
    ranks, components = (
        {n: middle(f"{n} {work} seconds") for n in names} for work in ("pagerank", "components")
    )
    before = {name: partitioning[name] + middle(f"{name} load seconds", 0) for name in names}
    best, rows = min(BUILT_IN, key=ranks.__getitem__), []
    for name in names:
        paid = _runs_to_pay(before[name] - before[best], ranks[best] - ranks[name]) if name != best else ""
        seconds = (f"{each[name]:.1f}" for each in (before, ranks, components))
        saved = f"{1 - ranks[name] / ranks[best]:.0%}".replace("-", "−")
        rf = run.figure(f"\n{name} rf")
        rows.append([f"`{name}`", f"{rf:.2f}", *seconds, saved, paid])
    header = _LINKS[link], "RF", "Partition and load, s", "PR, s", "CC, s", "PR saved", "Paid after runs"
    report.table(f"graphx-{link}", header, rows)
    if link == "100mbit":
        saves = ranks[DEFAULT_ALGORITHM] <= (1 - _LEAST_SAVING) * ranks[best]
        report.hold(f"PageRank takes {_LEAST_SAVING:.0%} less time than on {best}", saves)


def _runs_to_pay(cost: float, saving: float) -> str:
    return str(max(math.ceil(cost / saving), 0)) if saving > 0 else "never"


if __name__ == "__main__":
    main()
