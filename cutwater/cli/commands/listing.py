"""`cutwater list`: the graphs on a cluster."""

from typing import TYPE_CHECKING

import click
import msgspec

from cutwater.cli.options.cluster import cluster_options
from cutwater.cli.terminal.summaries import show_table
from cutwater.schemas.escapes import printable

if TYPE_CHECKING:
    from cutwater.kafka.cluster import Cluster
    from cutwater.kafka.graphs import Listed

_HEADER = "NAME", "ALGORITHM", "PARTS", "EDGES", "LAG", "AGENTS", ""


@click.command("list")
@cluster_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON array.")
def list_command(cluster: "Cluster", as_json: bool) -> None:
    """List the graphs on the cluster.

    A name that has only an input topic is listed too: no agent has run for it, so it may be a typo.
    """
    from cutwater.kafka.graphs import list_graphs

    with cluster.connected():
        graphs = list_graphs(cluster)
    if as_json:
        click.echo(msgspec.json.encode(graphs))
    elif graphs:
        show_table([_HEADER, *map(_row, graphs)], str.ljust)
    else:
        click.echo(f"There is no graph on {cluster.bootstrap}.", err=True)


def _row(graph: "Listed") -> tuple[str, ...]:
    counts = ("-" if n is None else f"{n:,}" for n in (graph.k, graph.edges, graph.lag, graph.agents))
    return graph.name, printable(graph.algorithm or "-"), *counts, printable(graph.note or "")
