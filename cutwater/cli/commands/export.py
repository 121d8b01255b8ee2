"""`cutwater export`: the graph at a commit, as a file or a folder."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cutwater.cli.options.cluster import cluster_options
from cutwater.cli.output import whole_file, whole_folder
from cutwater.cli.terminal.progress import progress
from cutwater.cli.terminal.summaries import measure_lines
from cutwater.errors import UsageError
from cutwater.schemas.topics import Topics

if TYPE_CHECKING:
    from cutwater.kafka.cluster import Cluster
    from cutwater.kafka.reader import Reader
    from cutwater.schemas.records.commit_set import CommitSet

_OF_EDGES, _OF_VERTICES, _FOLDERS = ("tsv", "parquet"), ("metis", "dgl"), ("parquet", "dgl")


@click.command()
@click.argument("name")
@click.argument("out", type=click.Path(allow_dash=True))
@cluster_options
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
    name: str,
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
    topics = Topics(name)
    _check_flags(out, form, ids, vertex_count)
    if number is not None and at is not None:
        raise UsageError("Give --commit or --at, not both.")
    seconds = None if at is None else _seconds_at(at)

    from cutwater.consumers.history import reading_at
    from cutwater.consumers.resets import guarded_reader

    with guarded_reader(cluster, topics) as reader, reading_at(reader, number, seconds) as commit_set:
        if form in _OF_VERTICES:
            summary = _write_vertices(reader, commit_set, out, form, ids, vertex_count)
        else:
            summary = _write_edges(reader, commit_set, out, form)
    click.echo(summary, err=True)


def _seconds_at(text: str) -> float:
    from cutwater.graph_io.tables.times import moment_in

    if math.isnan(seconds := moment_in(text)):
        raise UsageError(
            f"--at {text!r} is no time. Give it as in 2024-01-31T12:00 or 2024-01-31T12:00+02:00."
        )
    return seconds


def _check_flags(out: str, form: str, ids: str | None, vertex_count: int | None) -> None:
    given = (ids is not None) + (vertex_count is not None)
    if given and form in _OF_EDGES:
        raise UsageError("--ids and --vertex-count are for --format metis and dgl.")
    if given > 1:
        raise UsageError("Give --ids or --vertex-count, not both.")
    if ids is not None and Path(ids).resolve().is_relative_to(Path(out).resolve()):
        raise UsageError(f"--ids must name a file outside {out}.")
    if form in _FOLDERS and out == "-":
        raise UsageError(f"--format {form} writes a folder. Name one in place of -.")
    if form not in _FOLDERS and out != "-" and Path(out).is_dir():
        raise UsageError(f"{out} is a folder, and --format {form} writes a file.")


def _write_edges(reader: "Reader", commit_set: "CommitSet", out: str, form: str) -> str:
    if form == "parquet":
        from cutwater.consumers.export.parquet_folder import write_parquet

        with whole_folder(out) as folder:
            write_parquet(reader, commit_set, folder, progress)
    else:
        from cutwater.consumers.export.assignment_file import write_lines
        from cutwater.consumers.parts import read_assignment

        with whole_file(out) as file:
            write_lines(read_assignment(reader, commit_set, progress), file)
    return f"Wrote the {commit_set.edges:,} edges of commit {commit_set.number}."


def _write_vertices(
    reader: "Reader", commit_set: "CommitSet", out: str, form: str, ids: str | None, count: int | None
) -> str:
    from cutwater.consumers.export import vertex_files
    from cutwater.partitioners.offline.measures import imbalance_of

    k = commit_set.settings.k
    with ExitStack() as outputs:
        ids_out = None if ids is None else outputs.enter_context(whole_file(ids))
        folder = outputs.enter_context(whole_folder(out)) if form in _FOLDERS else None
        vertices = vertex_files.read_vertices(reader, commit_set, progress)
        if ids_out:
            parts = vertex_files.by_rank(vertices, ids_out)
        else:
            parts = vertex_files.by_number(vertices, k, vertex_files.FIRST_VERTEX[form], count)
        if folder:
            vertex_files.write_dgl(parts, k, folder)
        else:
            vertex_files.write_parts(parts, outputs.enter_context(whole_file(out)))
    unused = len(parts) - len(vertices.id)
    written = f"{len(parts):,} vertices" + f", {unused:,} of them with no edge," * bool(unused)
    measures = vertices.cut._replace(vertex_imbalance=imbalance_of(parts, k))._asdict()
    summary = f"Wrote the {written} of commit {commit_set.number}.{measure_lines(measures)}"
    if vertices.guessed:
        summary += (
            f"\nWarning: no topic holds the parts of {vertices.guessed:,} vertices, so each got the part "
            f"with most of its edges. `cutwater run {reader.topics.name} --vertices` stores them."
        )
    return summary
