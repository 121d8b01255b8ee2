"""The default algorithm's RF beside that of offline partitioners, on each graph in both orders.

python -m benchmarks.against_offline live|always|polish|vertices|budgets [-g FILE]... [--peer ne=PATH]
    [--write]

NE's RF comes from the data folder's peers.csv, or else from its program. With neither, the tables give our RF
itself, and no target is checked.
"""

import math
import time
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

import click

from benchmarks.frame.engine import partitioned
from benchmarks.frame.graphs import EIGHT, ORDERS, GraphFile, graphs_option
from benchmarks.frame.ne_peer import NeResult, run_ne
from benchmarks.frame.options import peer_option, write_option
from benchmarks.frame.report import Report, geometric_mean
from cutwater.embedded.run import feed, polish
from cutwater.jit import Array
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import resolve
from cutwater.schemas.events import EventBatch, batch_of_pairs
from cutwater.schemas.settings import Request

DEFAULT = "cg-dgp-plus"
K = 32
BATCH_SIZE = 5_000
BUDGETS = 0.0, 0.1, 0.3, 1.0
_OVER_BEST = "k = 32, over the best"
_VERTEX_EPSILON = 0.1


class Inputs(NamedTuple):
    graphs: list[GraphFile]
    ne: Path | None
    report: Report

    @property
    def cases(self) -> list[tuple[str, GraphFile]]:
        return list(product(ORDERS, self.graphs))

    @property
    def has_ne(self) -> bool:
        return bool(self.ne) or all(graph.recorded_rf(order, K, "ne") for order, graph in self.cases)

    def ne_rf(self, graph: GraphFile, order: str, k: int = K) -> float:
        """NE's RF, or 1 if it is not known for every graph."""
        if not self.has_ne:
            return 1.0
        return graph.recorded_rf(order, k, "ne") or self.run_ne(graph.edges(order), k).rf

    def best_rf(self, graph: GraphFile) -> float:
        """The best offline result at k = 32: the lowest of NE's in either order and Mt-KaHyPar's."""
        kahypar = graph.recorded_rf("file", K, "mt-kahypar") if self.has_ne else None
        return min(*(self.ne_rf(graph, order) for order in ORDERS), kahypar or math.inf)

    def run_ne(self, edges: Array, k: int = K) -> NeResult:
        """Every figure is NaN if NE's program was not given."""
        return run_ne(self.ne, edges, k) if self.ne else NeResult(math.nan, math.nan, math.nan)

    def hold(self, claim: str, holds: bool) -> None:
        """Note a target that is relative to NE."""
        self.report.hold(claim, holds or not self.has_ne)


def section(group: click.Group, name: str, *defaults: str) -> Callable[[Callable[[Inputs], None]], None]:
    """Make a function a command of the group, with these graphs by default."""

    def add(measure: Callable[[Inputs], None]) -> None:
        @group.command(name, help=measure.__doc__)
        @graphs_option(*defaults)
        @peer_option("ne")
        @write_option
        def command(graphs: list[GraphFile], peers: dict[str, Path], write: bool) -> None:
            measure(inputs := Inputs(graphs, peers.get("ne"), Report(write)))
            inputs.report.finish()

    return add


@click.group(help=__doc__)
def main() -> None:
    pass


def followed(edges: Array, k: int, batch_size: int) -> Engine:
    """The engine as `partition --live` leaves it. Each commit must keep to the cap and to the budget."""
    engine = Engine(resolve(Request(k=k, algorithm=DEFAULT, undirected=True)))

    def checked() -> Iterator[EventBatch]:
        for start in range(0, len(edges), batch_size):
            yield batch_of_pairs(*edges[start : start + batch_size].T)
            if engine.loads.max() > engine.settings.cap(engine.edges) or engine.totals.budget < 0:
                raise click.ClickException(f"The cap or the budget broke after {engine.edges:,} edges.")

    feed(engine, checked(), batch_size, live=True)
    return engine


def _table(inputs: Inputs, name: str, columns: dict[str, list[float]]) -> dict[str, float]:
    """A row for each case, and a row of geometric means, which it returns."""
    means = {title: geometric_mean(column) for title, column in columns.items()}
    cases = zip(inputs.cases, *columns.values(), strict=True)
    rows = [[f"{graph.name}, {order}", *cells] for (order, graph), *cells in cases]
    inputs.report.table(
        name,
        ["Graph" if inputs.has_ne else "Graph (RF itself, with no NE)", *columns],
        [*rows, ["Mean", *means.values()]],
    )
    return means


@section(main, "live", *EIGHT)
def live(inputs: Inputs) -> None:
    """From an empty graph, in commits of 5,000 events."""
    columns: dict[str, list[float]] = {}
    at_k: dict[str, list[float]] = {}
    for k, (order, graph) in product((4, K, 256), inputs.cases):
        engine = followed(graph.edges(order), k, BATCH_SIZE)
        columns.setdefault(f"k = {k}", []).append(engine.rf / inputs.ne_rf(graph, order, k))
        if k == K:
            at_k.setdefault(_OVER_BEST, []).append(engine.rf / inputs.best_rf(graph))
            at_k.setdefault("Moves for each edge", []).append(engine.totals.moves / engine.edges)
    means = _table(inputs, "live", columns | at_k)
    for title, target in ("k = 4", 1.03), ("k = 32", 1.0), ("k = 256", 1.03):
        inputs.hold(f"live RF at {title} is at most {target} of NE's", means[title] <= target)
    inputs.hold("live RF is at most the best offline result", means[_OVER_BEST] <= 1)
    inputs.hold("no case is above 1.10 of the best offline result", max(at_k[_OVER_BEST]) <= 1.1)
    inputs.hold("no case at k = 256 is above 1.20 of NE", max(columns["k = 256"]) <= 1.2)


@section(main, "always", *EIGHT)
def always(inputs: Inputs) -> None:
    """In commits of 100 events; and, with NE's program, after a third and two thirds of the edges."""
    columns: dict[str, list[float]] = {"Commits of 100": [], "At a third": [], "At two thirds": []}
    for order, graph in inputs.cases:
        edges = graph.edges(order)
        engine = followed(edges, K, 100)
        columns["Commits of 100"].append(engine.rf / inputs.ne_rf(graph, order))
        for thirds in 1, 2:
            first = edges[: max(round(len(edges) * thirds / 3 / BATCH_SIZE), 1) * BATCH_SIZE]
            engine = followed(first, K, BATCH_SIZE)
            columns[list(columns)[thirds]].append(engine.rf / inputs.run_ne(first).rf)
    for title, ratio in _table(inputs, "always", columns).items():
        inputs.hold(f"RF is at most 1.05 of NE's: {title}", not ratio > 1.05)
    inputs.hold("with commits of 100, no case is above 1.20 of NE", max(columns["Commits of 100"]) <= 1.2)


@section(main, "polish", *EIGHT)
def polished(inputs: Inputs) -> None:
    """As a backlog, and after --polish."""
    columns: dict[str, list[float]] = {"Best offline RF": [], "Backlog, over it": [], "Polished, over it": []}
    for order, graph in inputs.cases:
        engine, best = partitioned(graph.edges(order), DEFAULT, K), inputs.best_rf(graph)
        backlog = engine.rf
        polish(engine)
        for column, cell in zip(columns.values(), (best, backlog / best, engine.rf / best), strict=True):
            column.append(cell)
    _, backlog, after = _table(inputs, "polish", columns).values()
    inputs.hold("a backlog's RF is at most 0.98 of the best offline result", backlog <= 0.98)
    inputs.hold("polished RF is at most 0.94 of the best offline result", after <= 0.94)
    inputs.hold("no polished RF is above 1.005 of it", max(columns["Polished, over it"]) <= 1.005)


@section(main, "vertices", *EIGHT)
def vertices(inputs: Inputs) -> None:
    """The most replicas on a part over the mean, and what --vertex-epsilon 0.1 multiplies RF by."""
    columns: dict[str, list[float]] = {}
    for mode, (order, graph) in product(("Backlog", "Live"), inputs.cases):
        free, bound = (
            partitioned(
                graph.edges(order), DEFAULT, K, live=mode == "Live", batch_size=BATCH_SIZE, options=each
            )
            for each in ({}, {"vertex-epsilon": _VERTEX_EPSILON})
        )
        cells = free.graph.replica_imbalance, bound.graph.replica_imbalance, bound.rf / free.rf
        for title, cell in zip(("without", "with", "RF"), cells, strict=True):
            columns.setdefault(f"{mode}: {title}", []).append(cell)
    means = _table(inputs, "vertices", columns)
    for mode in "Backlog", "Live":
        inputs.report.hold(f"{mode}: the bound holds", max(columns[f"{mode}: with"]) <= 1 + _VERTEX_EPSILON)
        inputs.report.hold(f"{mode}: it costs at most 5% in RF", means[f"{mode}: RF"] <= 1.05)


class Point(NamedTuple):
    rf: float
    moves: float
    microseconds: float


@section(main, "budgets", *EIGHT)
def budgets(inputs: Inputs) -> None:
    """RF against moves and against time, on the shuffled graphs."""
    graphs = {graph: graph.edges("shuffled") for graph in inputs.graphs}
    ne = {graph: inputs.ne_rf(graph, "shuffled") for graph in graphs}

    def point(algorithm: str, **asked: Any) -> Point:
        partitioned(graphs[inputs.graphs[0]][:2_000], algorithm, K, **asked)  # loads the kernels
        ratios, moves, times = [], [], []
        for graph, edges in graphs.items():
            started = time.process_time()
            engine = partitioned(edges, algorithm, K, **asked)
            times.append((time.process_time() - started) / len(edges) * 1e6)
            ratios.append(engine.rf / ne[graph])
            moves.append(engine.totals.moves / len(edges))
        return Point(geometric_mean(ratios), mean(moves), geometric_mean(times))

    as_live = {"live": True, "batch_size": BATCH_SIZE}
    ours = {f"budget {b:g}": point(DEFAULT, options={"migration-budget": b}, **as_live) for b in BUDGETS}
    others = {name: point(name, **as_live) for name in ("hdrf", "cg-dgp")}
    others |= {"2ps-hdrf": point("2ps-hdrf"), "backlog": point(DEFAULT)}
    ne_times = [inputs.run_ne(edges).seconds / len(edges) * 1e6 for edges in graphs.values()]
    if inputs.ne:
        others["NE"] = Point(1.0, 0.0, geometric_mean(ne_times))

    rows = [[name, each.rf, each.moves, f"{each.microseconds:.1f}"] for name, each in (ours | others).items()]
    inputs.report.table(
        "budgets", ["", "RF / NE" if inputs.has_ne else "RF", "Moves for each edge", "µs for each edge"], rows
    )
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


if __name__ == "__main__":
    main()
