"""Turns a log of interactions into a sliding graph: an edge is deleted when it has not been seen for a while.

An edge last inserted at time t is deleted just before the first event at t + window or later. It is known
by its 64-bit hash, as it is in the window that a replay stores.
"""

from collections.abc import Generator, Iterable

import numpy as np

from cutwater.jit import Array, kernel
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, EventBatch, batch_of, concatenate
from cutwater.schemas.packed import trimmed_events
from cutwater.state.edge_hashes import edge_hashes

Timed = tuple[EventBatch, Array]
"""Events, and their times in seconds."""

_FREE_REBUILD = 1 << 16
_REBUILD_SHARE = 4
"""Each round rebuilds the index of live edges. Past _FREE_REBUILD, it waits for a quarter as many events."""
_OUTPUT_EVENTS = 1 << 17


def slide(batches: Iterable[Timed], window: float, undirected: bool) -> Generator[Timed, None, Timed]:
    """Yield the events, whose times must never fall, with the deletes among them. Returns the live edges."""
    held, waiting = [(batch_of([]), np.empty(0))], 0
    for batch in batches:
        held.append(batch)
        waiting += batch[0].size
        if waiting * _REBUILD_SHARE >= held[0][0].size - _FREE_REBUILD:
            held, waiting = [(yield from _slide_round(held, window, undirected))], 0
    return (yield from _slide_round(held, window, undirected)) if waiting else held[0]


def _slide_round(held: list[Timed], window: float, undirected: bool) -> Generator[Timed, None, Timed]:
    """Yield the output for `held`, whose first batch is the live edges. Returns the new live edges."""
    events, times = concatenate([events for events, _ in held]), np.concatenate([times for _, times in held])
    live, order = np.zeros(events.size, np.bool_), np.empty(2 * events.size, np.int64)
    edges, index = edge_hashes(events, undirected), np.full(2 << events.size.bit_length(), -1)
    order = order[: _advance(events.op, edges, times, window, held[0][0].size, index, live, order)]
    for start in range(0, len(order), _OUTPUT_EVENTS):
        rows = order[start : start + _OUTPUT_EVENTS]
        expired = rows < 0
        rows = np.where(expired, ~rows, rows)
        out = events.rows(rows)
        out.op[expired], out.props[expired] = DELETE, ABSENT
        yield trimmed_events(out), times[rows] + window * expired
    kept = events.rows(live)
    kept.props[:] = ABSENT
    return trimmed_events(kept), times[live]


@kernel
def _advance(
    ops: Array, edges: Array, times: Array, window: float, first: int, index: Array, live: Array, order: Array
) -> int:
    """List in `order` each row from `first` on, and as ~row each that expires. Returns how many.

    `index` has each edge's latest row, by open addressing. `live` marks the last inserts of live edges.
    """
    oldest, size, mask = 0, 0, len(index) - 1
    for row in range(len(times)):
        if row >= first:
            while oldest < row and times[oldest] + window <= times[row]:
                if live[oldest]:
                    live[oldest], order[size] = False, ~oldest
                    size += 1
                oldest += 1
            order[size] = row
            size += 1
        if ops[row] != DELETE_VERTEX:
            slot = edges[row] & mask
            while index[slot] >= 0 and edges[index[slot]] != edges[row]:
                slot = (slot + 1) & mask
            if index[slot] >= 0:
                live[index[slot]] = False
            index[slot], live[row] = row, ops[row] == INSERT
    return size
