"""The default algorithm's RF beside that of offline partitioners, on the eight graphs in both orders.

python -m benchmarks.against_offline [live|always|polish|budgets]... [--peer ne=PATH] [--data DIR] [--write]
"""

import time
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from statistics import geometric_mean, mean
from typing import Any, NamedTuple

import click

from benchmarks.frame.engine import partitioned
from benchmarks.frame.graphs import EIGHT, ORDERS, load_graph, recorded_rf
from benchmarks.frame.ne_peer import run_ne
from benchmarks.frame.options import data_option, peer_option, write_option
from benchmarks.frame.report import Report
from cutwater.jit import Array
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.offline.in_memory import feed, polish
from cutwater.partitioners.registry import resolve
from cutwater.schemas.events import batch_of_pairs
from cutwater.schemas.settings import Request

DEFAULT = "cg-dgp-plus"
K = 32
BATCH_SIZE = 5_000
CASES = list(product(ORDERS, EIGHT))
BUDGETS = 0.0, 0.1, 0.3, 1.0


class Inputs(NamedTuple):
    data: Path
    ne: Path | None
    report: Report

    def recorded(self, name: str, order: str, k: int = K, peer: str = "ne") -> float:
        return recorded_rf(self.data)[name, order, k, peer]

    def ne_program(self) -> Path:
        if self.ne is None:
            raise click.UsageError("This needs NE's program: --peer ne=PATH.")
        return self.ne


def commits(edges: Array, k: int, batch_size: int) -> Iterator[Engine]:
    """The engine after each live commit, which must keep to the cap and to the budget."""
    engine = Engine(resolve(Request(k=k, algorithm=DEFAULT, undirected=True)))
    for start in range(0, len(edges), batch_size):
        feed(engine, [batch_of_pairs(*edges[start : start + batch_size].T)], batch_size, live=True)
        if engine.loads.max() > engine.settings.cap(engine.edges) or engine.totals.budget < 0:
            raise click.ClickException(f"The cap or the budget broke after {engine.edges:,} edges.")
        yield engine


def _table(inputs: Inputs, name: str, columns: dict[str, list[float]]) -> dict[str, float]:
    """A row for each case, and a row of geometric means, which it returns."""
    means = {title: geometric_mean(column) for title, column in columns.items()}
    rows = [
        [f"{graph}, {order}", *cells] for (order, graph), *cells in zip(CASES, *columns.values(), strict=True)
    ]
    inputs.report.table(name, ["Graph", *columns], [*rows, ["Mean", *means.values()]])
    return means


def live(inputs: Inputs) -> None:
    columns: dict[str, list[float]] = {}
    for k, (order, name) in product((4, K, 256), CASES):
        *_, engine = commits(load_graph(inputs.data, name, order), k, BATCH_SIZE)
        columns.setdefault(f"k = {k}", []).append(engine.rf / inputs.recorded(name, order, k))
        if k == K:
            columns.setdefault("Moves for each edge", []).append(engine.totals.moves / engine.edges)
    columns["Moves for each edge"] = columns.pop("Moves for each edge")
    means = _table(inputs, "live", columns)
    for title, target in ("k = 4", 1.03), ("k = 32", 1.0), ("k = 256", 1.03):
        inputs.report.hold(f"live RF at {title} is at most {target} of NE's", means[title] <= target)
    inputs.report.hold("no case at k = 32 is above 1.15 of NE", max(columns["k = 32"]) <= 1.15)


def always(inputs: Inputs) -> None:
    columns: dict[str, list[float]] = {"Commits of 100": [], "At a third": [], "At two thirds": []}
    for order, name in CASES:
        edges = load_graph(inputs.data, name, order)
        *_, engine = commits(edges, K, 100)
        columns["Commits of 100"].append(engine.rf / inputs.recorded(name, order))
        stops = {round(len(edges) * thirds / 3 / BATCH_SIZE) * BATCH_SIZE: thirds for thirds in (1, 2)}
        for engine in commits(edges[: max(stops)], K, BATCH_SIZE):
            if engine.edges in stops:
                ne = run_ne(inputs.ne_program(), edges[: engine.edges], K)
                columns[list(columns)[stops[engine.edges]]].append(engine.rf / ne.rf)
    for title, ratio in _table(inputs, "always", columns).items():
        inputs.report.hold(f"RF is at most 1.05 of NE's: {title}", ratio <= 1.05)


def polished(inputs: Inputs) -> None:
    titles = "Backlog / NE", "Polished / NE", "Polished RF", "NE", "Mt-KaHyPar", "Polished / the better"
    columns: dict[str, list[float]] = {title: [] for title in titles}
    for order, name in CASES:
        engine = partitioned(load_graph(inputs.data, name, order), DEFAULT, K)
        ne, kahypar = inputs.recorded(name, order), inputs.recorded(name, "file", peer="mt-kahypar")
        backlog = engine.rf
        polish(engine)
        cells = backlog / ne, engine.rf / ne, engine.rf, ne, kahypar, engine.rf / min(ne, kahypar)
        for title, cell in zip(titles, cells, strict=True):
            columns[title].append(cell)
    ratio = _table(inputs, "polish", columns)["Polished / NE"]
    inputs.report.hold("polished RF is at most 0.94 of NE's", ratio <= 0.94)


class Point(NamedTuple):
    rf: float
    moves: float
    microseconds: float


def budgets(inputs: Inputs) -> None:
    """RF against moves and against time, on the shuffled graphs."""
    graphs = {name: load_graph(inputs.data, name, "shuffled") for name in EIGHT}

    def point(algorithm: str, **asked: Any) -> Point:
        partitioned(graphs["facebook"][:2_000], algorithm, K, **asked)  # loads the kernels
        ratios, moves, times = [], [], []
        for name, edges in graphs.items():
            started = time.process_time()
            engine = partitioned(edges, algorithm, K, **asked)
            times.append((time.process_time() - started) / len(edges) * 1e6)
            ratios.append(engine.rf / inputs.recorded(name, "shuffled"))
            moves.append(engine.totals.moves / len(edges))
        return Point(geometric_mean(ratios), mean(moves), geometric_mean(times))

    as_live = {"live": True, "batch_size": BATCH_SIZE}
    ours = {f"budget {b:g}": point(DEFAULT, options={"migration-budget": b}, **as_live) for b in BUDGETS}
    others = {name: point(name, **as_live) for name in ("hdrf", "cg-dgp")}
    others |= {"2ps-hdrf": point("2ps-hdrf"), "backlog": point(DEFAULT)}
    ne_times = [run_ne(inputs.ne_program(), edges, K).seconds / len(edges) * 1e6 for edges in graphs.values()]
    others["NE"] = Point(1.0, 0.0, geometric_mean(ne_times))

    rows = [[name, each.rf, each.moves, f"{each.microseconds:.1f}"] for name, each in (ours | others).items()]
    inputs.report.table("budgets", ["", "RF / NE", "Moves for each edge", "µs for each edge"], rows)
    _plot(inputs.report, ours, others)


def _plot(report: Report, ours: dict[str, Point], others: dict[str, Point]) -> None:
    with report.plot("budgets", panels=2) as panels:
        for axes, field, title in zip(
            panels, (1, 2), ("Moves for each edge", "µs for each edge"), strict=True
        ):
            axes.plot(
                [p[field] for p in ours.values()],
                [p.rf for p in ours.values()],
                "o-",
                label=f"{DEFAULT}, live",
            )
            for name, each in others.items():
                axes.plot(
                    each[field], each.rf, "s", label=f"{DEFAULT}, backlog" if name == "backlog" else name
                )
            for name, each in ours.items() if field == 1 else ():
                axes.annotate(
                    name, (each.moves, each.rf), xytext=(5, 5), textcoords="offset points", fontsize=8
                )
            axes.set(xlabel=title, ylabel="RF / NE")
        panels[1].set_xlim(left=0)
        panels[0].legend(loc="upper right")


def command_for(text: str, sections: dict[str, Callable[[Inputs], None]]) -> click.Command:
    """A command that runs the sections that it is given, or all."""

    @click.command(help=text)
    @click.argument("chosen", nargs=-1, type=click.Choice(list(sections)))
    @data_option
    @peer_option("ne")
    @write_option
    def main(chosen: tuple[str, ...], data: Path, peers: dict[str, Path], write: bool) -> None:
        inputs = Inputs(data, peers.get("ne"), Report("default-algorithm.md", write))
        for section in chosen or sections:
            sections[section](inputs)
        inputs.report.finish()

    return main


if __name__ == "__main__":
    command_for(__doc__, {"live": live, "always": always, "polish": polished, "budgets": budgets})()
