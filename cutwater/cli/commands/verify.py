"""`cutwater verify`: checks the part topics against the input."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cutwater.cli.options.cluster import named_graph
from cutwater.cli.terminal.progress import progress
from cutwater.errors import CutwaterError
from cutwater.schemas.topics import Topics

if TYPE_CHECKING:
    from cutwater.consumers.verify.verdict import Verdict
    from cutwater.kafka.cluster import Cluster

_LISTED_ON_A_TERMINAL = 20


@click.command()
@named_graph
@click.option(
    "--from",
    "backup_folder",
    metavar="BACKUP",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Start from this backup, for a graph whose earlier input has expired, or that was restored.",
)
def verify(topics: Topics, cluster: "Cluster", backup_folder: Path | None) -> None:
    """Check the parts of the graph NAME against its input.

    It recomputes the graph from NAME.events, without the engine, and compares the part topics and the newest
    complete commit with it. The agent may be running. The exit status is 1 if anything differs, or if
    the input leaves the order of an edge's last events in doubt.
    """
    from cutwater.consumers.resets import guarded_reader
    from cutwater.consumers.verify.parts import verify as check
    from cutwater.state.backups import Backup

    backup = Backup(backup_folder) if backup_folder else None
    with guarded_reader(cluster, topics) as reader:
        verdict = check(reader, progress, backup)
    _list_split_edges(verdict, topics)
    for note in verdict.notes:
        click.echo(note)
    require_passed(verdict, topics.name)
    checked = verdict.commit_set
    click.echo(
        f"{topics.name} is right at commit {checked.number}: {checked.edges:,} edges "
        f"on {checked.settings.k} parts, RF {verdict.rf:.3f}, imbalance {checked.imbalance:.3f}."
    )


def _list_split_edges(verdict: "Verdict", topics: Topics) -> None:
    if not (edges := sorted(verdict.split, key=lambda each: each[1])):
        return
    click.echo(
        f"Warning: {len(edges):,} edges have events on more than one Kafka partition of {topics.events}. For "
        f"{verdict.doubts:,} of them, timestamps do not tell which came last:"
    )
    listed = edges[:_LISTED_ON_A_TERMINAL] if sys.stdout.isatty() else edges
    for edge, is_settled in listed:
        click.echo(f"  {edge}" + " (order unknown)" * (not is_settled))
    if len(listed) < len(edges):
        click.echo("  Send the output to a file to list them all.")


def require_passed(verdict: "Verdict", name: str) -> None:
    for kind, count in verdict.counts.items():
        click.echo(f"{kind[0].upper()}{kind[1:]}: {count:,}")
        for example in verdict.examples[kind]:
            click.echo(f"  {example}")
    if verdict.counts:
        raise CutwaterError(f"{name} is wrong at commit {verdict.commit_set.number}.")
    if verdict.doubts:
        raise CutwaterError(
            f"{name} may be wrong at commit {verdict.commit_set.number}: its input does not tell how "
            f"{verdict.doubts:,} edges end. Send an insert or a delete for each, as it should be."
        )
