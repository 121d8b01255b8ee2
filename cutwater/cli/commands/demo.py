"""`cutwater demo`: the whole product in one command, on a Kafka of its own."""

import signal
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cutwater.cli.commands.run import stop_on_signals
from cutwater.cli.commands.verify import require_passed
from cutwater.cli.options.agent import web_port_option
from cutwater.cli.options.files import describe, file_options
from cutwater.cli.options.setting_sources import is_flag_given
from cutwater.cli.options.settings import settings_options
from cutwater.cli.terminal.escapes import say
from cutwater.cli.terminal.progress import progress
from cutwater.cli.terminal.summaries import show_rows
from cutwater.errors import CutwaterError, UsageError
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.settings import Request, Settings
from cutwater.schemas.topics import Topics

if TYPE_CHECKING:
    from cutwater.graph_io import ReadOptions
    from cutwater.schemas.events import EventBatch
    from cutwater.streams.supervisor import Outcome

GENERATED_EVENTS = 1_000_000
_TOPICS = Topics("demo")


@click.command()
@click.argument("file", required=False)
@click.option("--watch", is_flag=True, help="Keep a paced stream running, and serve its live page.")
@click.option("--rate", default=1000.0, metavar="N", help="With --watch: events a second.  [default: 1000]")
@web_port_option()
@settings_options
@file_options
def demo(
    file: str | None,
    watch: bool,
    rate: float,
    web_port: int | None,
    request: Request,
    read_options: "ReadOptions",
) -> None:
    """Partition FILE, or a generated social stream, through a local Kafka, and check the result.

    It starts Kafka, sends the events, runs the agent, verifies the parts, and leaves nothing behind. An
    algorithm that moves edges runs as with --live, so that its moves can be seen.
    """
    if not watch and (is_flag_given("rate") or is_flag_given("web_port")):
        raise UsageError("--rate and --web-port go with --watch.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    from msgspec.structs import replace

    from cutwater.consumers.verify.parts import verify
    from cutwater.kafka.cluster import Cluster
    from cutwater.kafka.provisioning import create_graph_topics
    from cutwater.kafka.reader import Reader
    from cutwater.local_kafka import LocalBroker
    from cutwater.producers.replay import replay
    from cutwater.streams import worker
    from cutwater.streams.config import WorkerConfig, settings_on_kafka

    settings = settings_on_kafka(request, None)
    if watch:
        from cutwater.cli.commands import demo_watch

        events = _events(file, read_options, settings) if file else demo_watch.endless(settings.seed)
        if file:
            _hash(events, settings)  # finds any bad line before Kafka starts
        demo_watch.watch(events, _TOPICS, replace(request, live=True), rate, web_port)
        return
    request = replace(request, live=request.live or ALGORITHMS[settings.algorithm].migrates)
    events = _events(file, read_options, settings)
    total, hashing_rf = _hash(events, settings)
    click.echo("Starting Apache Kafka.", err=True)
    with LocalBroker() as broker, tempfile.TemporaryDirectory(prefix="cutwater-state-") as state:
        cluster = Cluster(broker.address)
        create_graph_topics(cluster, _TOPICS)
        click.echo(f"Sending {total:,} events to {_TOPICS.events}.", err=True)
        with progress("Sending", total) as report:
            replay(events, _TOPICS, cluster, report=report)
        click.echo(f"Partitioning into {settings.k} parts with {settings.algorithm}.", err=True)
        with stop_on_signals() as stop:
            config = WorkerConfig(
                cluster, _TOPICS, request, Path(state), until_idle=True, progress=progress, stop=stop
            )
            outcome = worker.run(config)
        if outcome is None or stop.is_set():
            raise click.Abort
        click.echo("Verifying the part topics against the input.", err=True)
        with cluster.connected(), Reader.open(cluster, _TOPICS) as reader:
            verdict = verify(reader, progress)
    _show(outcome, hashing_rf, verdict.passed)
    require_passed(verdict, _TOPICS.name)


def _events(file: str | None, options: "ReadOptions", settings: Settings) -> Iterable["EventBatch"]:
    from cutwater.graph_io import read_events
    from cutwater.producers.generator import social_stream

    if file is None:
        click.echo("A generated social stream, with communities, hubs and unfollows.", err=True)
        return social_stream(GENERATED_EVENTS, seed=settings.seed)
    events = read_events(file, options, undirected=settings.undirected)
    describe(events, settings.undirected)
    return events


def _hash(events: Iterable["EventBatch"], settings: Settings) -> tuple[int, float]:
    """Return the number of events, and their RF under hashing. A bad line raises before Kafka starts."""
    from cutwater.graph_io import EventFile
    from cutwater.partitioners.engine import Engine
    from cutwater.partitioners.offline.in_memory import feed

    engine = Engine(Settings(k=settings.k, algorithm="hash", undirected=settings.undirected))
    with progress("Hashing, to compare") as report:
        for batch in events:
            feed(engine, [batch])
            report(engine.totals.events)
    if isinstance(events, EventFile):
        for warning in events.warnings():
            say(warning)
        if not engine.totals.events:
            raise CutwaterError(f"{events.name} holds no events. Give a file of edges, or none.")
    return engine.totals.events, engine.rf


def _show(outcome: "Outcome", hashing_rf: float, passed: bool) -> None:
    commit, seconds = outcome
    events, moves, cap = commit.totals.events, commit.totals.moves, commit.settings.cap(commit.edges)
    largest = max(part.edges for part in commit.parts)
    rows = {
        "graph": f"{commit.edges:,} edges and {commit.vertices:,} vertices, on {len(commit.parts)} parts",
        "speed": f"{events / seconds:,.0f} events per second through Kafka, in {commit.number:,} commits",
        "RF": f"{commit.rf:.2f} with {commit.settings.algorithm}, against {hashing_rf:.2f} with hashing",
        "balance": f"{CommitSet([commit]).imbalance:.3f} of the mean: largest part {largest:,}, cap {cap:,}",
        "moves": f"{moves:,}, or {moves / events:.2f} for each of the {events:,} events",
        "verify": "passed" if passed else "FAILED",
    }
    click.echo()
    show_rows(rows)
