"""How the measures beyond RF read in the summaries of `partition`, `evaluate` and `export`."""

from collections.abc import Mapping
from typing import Any

_CUT = """
  edges cut           {edges_cut:,} ({edge_cut:.1%})
  comm. volume        {communication_volume:,}
  vertex imbalance    {vertex_imbalance:.3f}
  degree imbalance    {degree_imbalance:.3f}"""

_TRIANGLES = """
  triangles kept      {triangles_kept:,} of {triangles:,}"""


def measure_lines(summary: Mapping[str, Any]) -> str:
    """A line for each of them that the summary has, to follow its other lines."""
    return (_CUT * ("edge_cut" in summary) + _TRIANGLES * ("triangles" in summary)).format(**summary)
