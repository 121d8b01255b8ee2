"""`cutwater evaluate`: measures an assignment, whichever tool made it."""

import json

import click

from cutwater.cli.terminal.summaries import measure_lines
from cutwater.errors import UsageError
from cutwater.schemas.settings import MAX_PARTS

_SUMMARY = """\
{edges:,} edges and {vertices:,} vertices on {k:,} parts
  replication factor  {rf:.3f}
  imbalance           {imbalance:.3f}
  replica imbalance   {replica_imbalance:.3f}"""


@click.command()
@click.argument("file")
@click.option(
    "-k",
    "k",
    type=click.IntRange(1, MAX_PARTS),
    help="The number of parts.  [default: the highest, plus one]",
)
@click.option(
    "--part",
    "part_column",
    metavar="COLUMN",
    help="Read FILE as any table, with the parts in this column, by name or number from 1. "
    "With `--part none`, each edge goes with its first id's part in --vertex-parts.",
)
@click.option(
    "--vertex-parts", metavar="FILE", help="Each vertex's part: lines of id, tab and part, or METIS's."
)
@click.option(
    "--triangles/--no-triangles", default=True, help="Whether to count triangles, which takes longest."
)
@click.option("--json", "as_json", is_flag=True, help="Print the measures as one JSON object.")
def evaluate(
    file: str,
    k: int | None,
    part_column: str | None,
    vertex_parts: str | None,
    triangles: bool,
    as_json: bool,
) -> None:
    """Measure the assignment in FILE, ours or another tool's.

    Each line of FILE is an edge: src, dst and its part from 0, with tabs between them, as `partition` and
    `export` write it. - is standard input. With no --vertex-parts, a vertex's part is taken to be the one
    on which it is most often a first id, or if it never is, most often a second.
    """
    if part_column == "none" and vertex_parts is None:
        raise UsageError("With --part none the parts come from --vertex-parts. Name that file too.")
    if file == vertex_parts == "-":
        raise UsageError("FILE and --vertex-parts cannot both be standard input.")

    from cutwater.cli.evaluation import measure_files

    measures = measure_files(file, k, part_column, vertex_parts, triangles)
    click.echo(json.dumps(measures) if as_json else _SUMMARY.format(**measures) + measure_lines(measures))
