"""The tables of docs/results/quality.md, from `cutwater partition` run in this process with no Kafka."""

import json
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from click.testing import CliRunner

from benchmarks.frame import peers
from benchmarks.frame.bench import Bench
from benchmarks.frame.graphs import EIGHT, GraphFile, write_binary
from benchmarks.frame.pages import Table, geometric_mean
from benchmarks.frame.process import require
from cutwater.cli.main import cutwater
from cutwater.embedded.run import feed
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import ALGORITHMS, DEFAULT_ALGORITHM, resolve
from cutwater.schemas.events import batch_of_pairs
from cutwater.schemas.settings import DEFAULT_EPSILON, Request

K = 32
_PDS_K = 31
"""`pds` takes no 32 parts, and this is the nearest number that it does."""
_LIVE = "--live --batch-size 5000"
_WARM_UP_EDGES = 20_000
_OPTIONS = {
    "Live": _LIVE,
    "`--migration-budget 0.3`": f"{_LIVE} --migration-budget 0.3",
    "`--migration-budget 0.1`": f"{_LIVE} --migration-budget 0.1",
    "`--migration-budget 0`": f"{_LIVE} --migration-budget 0",
    "`--vertex-epsilon 0.1`": f"{_LIVE} --vertex-epsilon 0.1",
    "`-k 4`": f"{_LIVE} -k 4",
    "`-k 256`": f"{_LIVE} -k 256",
    "`-a cg-dgp`": f"{_LIVE} -a cg-dgp",
    "Backlog": "",
    "Backlog, `--effort low`": "--effort low",
    "Backlog, `--effort high`": "--effort high",
}
_COMMITS = 100, 5_000, 50_000
_LIVE_TITLES = [f"{order}, {size:,}" for order in ("Shuffled", "File order") for size in _COMMITS]
_OLD_SHARE, _MOVES_K, _VERTICES = 0.7, 8, {"balance": "vertices"}
_NEARLY_UNCUT = "cnr-2000", "luxembourg"
"""So few edges of a web crawl or a road network need be cut that their ratios swing too widely for a mean."""
_WINDOWS = {"facebook-wall": "180d"}

Summary = dict[str, Any]


def graphs(bench: Bench) -> Table:
    rows = [
        (each.name, len(np.unique(each.edges)), len(each.edges)) for each in bench.graphs(*EIGHT, "actor")
    ]
    return [("Graph", "Vertices", "Edges"), *rows]


def algorithms(bench: Bench) -> Table:
    files, rows = bench.graphs(*EIGHT), []
    for name in ALGORITHMS:
        k = _PDS_K if name == "pds" else K
        runs = _timed(bench, [file.shuffled for file in files], f"-a {name} -k {k} --triangles")
        rf, published = _mean(runs, "rf"), geometric_mean(file.recorded_rf(k, name) for file in files)
        kept = fmean(run["triangles_kept"] / max(run["triangles"], 1) for run in runs)
        cut = f"{_mean(runs, 'edge_cut'):.1%}" if "edge_cut" in runs[0] else ""
        worst = max(run["imbalance"] for run in runs)
        rows.append((f"`{name}`", rf, published, f"{worst:.2f}", f"{kept:.0%}", cut, _microseconds(runs)))
    header = "Algorithm", "RF", "Reference RF", "Worst imbalance", "Triangles kept", "Edges cut", "µs an edge"
    return [header, *sorted(rows, key=lambda row: row[1])]


def default(bench: Bench) -> Table:
    rows = []
    for file in bench.graphs(*EIGHT):
        best = file.recorded_rf(K, "ne", "mt-kahypar", orders=("file", "shuffled"))
        ways = (file.shuffled, "--polish"), (file.shuffled, ""), *_live_ways(file)
        rows.append((file.name, best, *(_static(bench, *way)["rf"] for way in ways)))
    means = [geometric_mean(column) for column in list(zip(*rows, strict=True))[1:]]
    header = "RF", "Best offline", "Polish", "Backlog", *_LIVE_TITLES
    return [header, *rows, ("Mean", *means), ("Over the best offline", *(each / means[0] for each in means))]


def _live_ways(file: GraphFile) -> list[tuple[np.ndarray, str]]:
    return [
        (edges, f"--live --batch-size {size}") for edges in (file.shuffled, file.edges) for size in _COMMITS
    ]


def options(bench: Bench) -> Table:
    files, rows = bench.graphs("facebook", "enron", "slashdot"), []
    for title, flags in _OPTIONS.items():
        runs = _timed(bench, [file.shuffled for file in files], flags)
        rf, ne = _mean(runs, "rf"), geometric_mean(file.recorded_rf(runs[0]["k"], "ne") for file in files)
        moves = sum(run["moves"] for run in runs) / sum(run["edges"] for run in runs)
        replicas = _mean(runs, "replica_imbalance")
        rows.append((title, rf, rf / ne, f"{moves:.2f}", f"{replicas:.2f}", _microseconds(runs)))
    return [("Run", "RF", "Over NE's", "Moves an edge", "Replica imbalance", "µs an edge"), *rows]


def edge_cut(bench: Bench) -> Table:
    rows, counted = [], []
    for file in bench.graphs(*EIGHT):
        cuts = [
            peers.metis_cut(file.edges, K),
            peers.share_cut(file.edges, peers.mt_kahypar_parts(file.edges, K)),
        ]
        for edges, flags in (file.shuffled, ""), *_live_ways(file):
            cuts.append(_static(bench, edges, f"-a edge-cut --balance vertices {flags}")["edge_cut"])
        rows.append((file.name, *(f"{100 * cut:.1f}" for cut in cuts)))
        if file.name not in _NEARLY_UNCUT and cuts[0]:
            counted.append([cut / cuts[0] for cut in cuts])
    means = [("Over METIS", *map(geometric_mean, zip(*counted, strict=True)))] if counted else []
    return [("Percent cut", "METIS", "Mt-KaHyPar", "Backlog", *_LIVE_TITLES), *rows, *means]


def moves(bench: Bench) -> Table:
    """Grow each graph from a backlog, and set the vertices that `edge-cut` moves beside Mt-KaHyPar's."""
    rows, ratios = [], []
    for file in bench.graphs(*EIGHT):
        edges, old = file.shuffled, int(_OLD_SHARE * len(file.shuffled))
        engine = Engine(
            resolve(Request(k=_MOVES_K, algorithm="edge-cut", undirected=True, options=_VERTICES))
        )
        ids = np.arange(edges.max() + 1, dtype=np.int64), np.empty(0, np.uint8)
        feed(engine, [batch_of_pairs(*edges[:old].T)])
        homes = engine.vertex_parts_of(*ids)
        feed(engine, [batch_of_pairs(*edges[old:].T)], _COMMITS[1], live=True)
        ours = engine.vertex_parts_of(*ids)
        both = peers.mt_kahypar_parts(edges, _MOVES_K, homes), ours
        cuts, moved = (
            [peers.share_cut(edges, each) for each in both],
            [np.mean((each != homes)[homes >= 0]) for each in both],
        )
        rows.append((file.name, *(f"{100 * each:.1f}" for each in (*cuts, *moved))))
        ratios.append((cuts[1] / cuts[0], max(moved[1], 1 / len(homes)) / max(moved[0], 1 / len(homes))))
    cut, moved_ratio = map(geometric_mean, zip(*ratios, strict=True))
    header = "Percent", "Mt-KaHyPar cuts", "`edge-cut` cuts", "Mt-KaHyPar moves", "`edge-cut` moves"
    return [header, *rows, ("Over Mt-KaHyPar", "", cut, "", moved_ratio)]


def deletes(bench: Bench) -> Table:
    rows, left = [], bench.folder / "left.tsv"
    for file in bench.graphs("as-733", "facebook-wall"):
        window = ("--window", _WINDOWS[file.name]) if file.name in _WINDOWS else ()
        for name in DEFAULT_ALGORITHM, "cg-dgp", "hdrf", "edge-cut":
            aged = _partition(file.path, "-a", name, "--live", "--batch-size", 1000, *window, "-o", left)
            fresh = _partition(left, "-a", name, "--format", "export")
            require(fresh["edges"] == aged["edges"], f"The output of {name} on {file.name} lacks edges.")
            key = "edge_cut" if name == "edge-cut" else "rf"
            moves = f"{aged['moves'] / aged['events']:.2f}"
            rows.append((f"{file.name}, `{name}`", aged[key], fresh[key], f"{aged['imbalance']:.2f}", moves))
    return [("RF, or share cut", "At the end", "Fresh", "Imbalance", "Moves an event"), *rows]


def _partition(file: Path, *flags: object) -> Summary:
    """Run the command in this process, which saves its start-up. A `-k` among the flags overrides K."""
    words = "partition", file, "-k", K, "--undirected", "--json", *flags
    done = CliRunner().invoke(cutwater, list(map(str, words)), catch_exceptions=False)
    require(done.exit_code == 0, f"`cutwater {' '.join(map(str, words))}` failed: {done.stderr}")
    return json.loads(done.stdout)


def _static(bench: Bench, edges: np.ndarray, flags: str) -> Summary:
    """Partition a simple graph, and check that every edge is placed and that any promised cap holds."""
    run = _partition(write_binary(edges, bench.folder / "edges.bin"), "--format", "pairs", *flags.split())
    require(
        run["edges"] == len(edges), f"With `{flags}`, {run['edges']:,} of {len(edges):,} edges are placed."
    )
    caps = {DEFAULT_ALGORITHM: ("imbalance", "edges"), "edge-cut": ("vertex_imbalance", "vertices")}
    if run["algorithm"] in caps:
        imbalance, count = (run[key] for key in caps[run["algorithm"]])
        most = 1 + DEFAULT_EPSILON + run["k"] / count  # a cap is rounded up
        require(imbalance <= most, f"With `{flags}`, a part has {imbalance:.3f} times the mean.")
    return run


def _timed(bench: Bench, each: Sequence[np.ndarray], flags: str) -> list[Summary]:
    """Partition each graph, after a small run that loads the kernels."""
    _static(bench, each[0][:_WARM_UP_EDGES], flags)
    return [_static(bench, edges, flags) for edges in each]


def _mean(runs: Sequence[Summary], key: str) -> float:
    return geometric_mean(run[key] for run in runs)


def _microseconds(runs: Sequence[Summary]) -> str:
    return f"{1e6 * sum(run['seconds'] for run in runs) / sum(run['edges'] for run in runs):.2f}"
