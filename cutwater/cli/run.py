"""`cutwater run`: the agent."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import click
from msgspec.structs import replace

from cutwater.cli.agent_options import state_dir_option, web_host_option, web_port_option
from cutwater.cli.cluster_options import cluster_options
from cutwater.cli.logs import log_options
from cutwater.cli.progress import progress
from cutwater.cli.settings_options import settings_options
from cutwater.schemas.settings import MAX_SHARDS, Request
from cutwater.schemas.topics import Topics
from cutwater.streams.listener import listen

if TYPE_CHECKING:
    from cutwater.kafka.cluster import Cluster

_STOP_SIGNALS = signal.SIGINT, signal.SIGTERM


@click.command()
@click.argument("name")
@cluster_options
@settings_options
@click.option(
    "--shards",
    type=click.IntRange(1, MAX_SHARDS),
    metavar="W",
    help="Split the edges into W shards, for up to W workers. Fixed at the first run.  [default: 1]",
)
@state_dir_option
@click.option(
    "--web/--no-web", default=True, help="Serve the page, the metrics and the lookups.  [default: yes]"
)
@web_host_option
@web_port_option
@log_options
@click.option("--until-idle", is_flag=True, help="Exit once the events that are waiting are committed.")
@click.option(
    "--vertices/--no-vertices",
    default=None,
    help="Keep each vertex's parts and master on NAME.vertices.  "
    "[default: as in the last run; at first, on only for an algorithm that places vertices]",
)
def run(
    name: str,
    cluster: "Cluster",
    request: Request,
    shards: int | None,
    state_dir: Path,
    web: bool,
    web_host: str,
    web_port: int | None,
    until_idle: bool,
    vertices: bool | None,
) -> None:
    """Keep the graph NAME partitioned, from NAME.events to NAME.part-0 and on.

    It creates its topics. A flag that is left out takes the value that the graph has stored. SIGTERM or
    Ctrl-C finishes the commit and exits; a second one exits at once, which loses nothing either.

    The same command, started again anywhere, is a standby, or with --shards takes some of the shards.
    """
    topics = Topics(name)
    with stop_on_signals() as stop, listen(web_host, web_port) if web else nullcontext() as listener:
        from cutwater.streams import worker
        from cutwater.streams.config import WorkerConfig

        request = replace(request, shards=shards)
        config = WorkerConfig(
            cluster, topics, request, state_dir, until_idle, progress, stop, vertices, listener=listener
        )
        worker.run(config)


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """An event that the first SIGINT or SIGTERM sets. The second ends the process."""
    stop = threading.Event()

    def ask_to_stop(*_: object) -> None:
        for each in _STOP_SIGNALS:
            signal.signal(each, signal.SIG_DFL)
        stop.set()

    before = {each: signal.signal(each, ask_to_stop) for each in _STOP_SIGNALS}
    try:
        yield stop
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)
