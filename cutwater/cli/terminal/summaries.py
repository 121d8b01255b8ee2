"""Formats the summaries that commands print for people."""

import json
from collections.abc import Mapping
from typing import Any

import click

from cutwater.schemas.summaries import rows_of, summary_text, title_of


def show_measures(measures: Mapping[str, Any], as_json: bool, err: bool = False) -> None:
    text = json.dumps(measures) if as_json else summary_text(title_of(measures), rows_of(measures))
    click.echo(text, err=err)


def show_rows(rows: Mapping[str, str]) -> None:
    for name, value in rows.items():
        click.echo(f"  {click.style(f'{name:8}', bold=True)} {value}")
