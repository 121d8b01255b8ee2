"""What `cutwater.partition` returns, and how it shows itself in a terminal or a notebook."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cutwater.schemas.summaries import rows_of, summary_text, title_of

_LEFT, _RIGHT = 'style="text-align: left"', 'style="text-align: right"'


@dataclass(frozen=True, eq=False, repr=False)
class Partition:
    edge_parts: NDArray[np.int64]
    """The part of each of the caller's edges, in their order. A repeated edge has the same part each time."""
    vertex_parts: NDArray[np.int64]
    """The master of each of `vertex_ids`, which is its own part if the algorithm places vertices."""
    vertex_ids: NDArray[Any]
    """The id of each vertex: in the caller's order if it has a list of vertices, and else sorted."""
    measures: Mapping[str, Any]
    """What `cutwater partition --json` prints."""
    edges: NDArray[Any] | None = None
    """The ids and any label of each edge in `edge_parts`, for a file or where rows were left out."""

    @property
    def rf(self) -> float:
        """The replication factor: on how many parts a vertex has edges, in the mean."""
        return float(self.measures["rf"])

    def __repr__(self) -> str:
        return summary_text(self._title(), self._rows())

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th {_LEFT}>{escape(name)}</th><td {_RIGHT}>{escape(value)}</td></tr>"
            for name, value in self._rows().items()
        )
        return f"<p><strong>{escape(self._title())}</strong></p><table>{rows}</table>"

    def _title(self) -> str:
        return title_of({**self.measures, "vertices": len(self.vertex_ids)})

    def _rows(self) -> dict[str, str]:
        surprises = {
            "parts with no edge": self.measures["empty_parts"],
            "repeated edges": len(self.edge_parts) - self.measures["edges"],
            "isolated vertices": len(self.vertex_ids) - self.measures["vertices"],
        }
        return rows_of(self.measures) | {name: f"{count:,}" for name, count in surprises.items() if count}
