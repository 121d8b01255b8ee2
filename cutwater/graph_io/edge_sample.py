"""Keeps the events of a sample of a file's edges, for checks that compare them after a pass."""

import numpy as np

from cutwater.jit import Array
from cutwater.schemas.events import DELETE_VERTEX, EventBatch
from cutwater.state.edge_hashes import edge_hashes

_MOST_EVENTS = 1 << 21
"""Past so many, it keeps a share of the edges, chosen by their hashes, so that its memory is bounded."""


class EdgeSample:
    def __init__(self, undirected: bool) -> None:
        self._undirected, self._size, self._mask = undirected, 0, 0
        self._pieces: list[list[Array]] = []

    def note(self, events: EventBatch, *columns: Array) -> None:
        """Keep the sampled events' values in these columns."""
        hashes = edge_hashes(events, self._undirected)
        rows = np.flatnonzero(hashes & self._mask == 0)
        rows = rows[events.op[rows] != DELETE_VERTEX]
        self._pieces.append([column[rows] for column in (hashes, *columns)])
        self._size += len(rows)
        if self._size > _MOST_EVENTS:
            kept, self._mask = self.columns(), (4 * self._mask + 3) % 2**63
            rows = np.flatnonzero(kept[0] & self._mask == 0)
            self._pieces, self._size = [[column[rows] for column in kept]], len(rows)

    def columns(self) -> list[Array]:
        """Return each kept event's edge as a hash, and then the columns that were noted."""
        return [np.concatenate(pieces) for pieces in zip(*self._pieces, strict=True)]
