"""Formats the summaries that commands print for people."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import click

from cutwater.schemas.summaries import rows_of, summary_text, title_of


def show_measures(measures: Mapping[str, Any], as_json: bool, err: bool = False) -> None:
    text = json.dumps(measures) if as_json else summary_text(title_of(measures), rows_of(measures))
    click.echo(text, err=err)


def show_rows(rows: Mapping[str, str]) -> None:
    for name, value in rows.items():
        click.echo(f"  {click.style(f'{name:8}', bold=True)} {value}")


def show_table(rows: Sequence[Sequence[str]], justify: Callable[[str, int], str], err: bool = False) -> None:
    """Print rows in aligned columns: the first to the left, and the others as `justify` has them."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *cells in rows:
        click.echo("  ".join([name.ljust(first), *map(justify, cells, widths)]).rstrip(), err=err)
