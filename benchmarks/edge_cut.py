"""The cut of `edge-cut` beside METIS's, and beside a fresh run's at the end of a stream with deletes.

python -m benchmarks.edge_cut metis [-g FILE]... [--peer gpmetis=PATH] [--write]
python -m benchmarks.edge_cut deletes [-g FILE]... [--window DAYS] [--write]

`pip install pymetis mtkahypar` first. A missing peer has no figures, and no target is checked against it.
"""

import math
from itertools import product
from pathlib import Path

import click
import numpy as np

from benchmarks.frame.engine import partitioned
from benchmarks.frame.graphs import EIGHT, ORDERS, GraphFile, graphs_option
from benchmarks.frame.options import peer_option, write_option
from benchmarks.frame.report import Report, geometric_mean
from benchmarks.frame.vertex_peers import gpmetis_cut, mt_kahypar_cut, pymetis_cut
from cutwater.embedded.measures import measures_of
from cutwater.embedded.run import feed
from cutwater.graph_io import ReadOptions, read_events
from cutwater.jit import Array
from cutwater.partitioners.edge_cut.limits import DEGREE_EPSILON
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import resolve
from cutwater.schemas.events import batch_of_pairs
from cutwater.schemas.settings import DEFAULT_EPSILON, Request

_EDGE_CUT, _PARTS, _BATCH_SIZE = "edge-cut", (8, 32), 5_000
_NEARLY_UNCUT = "cnr-2000", "luxembourg"
"""At k = 8 METIS cuts a few edges in a thousand of these, so their ratios swing too widely for a mean."""
_TARGETS = {"Backlog": 0.95, "Live": 1.0, "`both`, over gpmetis": 1.0}
_WORST_LIVE, _WORST_AGEING = 1.6, 1.1
_WINDOWED = "facebook-wall"


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@graphs_option(*EIGHT)
@peer_option("gpmetis")
@write_option
def metis(graphs: list[GraphFile], peers: dict[str, Path], write: bool) -> None:
    """As a backlog and live with `--balance vertices`, and as a backlog with `--balance both`."""
    report, rows, counted = Report(write), [], []
    for k, graph in product(_PARTS, graphs):
        edges = graph.edges()
        theirs, two = pymetis_cut(edges, k), gpmetis_cut(peers.get("gpmetis"), edges, k)
        orders = [graph.edges(order) for order in ORDERS]
        backlog = geometric_mean(_cut(each, k, "vertices", report) for each in orders) / theirs
        live = [_cut(each, k, "vertices", report, live=True) / theirs for each in orders]
        both = geometric_mean(_cut(each, k, "both", report) for each in orders) / two
        figures = [backlog, *live, mt_kahypar_cut(edges, k) / theirs, both]
        rows.append([f"{graph.name}, k = {k}", theirs / len(edges), *figures])
        counted += [figures] * (graph.name not in _NEARLY_UNCUT)
    backlog, *live, kahypar, both = map(geometric_mean, zip(*counted or [[math.nan] * 5], strict=True))
    header = (
        "Graph",
        "METIS cuts",
        "Backlog",
        "Live, file",
        "Live, shuffled",
        "Mt-KaHyPar",
        "`both`, over gpmetis",
    )
    report.table("edge-cut", header, [*rows, ["Mean", math.nan, backlog, *live, kahypar, both]])
    for (title, target), ratio in zip(_TARGETS.items(), (backlog, geometric_mean(live), both), strict=True):
        report.hold(f"{title}: at most {target} of METIS's cut", not ratio > target)
    worst = max((ratio for figures in counted for ratio in figures[1:3]), default=0)
    report.hold(f"no live case is over {_WORST_LIVE} of METIS's cut", not worst > _WORST_LIVE)
    report.finish()


@main.command()
@graphs_option("as-733", _WINDOWED)
@click.option("--window", type=float, help=f"In days.  [default: 180 for {_WINDOWED}, and else none]")
@write_option
def deletes(graphs: list[GraphFile], window: float | None, write: bool) -> None:
    """With the default balance, live, beside the final graph as a backlog."""
    report, rows = Report(write), []
    for graph, k in product(graphs, _PARTS):
        days = window or (180 if graph.name == _WINDOWED else None)
        aged = Engine(resolve(Request(k=k, algorithm=_EDGE_CUT, undirected=True)))
        events = read_events(graph.path, ReadOptions(window=days and days * 86_400), undirected=True)
        feed(aged, events, _BATCH_SIZE, live=True)
        fresh, edges = Engine(aged.settings), aged.graph.pairs_of(np.concatenate(list(aged.graph.placed())))
        feed(fresh, [batch_of_pairs(*np.random.default_rng(1).permutation(edges).T)])
        ours, best = (measures_of(each)["edge_cut"] for each in (aged, fresh))
        rows.append(
            [f"{graph.name}, k = {k}", ours, best, ours / best, aged.totals.moves / aged.totals.events]
        )
        report.hold(f"{rows[-1][0]} ends within 10% of a fresh run", ours <= _WORST_AGEING * best)
    report.table(
        "edge-cut-deletes", ["Stream", "Live cuts", "Fresh cuts", "Ratio", "Moves for each event"], rows
    )
    report.finish()


def _cut(edges: Array, k: int, balance: str, report: Report, live: bool = False) -> int:
    """Recounted from the vertices' parts, which must keep to their caps."""
    engine = partitioned(edges, _EDGE_CUT, k, live=live, batch_size=_BATCH_SIZE, options={"balance": balance})
    found, case = measures_of(engine), f"{len(edges):,} edges on {k} parts"
    most = 1 + DEFAULT_EPSILON + k / engine.vertices  # a cap is rounded up
    report.hold(f"{case} keep to the cap on vertices", found["vertex_imbalance"] <= most)
    if balance == "both":
        most = 1 + DEGREE_EPSILON + k / (2 * len(edges))
        report.hold(f"{case} keep to the cap on degrees", found["degree_imbalance"] <= most)
    return found["edges_cut"]


if __name__ == "__main__":
    main()
