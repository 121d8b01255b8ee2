"""`cutwater sink`: keeps a graph database equal to the parts."""

import re
from typing import TYPE_CHECKING, Any

import click

from cutwater.cli.commands.sources.live_sources import name_and_url_arguments
from cutwater.cli.options.cluster import cluster_options
from cutwater.cli.terminal.interrupts import stop_on_signals
from cutwater.cli.terminal.logs import log_options
from cutwater.cli.terminal.progress import progress
from cutwater.schemas.topics import Topics

if TYPE_CHECKING:
    from cutwater.kafka.cluster import Cluster


class _PartList(click.ParamType):
    name = "parts"

    def convert(self, value: Any, parameter: click.Parameter | None, context: click.Context | None) -> Any:
        if isinstance(value, tuple):
            return value
        if not re.fullmatch(r" *[0-9]{1,9} *(, *[0-9]{1,9} *)*", str(value)):
            self.fail(f"{value!r} is no list of parts, such as 0,1.", parameter, context)
        return tuple(sorted(set(map(int, str(value).split(",")))))


@click.command()
@name_and_url_arguments
@cluster_options
@click.option("--parts", type=_PartList(), metavar="0,1", help="Keep only these parts.  [default: all]")
@click.option("--until-idle", is_flag=True, help="Exit once the database has the commits that are there now.")
@log_options
def sink(name: str, url: str, cluster: "Cluster", parts: tuple[int, ...] | None, until_idle: bool) -> None:
    """Keep a graph database equal to the parts of the graph NAME.

    \b
    bolt://HOST:7687     Neo4j; or neo4j://, and either with +s for TLS.
                         The login is in NEO4J_USERNAME and NEO4J_PASSWORD.
    ladybug:FILE         LadybugDB.

    Each needs its extra: pip install ".[neo4j]" or ".[ladybug]". The database stores the commit that it has,
    with its edges, so the command may be killed and started again at any time.
    """
    topics = Topics(name)
    with stop_on_signals() as stop:
        from cutwater.consumers.sinks.registry import open_sink
        from cutwater.consumers.sinks.sync import Sync

        with open_sink(url) as database:
            (sync := Sync(cluster, topics, database, parts, stop, progress)).run(until_idle)
        click.echo(sync.summary)
