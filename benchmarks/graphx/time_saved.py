"""How long GraphX takes on each placement, on a Spark cluster with links of 100 Mbit/s. It needs root.

The graph is what the mixed stream leaves, as undirected edges, and Cutwater partitions it live. Each
executor has a network namespace of its own, and should have a core. The placements take turns. After a round
that warms the JVMs up, the median run counts.
"""

import math
import re
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.frame.bench import Bench
from benchmarks.frame.graphs import MIXED, mixed_stream
from benchmarks.frame.pages import Table
from benchmarks.frame.process import Run
from benchmarks.graphx.cluster import require_programs, spark_cluster
from benchmarks.graphx.runs import BUILT_IN, KEPT, Analysis, analyse, export
from cutwater.partitioners.registry import DEFAULT_ALGORITHM

_OURS = DEFAULT_ALGORITHM, "hdrf"
_K, _EXECUTORS, _RUNS, _ROUNDS = 8, 2, 5, 10


def slow_links(bench: Bench) -> Table:
    require_programs()
    stream, folder = mixed_stream(bench.graphs(*MIXED)), Path(tempfile.mkdtemp(dir=bench.folder))
    partitioning = dict.fromkeys(BUILT_IN, 0.0)
    for name in "hash", *_OURS:
        flags = "-k", _K, "-a", name, "--undirected", "--live"
        partitioning[name] = export(bench.new_graph(), stream, folder / name, *flags)
    placements = [Analysis(name, folder / name, KEPT, _ROUNDS) for name in _OURS]
    placements += [Analysis(name, folder / "hash", name, _ROUNDS) for name in BUILT_IN]
    warm_up = Analysis("warm-up", folder / "hash", BUILT_IN[0], _ROUNDS)
    with spark_cluster(_EXECUTORS) as cluster:
        cluster.shape("100mbit")
        return _tabulated(analyse([warm_up, *placements * (1 + _RUNS)], cluster.shell()), partitioning)


def _tabulated(run: Run, partitioning: dict[str, float]) -> Table:
    def middle(label: str, first: int = 1) -> float:
        figures = re.findall(rf"^{re.escape(label)} (\S+)", run.output, re.MULTILINE)
        return median(map(float, figures[first:]))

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
    return [
        ("Placement", "RF", "Partition and load, s", "PR, s", "CC, s", "PR saved", "Paid after runs"),
        *rows,
    ]


def _runs_to_pay(cost: float, saving: float) -> str:
    return str(max(math.ceil(cost / saving), 0)) if saving > 0 else "never"
