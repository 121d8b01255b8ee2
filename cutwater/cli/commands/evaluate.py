"""`cutwater evaluate`: measures an assignment, whichever tool made it."""

from typing import Any

import click

from cutwater.cli.options.assignments import assignment_options
from cutwater.cli.terminal.summaries import show_measures
from cutwater.schemas.settings import MAX_PARTS


@click.command()
@click.argument("file")
@click.option(
    "-k",
    "k",
    type=click.IntRange(1, MAX_PARTS),
    help="The number of parts.  [default: the highest, plus one]",
)
@assignment_options
@click.option(
    "--triangles/--no-triangles", default=True, help="Whether to count triangles, which takes longest."
)
@click.option("--json", "as_json", is_flag=True, help="Print the measures as one JSON object.")
def evaluate(file: str, k: int | None, triangles: bool, as_json: bool, **reading: Any) -> None:
    """Measure the assignment in FILE, ours or another tool's.

    Each line of FILE is an edge: src, dst and its part from 0, with tabs between them, as `partition` and
    `export` write it. - is standard input. With no --vertex-parts, a vertex's part is taken to be the one
    on which it is most often a first id, or if it never is, most often a second.
    """
    from cutwater.embedded import assignment

    files = assignment.AssignmentFiles(file, k, once=True, **reading)
    show_measures(assignment.evaluate(files, triangles), as_json)
