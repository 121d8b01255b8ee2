"""`cutwater jetstream` and `cutwater debezium`: live sources that write a graph's input."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from cutwater.cli.agent_options import state_dir_option
from cutwater.cli.cluster_options import cluster_options
from cutwater.cli.logs import log_options
from cutwater.cli.run import stop_on_signals
from cutwater.errors import CutwaterError, UsageError
from cutwater.schemas.topics import TOPIC_NAME, Topics

if TYPE_CHECKING:
    from cutwater.kafka.cluster import Cluster

_undirected_option = click.option(
    "--undirected",
    is_flag=True,
    help="Keep an edge while either direction exists. A graph that is stored as undirected needs no flag.",
)
_skip_gap_option = click.option(
    "--skip-gap", is_flag=True, help="Continue even if the source has dropped unread events."
)


@click.command()
@click.argument("name")
@click.argument("url")
@cluster_options
@_undirected_option
@_skip_gap_option
@state_dir_option
@log_options
def jetstream(
    name: str, url: str, cluster: "Cluster", undirected: bool, skip_gap: bool, state_dir: Path
) -> None:
    """Send Bluesky's follows, unfollows and deleted accounts to the graph NAME.

    URL is a Jetstream server's WebSocket: wss://HOST/subscribe, or the newer
    wss://HOST/xrpc/network.bsky.jetstream.subscribeEvents. The first run starts at the present, and any
    later one goes on where the last stopped.
    """
    topics = Topics(name)
    with stop_on_signals() as stop:
        from cutwater.producers.live.bridge import open_bridge
        from cutwater.producers.live.jetstream import Jetstream, endpoint

        address = endpoint(url)
        with (
            cluster.connected(),
            open_bridge(cluster, topics, "jetstream", state_dir, undirected, stop) as bridge,
        ):
            Jetstream(address, bridge, stop, skip_gap).run()
    click.echo(bridge.summary)


@click.command()
@click.argument("name")
@click.argument("topic")
@cluster_options
@click.option("--source", default="src", show_default=True, metavar="COLUMN", help="The sources' column.")
@click.option("--target", default="dst", show_default=True, metavar="COLUMN", help="The targets' column.")
@click.option("--label", metavar="COLUMN", help="The labels' column.")
@_undirected_option
@click.option("--skip-bad", is_flag=True, help="Skip records that cannot be read, and count them.")
@_skip_gap_option
@state_dir_option
@log_options
@click.option("--until-idle", is_flag=True, help="Exit once the changes that are waiting are sent.")
def debezium(
    name: str,
    topic: str,
    cluster: "Cluster",
    source: str,
    target: str,
    label: str | None,
    undirected: bool,
    state_dir: Path,
    **switches: bool,
) -> None:
    """Keep the graph NAME equal to a table of edges, from Debezium's change events on TOPIC.

    TOPIC is on the same cluster, and holds JSON. The first run reads it from its beginning, and any later
    one goes on where the last stopped.
    """
    topics = Topics(name)
    if not TOPIC_NAME.fullmatch(topic):
        raise UsageError(f"{topic!r} cannot name a topic. Debezium's are PREFIX.SCHEMA.TABLE.")
    with stop_on_signals() as stop:
        from cutwater.kafka.reader import Reader
        from cutwater.producers.live.bridge import open_bridge
        from cutwater.producers.live.debezium import Debezium
        from cutwater.producers.live.debezium_json import Columns

        with cluster.connected(), Reader.open(cluster, topics) as reader:
            if not reader.partitions(topic):
                raise CutwaterError(f"There is no topic {topic}. Debezium creates it with the first row.")
            with open_bridge(cluster, topics, f"debezium.{topic}", state_dir, undirected, stop) as bridge:
                Debezium(cluster, topic, Columns(source, target, label), stop, **switches).run(reader, bridge)
    click.echo(bridge.summary)
