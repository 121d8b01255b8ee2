"""Several shards beside one: the rule that deals out the edges, the RF, what a worker costs, and a resize."""

import itertools
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import click
import numpy as np

from benchmarks.frame.engine import partitioned
from benchmarks.frame.graphs import EIGHT, GraphFile, batches_of, graphs_option
from benchmarks.frame.kafka import Graph, bootstrap_option, new_graphs
from benchmarks.frame.options import algorithm_option, write_option
from benchmarks.frame.report import Report
from benchmarks.frame.simulation import Shards
from cutwater.consumers.commit_feed import CommitFeed
from cutwater.consumers.part_view import PartView
from cutwater.jit import Array
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.reader import Reader
from cutwater.local_kafka import LocalBroker
from cutwater.local_kafka.properties import DATA_FOLDER
from cutwater.partitioners.registry import DEFAULT_ALGORITHM, resolve
from cutwater.partitioners.repartition import fewest_moves
from cutwater.schemas.events import EventBatch, batch_of_pairs
from cutwater.schemas.records.control import Resize
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE, Request
from cutwater.schemas.shards import shards_of
from cutwater.streams.control.client import send_command
from cutwater.streams.sharded.paced_source import step_size

SHARDS = 4
_MB = 1e6


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@graphs_option(*EIGHT)
@write_option
def rule(graphs: list[GraphFile], write: bool) -> None:
    """Sharding by one end against sharding by edge, live at k = 32, in one process with no Kafka."""
    rows = []
    for title, deal in ("By one end", _by_end), ("By edge", _by_edge):
        outcomes = [_simulated(graph.edges(), deal) for graph in graphs]
        rf, moves, skew = np.exp(np.log(outcomes).mean(axis=0)).tolist()
        rows.append((title, rf, f"{moves:.2f}", skew, max(each[2] for each in outcomes)))
    header = "Rule", "RF", "Moves for each edge", "Largest shard over the mean", "At worst"
    Report(write).table("rule", header, rows)


def _by_end(events: EventBatch) -> Array:
    return shards_of(SHARDS, events.src, events.dst, events.text)


def _by_edge(events: EventBatch) -> Array:
    low, high = (pick(events.src, events.dst).astype(np.uint64) for pick in (np.minimum, np.maximum))
    return ((low << np.uint64(32) | high) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(40)) % SHARDS


def _simulated(edges: Array, deal: Callable[[EventBatch], Array]) -> tuple[float, float, float]:
    shards, done = Shards(resolve(Request(k=32, undirected=True, shards=SHARDS)), SHARDS), 0
    while done < len(edges):
        step = edges[done : done + SHARDS * step_size(done // SHARDS, SHARDS, DEFAULT_BATCH_SIZE)]
        events, done = batch_of_pairs(step[:, 0], step[:, 1]), done + len(step)
        shards.apply([events.rows(deal(events) == shard) for shard in range(SHARDS)])
    largest = max(engine.edges for engine in shards.engines)
    return shards.rf, shards.moves / len(edges), largest * SHARDS / len(edges)


@main.command()
@graphs_option("twitter", "dblp", "as-733")
@bootstrap_option
@algorithm_option
@click.option("-k", default=32, show_default=True)
@write_option
def quality(graphs: list[GraphFile], bootstrap: str | None, algorithm: str, k: int, write: bool) -> None:
    """Four shards on two and on four workers beside one, from a backlog and with --live. Each is verified."""
    report, rows = Report(write), []
    with new_graphs(bootstrap) as new_graph:
        for file, live in itertools.product(graphs, (False, True)):
            flags, rfs, excess = ["-k", k, "-a", algorithm, "--undirected", *["--live"] * live], [], []
            for workers in 1, 2, 4:
                graph = new_graph()
                graph.send(file.events())
                graph.run_together(workers, *flags, "--shards", 1 if workers == 1 else SHARDS)
                commits = graph.newest() if workers == 1 else graph.verified().commit_set
                rfs.append(commits.rf)
                excess.append(max(commits.loads) - commits.settings.cap(commits.edges))
            title = f"{file.name}, {'live' if live else 'backlog'}"
            rows.append((title, rfs[0], rfs[1] / rfs[0], rfs[2] / rfs[0], max(0, *excess)))
            report.hold(f"{title}: RF within 15%", max(rfs) <= 1.15 * rfs[0])
            report.hold(f"{title}: at most {SHARDS} edges over the cap", max(excess) <= SHARDS)
            click.echo(title, err=True)
    header = "Input", "RF of one", "Two workers, over that", "Four workers", "Edges over the cap"
    report.table("sharded quality", header, rows)
    report.finish()


@main.command()
@graphs_option("actor", several=False)
@algorithm_option
@write_option
def cost(graph: GraphFile, algorithm: str, write: bool) -> None:
    """One worker and each of four on a backlog: the processor time and the peak memory of the whole process.

    State memory is that peak, less the peak of the same command on a graph with no events.
    """
    report, edges, rows, sizes = Report(write), graph.edges(), [], {}
    with LocalBroker() as broker, tempfile.TemporaryDirectory() as folder:
        for workers in 1, SHARDS:
            flags = "-a", algorithm, "--undirected", "--shards", workers
            empty, full = (Graph(Cluster(broker.address), Path(folder)) for _ in range(2))
            floor = min(run.peak_bytes for _ in range(2) for run in empty.run_together(workers, *flags))
            full.send(batches_of(edges))
            runs = full.run_together(workers, *flags)
            if full.newest().edges != len(edges):
                raise click.ClickException("Not every edge was committed.")
            state, cpu = max(run.peak_bytes for run in runs) - floor, max(run.cpu_seconds for run in runs)
            rows.append((state, floor, cpu, max(run.seconds for run in runs), full.newest().rf, runs))
            for topic in "events", "part-*", "routed", "replicas":
                logs = (broker.directory / DATA_FOLDER).glob(f"{full.topics.name}.{topic}-*/*.log")
                sizes[topic] = sum(path.stat().st_size for path in logs)
    (one_state, _, one_cpu, *_), (state, _, cpu, *_) = rows
    report.table(
        "cost",
        ("Worker", "State, MB", "Share", "Floor, MB", "CPU, s", "Share", "Wall, s", "RF"),
        [
            (
                title,
                round(b / _MB),
                f"{b / one_state:.0%}",
                round(f / _MB),
                round(c),
                f"{c / one_cpu:.0%}",
                round(s),
                rf,
            )
            for title, (b, f, c, s, rf, _) in zip(
                ("The only one", "The costliest of four"), rows, strict=True
            )
        ],
    )
    each = [
        (f"Memory, {title}", f"{sum(run.peak_bytes - floor for run in runs) / len(edges):.0f} bytes")
        for title, (_, floor, *_, runs) in zip(("one worker", "four together"), rows, strict=True)
    ] + [
        (f"CPU, {title}", f"{sum(run.cpu_seconds for run in row[-1]) / len(edges) * 1e6:.1f} µs")
        for title, row in zip(("one worker", "four together"), rows, strict=True)
    ]
    each += [(f"Kafka, `NAME.{topic}`", f"{size / len(edges):.1f} bytes") for topic, size in sizes.items()]
    report.table("each edge", ("Cost", "For each edge"), each)
    report.hold("40% of the state memory", state <= 0.4 * one_state)
    report.hold("40% of the processor time", cpu <= 0.4 * one_cpu)
    report.finish()


@main.command()
@graphs_option("twitter", "dblp")
@bootstrap_option
@click.option("--rate", default=2000, show_default=True, help="Events a second while it resizes.")
@write_option
def resize(graphs: list[GraphFile], bootstrap: str | None, rate: int, write: bool) -> None:
    """8 → 12 → 8 on Kafka while inserts flow, and a reader checks each commit's counts and checksums.

    Moves are all those from the command's start to its end. The fewest are the edges over the new cap, or on
    the parts that go. The fresh run takes the edges that there are at the end as a backlog.
    """
    report, rows = Report(write), []
    with new_graphs(bootstrap) as new_graph:
        for file, shards in itertools.product(graphs, (1, SHARDS)):
            name, edges = file.name, file.edges()
            for k, moves, rf, seconds in _resized(new_graph(), edges, shards, rate):
                title = f"{name}, {shards} shard{'s' * (shards > 1)}, to {k}"
                rows.append((title, moves, rf, round(seconds)))
                report.hold(f"{title}: 1.5 times the fewest moves, RF within 10%", moves <= 1.5 and rf <= 1.1)
                click.echo(title, err=True)
    report.table(
        "resize on kafka", ("Resize", "Moves over the fewest", "RF over a fresh run's", "Seconds"), rows
    )
    report.finish()


def _resized(graph: Graph, edges: Array, shards: int, rate: int) -> list[tuple[int, float, float, float]]:
    first, stop, legs = len(edges) * 3 // 4, threading.Event(), []
    graph.send(batches_of(edges[:first]))

    def flow() -> None:
        for batch in batches_of(edges[first:], rate // 10):
            graph.send([batch])
            if stop.wait(0.1):
                return

    with ExitStack() as stack:
        flags = "-k", 8, "--undirected", "--shards", shards
        agents = [stack.enter_context(graph.running(*flags)) for _ in range(min(shards, 2))]
        graph.await_commit_set(lambda commits: commits.edges == first, *agents)
        view = PartView.read(stack.enter_context(Reader.open(graph.cluster, graph.topics)))
        feed = stack.enter_context(CommitFeed.open(graph.cluster, graph.topics, view.position, None))

        def read() -> None:
            while (step := feed.next(1)) or not stop.is_set():
                if step:
                    view.advance(step)

        threads = stack.enter_context(ThreadPoolExecutor(2))
        reading = threads.submit(read)
        flowing = threads.submit(flow)
        stack.callback(stop.set)
        for k in 12, 8:
            start = time.perf_counter()
            before, after = send_command(graph.cluster, graph.topics, lambda _, k=k: Resize(k=k))
            fewest = fewest_moves(np.array(before.loads), after.settings)
            legs.append(
                (k, (after.totals.moves - before.totals.moves) / fewest, after, time.perf_counter() - start)
            )
        if flowing.done():
            raise click.ClickException("The events ran out before the end. Give a lower --rate.")
        stop.set()
        reading.result()
    graph.verified()
    return [
        (k, float(moves), commits.rf / partitioned(edges[: commits.edges], DEFAULT_ALGORITHM, k).rf, seconds)
        for k, moves, commits, seconds in legs
    ]


if __name__ == "__main__":
    main()
