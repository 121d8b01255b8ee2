"""A benchmark's results: printed, checked against their targets, and written into docs/results/."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click
import numpy as np

from benchmarks.frame.options import ROOT

DOCS = ROOT / "docs" / "results"

_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"
"""Okabe and Ito's, which colour-blind readers can tell apart."""

_STYLE = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "cutwater",  # the same figures give the same file
}


class Report:
    """With `write`, a table replaces the docs' text between `<!-- table: NAME -->` and `<!-- end -->`."""

    def __init__(self, write: bool = False) -> None:
        self._write = write
        self._missed: list[str] = []

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """The first column is words, and the others are set as numbers. A float gets three decimals."""
        cells = [list(map(_cell, row)) for row in rows]
        widths = [max(4, *map(len, column)) for column in zip(header, *cells, strict=True)]
        rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
        text = "".join(_line(row, widths) for row in (header, rule, *cells))
        click.echo(f"\n{name}\n{text}")
        if self._write:
            place = re.compile(rf"(<!-- table: {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
            pages = [page for page in DOCS.glob("*.md") if place.search(page.read_text())]
            if len(pages) != 1:
                raise click.ClickException(f"{len(pages)} pages in {DOCS} have `<!-- table: {name} -->`.")
            pages[0].write_text(place.sub(lambda marks: marks[1] + text + marks[2], pages[0].read_text()))

    @contextmanager
    def plot(self, name: str, panels: int = 1) -> Iterator[Any]:
        """Gives matplotlib axes, or an array of them. With `write`, they become plots/NAME.svg."""
        import matplotlib
        from matplotlib.figure import Figure

        style: Any = _STYLE | {"axes.prop_cycle": matplotlib.cycler(color=_COLOURS)}
        with matplotlib.rc_context(style):
            figure = Figure(figsize=(3 + 3.5 * panels, 4), layout="constrained")
            yield figure.subplots(1, panels)
            if self._write:
                (DOCS / "plots").mkdir(exist_ok=True)
                figure.savefig(DOCS / "plots" / f"{name}.svg", metadata={"Date": None, "Creator": None})

    def hold(self, claim: str, holds: bool) -> None:
        """Note whether a target is met."""
        if not holds:
            self._missed.append(claim)

    def finish(self) -> None:
        """Fail if a target was missed."""
        if self._missed:
            raise click.ClickException("Missed:\n  " + "\n  ".join(self._missed))


def add_means(*tables: list[list[Any]]) -> None:
    """End each table with a row of geometric means. A column with a NaN, a missing figure, has none."""
    for rows in tables:
        rows.append(["Mean", *map(geometric_mean, list(zip(*rows, strict=True))[1:])])


def geometric_mean(figures: Iterable[float]) -> float:
    """Unlike that of `statistics`, it is 0 if any figure is."""
    with np.errstate(divide="ignore"):
        return float(np.exp(np.log(list(figures)).mean()))


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.3f}"
    return str(value)


def _line(cells: Sequence[str], widths: Sequence[int]) -> str:
    first, *others = zip(cells, widths, strict=True)
    return f"| {' | '.join([str.ljust(*first), *(str.rjust(*other) for other in others)])} |\n"
