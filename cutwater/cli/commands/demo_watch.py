"""`cutwater demo --watch`: a paced stream and its live page, until Ctrl-C."""

import itertools
import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click

from cutwater.cli.commands.run import stop_on_signals
from cutwater.cli.terminal.logs import start_log
from cutwater.cli.terminal.progress import progress
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.reader import Reader
from cutwater.local_kafka import LocalBroker
from cutwater.producers.generator import MAX_EVENTS, social_stream
from cutwater.producers.pace import at_rate
from cutwater.producers.replay import check_pace, replay
from cutwater.schemas.events import EventBatch
from cutwater.schemas.settings import Request
from cutwater.schemas.topics import Topics
from cutwater.streams import worker
from cutwater.streams.config import WorkerConfig
from cutwater.streams.listener import listen, url_of

_EDGES = 24_000
"""The stream's steady size. At the default rate, communities show in seconds and growth ends in a minute."""
_DRIFT = 0.05


def endless(seed: int) -> Iterable[EventBatch]:
    return social_stream(MAX_EVENTS, edges=_EDGES, drift=_DRIFT, seed=seed)


def watch(
    events: Iterable[EventBatch], topics: Topics, request: Request, rate: float, port: int | None
) -> None:
    check_pace(rate, None)
    start_log("warning")
    with listen(port=port) as listener:
        click.echo("Starting Apache Kafka.", err=True)
        with (
            LocalBroker() as broker,
            tempfile.TemporaryDirectory(prefix="cutwater-state-") as state,
            stop_on_signals() as stop,
            ThreadPoolExecutor(1, "feed") as thread,
        ):
            cluster = Cluster(broker.address)
            click.echo(f"Starting the agent of the graph {topics.name}, on {broker.address}.", err=True)
            config = WorkerConfig(
                cluster, topics, request, Path(state), progress=progress, stop=stop, listener=listener
            )
            feeding = thread.submit(_feed, config, events, rate, url_of(listener))
            feeding.add_done_callback(lambda fed: stop.set() if fed.exception() else None)
            try:
                worker.run(config)
            finally:
                stop.set()
            feeding.result()


def _feed(config: WorkerConfig, events: Iterable[EventBatch], rate: float, url: str) -> None:
    """Send the events at the rate, after the agent's first commit, so that the page shows the first edges."""
    with config.cluster.connected(), Reader.open(config.cluster, config.topics) as reader:
        while reader.newest_commit() is None:
            if config.stop.wait(0.1):
                return
    click.echo(f"Sending {rate:,g} events a second. Ctrl-C stops it all. The page is at", err=True)
    click.echo(url)
    paced = itertools.takewhile(lambda _: not config.stop.is_set(), at_rate(events, rate))
    _, sent = replay(paced, config.topics, config.cluster)
    if not config.stop.is_set():
        click.echo(f"All {sent:,} events are sent. The page stays until Ctrl-C.", err=True)
