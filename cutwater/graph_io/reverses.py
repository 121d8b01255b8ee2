"""Notices a file that names an edge both ways round. Only then does a graph's direction change its edges."""

import numpy as np

from cutwater.schemas.events import DELETE_VERTEX, EventBatch
from cutwater.state.edge_hashes import edge_hashes

_MOST_EVENTS = 1 << 21
"""Past so many, it watches a share of the edges, chosen by their hashes, so that its memory is bounded."""


class Reverses:
    def __init__(self) -> None:
        self._seen = [np.empty((2, 0), np.int64)]  # each edge's hash without its direction, and with it
        self._size = self._mask = 0

    def note(self, events: EventBatch) -> None:
        hashes = np.stack([edge_hashes(events, True), edge_hashes(events, False)])
        self._seen.append(hashes[:, (events.op != DELETE_VERTEX) & (hashes[0] & self._mask == 0)])
        self._size += self._seen[-1].shape[1]
        if self._size > _MOST_EVENTS:
            seen, self._mask = np.concatenate(self._seen, axis=1), (2 * self._mask + 1) % 2**63
            self._seen = [seen[:, seen[0] & self._mask == 0]]
            self._size = self._seen[0].shape[1]

    @property
    def are_found(self) -> bool:
        undirected, directed = (
            np.count_nonzero(np.diff(np.sort(each))) for each in np.concatenate(self._seen, axis=1)
        )
        return bool(directed > undirected)
