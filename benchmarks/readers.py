"""What it takes to get a graph out of Kafka: the Python readers, the commands that read it, and the sinks."""

import os
import sys
from unittest import mock

from benchmarks.frame.bench import Bench
from benchmarks.frame.graphs import inserts, mixed_stream
from benchmarks.frame.kafka import Graph
from benchmarks.frame.pages import Table, megabytes, rate
from benchmarks.frame.process import measure, require
from cutwater.consumers.sinks.registry import open_sink
from cutwater.schemas.settings import DEFAULT_PARTS
from tests.neighbours.servers import Neo4j


def readers(bench: Bench) -> Table:
    graph, copy, stream = bench.new_graph(), bench.new_graph(), mixed_stream(bench.graphs("twitter"))
    graph.replay(stream, "--pack")
    graph.run("--live")
    written, backup = graph.committed(len(stream)), bench.folder / f"{graph.name}-backup"
    words = "-m", "benchmarks.baselines.bare_reader", graph.bootstrap, graph.name, DEFAULT_PARTS
    figures = {"A bare consumer": (measure(sys.executable, *words).figure("seconds"), "")}
    for call in "snapshot", "follow_arrow", "follow":
        run = measure(sys.executable, "-m", "benchmarks.frame.calls", call, graph.name, graph.bootstrap)
        require(run.figure("edges") == written.edges, f"{call} did not read {written.edges:,} edges.")
        held = run.peak_bytes - run.figure("start bytes")
        figures[f"`{call}`"] = run.figure("seconds"), megabytes(held)
    for owner, action, *paths in (
        (graph, "export", bench.folder / "export.tsv"),
        (graph, "verify"),
        (graph, "backup", backup),
        (copy, "restore", backup),
    ):
        figures[f"`cutwater {action}`"] = owner.command(action, *paths).seconds, ""
    require(copy.newest().loads == written.loads, "The restored parts differ from those that were backed up.")
    rows = [(title, f"{seconds:.1f}", held) for title, (seconds, held) in figures.items()]
    return [(f"{written.edges:,} edges", "Seconds", "Memory, MB"), *rows]


def sinks(bench: Bench) -> Table:
    graph = bench.new_graph()
    graph.replay(inserts(bench.graphs("twitter")[0].edges), "--undirected", "--pack")
    graph.run("--undirected")
    with Neo4j() as server, mock.patch.dict(os.environ, NEO4J_PASSWORD=server.PASSWORD):
        neo4j = _load(graph, server.url)
    ladybug = _load(graph, f"ladybug:{bench.folder / graph.name}.lbug")
    return [("Database", "Edges a second"), ("Neo4j", neo4j), ("LadybugDB", ladybug)]


def _load(graph: Graph, url: str) -> str:
    """Load the graph into an empty database, and return the rate."""
    seconds, written = graph.command("sink", url, "--until-idle").seconds, graph.newest()
    with open_sink(url) as sink:
        require(sink.loads() == dict(enumerate(written.loads)), f"{url} lacks edges.")
    return rate(written.edges, seconds)
