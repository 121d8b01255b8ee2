"""The agent's rate through Kafka: the README's headline, and beside programs that only copy the records."""

import os
import sys
from collections import defaultdict

import numpy as np

from benchmarks.frame.bench import Bench
from benchmarks.frame.graphs import MIXED, inserts, mixed_stream
from benchmarks.frame.kafka import Graph
from benchmarks.frame.pages import Table, rate
from benchmarks.frame.process import ROOT, measure, require
from cutwater.consumers import snapshot
from cutwater.kafka.provisioning import create_topics
from cutwater.local_kafka.jars import fetch_jars, pinned_jars
from cutwater.local_kafka.java import find_java
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE, DEFAULT_PARTS
from cutwater.schemas.topics import Topics

_HEADLINE_K = 32
"""The only k for which peers.csv has the RF of every peer."""
_ROUNDS, _FAUST_EVENTS = 2, 10_000
_BARE, _JAVA = "Bare copy loop", "Java copy loop"
_AGENTS = {
    "The default, live": "--live",
    "The default, as a backlog": "",
    "`edge-cut`, live": "-a edge-cut --live",
    "`hdrf`": "-a hdrf",
}


def headline(bench: Bench) -> Table:
    """Take both the rate and the RF of each graph from one run, with no flag that tunes the agent."""
    rows = []
    for file in bench.graphs("cornell", "dblp", "twitter", "cnr-2000"):
        graph, events = bench.new_graph(), inserts(file.shuffled)
        graph.replay(events[:1], "--undirected")  # once a graph has an event, later ones are no backlog
        graph.run("-k", _HEADLINE_K, "--undirected")
        graph.replay(events[1:])
        seconds = graph.run().seconds
        peers = (f"{file.recorded_rf(_HEADLINE_K, peer):.2f}".replace("nan", "") for peer in ("ne", "hdrf"))
        rf = _recounted_rf(graph, len(events))
        rows.append((file.name, len(events), rate(len(events) - 1, seconds), f"{rf:.2f}", *peers))
    return [("Graph", "Edges", "Events a second", "Cutwater's RF", "NE's RF", "HDRF's RF"), *rows]


def _recounted_rf(graph: Graph, edges: int) -> float:
    """Count the RF from what a reader finds on the part topics, which must be every edge, within the cap."""
    found, cap = snapshot(graph.name, graph.bootstrap), graph.committed(edges).settings.cap(edges)
    require(len(found.part) == edges, f"The parts hold {len(found.part):,} of {edges:,} edges.")
    require(np.bincount(found.part).max() <= cap, f"A part holds more than the cap of {cap:,} edges.")
    is_replica = np.zeros((len(found.ids), _HEADLINE_K), bool)
    is_replica[found.src, found.part] = is_replica[found.dst, found.part] = True
    return float(is_replica.sum() / len(found.ids))


def throughput(bench: Bench) -> Table:
    """The programs take turns on the same records, and the faster of each one's runs counts."""
    stream, java = mixed_stream(bench.graphs(*MIXED)), _compiled_loop(bench)
    count, single, packed = len(stream), bench.new_graph(), bench.new_graph()
    single.replay(stream)
    packed.replay(stream, "--pack")
    agents = [(title, single, flags) for title, flags in _AGENTS.items()]
    agents.append(("`hdrf`, from packs", packed, "-a hdrf"))
    seconds, rfs = defaultdict(list), {}
    for _ in range(_ROUNDS):
        for title, graph, flags in agents:
            seconds[title].append(graph.run(*flags.split()).seconds)
            rfs[title] = graph.committed(count).rf
            graph.command("reset", "--yes", "--state-dir", graph.state)  # which keeps the input
        bare = sys.executable, "-m", "benchmarks.baselines.bare", *_copying(bench, single, count), 1
        seconds[_BARE].append(measure(*bare).seconds)
        seconds[_JAVA].append(measure(*java, *_copying(bench, single, count)).seconds)
    best = {title: min(each) for title, each in seconds.items()}
    few = min(_FAUST_EVENTS, count)
    faust = sys.executable, "-m", "benchmarks.baselines.faust_table", *_copying(bench, single, few)
    best["HDRF on a Faust table"] = measure(*faust, bench.folder / "faust").figure("seconds") * count / few
    rows = [
        (title, rate(count, own), *(f"{best[loop] / own:.2f}" for loop in (_BARE, _JAVA)), rfs.get(title, ""))
        for title, own in sorted(best.items(), key=lambda row: row[1])
    ]
    return [(f"{count:,} events", "Events a second", "× Bare", "× Java", "RF"), *rows]


def _compiled_loop(bench: Bench) -> tuple[object, ...]:
    """The command that starts the Java loop. It is compiled first, so that its time is that of a program."""
    jars, source = os.pathsep.join(map(str, fetch_jars(pinned_jars()))), "benchmarks/baselines/CopyLoop.java"
    measure("javac", "-proc:none", "-cp", jars, "-d", bench.folder, ROOT / source)
    return find_java(), "-cp", os.pathsep.join([str(bench.folder), jars]), "CopyLoop"


def _copying(bench: Bench, graph: Graph, events: int) -> tuple[object, ...]:
    """Create topics for a baseline to copy a graph's input to, and return the baseline's arguments."""
    name = bench.new_graph().name
    create_topics(graph.cluster, {part: {} for part in Topics(name).parts(DEFAULT_PARTS)})
    return graph.bootstrap, graph.topics.events, name, DEFAULT_PARTS, events, DEFAULT_BATCH_SIZE
