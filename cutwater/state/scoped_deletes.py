"""Hashes the keys of the edges that scoped vertex deletes may cover, for the kernel that applies events."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array
from cutwater.schemas.events import EventBatch
from cutwater.schemas.scopes import KeyHash, scopes_of
from cutwater.state.adjacency import Adjacency


class ScopedDeletes(NamedTuple):
    scopes: Array
    """int64[n, 3]: for each scoped delete in turn, its `partition`, its `of`, and its start in `hashes`."""
    hashes: Array
    """The key hashes of each deleted vertex's edges, in the order of its adjacency list."""


def scoped_deletes(
    batch: EventBatch, vertices: Array, adjacency: Adjacency, hashes_of: Callable[[Array, KeyHash], Array]
) -> ScopedDeletes:
    """Collect a batch's scoped vertex deletes, with the key hashes of their vertices' edges.

    `vertices` has each event's first slot. The batch's own edges must be in the adjacency lists.
    """
    scopes, hashes, size = [], [np.empty(0, np.int64)], 0
    starts: dict[KeyHash, dict[int, int]] = {}
    by_row = scopes_of(batch)
    for kind in {scope.hash for scope in by_row.values()}:
        own = np.unique(vertices[[row for row, scope in by_row.items() if scope.hash == kind]])
        blocks = adjacency.lists[own := own[own >= 0]]
        sizes = blocks["size"].astype(np.int64)
        firsts = np.cumsum(sizes) - sizes
        places = np.repeat(blocks["start"] - firsts, sizes) + np.arange(sizes.sum())
        starts[kind] = dict(zip(own.tolist(), (size + firsts).tolist(), strict=True))
        hashes.append(hashes_of(adjacency.pool[places], kind))
        size += len(places)
    for row, scope in by_row.items():
        scopes.append((scope.partition, scope.of, starts[scope.hash].get(vertices[row], 0)))
    return ScopedDeletes(np.array(scopes, np.int64).reshape(-1, 3), np.concatenate(hashes))
