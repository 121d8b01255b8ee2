"""The table `latency`: the time from producing an event until a read-committed consumer has it.

The agent and the bare loop wait equally long for a batch. An event counts from when it was due, so a stall
cannot hide its own delay.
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

from benchmarks.frame.bench import Bench
from benchmarks.frame.kafka import Graph
from benchmarks.frame.pages import Table
from benchmarks.frame.process import ROOT
from cutwater.kafka.provisioning import create_topics
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE, DEFAULT_PARTS
from cutwater.streams.input.reading import LINGER_SECONDS

_RATE = 10_000
_EVENTS = 480_000
"""Enough for the agent to take a checkpoint meanwhile."""
_WARM_UP_SHARE = 1 / 6
"""The first events are sent at the same rate, and not counted."""
_TICK_SECONDS = 0.002
_PATIENCE_SECONDS = 60
_ENDS = re.compile(rb'"src":"?(\d+)"?,"dst":"?(\d+)')


def latency(bench: Bench) -> Table:
    edges = bench.graphs("twitter")[0].shuffled[:_EVENTS].tolist()
    values = [b'{"op":"insert","src":%d,"dst":%d}' % (src, dst) for src, dst in edges]
    gc.disable()  # a collection in this process would count as a delay
    try:
        delays = {
            "Bare copy loop": _through_loop(bench.new_graph(), values[: len(values) // 2]),
            "The default": _through_agent(bench.new_graph(), values),
        }
    finally:
        gc.enable()
    rows = [(name, *map(round, 1000 * np.percentile(each, [50, 99, 100]))) for name, each in delays.items()]
    return [("Milliseconds", "Median", "99th percentile", "Worst"), *rows]


def _through_agent(graph: Graph, values: list[bytes]) -> np.ndarray:
    graph.run()
    with graph.running() as agent:
        agent.await_line("Resumed at")
        return _delays(graph, values)


def _through_loop(graph: Graph, values: list[bytes]) -> np.ndarray:
    create_topics(
        graph.cluster, {topic: {} for topic in (graph.topics.events, *graph.topics.parts(DEFAULT_PARTS))}
    )
    words = graph.cluster.bootstrap, graph.topics.events, graph.topics.name, DEFAULT_PARTS
    words += len(values), DEFAULT_BATCH_SIZE, LINGER_SECONDS
    command = sys.executable, "-m", "benchmarks.baselines.bare", *map(str, words)
    with subprocess.Popen(command, cwd=ROOT) as loop:
        try:
            return _delays(graph, values)
        finally:
            loop.kill()


def _delays(graph: Graph, values: list[bytes]) -> np.ndarray:
    """Send the events at _RATE, and return the seconds until each edge's first record on any part."""
    waiting = {_ENDS.findall(value)[0]: number for number, value in enumerate(values)}
    arrivals = np.zeros(len(values))
    with closing(graph.cluster.consumer("latency")) as consumer:
        consumer.assign([TopicPartition(part, 0, 0) for part in graph.topics.parts(DEFAULT_PARTS)])
        start = time.perf_counter() + 1
        threading.Thread(target=_send, args=(graph, values, start), daemon=True).start()
        while waiting:
            records, now = consumer.consume(10_000, _TICK_SECONDS), time.perf_counter()
            for record in records:
                if record.value() and (ends := _ENDS.findall(record.value())[0]) in waiting:
                    arrivals[waiting.pop(ends)] = now
            if now > start + len(values) / _RATE + _PATIENCE_SECONDS:
                raise click.ClickException(f"{len(waiting):,} events never came out.")
    return (arrivals - start - np.arange(len(values)) / _RATE)[int(len(values) * _WARM_UP_SHARE) :]


def _send(graph: Graph, values: list[bytes], start: float) -> None:
    producer, sent = graph.cluster.producer(tuning={"linger.ms": 5}), 0
    producer.list_topics(graph.topics.events)
    while sent < len(values):
        time.sleep(_TICK_SECONDS)
        due = values[sent : max(0, int((time.perf_counter() - start) * _RATE))]
        sent += producer.produce_batch(graph.topics.events, [{"value": value} for value in due], 0)
        producer.poll(0)
    producer.flush()
