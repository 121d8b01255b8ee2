"""`cutwater replay`: send a file's events to a graph."""

import signal
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import click

from cutwater.cli.options.cluster import named_graph
from cutwater.cli.options.files import describe, file_options
from cutwater.cli.terminal.logs import say
from cutwater.cli.terminal.progress import progress
from cutwater.errors import CutwaterError, UsageError
from cutwater.schemas.limits import MAX_COUNT
from cutwater.schemas.topics import Topics

if TYPE_CHECKING:
    from cutwater.graph_io import EventFile, ReadOptions
    from cutwater.kafka.cluster import Cluster
    from cutwater.producers.replay_position import CheckedFile
    from cutwater.schemas.events import EventBatch

rate_option = click.option("--rate", type=float, metavar="N", help="Send N events a second.")
pack_option = click.option(
    "--pack",
    is_flag=True,
    help="Put many events in each record. Other readers of the topic may not expect it.",
)
start_option = click.option(
    "--start",
    type=click.IntRange(0, MAX_COUNT),
    metavar="N",
    help="Skip the first N events, instead of resuming.",
)


@click.command()
@named_graph
@click.argument("file")
@rate_option
@click.option("--speed", type=float, metavar="X", help="Follow the file's times, X times as fast.")
@start_option
@pack_option
@click.option(
    "--undirected", is_flag=True, help="For --window, if no agent has run yet: the graph will be undirected."
)
@file_options
def replay(
    topics: Topics,
    file: str,
    cluster: "Cluster",
    read_options: "ReadOptions",
    undirected: bool,
    start: int | None,
    **how: Any,
) -> None:
    """Send the events in FILE to the graph NAME, in order.

    FILE is recognised by its content; - is standard input. A file is checked to its end before anything is
    sent. If a replay is interrupted, the same command resumes it.
    """
    from cutwater.producers.replay import check_pace

    check_pace(how["rate"], how["speed"])
    events = _open(file, read_options, topics, cluster, undirected, timed=how["speed"] is not None)
    checked = None if events.size is None else _check(events, undirected)
    total = checked.total if checked else None
    if start and total is not None and start > total:
        raise UsageError(f"--start {start} is past the end: {events.name} has {total:,} events.")
    send(events, total, topics, cluster, identity=checked, start=start, **how)
    for warning in events.warnings():
        say(warning)


def send(
    events: Iterable["EventBatch"], total: int | None, topics: Topics, cluster: "Cluster", **how: Any
) -> None:
    """Replay with a progress bar, and say what was sent. SIGTERM stops it as Ctrl-C does."""
    from cutwater.producers import replay as sending

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with progress("Sending", total) as report:
        resumed_at, sent = sending.replay(events, topics, cluster, report=report, **how)
    resumed = f", resuming after the first {resumed_at:,}" if resumed_at else ""
    click.echo(f"Sent {sent:,} events to {topics.events}{resumed}.")


def _open(
    file: str, options: "ReadOptions", topics: Topics, cluster: "Cluster", undirected: bool, timed: bool
) -> "EventFile":
    """Open the file for the graph's direction: the stored one, or else the flag's, or else the file's."""
    from cutwater.graph_io import read_events
    from cutwater.kafka.graphs import stored_settings

    with cluster.connected():
        name, stored = topics.name, stored_settings(cluster, topics)
    direction = stored.undirected if stored else undirected or None
    events = read_events(file, options, timed=timed, once=True, undirected=direction)
    describe(events, direction is not False, "Each edge is sent in one direction only.")
    if stored and undirected and not stored.undirected:
        say(f"Warning: {name} is stored as directed, so --undirected is ignored.")
    if not stored and events.undirected:
        say(f"Warning: {events.name} says that it is undirected. Start the agent with --undirected.")
    elif direction is None and options.window is not None:
        say(f"--window takes {name} to be directed, as its agent then must. Otherwise pass --undirected.")
    return events


def _check(events: "EventFile", undirected: bool) -> "CheckedFile":
    from cutwater.producers.replay_position import CheckedFile

    try:
        with progress("Checking", events.size, "bytes") as report:
            return CheckedFile(events, undirected, report)
    except CutwaterError as error:
        raise CutwaterError(f"{error} No event was sent.") from error
