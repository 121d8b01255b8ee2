"""GraphX on Cutwater's parts: are its answers right, and how much does it shuffle?

python -m benchmarks.graphx.answers [-g FILE] [-b HOST:PORT] [--write]

Graphs go through Kafka and `export --format parquet` into examples/graphx, which runs in local mode.
"""

import json
import math
import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import click
import networkx as nx
import numpy as np
import pyarrow.parquet

from benchmarks.frame.graphs import GraphFile, find_graph, graphs_option
from benchmarks.frame.kafka import Graph, bootstrap_option, new_graphs
from benchmarks.frame.options import write_option
from benchmarks.frame.process import Run
from benchmarks.frame.report import Report
from benchmarks.graphx.runs import BUILT_IN, KEPT, Analysis, analyse, export
from cutwater.jit import Array
from cutwater.partitioners.registry import DEFAULT_ALGORITHM
from cutwater.schemas.events import batch_of_pairs

_OURS = DEFAULT_ALGORITHM, "hdrf", "dbh"
_K, _ROUNDS = 32, 10
_LEAST_SAVING = 0.4
_GRAPHALYTICS_ROUNDS = 2
_CONVERGED_ROUNDS = 60
_TOLERANCE = 1e-4
"""Graphalytics' own, relative to each rank."""


@click.command(help=__doc__)
@graphs_option("twitter", several=False)
@bootstrap_option
@click.option(
    "--exports",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    help="Keep the exports in this folder, and use those that are there.",
)
@write_option
def main(graph: GraphFile, bootstrap: str | None, exports: Path | None, write: bool) -> None:
    if not shutil.which("spark-shell"):
        raise click.ClickException("spark-shell is not on the PATH. `pip install pyspark` brings it.")
    report, edges = Report(write), graph.edges()
    with tempfile.TemporaryDirectory() as scratch, new_graphs(bootstrap) as new_graph:
        folder = exports or Path(scratch)
        plan, answers = _small_runs(graph.data, folder, new_graph) if graph.data else ([], {})
        for algorithm in _OURS:
            _export(new_graph(), edges, folder / algorithm, "-k", _K, "-a", algorithm, "--undirected")
        plan += [_kept(folder, algorithm, _ROUNDS) for algorithm in _OURS]
        plan += [Analysis(strategy, folder / "dbh", strategy, _ROUNDS) for strategy in BUILT_IN]
        run = analyse(plan)
        reference = nx.Graph(edges.tolist())
        answers |= dict.fromkeys(_OURS, (_ranks_after(reference, _ROUNDS), _components(reference)))
        for name, (ranks, components) in answers.items():
            _check(report, run, folder, name, ranks, components)
    _compare(report, run)
    report.finish()


def _small_runs(data: Path, folder: Path, new_graph: Callable[[], Graph]) -> tuple[list, dict]:
    """From the data folder: Graphalytics' examples with its answers, and a directed graph with NetworkX's."""
    plan, answers = [], {}
    for name, flags in ("example-directed", []), ("example-undirected", ["--undirected"]):
        stem = data / "formats" / "graphalytics" / name
        _export(
            new_graph(), np.loadtxt(f"{stem}.e", np.int64, usecols=(0, 1)), folder / name, "-k", 3, *flags
        )
        plan.append(_kept(folder, name, _GRAPHALYTICS_ROUNDS))
        ranks, labels = ({int(v): value for v, value in np.loadtxt(f"{stem}-{end}")} for end in ("PR", "WCC"))
        answers[name] = ranks, _groups(labels)
    enron = find_graph("enron", data).edges()
    _export(new_graph(), enron, folder / "enron", "-k", 4)
    plan.append(_kept(folder, "enron", _CONVERGED_ROUNDS))
    directed = nx.DiGraph(enron.tolist())
    answers["enron"] = nx.pagerank(directed, tol=1e-14, max_iter=1000), _components(directed.to_undirected())
    return plan, answers


def _kept(folder: Path, name: str, rounds: int) -> Analysis:
    return Analysis(name, folder / name, KEPT, rounds, folder / f"{name}.results")


def _export(graph: Graph, edges: Array, out: Path, *flags: object) -> None:
    if out.exists():
        return
    export(graph, [batch_of_pairs(edges[:, 0], edges[:, 1])], out, *flags)


def _ranks_after(graph: nx.Graph, rounds: int) -> dict[int, float]:
    """NetworkX runs only to convergence. No vertex of an undirected graph lacks a way out."""
    links, ranks = nx.to_scipy_sparse_array(graph), np.full(len(graph), 1 / len(graph))
    for _ in range(rounds):
        ranks = 0.15 / len(graph) + 0.85 * (links @ (ranks / links.sum(axis=1)))
    return dict(zip(graph, ranks, strict=True))


def _components(graph: nx.Graph) -> set[frozenset[int]]:
    return set(map(frozenset, nx.connected_components(graph)))


def _groups(labels: dict[int, object]) -> set[frozenset[int]]:
    return set(map(frozenset, nx.utils.groups(labels).values()))


def _check(report: Report, run: Run, folder: Path, name: str, ranks: dict, components: set) -> None:
    rows = {int(row["id"]): row for row in pyarrow.parquet.read_table(folder / f"{name}.results").to_pylist()}
    error = (
        max(abs(row["rank"] / ranks[v] - 1) for v, row in rows.items())
        if rows.keys() == ranks.keys()
        else math.inf
    )
    found = _groups({vertex: row["component"] for vertex, row in rows.items()})
    commit = json.loads((folder / name / "_commit.json").read_text())
    loads = re.findall(rf"^{name} loads (\S+)", run.output, re.MULTILINE)
    click.echo(f"{name}: {len(found):,} components, and ranks within {error:.1e} of the reference.")
    report.hold(f"{name} has the right ranks", error <= _TOLERANCE)
    report.hold(f"{name} has the right components", found == components)
    kept = loads == [",".join(str(part["edges"]) for part in commit["parts"])]
    same_rf = math.isclose(run.figure(f"\n{name} rf"), commit["replicas"] / commit["vertices"])
    report.hold(f"{name} keeps its placement", kept and same_rf)


def _compare(report: Report, run: Run) -> None:
    def both(name: str, figure: str) -> list[float]:
        return [run.figure(f"\n{name} {work} {figure}") for work in ("pagerank", "components")]

    best = min(sum(both(strategy, "bytes")) for strategy in BUILT_IN)
    rows = []
    for name in (*_OURS, *BUILT_IN):
        shuffled = both(name, "bytes")
        figures = [size / 1e6 for size in shuffled]
        rf, share = run.figure(f"\n{name} rf"), sum(shuffled) / best
        rows.append([f"`{name}`", f"{rf:.2f}", f"{share:.2f}", *(f"{figure:.1f}" for figure in figures)])
    header = "Placement", "RF", "Bytes over the best built-in", "PR, MB", "CC, MB"
    report.table("graphx", header, rows)
    saving = 1 - sum(both(DEFAULT_ALGORITHM, "bytes")) / best
    report.hold(
        f"{_LEAST_SAVING:.0%} fewer bytes than the best built-in, not {saving:.0%}", saving >= _LEAST_SAVING
    )


if __name__ == "__main__":
    main()
