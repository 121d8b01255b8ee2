"""The measures of a partition as text for people, for the commands and for a Python call's result."""

from collections.abc import Mapping
from typing import Any

_ROWS = {
    "rf": ("replication factor", "{rf:.3f}"),
    "imbalance": ("imbalance", "{imbalance:.3f}"),
    "replica_imbalance": ("replica imbalance", "{replica_imbalance:.3f}"),
    "moves": ("moves", "{moves:,}"),
    "events": ("events", "{events:,} in {seconds:.2f} s"),
    "edge_cut": ("edges cut", "{edges_cut:,} ({edge_cut:.1%})"),
    "communication_volume": ("comm. volume", "{communication_volume:,}"),
    "vertex_imbalance": ("vertex imbalance", "{vertex_imbalance:.3f}"),
    "degree_imbalance": ("degree imbalance", "{degree_imbalance:.3f}"),
    "triangles": ("triangles kept", "{triangles_kept:,} of {triangles:,}"),
}


def title_of(measures: Mapping[str, Any]) -> str:
    maker = ", by {algorithm}" * ("algorithm" in measures)
    return ("{edges:,} edges and {vertices:,} vertices on {k:,} parts" + maker).format(**measures)


def rows_of(measures: Mapping[str, Any]) -> dict[str, str]:
    """The name and the formatted value of each measure that is among these."""
    return {name: value.format(**measures) for key, (name, value) in _ROWS.items() if key in measures}


def summary_text(title: str, rows: Mapping[str, str]) -> str:
    return "\n".join([title, *(f"  {name:19} {value}" for name, value in rows.items())])
