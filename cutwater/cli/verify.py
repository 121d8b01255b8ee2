"""`cutwater verify`: checks the part topics against the input."""

from typing import TYPE_CHECKING

import click

from cutwater.cli.cluster_options import cluster_options
from cutwater.cli.progress import progress
from cutwater.errors import CutwaterError
from cutwater.schemas.topics import Topics

if TYPE_CHECKING:
    from cutwater.consumers.verify.verdict import Verdict
    from cutwater.kafka.cluster import Cluster


@click.command()
@click.argument("name")
@cluster_options
def verify(name: str, cluster: "Cluster") -> None:
    """Check the parts of the graph NAME against its input.

    It recomputes the graph from NAME.events, without the engine, and compares the part topics and the newest
    complete commit with it. The agent may be running. The exit status is 1 if anything differs.
    """
    topics = Topics(name)

    from cutwater.consumers.resets import guarded_reader
    from cutwater.consumers.verify.parts import verify as check

    with guarded_reader(cluster, topics) as reader:
        verdict = check(reader, progress)
    for note in verdict.notes:
        click.echo(note)
    require_passed(verdict, name)
    checked = verdict.commit_set
    click.echo(
        f"{name} is right at commit {checked.number}: {checked.edges:,} edges on {checked.settings.k} parts, "
        f"RF {verdict.rf:.3f}, imbalance {checked.imbalance:.3f}."
    )


def require_passed(verdict: "Verdict", name: str) -> None:
    for kind, count in verdict.counts.items():
        click.echo(f"{kind.capitalize()}: {count:,}")
        for example in verdict.examples[kind]:
            click.echo(f"  {example}")
    if not verdict.passed:
        raise CutwaterError(f"{name} is wrong at commit {verdict.commit_set.number}.")
