"""Turns a log of interactions into a sliding graph: an edge is deleted when it has not been seen for a while.

An edge last inserted at time t is deleted just before the first event at t + window or later.
"""

from collections.abc import Generator, Iterable
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, kernel, scramble, wrapping_add
from cutwater.schemas.encoded_ids import ABSENT, span_length, span_start
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, EventBatch, batch_of, concatenate
from cutwater.schemas.packed import trimmed_events

Timed = tuple[EventBatch, Array]
"""Events, and their times in seconds."""

_FREE_REBUILD = 1 << 16
_REBUILD_SHARE = 4
"""Each round rebuilds the index of live edges. Past _FREE_REBUILD, it waits for a quarter as many events."""
_OUTPUT_EVENTS = 1 << 17


class _Log(NamedTuple):
    """The last insert of each live edge in order of time, and then the new events."""

    events: EventBatch
    times: Array
    live: Array  # bool: this row is the last insert of a live edge
    index: Array  # int64, open addressing: the latest row of each edge, or -1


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
    log = _Log(events, times, np.zeros(events.size, np.bool_), np.full(2 << events.size.bit_length(), -1))
    order = np.empty(2 * events.size, np.int64)
    order = order[: _advance(log, held[0][0].size, window, undirected, order)]
    for start in range(0, len(order), _OUTPUT_EVENTS):
        rows = order[start : start + _OUTPUT_EVENTS]
        expired = rows < 0
        rows = np.where(expired, ~rows, rows)
        out = events.rows(rows)
        out.op[expired], out.props[expired] = DELETE, ABSENT
        yield trimmed_events(out), times[rows] + window * expired
    kept = events.rows(log.live)
    kept.props[:] = ABSENT
    return trimmed_events(kept), times[log.live]


@kernel
def _advance(log: _Log, first_new: int, window: float, undirected: bool, order: Array) -> int:
    """List the rows to give out: each new one, and as ~row each that expires. Returns how many."""
    oldest = size = 0
    for row in range(len(log.times)):
        if row >= first_new:
            while oldest < row and log.times[oldest] + window <= log.times[row]:
                if log.live[oldest]:
                    log.live[oldest], order[size] = False, ~oldest
                    size += 1
                oldest += 1
            order[size] = row
            size += 1
        if log.events.op[row] != DELETE_VERTEX:
            slot = _slot(log, row, undirected)
            if log.index[slot] >= 0:
                log.live[log.index[slot]] = False
            log.index[slot], log.live[row] = row, log.events.op[row] == INSERT
    return size


@inline
def _slot(log: _Log, row: int, undirected: bool) -> int:
    """Find the slot of the index that has the row's edge, or the empty one where it belongs."""
    events, text, mask = log.events, log.events.text, len(log.index) - 1
    src, dst, label = events.src[row], events.dst[row], events.label[row]
    slot = scramble(wrapping_add(_hash(src, text), _hash(dst, text)) ^ _hash(label, text)) & mask
    while log.index[slot] >= 0:
        other = log.index[slot]
        along = _same(src, events.src[other], text) and _same(dst, events.dst[other], text)
        across = undirected and _same(src, events.dst[other], text) and _same(dst, events.src[other], text)
        if (along or across) and _same(label, events.label[other], text):
            break
        slot = (slot + 1) & mask
    return slot


@inline
def _hash(encoded: int, text: Array) -> int:
    if encoded >= 0:
        return scramble(encoded)
    digest = 0
    for i in range(span_start(encoded), span_start(encoded) + span_length(encoded)):
        digest = scramble(wrapping_add(digest, text[i] + 1))
    return digest


@inline
def _same(one: int, other: int, text: Array) -> bool:
    if one >= 0 or other >= 0 or span_length(one) != span_length(other):
        return one == other
    difference = 0
    for i in range(span_length(one)):
        difference |= text[span_start(one) + i] ^ text[span_start(other) + i]
    return difference == 0
