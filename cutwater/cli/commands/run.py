"""`cutwater run`: the agent."""

import os
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from cutwater.cli.options.agent import state_dir_option, web_options
from cutwater.cli.options.cluster import named_graph
from cutwater.cli.options.settings import settings_options
from cutwater.cli.terminal.interrupts import stop_on_signals
from cutwater.cli.terminal.logs import log_options, report_failure
from cutwater.cli.terminal.progress import progress
from cutwater.errors import CutwaterError
from cutwater.partitioners.registry import DEFAULT_ALGORITHM
from cutwater.schemas.settings import Request
from cutwater.schemas.topics import Topics
from cutwater.warm_up.compiling import compile_ahead

if TYPE_CHECKING:
    from cutwater.kafka.cluster import Cluster


def _size(text: str) -> int:
    """Read bytes, with a unit as Docker and Kubernetes take it. Each unit is 1,024 of the one before."""
    if not (match := re.fullmatch(r"(\d{1,18}(?:\.\d+)?) ?(?:([kmgt])i?)?b?", str(text).strip().lower())):
        raise click.BadParameter(f"{text!r} is no size, such as 512M or 4G.")
    return round(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))


@click.command()
@named_graph
@settings_options(without=[])
@state_dir_option
@web_options("the page, the metrics and the lookups")
@log_options
@click.option("--until-idle", is_flag=True, help="Exit once the events that are waiting are committed.")
@click.option(
    "--vertices/--no-vertices",
    default=None,
    help="Keep each vertex's parts and master on NAME.vertices.  "
    "[default: as in the last run; at first, on only for an algorithm that places vertices]",
)
@click.option(
    "--edges/--no-edges",
    default=None,
    help="Also keep every edge with its part on NAME.edges, where a move is one upsert.  "
    "[default: as in the last run; at first, off]",
)
@click.option("--skip-gap", is_flag=True, help="If unread input was lost, go on with the graph as it stands.")
@click.option(
    "--memory-limit",
    type=_size,
    metavar="SIZE",
    help="Warn at 70% of this much memory, such as 4G, and stop at 80%. 0 is none.  [default: the cgroup's]",
)
def run(
    topics: Topics,
    cluster: "Cluster",
    request: Request,
    listening: Callable[[], Any],
    memory_limit: int | None,
    **fields: Any,
) -> None:
    """Keep the graph NAME partitioned, from NAME.events to NAME.part-0 and on.

    It creates its topics. A flag that is left out takes the value that the graph has stored. SIGTERM or
    Ctrl-C finishes the commit and exits; a second one exits at once, which loses nothing either.

    The same command, started again anywhere, is a standby, or with --shards takes some of the shards.
    """
    with stop_on_signals() as stop, listening() as listener:
        from cutwater.streams.memory import MemoryGuard, find_limits

        memory = MemoryGuard(find_limits(memory_limit))  # before the imports that need much of it

        from cutwater.streams import worker
        from cutwater.streams.config import WorkerConfig

        if memory_limit is None:
            compile_ahead(request.algorithm or DEFAULT_ALGORITHM, on_kafka=True)
        config = WorkerConfig(
            cluster, topics, request, progress=progress, stop=stop, listener=listener, memory=memory, **fields
        )
        with memory.last_resort(_exit_now):
            worker.run(config)


def _exit_now(failure: CutwaterError) -> None:
    """End the process as a crash would, which loses nothing, but say why."""
    report_failure(str(failure))
    os._exit(1)
