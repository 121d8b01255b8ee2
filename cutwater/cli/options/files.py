"""The options that say how to read a file. All are optional: the rest is recognised from its content."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from cutwater.cli.terminal.logs import say

if TYPE_CHECKING:
    from cutwater.graph_io import EventFile

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def duration(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    from cutwater.graph_io.options import seconds_in

    try:
        return seconds_in(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


time_format_option = click.option(
    "--time-format", metavar="FORMAT", help="s, ms, us, ns, days, excel, or a pattern like %d/%m/%Y."
)
bipartite_option = click.option(
    "--bipartite/--no-bipartite",
    default=None,
    help="Whether a source and a target are different vertices even where their ids are equal.",
)
_OPTIONS = (
    click.option(
        "--format",
        metavar="FORMAT",
        help="edges, adjacency, sif, matrix, edge-index, jsonl, parquet, pairs, export, metis, mtx, "
        "dimacs, pajek, graphml, gexf, gml or node-link.",
    ),
    click.option(
        "--member", metavar="NAME", help="The file in a folder or an archive, the sheet, or the array."
    ),
    click.option("--encoding", metavar="NAME", help="The text's encoding, such as cp1251."),
    click.option(
        "--delimiter", metavar="MARK", help="What separates fields: tab, space, or marks such as ::."
    ),
    click.option("--comments", metavar="MARKS", help="The characters that start a comment; '' for none."),
    click.option("--header/--no-header", default=None, help="Whether the first row names the columns."),
    click.option("--source", metavar="COLUMN", help="The column of sources, by name or number from 1."),
    click.option("--target", metavar="COLUMN", help="The column of targets."),
    bipartite_option,
    click.option("--op", metavar="COLUMN", help="The column that says insert or delete, or `none`."),
    click.option("--label", metavar="COLUMN", help="The column of labels, or `none`."),
    click.option("--time", metavar="COLUMN", help="The column of times."),
    time_format_option,
    click.option(
        "--window",
        metavar="TIME",
        callback=duration,
        help="Delete edges not seen for this long, such as 30d.",
    ),
    click.option(
        "--until",
        metavar="TIME",
        help="Leave out later events. An ISO 8601 time, or one as the file has them.",
    ),
    click.option("--skip-bad", is_flag=True, help="Skip bad lines, and count them."),
)


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to a command, which gets them as `read_options: ReadOptions`."""

    @functools.wraps(command)
    def with_read_options(**given: Any) -> None:
        from cutwater.graph_io import ReadOptions

        names = [field.name for field in dataclasses.fields(ReadOptions)]
        ours = {name: given.pop(name) for name in names}
        ours["delimiter"] = _DELIMITERS.get(ours["delimiter"], ours["delimiter"])
        command(read_options=ReadOptions(**ours), **given)

    return functools.reduce(lambda inner, option: option(inner), reversed(_OPTIONS), with_read_options)


def describe(events: "EventFile", undirected: bool, advice: str = "Pass --undirected.") -> None:
    """Print how the file is read, and warn if it is undirected and the graph is not."""
    say(events.description)
    if events.undirected and not undirected:
        say(f"Warning: {events.name} says that it is undirected, but the graph is directed. {advice}")
