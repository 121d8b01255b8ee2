"""Exports graphs through Kafka, and has examples/graphx analyse them."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from benchmarks.frame.kafka import Graph
from benchmarks.frame.process import ROOT, Run, measure

_EXAMPLE = ROOT / "examples" / "graphx"
KEPT = "kept"
BUILT_IN = "EdgePartition1D", "EdgePartition2D", "CanonicalRandomVertexCut"
"""Each undirected edge is stored once, so RandomVertexCut would be the last again."""


class Analysis(NamedTuple):
    """A run of PageRank and connected components. A name that comes again uses the graph already loaded."""

    name: str
    export: Path
    strategy: str
    """One of GraphX's strategies, or KEPT for the export's own parts."""
    rounds: int
    results: Path | str = "-"


def export(graph: Graph, events: pa.Table, out: Path, *flags: object) -> float:
    """Partition the events and export the parts. Returns the seconds that the agent and the export took."""
    graph.replay(events)
    return graph.run(*flags).seconds + graph.command("export", out, "--format", "parquet").seconds


def analyse(plan: Iterable[Analysis], shell: Sequence[object] = ("spark-shell",)) -> Run:
    os.environ.update(PLAN="\n".join("\t".join(map(str, row)) for row in plan), SPARK_LOCAL_IP="127.0.0.1")
    scripts = "-i", _EXAMPLE / "parts.scala", "-i", Path(__file__).with_suffix(".scala")
    settings = "--properties-file", _EXAMPLE / "local.conf"
    return measure("sh", "-c", '"$@" </dev/null', "sh", *shell, *settings, *scripts)
