"""The agent's rate on a mixed stream of graphs, beside copy loops, Quix Streams and a plain Faust agent.

    python -m benchmarks.throughput [-g FILE]... [-k 8] [--runs 3] [--quix PYTHON] [-b HOST:PORT] [--write]

PYTHON is that of an environment with quixstreams. Each is a process of its own on one broker, and they take
turns on the same events. The agent and the loops are timed whole. The two slow ones take only the first
events, and are timed from the first of them. The median run counts.
"""

import os
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

import click

from benchmarks.frame.graphs import GraphFile, graphs_option, mixed_stream
from benchmarks.frame.kafka import Graph, bootstrap_option, new_graphs
from benchmarks.frame.options import ROOT, write_option
from benchmarks.frame.process import measure
from benchmarks.frame.report import Report
from cutwater.kafka.provisioning import create_topics
from cutwater.local_kafka.jars import fetch_jars, pinned_jars
from cutwater.local_kafka.toolchain import find_java
from cutwater.partitioners.registry import DEFAULT_ALGORITHM
from cutwater.producers.replay import replay
from cutwater.schemas.events import EventBatch, rebatch
from cutwater.schemas.records.event_json import encode_lines
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE
from cutwater.schemas.topics import Topics

_WARM_UP_EVENTS, _QUIX_EVENTS, _FAUST_EVENTS = 500_000, 300_000, 20_000
_JAVA, _PACKED = "Java copy loop", "Cutwater, `hdrf`, from packs"
_BARE, _QUIX, _FAUST = "Bare copy loop", "Quix Streams, HDRF", "Faust with a Table, HDRF"
_HDRF, _LIVE = "Cutwater, `hdrf`", f"Cutwater, `{DEFAULT_ALGORITHM} --live`"
_EDGE_CUT = "Cutwater, `edge-cut --live`"
_AGENTS = {
    _PACKED: ["-a", "hdrf"],
    _HDRF: ["-a", "hdrf"],
    _LIVE: ["--live"],
    _EDGE_CUT: ["-a", "edge-cut", "--live"],
    f"Cutwater, `{DEFAULT_ALGORITHM}`, as a backlog": [],
}
_TARGETS = (
    (_HDRF, 0.9, _BARE),
    (_LIVE, 0.7, _BARE),
    (_EDGE_CUT, 0.7, _LIVE),
    (_PACKED, 1, _JAVA),
    (_HDRF, 4, _QUIX),
    (_HDRF, 30, _FAUST),
    (_LIVE, 2, _QUIX),
)


@click.command(help=__doc__)
@click.option("-k", "k", default=8, show_default=True)
@click.option("--runs", type=click.IntRange(1), default=3, show_default=True)
@click.option("--quix", type=click.Path(exists=True, dir_okay=False, path_type=Path), metavar="PYTHON")
@graphs_option("twitter", "dblp", "cornell")
@bootstrap_option
@write_option
def main(
    k: int, runs: int, quix: Path | None, graphs: list[GraphFile], bootstrap: str | None, write: bool
) -> None:
    report, stream = Report(write), mixed_stream(graphs)
    samples: defaultdict[str, list[float]] = defaultdict(list)
    replays: list[list[float]] = [[], []]
    counts, rfs = {}, {}

    def note(name: str, count: int, seconds: float) -> None:
        counts[name] = count
        samples[name].append(count / seconds)
        click.echo(f"{name}: {count / seconds:,.0f} events a second")

    with new_graphs(bootstrap) as new_graph, tempfile.TemporaryDirectory() as folder:
        java = _compiled_loop(folder)
        (file := Path(folder, "events.jsonl")).write_bytes(encode_lines(stream)[0])
        for flags in _AGENTS.values():  # numba and the broker's JVM compile
            _filled(new_graph(), stream.rows(slice(0, _WARM_UP_EVENTS))).run(*flags)
        for _ in range(runs):
            for name, flags in _AGENTS.items():
                graph, pack = new_graph(), ["--pack"] * (name == _PACKED)
                words = "replay", graph.topics.name, file, "-b", graph.cluster.bootstrap, *pack
                replays[bool(pack)].append(measure(sys.executable, "-m", "cutwater", *words).seconds)
                note(name, stream.size, _run_agent(graph, stream.size, "-k", k, *flags))
                rfs[name] = f"{graph.newest().rf:.3f}"
            bare = measure(sys.executable, *_baseline("bare", graph, k, stream.size), 1)
            note(_BARE, stream.size, bare.seconds)
            note(_JAVA, stream.size, measure(*java, *_baseline("java", graph, k, stream.size)[2:]).seconds)
            for name, python, module, count in (
                (_QUIX, quix, "quix", min(_QUIX_EVENTS, stream.size)),
                (_FAUST, sys.executable, "faust_table", min(_FAUST_EVENTS, stream.size)),
            ):
                if python:
                    with tempfile.TemporaryDirectory() as state:
                        run = measure(python, *_baseline(module, graph, k, count), state)
                    note(name, count, run.figure("seconds"))

    rates = {name: median(each) for name, each in samples.items()}
    others = [name for name in (_BARE, _JAVA) if name in rates]
    report.table(
        "throughput",
        ["Program", "Events", "Events a second", *(f"× {name.split()[0]}" for name in others), "RF"],
        [
            (
                name,
                f"{counts[name]:,}",
                f"{round(rate, -2):,.0f}",
                *(f"{rate / rates[each]:.2f}" for each in others),
                rfs.get(name, ""),
            )
            for name, rate in sorted(rates.items(), key=lambda row: -row[1])
        ],
    )
    for ours, times, other in _TARGETS:
        if other in rates:
            report.hold(f"{ours} is {times} times {other}", rates[ours] >= times * rates[other])
    single, packed = map(median, replays)
    rows = [("`replay`", f"{single:.1f}", f"{packed:.1f}", f"{single / packed:.1f}")]
    report.table("replay", ["Seconds", "Single records", "`--pack`", "Ratio"], rows)
    report.hold("replay --pack is 4 times as fast", single >= 4 * packed)
    report.finish()


def _compiled_loop(folder: str) -> tuple[object, ...]:
    """The command that starts the Java loop. It is compiled first, so that its time is that of a program."""
    jars = os.pathsep.join(map(str, fetch_jars(pinned_jars())))
    measure("javac", "-proc:none", "-cp", jars, "-d", folder, ROOT / "benchmarks/baselines/CopyLoop.java")
    return find_java(), "-cp", os.pathsep.join([folder, jars]), "CopyLoop"


def _filled(graph: Graph, events: EventBatch) -> Graph:
    replay(rebatch([events], DEFAULT_BATCH_SIZE), graph.topics, graph.cluster)
    return graph


def _baseline(module: str, graph: Graph, k: int, events: int) -> tuple[object, ...]:
    target = Topics(f"{graph.topics.name}-{module}")
    create_topics(graph.cluster, {part: {} for part in target.parts(k)})
    where = graph.cluster.bootstrap, graph.topics.events, target.name
    return "-m", f"benchmarks.baselines.{module}", *where, k, events, DEFAULT_BATCH_SIZE


def _run_agent(graph: Graph, events: int, *flags: object) -> float:
    seconds = graph.run(*flags).seconds
    if (committed := graph.newest().totals.events) != events:
        raise click.ClickException(f"The agent committed {committed:,} events of {events:,}.")
    return seconds


if __name__ == "__main__":
    main()
