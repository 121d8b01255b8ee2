"""`cutwater resize` and `cutwater rebalance`: send the running agent a command, and wait for it."""

from typing import TYPE_CHECKING

import click

from cutwater.cli.options.cluster import named_graph
from cutwater.cli.terminal.progress import progress_or_lines
from cutwater.partitioners.registry import DEFAULT_ALGORITHM
from cutwater.schemas.limits import MAX_COUNT
from cutwater.schemas.records.control import Rebalance, Resize
from cutwater.schemas.topics import Topics

if TYPE_CHECKING:
    from cutwater.kafka.cluster import Cluster
    from cutwater.schemas.records.commit_set import CommitSet


@click.command()
@named_graph
@click.option("-k", "k", type=int, required=True, help="The new number of parts.")
def resize(topics: Topics, k: int, cluster: "Cluster") -> None:
    """Change the number of parts of the graph NAME, while events flow.

    The running agent does the work, and this waits for it. If either is stopped, the agent still finishes.
    """
    from cutwater.streams.control.client import send_command

    before, after = send_command(cluster, topics, lambda _: Resize(k=k), progress_or_lines)
    click.echo(f"{topics.name} has {k:,} parts {_outcome(before, after)}.")


@click.command()
@named_graph
@click.option(
    "--moves",
    type=click.IntRange(0, MAX_COUNT),
    metavar="N",
    help="The most edges to move.  [default: twice the graph's edges]",
)
@click.option(
    "-a",
    "--algorithm",
    metavar="NAME",
    help=f"The algorithm to run afterwards.  [default: {DEFAULT_ALGORITHM}, or edge-cut if that runs now]",
)
def rebalance(topics: Topics, moves: int | None, algorithm: str | None, cluster: "Cluster") -> None:
    """Lower the replication factor or the cut of the graph NAME, within a number of moves, while events flow.

    The running agent does the work, and this waits for it. If either is stopped, the agent still finishes.
    """
    from cutwater.streams.control.client import send_command

    def command(commit_set: "CommitSet") -> Rebalance:
        usual = commit_set.settings.algorithm if commit_set.best_informed.cut else DEFAULT_ALGORITHM
        named = usual if algorithm is None else algorithm
        return Rebalance(moves=2 * commit_set.edges if moves is None else moves, algorithm=named)

    before, after = send_command(cluster, topics, command, progress_or_lines)
    click.echo(f"{topics.name} runs {after.settings.algorithm} {_outcome(before, after)}.")


def _outcome(before: "CommitSet", after: "CommitSet") -> str:
    moves = after.totals.moves - before.totals.moves
    quality, earlier = f"RF {after.rf:.3f} from {before.rf:.3f}", before.best_informed.cut
    if cut := after.best_informed.cut:
        quality = f"{cut.edges:,} cut" + (f" from {earlier.edges:,}" if earlier else "")
    return f"from commit {after.number}: {moves:,} moves for {after.edges:,} edges, {quality}"
