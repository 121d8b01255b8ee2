"""`cutwater partition`: the engine on a file, with no Kafka."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from cutwater.cli.options.files import describe, file_options
from cutwater.cli.options.settings import settings_options
from cutwater.cli.terminal.logs import say
from cutwater.cli.terminal.progress import progress
from cutwater.cli.terminal.summaries import show_measures
from cutwater.errors import UsageError
from cutwater.partitioners.registry import ALGORITHMS, effort_of, require, resolve
from cutwater.schemas.settings import Request
from cutwater.warm_up.compiling import compile_ahead

if TYPE_CHECKING:
    from cutwater.graph_io import ReadOptions


@click.command()
@click.argument("file")
@click.option("-o", "--output", metavar="OUT", help="Write each edge's part here; - is standard output.")
@click.option(
    "--output-format",
    type=click.Choice(["text", "pairs"]),
    default="text",
    help="With pairs, OUT is a folder that gets a file of 32-bit pairs for each part.",
)
@click.option(
    "--vertex-output",
    metavar="FILE",
    help="Write each vertex's id and part here. For the algorithms that place vertices.",
)
@click.option(
    "--triangles/--no-triangles", default=None, help="Count the triangles kept.  [default: for triparts]"
)
@settings_options(without=["shards"])
@click.option(
    "--assume-simple",
    is_flag=True,
    help="Assume no repeats or deletes, and keep no edge table. Most algorithms then keep no edge in memory.",
)
@click.option(
    "--polish",
    is_flag=True,
    help="After the last event, keep refining until the RF or the cut stops falling.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
@file_options
def partition(
    file: str,
    output: str | None,
    output_format: str,
    vertex_output: str | None,
    triangles: bool | None,
    request: Request,
    assume_simple: bool,
    polish: bool,
    as_json: bool,
    read_options: "ReadOptions",
) -> None:
    """Partition the graph in FILE, with no Kafka.

    FILE is recognised by its content; - is standard input. Each line of OUT is src, dst and part, and the
    label if there is one, with tabs between them. With no -o, only the summary is printed.
    """
    settings, as_pairs = resolve(request), output_format == "pairs"
    if assume_simple:
        require(ALGORITHMS[settings.algorithm], "--assume-simple", lambda row: row.out_of_core)
    if vertex_output is not None:
        require(ALGORITHMS[settings.algorithm], "--vertex-output", lambda row: row.places_vertices)
        if vertex_output == "-" or (output and Path(output).resolve() == Path(vertex_output).resolve()):
            raise UsageError("--vertex-output needs a file of its own.")
    if triangles and assume_simple:
        raise UsageError("--assume-simple keeps no edges to find triangles in. Use `cutwater evaluate OUT`.")
    if as_json and output == "-":
        raise UsageError("--json and -o - would both write to standard output. Give -o a file.")
    if as_pairs and output in (None, "-"):
        raise UsageError("--output-format pairs writes a file for each part. Give -o a folder.")

    from cutwater.embedded.file_run import open_outputs, run_in_memory, run_out_of_core
    from cutwater.embedded.run import job_for
    from cutwater.graph_io import read_events

    job = job_for(settings, request.batch_size, request.live, polish)
    if request.live or effort_of(settings) != "low":
        compile_ahead(settings.algorithm)
    events = read_events(file, read_options, once=True, undirected=settings.undirected)
    describe(events, settings.undirected)
    with open_outputs(output, vertex_output, settings.k, as_pairs) as outputs:
        if assume_simple:
            summary = run_out_of_core(events, job, outputs, progress)
        else:
            summary = run_in_memory(events, job, outputs, progress, triangles)
    for warning in events.warnings():
        say(warning)
    if empty := summary["empty_parts"]:
        say(f"Warning: no edge is on {empty:,} of the {settings.k:,} parts.")
    show_measures(summary, as_json, err=output == "-")
