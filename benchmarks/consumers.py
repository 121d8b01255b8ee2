"""The readers on the mixed stream's graph, beside a bare consumer and the agent; and the sinks' loads.

python -m benchmarks.consumers readers [-g FILE]... [-k 8] [--runs 5] [-b HOST:PORT] [--write]
python -m benchmarks.consumers sinks [-g FILE] [-b HOST:PORT] [--write]
"""

import itertools
import os
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median

import click
import ladybug

from benchmarks.frame.graphs import GraphFile, batches_of, graphs_option, mixed_stream
from benchmarks.frame.kafka import Graph, bootstrap_option, new_graphs
from benchmarks.frame.options import write_option
from benchmarks.frame.process import Run, measure
from benchmarks.frame.report import Report
from cutwater.consumers.sinks.registry import open_sink
from cutwater.jit import Array
from cutwater.kafka.reader import Reader
from cutwater.partitioners.registry import DEFAULT_ALGORITHM
from cutwater.schemas.events import EventBatch, rebatch
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE
from tests.neighbours.servers import Neo4j

_BARE, _SNAPSHOT = "A bare consumer", "`snapshot`"
_LEAST_SHARE, _MOST_BYTES, _LEAST_GAIN = 0.6, 100, 10
_WARM_UP_EVENTS = 200_000
_ONE_EDGE = "MERGE (a:Vertex {id: $src}) MERGE (b:Vertex {id: $dst}) CREATE (a)-[:EDGE {part: $part}]->(b)"
_STATEMENT_SECONDS = 30

Execute = Callable[[str, dict], object]


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.option("-k", "k", default=8, show_default=True)
@click.option("--runs", type=click.IntRange(1), default=5, show_default=True)
@graphs_option("twitter", "dblp", "cornell")
@bootstrap_option
@write_option
def readers(k: int, runs: int, graphs: list[GraphFile], bootstrap: str | None, write: bool) -> None:
    """Each reader is a process of its own, and they take turns. The median run counts."""
    report, stream, rows = Report(write), mixed_stream(graphs), []
    with new_graphs(bootstrap) as new_graph:
        _race(warm := new_graph(), stream.rows(slice(_WARM_UP_EVENTS)), "--live")
        _read_once(warm, k=8)
        for algorithm in "hdrf", DEFAULT_ALGORITHM:
            agent, behind = _race(graph := new_graph(), stream, "-k", k, "-a", algorithm, "--live")
            alone = median(_client(graph, "history", stream.size).figure("seconds") for _ in range(runs))
            rates = (f"{round(stream.size / seconds, -2):,.0f}" for seconds in (agent, alone))
            rows.append([f"`{algorithm}`", *rates, f"{agent / alone:.1f}", f"{behind:.2f}"])
            report.hold(
                f"the follower is faster than {algorithm}, and ends within 1 s", alone < agent and behind < 1
            )
        report.table(
            "follower", ["Events a second", "Agent", "Follower alone", "Ratio", "Behind at the end, s"], rows
        )
        samples = defaultdict(list)
        for _ in range(runs):
            for name, figures in _read_once(graph, k).items():
                samples[name].append(figures)
        edges = graph.newest().edges
    medians = {name: [median(column) for column in zip(*each, strict=True)] for name, each in samples.items()}
    shares = {name: medians[_BARE][0] / seconds for name, (seconds, _) in medians.items()}
    rows = [
        [n, f"{s:.1f}", f"{shares[n]:.2f}", f"{size / edges:.0f}" * bool(size)]
        for n, (s, size) in medians.items()
    ]
    report.table("readers", [f"{edges:,} edges", "Seconds", "Share of the bare rate", "Bytes an edge"], rows)
    report.hold(f"snapshot has {_LEAST_SHARE} of the bare rate", shares[_SNAPSHOT] >= _LEAST_SHARE)
    report.hold(f"snapshot needs {_MOST_BYTES} bytes an edge", medians[_SNAPSHOT][1] <= _MOST_BYTES * edges)
    report.finish()


def _race(graph: Graph, stream: EventBatch, *flags: object) -> tuple[float, float]:
    """The agent's seconds for waiting events with a follower beside it, and how much later that one ends."""
    graph.run(*flags)
    graph.send(rebatch([stream], DEFAULT_BATCH_SIZE))
    with ThreadPoolExecutor(1) as thread:
        follower = thread.submit(_client, graph, "history", stream.size)
        agent, ended = graph.run(*flags), follower.result().figure("ended at")
    with Reader.open(graph.cluster, graph.topics) as reader:
        *_, last = reader.read_range(graph.topics.commits, 0, *reader.watermarks(graph.topics.commits, 0))
    return agent.seconds, ended - last[-1].timestamp()[1] / 1000


def _read_once(graph: Graph, k: int) -> dict[str, tuple[float, float]]:
    """Each reader's seconds, and its peak bytes above its start. Commands are timed whole."""
    bare = measure(sys.executable, "-m", "benchmarks.baselines.bare_reader", *_where(graph), k)
    figures, edges = {_BARE: (bare.figure("seconds"), 0.0)}, graph.newest().edges
    for call in "snapshot", "follow_arrow", "follow":
        if (run := _client(graph, call)).figure("rows") != edges:
            raise click.ClickException(f"{call} read {run.figure('rows'):,.0f} edges of {edges:,}.")
        figures[f"`{call}`"] = run.figure("seconds"), run.peak_bytes - run.figure("start bytes")
    with tempfile.TemporaryDirectory() as folder:
        figures["`cutwater export`"] = _cutwater(graph, "export", Path(folder, "edges.tsv")).seconds, 0
    figures["`cutwater verify`"] = _cutwater(graph, "verify").seconds, 0
    click.echo(", ".join(f"{name} {seconds:.2f} s" for name, (seconds, _) in figures.items()))
    return figures


@main.command()
@graphs_option("twitter", several=False)
@bootstrap_option
@write_option
def sinks(graph: GraphFile, bootstrap: str | None, write: bool) -> None:
    """`cutwater sink --until-idle` into an empty database, timed whole, beside a statement for each edge."""
    report, edges, rows = Report(write), graph.edges(), []
    with new_graphs(bootstrap) as new_graph:
        (parts := new_graph()).send(batches_of(edges))
        parts.run("--undirected")
        _client(parts, "follow_arrow")  # which compiles the kernels
        for name, database in ("Neo4j", _neo4j), ("LadybugDB", _ladybug):
            with database() as (url, _):
                ours = len(edges) / _cutwater(parts, "sink", url, "--until-idle").seconds
                with open_sink(url) as sink:
                    if sink.loads() != dict(enumerate(parts.newest().loads)):
                        raise click.ClickException(f"{name} lacks edges.")
            with database() as (url, connected):
                with open_sink(url) as sink:
                    sink.take_over()  # the same tables and indexes
                with connected() as execute:
                    theirs = _one_by_one(execute, edges)
            rows.append(
                [name, f"{round(theirs, -1):,.0f}", f"{round(ours, -2):,.0f}", f"{ours / theirs:.0f}"]
            )
            report.hold(f"{name} loads {_LEAST_GAIN} times as fast", ours >= _LEAST_GAIN * theirs)
    report.table("sinks", ["Edges a second", "A statement for each", "`cutwater sink`", "Ratio"], rows)
    report.finish()


def _one_by_one(execute: Execute, edges: Array) -> float:
    """The rate in the second of two spells, so that a server has compiled its code."""
    remaining = iter(edges.tolist())
    for _ in range(2):
        started, count = time.perf_counter(), 0
        for src, dst in itertools.takewhile(
            lambda _, t=started: time.perf_counter() - t < _STATEMENT_SECONDS, remaining
        ):
            execute(_ONE_EDGE, {"src": str(src), "dst": str(dst), "part": 0})
            count += 1
    return count / (time.perf_counter() - started)


@contextmanager
def _neo4j() -> Iterator[tuple[str, Callable]]:
    @contextmanager
    def connected() -> Iterator[Execute]:
        with server.driver() as driver, driver.session() as session:
            yield lambda query, parameters: session.run(query, parameters).consume()

    with Neo4j() as server:
        os.environ["NEO4J_PASSWORD"] = server.PASSWORD
        yield server.url, connected


@contextmanager
def _ladybug() -> Iterator[tuple[str, Callable]]:
    @contextmanager
    def connected() -> Iterator[Execute]:
        with closing(ladybug.Database(path)) as database, closing(ladybug.Connection(database)) as connection:
            yield connection.execute

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "graph.lbug")
        yield f"ladybug:{path}", connected


def _where(graph: Graph) -> tuple[str, str]:
    return graph.cluster.bootstrap, graph.topics.name


def _client(graph: Graph, *words: object) -> Run:
    return measure(sys.executable, "-m", "benchmarks.frame.reader_client", *_where(graph), *words)


def _cutwater(graph: Graph, command: str, *words: object) -> Run:
    return measure(
        sys.executable, "-m", "cutwater", command, graph.topics.name, *words, "-b", _where(graph)[0]
    )


if __name__ == "__main__":
    main()
