"""Keeps the events of a sample of a file's edges, for checks that compare them after a pass."""

from collections.abc import Callable, Generator, Iterable, Iterator

import numpy as np

from cutwater.graph_io.window import Timed
from cutwater.jit import Array
from cutwater.schemas.events import DELETE_VERTEX, EventBatch
from cutwater.state.edge_hashes import edge_hashes

_MOST_EVENTS = 1 << 21
"""Past so many, it keeps a share of the edges, chosen by their hashes, so that its memory is bounded."""


def sampling(
    batches: Iterable[Timed], undirected: bool, columns_of: Callable[[EventBatch, Array], Iterable[Array]]
) -> Generator[Timed, None, Iterator[Array]]:
    """Pass the batches on. Return each sampled event's edge as a hash, and then its `columns_of`."""
    pieces, size, mask = list[list[Array]](), 0, 0
    for events, extra in batches:
        hashes = edge_hashes(events, undirected)
        rows = np.flatnonzero(hashes & mask == 0)
        rows = rows[events.op[rows] != DELETE_VERTEX]
        pieces.append([column[rows] for column in (hashes, *columns_of(events, extra))])
        if (size := size + len(rows)) > _MOST_EVENTS:
            kept, mask = list(map(np.concatenate, zip(*pieces, strict=True))), (4 * mask + 3) % 2**63
            rows = np.flatnonzero(kept[0] & mask == 0)
            pieces, size = [[column[rows] for column in kept]], len(rows)
            del kept
        yield events, extra
    return map(np.concatenate, zip(*pieces, strict=True))
