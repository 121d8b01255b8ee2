"""Formats a table as Markdown, and writes it between its marks in the README or docs/results."""

import datetime
import math
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import click
import numpy as np
import psutil

from benchmarks.frame.process import ROOT

Table = Sequence[Sequence[object]]
"""A header, and then the rows. A float gets three decimals, and NaN, a missing figure, an empty cell."""

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs" / "results").glob("*.md"))]


def markdown(table: Table) -> str:
    """The first column is set as words, and the others as numbers."""
    header, *rows = (list(map(_cell, row)) for row in table)
    widths = [max(4, *map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    return "".join(_line(row, widths) for row in (header, rule, *rows))


def write(name: str, text: str) -> None:
    """Replace what is between `<!-- table: NAME -->` and `<!-- end -->`, and add the command and machine."""
    place = re.compile(rf"(<!-- table: {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
    found = [page for page in PAGES if place.search(page.read_text())]
    if len(found) != 1:
        raise click.ClickException(f"{len(found)} pages have `<!-- table: {name} -->`, and one must.")
    caption = f"\n<sub>`python -m benchmarks {name}`, {datetime.date.today()}, {_machine()}</sub>\n"
    found[0].write_text(place.sub(lambda marks: marks[1] + text + caption + marks[2], found[0].read_text()))


def geometric_mean(figures: Iterable[float]) -> float:
    """The geometric mean, which is 0 if any figure is, and NaN if any is missing."""
    with np.errstate(divide="ignore"):
        return float(np.exp(np.log(list(figures)).mean()))


def rate(count: int, seconds: float) -> str:
    """So many a second, to three significant digits."""
    return f"{float(f'{count / seconds:.3g}'):,.0f}"


def megabytes(size: float) -> int:
    return round(size / 1e6)


def _machine() -> str:
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    processor = named[1] if named else platform.machine()
    return f"{psutil.cpu_count()} cores of {processor}, {psutil.virtual_memory().total / 2**30:.0f} GB"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.3f}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _line(cells: Sequence[str], widths: Sequence[int]) -> str:
    first, *others = zip(cells, widths, strict=True)
    return f"| {' | '.join([str.ljust(*first), *(str.rjust(*other) for other in others)])} |\n"
