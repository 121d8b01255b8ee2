"""`cutwater status`: a graph's size, quality and lag, read from its topics alone."""

from typing import TYPE_CHECKING

import click
import msgspec

from cutwater.cli.options.cluster import named_graph
from cutwater.cli.terminal.summaries import show_rows
from cutwater.schemas.escapes import printable
from cutwater.schemas.topics import Topics

if TYPE_CHECKING:
    from cutwater.kafka.cluster import Cluster
    from cutwater.schemas.status import Rejected, Status


@click.command()
@named_graph
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def status(topics: Topics, cluster: "Cluster", as_json: bool) -> None:
    """Show the graph NAME at its newest complete commit, and how much input is waiting.

    It reads only Kafka, so the agent may be anywhere, or stopped.
    """
    from cutwater.kafka.graphs import newest_rejects
    from cutwater.kafka.metadata import count_agents
    from cutwater.kafka.reader import Reader
    from cutwater.schemas.status import status_of

    with cluster.connected(), Reader.open(cluster, topics) as reader:
        figures = status_of(topics.name, reader.require_commit_set(), reader.input_watermarks()[1])
        agents = count_agents(cluster, topics)
        if as_json:
            click.echo(msgspec.json.encode({**msgspec.structs.asdict(figures), "agents": agents}))
        else:
            _show(figures, agents, newest_rejects(reader, 1))


def _show(figures: "Status", agents: int, rejects: "list[Rejected]") -> None:
    direction = "undirected" if figures.undirected else "directed"
    click.echo(f"{figures.name} at commit {figures.commit:,}: {figures.algorithm}, {direction}")
    # A reason can quote the record, which must not get to drive the terminal.
    newest = "".join(f", the newest at offset {each.offset:,}: {printable(each.reason)}" for each in rejects)
    task, shards = figures.task, ", ".join(f"{each:,}" for each in figures.commits)
    is_behind = figures.rf_commits != figures.commits
    show_rows(
        ({"shards": f"{figures.shards}, at commits {shards}"} if figures.shards > 1 else {})
        | ({"task": f"a {task.kind}, {task.share:.0%} done, that ends with {task.k:,} parts"} if task else {})
        | {
            "graph": f"{figures.edges:,} edges and {figures.vertices:,} vertices, on {figures.k:,} parts",
            "RF": f"{figures.rf:.3f}" + f", at commits {', '.join(map(str, figures.rf_commits))}" * is_behind,
            **_balance(figures),
            "events": f"{figures.events:,}, with {figures.missing_deletes:,} deletes of missing edges",
            "moves": f"{figures.moves:,}",
            "rejected": f"{figures.rejected:,}{newest}",
            "lag": f"{figures.lag:,} offsets" if figures.lag else "none",
            "agents": f"{agents} running" if agents else "none running",
        }
        | ({"gaps": f"lost input was skipped at commit {figures.gaps[-1].commit:,}"} if figures.gaps else {})
    )


def _balance(figures: "Status") -> dict[str, str]:
    edges = f"{figures.imbalance:.3f} of the mean: largest part {max(figures.loads):,}"
    if not (cut := figures.cut):
        return {"balance": f"{edges}, cap {figures.cap:,}"}
    return {
        "cut": f"{cut.edges:,} edges ({cut.edges / max(figures.edges, 1):.1%})",
        "balance": f"vertices {cut.vertex_imbalance:.3f}, degrees {cut.degree_imbalance:.3f}, edges {edges}",
    }
