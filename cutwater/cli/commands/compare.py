"""`cutwater compare`: several algorithms on one stream, side by side."""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cutwater.cli.options.files import describe, file_options
from cutwater.cli.options.settings import settings_options
from cutwater.cli.terminal.logs import say
from cutwater.cli.terminal.progress import progress
from cutwater.cli.terminal.summaries import show_table
from cutwater.consumers.export.output import whole_file
from cutwater.errors import UsageError
from cutwater.partitioners.registry import DEFAULT_ALGORITHM
from cutwater.schemas.settings import Request

if TYPE_CHECKING:
    from cutwater.graph_io import ReadOptions

_USUAL = DEFAULT_ALGORITHM, "edge-cut", "hdrf", "fennel", "hash"
_FEW_COMMITS = 10


@click.command()
@click.argument("file")
@click.option(
    "-a",
    "--algorithm",
    "algorithms",
    metavar="NAMES",
    multiple=True,
    help=f"Repeat the flag, or put commas between the names.  [default: {','.join(_USUAL)}]",
)
@settings_options(without=["algorithm", "live", "shards"])
@click.option("--csv", metavar="OUT", help="Write each algorithm's course over the stream here.")
@click.option(
    "--page", metavar="OUT", help="Write plots of that here, as one HTML file. It needs the extra `plot`."
)
@click.option("--json", "as_json", is_flag=True, help="Print the summaries as one JSON array.")
@file_options
def compare(
    file: str,
    algorithms: Sequence[str],
    request: Request,
    csv: str | None,
    page: str | None,
    as_json: bool,
    read_options: "ReadOptions",
) -> None:
    """Run several algorithms over the stream in FILE, and show how each fares.

    Each runs in commits, as in `cutwater partition --live`. An algorithm's option goes to those that have it.
    """
    paths = [Path(name).resolve() for name in (file, csv, page) if name not in (None, "-")]
    if len(set(paths)) < len(paths):
        raise UsageError("FILE, --csv and --page must each be a file of its own.")
    if (csv == "-") + (page == "-") + as_json > 1:
        raise UsageError("Only one of --csv, --page and --json can write to standard output.")

    from cutwater.embedded.comparing import report, runs
    from cutwater.graph_io import read_events

    if page:  # before the work, as it needs an extra
        from cutwater.embedded.comparing.page import page_of

    names = dict.fromkeys(name.strip() for names in algorithms or _USUAL for name in names.split(","))
    jobs, undirected = runs.jobs_for(request, list(names)), bool(request.undirected)
    events = read_events(file, read_options, timed=read_options.time is not None, undirected=undirected)
    describe(events, undirected)
    with ExitStack() as outputs:
        csv_out, page_out = (name and outputs.enter_context(whole_file(name)) for name in (csv, page))
        found = [runs.run(events, job, progress) for job in jobs]
        if csv_out:
            csv_out.write(report.csv_of(found).encode())
        if page_out:
            page_out.write(page_of(found, events, read_options).encode(errors="replace"))
    for warning in events.warnings():
        say(warning)
    if (csv or page) and found[0].course[-1]["commit"] < _FEW_COMMITS:
        say(f"There were under {_FEW_COMMITS} commits. A lower --batch-size shows more of the course.")
    if as_json:
        click.echo(json.dumps([each.summary for each in found]))
    else:
        click.echo(report.headline(found), err="-" in (csv, page))
        show_table(report.table_of(found), str.rjust, err="-" in (csv, page))
