"""The options that say how to read a file. All are optional: the rest is recognised from its content."""

import dataclasses
import functools
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from cutwater.cli.terminal import say

if TYPE_CHECKING:
    from cutwater.producers.files import EventFile

_SECONDS = {"ms": 0.001, "": 1, "s": 1, "m": 60, "min": 60, "h": 3_600, "d": 86_400, "w": 604_800}
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def duration(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([a-z]*)", text.strip())
    if not match or match[2] not in _SECONDS:
        raise click.BadParameter(f"{text!r} is no length of time, such as 90s, 15m, 12h, 30d or 2w.")
    return float(match[1]) * _SECONDS[match[2]]


time_format_option = click.option(
    "--time-format", metavar="FORMAT", help="s, ms, us, ns, days, or a pattern like %d/%m/%Y."
)
_OPTIONS = (
    click.option("--format", metavar="FORMAT", help="edges, jsonl, metis, mtx, parquet, pairs or export."),
    click.option("--encoding", metavar="NAME", help="The text's encoding, such as cp1251."),
    click.option("--delimiter", metavar="MARK", help="What separates fields: tab, space or a character."),
    click.option("--comments", metavar="MARKS", help="The characters that start a comment; '' for none."),
    click.option("--header/--no-header", default=None, help="Whether the first row names the columns."),
    click.option("--source", metavar="COLUMN", help="The column of sources, by name or number from 1."),
    click.option("--target", metavar="COLUMN", help="The column of targets."),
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
    click.option("--skip-bad", is_flag=True, help="Skip bad lines, and count them."),
)


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags to a command, which gets them as `read_options: ReadOptions`."""

    @functools.wraps(command)
    def with_read_options(**given: Any) -> None:
        from cutwater.producers.files import ReadOptions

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
