"""`cutwater jetstream` and `cutwater debezium`: live sources that write a graph's input."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from cutwater.cli.options.agent import state_dir_option
from cutwater.cli.options.cluster import cluster_options
from cutwater.cli.options.sources import registry_options, skip_gap_option, undirected_option
from cutwater.cli.terminal.interrupts import stop_on_signals
from cutwater.cli.terminal.logs import log_options
from cutwater.errors import UsageError
from cutwater.schemas.topics import TOPIC_NAME, Topics

if TYPE_CHECKING:
    from cutwater.kafka.cluster import Cluster


def name_and_url_arguments(command: Callable[..., None]) -> Callable[..., None]:
    """Add NAME and URL. A wrong name is quoted in its error, and so must not be a URL with a login."""

    def require_no_url(_context: click.Context, _parameter: click.Parameter, name: str) -> str:
        if ":" in name:
            raise UsageError("The graph's name comes first, and then the URL.")
        return name

    return click.argument("name", callback=require_no_url)(click.argument("url")(command))


@click.command()
@name_and_url_arguments
@cluster_options
@undirected_option
@skip_gap_option
@state_dir_option
@log_options
def jetstream(name: str, url: str, cluster: "Cluster", **options: Any) -> None:
    """Send Bluesky's follows, unfollows and deleted accounts to the graph NAME.

    URL is a Jetstream server's WebSocket: wss://HOST/subscribe, or the newer
    wss://HOST/xrpc/network.bsky.jetstream.subscribeEvents. The first run starts at the present, and any
    later one goes on where the last stopped.
    """
    topics = Topics(name)
    with stop_on_signals() as stop:
        from cutwater.producers.live.jetstream import run_jetstream

        click.echo(run_jetstream(cluster, topics, url, stop, **options))


@click.command()
@click.argument("name")
@click.argument("topic")
@cluster_options
@click.option("--source", default="src", show_default=True, metavar="COLUMN", help="The sources' column.")
@click.option("--target", default="dst", show_default=True, metavar="COLUMN", help="The targets' column.")
@click.option("--label", metavar="COLUMN", help="The labels' column.")
@registry_options
@undirected_option
@click.option(
    "--trust-values",
    is_flag=True,
    help="Take values as the table's, even if they may stand for a null or be a number in base64.",
)
@click.option(
    "--trust-database",
    is_flag=True,
    help="Read a database other than PostgreSQL, whose log has every change.",
)
@click.option(
    "--partial-snapshots", is_flag=True, help="Snapshots are filtered, so keep the rows that one lacks."
)
@click.option("--skip-bad", is_flag=True, help="Skip records that cannot be read, and count them.")
@skip_gap_option
@state_dir_option
@log_options
@click.option("--until-idle", is_flag=True, help="Exit once the changes that are waiting are sent.")
def debezium(
    name: str, topic: str, cluster: "Cluster", source: str, target: str, label: str | None, **options: Any
) -> None:
    """Keep the graph NAME equal to a table of edges, from Debezium's change events on TOPIC.

    The table is PostgreSQL's, and TOPIC is on the same cluster. The first run reads it from its beginning,
    and any later one goes on where the last stopped.
    """
    topics = Topics(name)
    if not TOPIC_NAME.fullmatch(topic):
        raise UsageError(f"{topic!r} cannot name a topic. Debezium's are PREFIX.SCHEMA.TABLE.")
    with stop_on_signals() as stop:
        from cutwater.producers.live.debezium.columns import EdgeColumns
        from cutwater.producers.live.debezium.source import run_debezium

        click.echo(run_debezium(cluster, topics, topic, EdgeColumns(source, target, label), stop, **options))
