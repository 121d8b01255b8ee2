"""`cutwater reset`: start a graph again from its input."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from cutwater.cli.options.agent import state_dir_option
from cutwater.cli.options.cluster import named_graph
from cutwater.errors import CutwaterError
from cutwater.schemas.topics import Topics

if TYPE_CHECKING:
    from cutwater.kafka.cluster import Cluster
    from cutwater.streams.reset import ResetPlan


@click.command()
@named_graph
@state_dir_option
@click.option("-y", "--yes", is_flag=True, help="Do not ask.")
def reset(topics: Topics, cluster: "Cluster", state_dir: Path, yes: bool) -> None:
    """Delete the output and the state of the graph NAME, and keep its input.

    The next `cutwater run NAME` partitions the input from its start, with any k and algorithm. Stop the agent
    first. Another program's topic or consumer group is left alone, whatever its name.
    """
    from cutwater.streams.reset import apply_reset, plan_reset

    with cluster.connected():
        plan = plan_reset(cluster, topics, state_dir)
        for each in plan.left:
            click.echo(f"Leaving {each}, which may be another program's.", err=True)
        if not (plan.outputs or plan.has_group or plan.folders):
            click.echo(f"The graph {topics.name} has no output on this cluster, and no state in {state_dir}.")
            return
        _describe(plan)
        if not (yes or _confirmed()):
            raise CutwaterError("Nothing was deleted. Answer y, or pass --yes.")
        apply_reset(plan)
    click.echo(f"Reset {topics.name}. Its input, {topics.events}, is as it was.")


def _describe(plan: "ResetPlan") -> None:
    parts = [topic for topic in plan.outputs if plan.topics.is_part(topic)]
    topics = [topic for topic in plan.outputs if topic not in parts]
    topics += [f"{plan.topics.name}.part-*, {len(parts):,} in all"] if parts else []
    click.echo(f"This deletes, on {plan.cluster.bootstrap} and on this machine:", err=True)
    for line in *topics, *[f"the consumer group {plan.topics.group}"] * plan.has_group, *plan.folders:
        click.echo(f"  {line}", err=True)
    if plan.loss:
        advice = f"If the part topics are intact, first run `cutwater backup {plan.topics.name} DIR`."
        click.secho(f"{plan.loss} {advice}", err=True, bold=True)


def _confirmed() -> bool:
    try:
        return click.confirm("Continue?", err=True)
    except click.Abort:  # as when there is no terminal to answer from
        click.echo(err=True)
        return False
