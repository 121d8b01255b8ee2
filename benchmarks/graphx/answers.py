"""The table `graphx-bytes`: how much GraphX shuffles on each placement. It also checks GraphX's answers.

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

from benchmarks.frame.bench import Bench
from benchmarks.frame.graphs import find_graph, inserts
from benchmarks.frame.kafka import Graph
from benchmarks.frame.pages import Table
from benchmarks.frame.process import Run, require
from benchmarks.graphx.runs import BUILT_IN, KEPT, Analysis, analyse, export
from cutwater.partitioners.registry import DEFAULT_ALGORITHM

_OURS = DEFAULT_ALGORITHM, "hdrf", "dbh"
_K, _ROUNDS = 32, 10
_GRAPHALYTICS_ROUNDS = 2
_CONVERGED_ROUNDS = 60
_TOLERANCE = 1e-4
"""Graphalytics' own tolerance, relative to each rank."""


def shuffled_bytes(bench: Bench) -> Table:
    if not shutil.which("spark-shell"):
        raise click.ClickException("spark-shell is not on the PATH. `pip install pyspark` brings it.")
    file, folder = bench.graphs("twitter")[0], Path(tempfile.mkdtemp(dir=bench.folder))
    plan, answers = _small_runs(file.data, folder, bench.new_graph) if file.data else ([], {})
    for name in _OURS:
        export(bench.new_graph(), inserts(file.edges), folder / name, "-k", _K, "-a", name, "--undirected")
    plan += [_kept(folder, name, _ROUNDS) for name in _OURS]
    plan += [Analysis(strategy, folder / "dbh", strategy, _ROUNDS) for strategy in BUILT_IN]
    run, reference = analyse(plan), nx.Graph(file.edges.tolist())
    answers |= dict.fromkeys(_OURS, (_ranks_after(reference, _ROUNDS), _components(reference)))
    for name, (ranks, components) in answers.items():
        _check(run, folder, name, ranks, components)
    return _compared(run)


def _small_runs(data: Path, folder: Path, new_graph: Callable[[], Graph]) -> tuple[list, dict]:
    """Export Graphalytics' examples and a directed graph, and return their analyses and right answers."""
    plan, answers = [], {}
    for name, flags in ("example-directed", []), ("example-undirected", ["--undirected"]):
        stem = data / "formats" / "graphalytics" / name
        edges = np.loadtxt(f"{stem}.e", np.int64, usecols=(0, 1))
        export(new_graph(), inserts(edges), folder / name, "-k", 3, *flags)
        plan.append(_kept(folder, name, _GRAPHALYTICS_ROUNDS))
        ranks, labels = ({int(v): value for v, value in np.loadtxt(f"{stem}-{end}")} for end in ("PR", "WCC"))
        answers[name] = ranks, _groups(labels)
    enron = find_graph("enron", data).edges
    export(new_graph(), inserts(enron), folder / "enron", "-k", 4)
    plan.append(_kept(folder, "enron", _CONVERGED_ROUNDS))
    directed = nx.DiGraph(enron.tolist())
    answers["enron"] = nx.pagerank(directed, tol=1e-14, max_iter=1000), _components(directed.to_undirected())
    return plan, answers


def _kept(folder: Path, name: str, rounds: int) -> Analysis:
    return Analysis(name, folder / name, KEPT, rounds, folder / f"{name}.results")


def _ranks_after(graph: nx.Graph, rounds: int) -> dict[int, float]:
    """PageRank after so many rounds, which NetworkX cannot give. Every vertex has an edge that leaves it."""
    links, ranks = nx.to_scipy_sparse_array(graph), np.full(len(graph), 1 / len(graph))
    for _ in range(rounds):
        ranks = 0.15 / len(graph) + 0.85 * (links @ (ranks / links.sum(axis=1)))
    return dict(zip(graph, ranks, strict=True))


def _components(graph: nx.Graph) -> set[frozenset[int]]:
    return set(map(frozenset, nx.connected_components(graph)))


def _groups(labels: dict[int, object]) -> set[frozenset[int]]:
    return set(map(frozenset, nx.utils.groups(labels).values()))


def _check(run: Run, folder: Path, name: str, ranks: dict, components: set) -> None:
    rows = {int(row["id"]): row for row in pyarrow.parquet.read_table(folder / f"{name}.results").to_pylist()}
    error = (
        max(abs(row["rank"] / ranks[v] - 1) for v, row in rows.items())
        if rows.keys() == ranks.keys()
        else math.inf
    )
    found = _groups({vertex: row["component"] for vertex, row in rows.items()})
    commit = json.loads((folder / name / "_commit.json").read_text())
    loads = re.findall(rf"^{name} loads (\S+)", run.output, re.MULTILINE)
    require(error <= _TOLERANCE, f"A rank of {name} is off by {error:.1e} of the reference.")
    require(found == components, f"{name} has the wrong components.")
    kept = loads == [",".join(str(part["edges"]) for part in commit["parts"])]
    same_rf = math.isclose(run.figure(f"\n{name} rf"), commit["replicas"] / commit["vertices"])
    require(kept and same_rf, f"GraphX did not keep the placement of {name}.")


def _compared(run: Run) -> Table:
    def both(name: str, figure: str) -> list[float]:
        return [run.figure(f"\n{name} {work} {figure}") for work in ("pagerank", "components")]

    best = min(sum(both(strategy, "bytes")) for strategy in BUILT_IN)
    rows = []
    for name in (*_OURS, *BUILT_IN):
        shuffled = both(name, "bytes")
        figures = [size / 1e6 for size in shuffled]
        rf, share = run.figure(f"\n{name} rf"), sum(shuffled) / best
        rows.append([f"`{name}`", f"{rf:.2f}", f"{share:.2f}", *(f"{figure:.1f}" for figure in figures)])
    return [("Placement", "RF", "Bytes over the best built-in", "PR, MB", "CC, MB"), *rows]
