"""Formats the summaries that commands print for people."""

from collections.abc import Mapping
from typing import Any

import click

_CUT = """
  edges cut           {edges_cut:,} ({edge_cut:.1%})
  comm. volume        {communication_volume:,}
  vertex imbalance    {vertex_imbalance:.3f}
  degree imbalance    {degree_imbalance:.3f}"""

_TRIANGLES = """
  triangles kept      {triangles_kept:,} of {triangles:,}"""


def measure_lines(summary: Mapping[str, Any]) -> str:
    """A line for each measure of cut and triangles that the summary has, to follow its other lines."""
    return (_CUT * ("edge_cut" in summary) + _TRIANGLES * ("triangles" in summary)).format(**summary)


def show_rows(rows: Mapping[str, str]) -> None:
    for name, value in rows.items():
        click.echo(f"  {click.style(f'{name:8}', bold=True)} {value}")
