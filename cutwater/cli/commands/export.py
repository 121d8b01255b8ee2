"""`cutwater export`: the graph at a commit, as a file or a folder."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from cutwater.cli.options.cluster import named_graph
from cutwater.cli.terminal.logs import say
from cutwater.cli.terminal.progress import progress
from cutwater.consumers.export.output import whole_file
from cutwater.errors import UsageError
from cutwater.schemas.summaries import rows_of, summary_text
from cutwater.schemas.topics import Topics

if TYPE_CHECKING:
    from cutwater.consumers.export.vertex_files import VertexPartition
    from cutwater.kafka.cluster import Cluster

_OF_EDGES, _OF_VERTICES = ("tsv", "parquet"), ("metis", "dgl")


@click.command()
@named_graph
@click.argument("out", type=click.Path(allow_dash=True))
@click.option("--format", "form", type=click.Choice(_OF_EDGES + _OF_VERTICES, False), default="tsv")
@click.option(
    "--ids",
    type=click.Path(dir_okay=False),
    help="For metis and dgl: renumber the vertices, and write each line's id to this file.",
)
@click.option(
    "--vertex-count",
    type=click.IntRange(0, 2**31 - 1),
    metavar="N",
    help="For metis and dgl: the number of lines, if the last vertices have no edge.",
)
@click.option("--commit", "number", type=click.IntRange(0), metavar="N", help="The graph at this commit.")
@click.option(
    "--at", metavar="TIME", help="The graph as published at this time: ISO 8601, in UTC by default."
)
def export(
    topics: Topics,
    out: str,
    cluster: "Cluster",
    form: str,
    ids: str | None,
    vertex_count: int | None,
    number: int | None,
    at: str | None,
) -> None:
    """Write the graph NAME to OUT, from the part topics at the newest complete commit, or at an earlier one.

    \b
    tsv      A line for each edge: src, dst, part, and any label. The default.
    parquet  A folder, with a folder in it for each part.
    metis    METIS's partition file: line i has the part of vertex i, from 1.
    dgl      DGL's assignment folder: the same, from 0.

    A vertex's part is its master, which is its own part if the algorithm places vertices.
    A file may be -, for standard output. A folder must be new or empty.
    """
    if (given := (ids is not None) + (vertex_count is not None)) and form in _OF_EDGES:
        raise UsageError("--ids and --vertex-count are for --format metis and dgl.")
    if given > 1:
        raise UsageError("Give --ids or --vertex-count, not both.")
    if ids is not None and Path(ids).resolve().is_relative_to(Path(out).resolve()):
        raise UsageError(f"--ids must name a file outside {out}.")
    if number is not None and at is not None:
        raise UsageError("Give --commit or --at, not both.")

    from cutwater.consumers.export import assignment_file, parquet_folder, vertex_files
    from cutwater.consumers.history import reading_at
    from cutwater.consumers.parts import read_assignment
    from cutwater.consumers.resets import guarded_reader
    from cutwater.graph_io.times import moment_in

    seconds = None if at is None else moment_in("--at", at)
    with guarded_reader(cluster, topics) as reader, reading_at(reader, number, seconds) as commit_set:
        if form in _OF_VERTICES:
            written = vertex_files.export_vertices(reader, commit_set, out, form, ids, vertex_count, progress)
            return _show_vertices(*written, commit_set.number, topics)
        if form == "parquet":
            parquet_folder.write_parquet(reader, commit_set, out, progress)
        else:
            with whole_file(out) as file:
                assignment_file.write_lines(read_assignment(reader, commit_set, progress), file)
    return say(f"Wrote the {commit_set.edges:,} edges of commit {commit_set.number}.")


def _show_vertices(vertices: "VertexPartition", lines: int, commit: int, topics: Topics) -> None:
    unused = lines - len(vertices.id)
    written = f"{lines:,} vertices" + f", {unused:,} of them with no edge," * bool(unused)
    title = f"Wrote the {written} of commit {commit}."
    click.echo(summary_text(title, rows_of(vertices.cut._asdict())), err=True)
    if vertices.guessed:
        say(
            f"Warning: no topic holds the parts of {vertices.guessed:,} vertices, so each got the part "
            f"with most of its edges. `cutwater run {topics.name} --vertices` stores them."
        )
