"""`cutwater demo`: the whole product in one command, on a Kafka of its own."""

import signal
from typing import TYPE_CHECKING

import click

from cutwater.cli.commands.verify import require_passed
from cutwater.cli.options.agent import web_port_option
from cutwater.cli.options.files import describe, file_options
from cutwater.cli.options.setting_sources import is_flag_given
from cutwater.cli.options.settings import settings_options
from cutwater.cli.terminal.interrupts import stop_on_signals
from cutwater.cli.terminal.logs import say, start_log
from cutwater.cli.terminal.progress import progress
from cutwater.cli.terminal.summaries import show_rows
from cutwater.errors import UsageError
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.settings import Request

if TYPE_CHECKING:
    from cutwater.graph_io import ReadOptions
    from cutwater.streams.supervisor import Outcome


@click.command()
@click.argument("file", required=False)
@click.option("--watch", is_flag=True, help="Keep a paced stream running, and serve its live page.")
@click.option("--rate", default=1000.0, metavar="N", help="With --watch: events a second.  [default: 1000]")
@web_port_option()
@settings_options(without=["shards"])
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

    from cutwater.demo import TOPICS, Demo
    from cutwater.graph_io import read_events

    events = None if file is None else read_events(file, read_options, undirected=bool(request.undirected))
    if events:
        describe(events, bool(request.undirected))
    else:
        say("A generated social stream, with communities, hubs and unfollows.")
    show = Demo(events, request, progress, say, stop_on_signals)
    if watch:
        start_log("warning")
        show.watch(rate, web_port, click.echo)
    else:
        outcome, hashing_rf, verdict = show.run()
        _show(outcome, hashing_rf, verdict.passed)
        require_passed(verdict, TOPICS.name)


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
