"""Exports graphs through Kafka, and has examples/graphx analyse them."""

import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.frame.kafka import Graph
from benchmarks.frame.options import ROOT
from benchmarks.frame.process import Run, measure
from cutwater.schemas.events import EventBatch

_EXAMPLE = ROOT / "examples" / "graphx"
KEPT = "kept"
BUILT_IN = "EdgePartition1D", "EdgePartition2D", "CanonicalRandomVertexCut"
"""Each undirected edge is stored once, so RandomVertexCut would be the last again."""


class Analysis(NamedTuple):
    """PageRank and connected components. A name that comes again uses the graph that is loaded already."""

    name: str
    export: Path
    strategy: str
    """One of GraphX's, or KEPT."""
    rounds: int
    results: Path | str = "-"


def export(graph: Graph, events: Iterable[EventBatch], out: Path, *flags: object) -> float:
    """Returns the seconds that the agent and the export took."""
    graph.send(events)
    words = "export", graph.topics.name, out, "-b", graph.cluster.bootstrap, "--format", "parquet"
    return graph.run(*flags).seconds + measure(sys.executable, "-m", "cutwater", *words).seconds


def analyse(plan: Iterable[Analysis], shell: Sequence[object] = ("spark-shell",)) -> Run:
    os.environ.update(PLAN="\n".join("\t".join(map(str, row)) for row in plan), SPARK_LOCAL_IP="127.0.0.1")
    scripts = "-i", _EXAMPLE / "parts.scala", "-i", Path(__file__).with_suffix(".scala")
    settings = "--properties-file", _EXAMPLE / "local.conf"
    return measure("sh", "-c", '"$@" </dev/null', "sh", *shell, *settings, *scripts)
