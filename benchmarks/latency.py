"""The time from producing an event to a read-committed consumer's having it, beside the bare loop's.

    python -m benchmarks.latency [-g FILE] [--rate 10000] [--seconds 40] [-a ALGO]... [-b HOST:PORT] [--write]

Both wait as long for a batch. An event counts from when it was due, so a stall cannot hide its own delay.
"""

import gc
import re
import subprocess
import sys
import threading
import time
from contextlib import closing

import click
import numpy as np
from confluent_kafka import TopicPartition

from benchmarks.frame.graphs import GraphFile, batches_of, graphs_option
from benchmarks.frame.kafka import Graph, bootstrap_option, new_graphs
from benchmarks.frame.options import ROOT, write_option
from benchmarks.frame.report import Report
from cutwater.jit import Array
from cutwater.kafka.provisioning import create_topics
from cutwater.partitioners.registry import DEFAULT_ALGORITHM
from cutwater.producers.generator import social_stream
from cutwater.schemas.records.event_json import encode
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE, DEFAULT_PARTS
from cutwater.state.rocksdb.checkpoints import read_manifest
from cutwater.state.rocksdb.database import open_database
from cutwater.streams.input.reading import LINGER_SECONDS

_ALGORITHMS = "hdrf", DEFAULT_ALGORITHM, "edge-cut"
_WARM_UP_SECONDS = 8
"""Of events that are sent at the same rate, and not counted."""
_TICK_SECONDS = 0.002
_PATIENCE_SECONDS = 60
_ENDS = re.compile(rb'"src":"?(\d+)"?,"dst":"?(\d+)')


@click.command(help=__doc__)
@graphs_option(several=False)
@click.option("--rate", default=10_000, show_default=True)
@click.option("--seconds", default=40, show_default=True)
@click.option("-a", "--algorithm", "algorithms", multiple=True, default=_ALGORITHMS, show_default=True)
@bootstrap_option
@write_option
def main(
    graph: GraphFile | None,
    rate: int,
    seconds: int,
    algorithms: tuple[str, ...],
    bootstrap: str | None,
    write: bool,
) -> None:
    count = rate * (seconds + _WARM_UP_SECONDS)
    stream = batches_of(graph.edges()[:count]) if graph else social_stream(count, churn=0)
    values = [value for batch in stream for value in encode(batch)[1]]
    if len(values) < count:
        raise click.UsageError(
            f"That takes {count:,} edges, and the graph has {len(values):,}. Lower --rate."
        )
    gc.disable()
    with new_graphs(bootstrap) as new_graph:
        delays = {f"`{each}`": _through_agent(new_graph(), each, values, rate) for each in algorithms}
        bare = _through_loop(new_graph(), values, rate)
    report, rows = Report(write), []
    for name, each in {"Bare copy loop": bare, **delays}.items():
        ratio = np.quantile(each, 0.99) / np.quantile(bare, 0.99)
        rows.append(
            [name, *(f"{1000 * at:,.0f}" for at in np.percentile(each, [50, 99, 100])), f"{ratio:.2f}"]
        )
        report.hold(f"{name}: the 99th percentile is within twice the loop's", ratio <= 2)
    report.table(
        "latency", ["Milliseconds", "Median", "99th percentile", "Worst", "99th, over the loop's"], rows
    )
    report.finish()


def _through_agent(graph: Graph, algorithm: str, values: list[bytes], rate: int) -> Array:
    graph.run("-a", algorithm)
    with graph.running() as agent:
        agent.await_line("Resumed at")
        delays = _delays(graph, values, rate)
    with closing(open_database(graph.state / graph.topics.name / "shard-0")) as database:
        manifest = read_manifest(database)
    if not manifest or manifest.commit.totals.events <= rate * _WARM_UP_SECONDS:
        raise click.ClickException("No checkpoint was taken while events were timed. Give more --seconds.")
    click.echo(f"{algorithm} committed every {1000 * len(values) / rate / graph.newest().number:.0f} ms.")
    return delays


def _through_loop(graph: Graph, values: list[bytes], rate: int) -> Array:
    create_topics(graph.cluster, {part: {} for part in graph.topics.parts(DEFAULT_PARTS)})
    words = graph.cluster.bootstrap, graph.topics.events, graph.topics.name, DEFAULT_PARTS
    words += len(values), DEFAULT_BATCH_SIZE, LINGER_SECONDS
    command = sys.executable, "-m", "benchmarks.baselines.bare", *map(str, words)
    with subprocess.Popen(command, cwd=ROOT) as loop:
        try:
            return _delays(graph, values, rate)
        finally:
            loop.kill()


def _delays(graph: Graph, values: list[bytes], rate: int) -> Array:
    """In seconds, to each edge's first record on any part."""
    waiting = {_ENDS.findall(value)[0]: number for number, value in enumerate(values)}
    arrivals = np.zeros(len(values))
    with closing(graph.cluster.consumer("latency")) as consumer:
        consumer.assign([TopicPartition(part, 0, 0) for part in graph.topics.parts(DEFAULT_PARTS)])
        start = time.perf_counter() + 1
        threading.Thread(target=_send, args=(graph, values, rate, start), daemon=True).start()
        while waiting:
            records, now = consumer.consume(10_000, _TICK_SECONDS), time.perf_counter()
            for record in records:
                if record.value() and (ends := _ENDS.findall(record.value())[0]) in waiting:
                    arrivals[waiting.pop(ends)] = now
            if now > start + len(values) / rate + _PATIENCE_SECONDS:
                raise click.ClickException(f"{len(waiting):,} events never came out.")
    return (arrivals - start - np.arange(len(values)) / rate)[rate * _WARM_UP_SECONDS :]


def _send(graph: Graph, values: list[bytes], rate: int, start: float) -> None:
    producer, sent = graph.cluster.producer(tuning={"linger.ms": 5}), 0
    producer.list_topics(graph.topics.events)
    while sent < len(values):
        time.sleep(_TICK_SECONDS)
        due = values[sent : max(0, int((time.perf_counter() - start) * rate))]
        sent += producer.produce_batch(graph.topics.events, [{"value": value} for value in due], 0)
        producer.poll(0)
    producer.flush()


if __name__ == "__main__":
    main()
