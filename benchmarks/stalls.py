"""The table `stalls`: how long commits stop when one of three brokers goes, with Kafka's default timeouts."""

import itertools
import json
import random
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import click
from confluent_kafka import KafkaException

from benchmarks.frame.bench import Bench
from benchmarks.frame.pages import Table
from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import REQUEST_SECONDS, Cluster
from cutwater.kafka.provisioning import create_topics
from cutwater.kafka.reader import Reader
from cutwater.schemas.topics import Topics
from tests.faults.agents import Agent
from tests.faults.cluster.harness import SHARDS
from tests.faults.cluster.kinds import HARMS, restart_each
from tests.faults.cluster.rig import BROKERS, Rig
from tests.streams import plain
from tests.streams.graphs import Graph

_PARTS = 4
_TICK_SECONDS, _EVENTS_A_TICK = 0.2, 10
_BARE = "bare"


def stalls(bench: Bench) -> Table:
    """Take each broker away in each way, and find the longest time between two commits of one writer."""
    spans: dict[str, list[tuple[float, float]]] = defaultdict(list)
    with Rig({}) as rig, ExitStack() as stack:
        graphs = [_start_graph(rig.address, bench.folder, shards, stack) for shards in SHARDS]
        for loop in _feed, *(partial(_commit_bare, shard) for shard in range(max(SHARDS))):
            stop = threading.Event()
            (thread := threading.Thread(target=loop, args=(graphs, stop))).start()
            stack.callback(thread.join)
            stack.callback(stop.set)
        _await_commits(graphs)
        for harm, number in itertools.product(HARMS, BROKERS):
            started = time.time()
            with rig.away({number: harm}):
                rig.await_fencing(number)
                _await_commits(graphs)
            _await_commits(graphs)
            spans[f"a broker {harm}"].append((started, time.time()))
        for seed in range(len(BROKERS)):
            started = time.time()
            restart_each(rig, [], random.Random(seed))
            _await_commits(graphs)
            spans["a rolling restart"].append((started, time.time()))
        stack.close()
        bare, one, four = (
            _commit_times(rig.address, name) for name in (_BARE, *(each.name for each in graphs))
        )
    rows = []
    for kind, own in spans.items():
        longest = (max(_longest_gap(each, *span) for span in own) for each in (bare[:1], one, bare, four))
        rows.append([kind, *(f"{stall:.1f}" for stall in longest)])
    return [("Longest stall, seconds", "1 bare producer", "1 shard", "4 bare producers", "4 shards"), *rows]


def _start_graph(bootstrap: str, folder: Path, shards: int, stack: ExitStack) -> Graph:
    graph = Graph(bootstrap, f"shards-{shards}", folder / "state")
    words = "run", graph.name, "-b", bootstrap, "--state-dir", graph.state_dir, "--no-web", "--live"
    for worker in range(min(shards, 2)):
        stack.enter_context(
            Agent([*words, "--shards", shards, "-k", _PARTS], folder / f"{shards}-{worker}.log")
        )
    return graph


def _feed(graphs: list[Graph], stop: threading.Event) -> None:
    """Send events steadily. The producer is replaced when ours would be, so that it causes no stall."""
    cluster, draw = graphs[0].cluster, random.Random(0)
    with cluster.connected():
        producer = cluster.producer()
        while not stop.wait(_TICK_SECONDS):
            producer = cluster.producer() if producer.is_outdated else producer
            for graph, _ in itertools.product(graphs, range(_EVENTS_A_TICK)):
                producer.produce(
                    graph.topics.events, plain.insert(draw.randrange(5000), draw.randrange(5000))
                )
            producer.poll(0)


def _commit_bare(shard: int, graphs: list[Graph], stop: threading.Event) -> None:
    """Write transactions to as many topics as a commit does, with the agent's client settings."""
    cluster = Cluster(graphs[0].bootstrap)
    topics = [f"{_BARE}.part-{part}" for part in range(_PARTS)]
    create_topics(cluster, {topic: {} for topic in (*topics, f"{_BARE}.commits")})
    while not stop.is_set():
        with suppress(KafkaException):
            producer = cluster.producer({"transactional.id": f"{_BARE}-{shard}"}, {"retry.backoff.ms": 5})
            producer.init_transactions(REQUEST_SECONDS)
            while not stop.wait(_TICK_SECONDS):
                producer.begin_transaction()
                for topic in topics:
                    producer.produce(topic, b"")
                producer.flush(REQUEST_SECONDS)
                producer.produce(f"{_BARE}.commits", json.dumps({"shard": shard}))
                producer.commit_transaction(REQUEST_SECONDS)


def _await_commits(graphs: list[Graph]) -> None:
    """Wait until each bare producer and each shard have made a commit that began after this call."""
    since, bootstrap = time.time() + 1, graphs[0].bootstrap
    for name, writers in (_BARE, max(SHARDS)), *zip((graph.name for graph in graphs), SHARDS, strict=True):
        while sum(each[-1] > since for each in _commit_times(bootstrap, name, newest=200)) < writers:
            if time.time() > since + 5 * REQUEST_SECONDS:
                raise click.ClickException(f"{name} makes no commits.")
            time.sleep(1)


def _commit_times(bootstrap: str, name: str, newest: int | None = None) -> list[list[float]]:
    """For each shard, the timestamps of its committed records on `NAME.commits`, or of the newest offsets."""
    times, topic, cluster = defaultdict(list), f"{name}.commits", Cluster(bootstrap)
    with suppress(CutwaterError), cluster.connected(), Reader.open(cluster, Topics(name)) as reader:
        first, end = reader.watermarks(topic, 0)
        for record in itertools.chain(*reader.read_range(topic, 0, max(first, end - (newest or end)), end)):
            times[json.loads(record.value())["shard"]].append(record.timestamp()[1] / 1000)
    return [times[shard] for shard in sorted(times)]


def _longest_gap(writers: list[list[float]], start: float, end: float) -> float:
    """The longest time between two commits of one writer, of those that end during a fault."""
    gaps = (pair for times in writers for pair in itertools.pairwise(times))
    return max(after - before for before, after in gaps if start < after <= end)
