"""`cutwater demo`: the whole product in one command, on a Kafka of its own."""

import signal
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING

import click
from msgspec import structs

from cutwater.cli.commands.verify import require_passed
from cutwater.cli.options.agent import web_port_option
from cutwater.cli.options.files import describe, file_options
from cutwater.cli.options.setting_sources import is_flag_given
from cutwater.cli.options.settings import settings_options
from cutwater.cli.terminal.interrupts import stop_on_signals
from cutwater.cli.terminal.logs import say, start_log
from cutwater.cli.terminal.progress import progress
from cutwater.cli.terminal.summaries import show_rows
from cutwater.errors import CutwaterError, UsageError
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.settings import Request
from cutwater.web.listener import listen, url_of

if TYPE_CHECKING:
    from cutwater.graph_io import ReadOptions
    from cutwater.schemas.events import EventBatch
    from cutwater.streams.config import WorkerConfig
    from cutwater.streams.supervisor import Outcome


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

    from cutwater import demo as steps
    from cutwater.graph_io import read_events
    from cutwater.producers.replay import check_pace
    from cutwater.streams import worker
    from cutwater.streams.config import settings_on_kafka

    check_pace(rate if watch else None, None)
    settings = settings_on_kafka(request, None)
    request = structs.replace(request, live=request.live or watch or ALGORITHMS[settings.algorithm].migrates)
    opened = None if file is None else read_events(file, read_options, undirected=settings.undirected)
    if opened:
        describe(opened, settings.undirected)
    else:
        say("A generated social stream, with communities, hubs and unfollows.")
    events = opened or steps.generated(settings.seed, is_endless=watch)
    total, hashing_rf = steps.hashed(events, settings, progress) if opened or not watch else (0, 0.0)
    if opened:
        for warning in opened.warnings():
            say(warning)
        if not total:
            raise CutwaterError(f"{opened.name} holds no events. Give a file of edges, or none.")
    say("Starting Apache Kafka.")
    with (
        listen(port=web_port) if watch else nullcontext() as listener,
        steps.local_graph(request, progress) as config,
    ):
        if listener:
            return _watch(replace(config, listener=listener), events, rate, url_of(listener))
        say(f"Sending {total:,} events to {config.topics.events}.")
        steps.send(config, events, total)
        say(f"Partitioning into {settings.k} parts with {settings.algorithm}.")
        with stop_on_signals() as stop:
            outcome = worker.run(replace(config, until_idle=True, stop=stop))
        if outcome is None or stop.is_set():
            raise click.Abort
        say("Verifying the part topics against the input.")
        verdict = steps.verdict_on(config)
    _show(outcome, hashing_rf, verdict.passed)
    return require_passed(verdict, config.topics.name)


def _watch(config: "WorkerConfig", events: Iterable["EventBatch"], rate: float, url: str) -> None:
    from cutwater.demo import watch

    def show_page() -> None:
        say(f"Sending {rate:,g} events a second. Ctrl-C stops it all. The page is at")
        click.echo(url)

    def show_end(sent: int) -> None:
        say(f"All {sent:,} events are sent. The page stays until Ctrl-C.")

    start_log("warning")
    say(f"Starting the agent of the graph {config.topics.name}, on {config.cluster.bootstrap}.")
    with stop_on_signals() as stop:
        watch(replace(config, stop=stop), events, rate, show_page, show_end)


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
