"""The edge table, its hash index, and the list of edges touched since the last commit.

An edge keeps its row until its removal is published. So one that is deleted and inserted again within a
commit finds its old part, and is no change at all.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import (
    GOLDEN_GAMMA,
    Array,
    atomic_claim,
    inline,
    kernel,
    natural,
    prefetch,
    scramble,
    shift_down,
    wrapping_add,
    wrapping_mul,
)
from cutwater.schemas.changes import NOWHERE
from cutwater.state.arrays import (
    AHEAD,
    NO_SLOT,
    Slots,
    free_slot,
    grown,
    slots_from,
    take_slot,
    zeros,
)

ROW = np.dtype([("src", "i4"), ("dst", "i4"), ("part", "i2"), ("published", "i2")], True)
"""A row of the edge table: its ends' vertex slots, its current part, and its part at the last commit."""

MAX_EDGES = 3 << 29
"""The most edges in one table: the capacity of the largest hash index, which has 2**31 entries."""

# An edge's flags, above the three for props that a ChangeBatch passes on.
PROPS_FLAGS = 7
LIVE = 8
TOUCHED = 16

TOUCHED_COUNT, PENDING_MOVES, MISSING_DELETES = range(3)


class Edges(NamedTuple):
    rows: Array  # ROW; `src` is NO_SLOT in a free row
    labels: Array  # int32: the label's slot + 1. Empty until an edge has a label
    flags: Array  # uint8
    index: Array  # uint32[2**n], linear probing: slot + 1 in the low n bits, and more of the hash above them
    touched: Array  # int32: the edges touched since the last commit, in the order of their first touch
    tally: Array  # int64: the counters TOUCHED_COUNT, PENDING_MOVES and MISSING_DELETES
    slots: Slots


def edges_from(in_use: Array) -> Edges:
    """An edge table with a blank row for each entry of `in_use`. Fill them, then call `reserve_edges`."""
    size = len(in_use)
    rows, flags, touched = zeros(size, ROW), zeros(size, np.uint8), zeros(size, np.int32)
    labels, index = zeros(0, np.int32), zeros(0, np.uint32)
    return Edges(rows, labels, flags, index, touched, np.zeros(3, np.int64), slots_from(in_use))


def with_labels(edges: Edges) -> Edges:
    """Add the column of labels to the edge table, if it has none yet."""
    return edges if len(edges.labels) else edges._replace(labels=zeros(len(edges.rows), np.int32))


def labels_of(edges: Edges, which: Array | slice) -> Array:
    """The slots of these edges' labels, or NO_SLOT."""
    if len(edges.labels):
        return edges.labels[which] - np.int32(1)
    return np.full(len(edges.flags[which]), NO_SLOT, np.int32)


def reserve_edges(edges: Edges, more: int) -> Edges:
    """Make room in the table and its index for `more` new edges."""
    size, top = edges.slots.top_after(more), edges.slots.top
    if size > len(edges.rows):
        rows = grown(edges.rows, size, top)
        edges = edges._replace(
            rows=rows,
            labels=grown(edges.labels, len(rows), top) if len(edges.labels) else edges.labels,
            flags=grown(edges.flags, len(rows), top),
            touched=grown(edges.touched, len(rows), edges.tally[TOUCHED_COUNT]),
            slots=edges.slots.reserve(len(rows)),
        )
    if 4 * size > 3 * len(edges.index):
        edges = edges._replace(index=zeros(1 << (4 * size // 3).bit_length(), np.uint32))
        on_all_cores(partial(_fill_index, edges), ranges(top, 4 * top) if top else [])
    return edges


@inline
def edge_hash(src: int, dst: int, label: int) -> int:
    """Hash an edge. The low bits choose its index entry, which keeps the high bits to avoid reading rows."""
    return scramble(wrapping_add(src << 32 | dst, wrapping_mul(label, GOLDEN_GAMMA)))


@inline
def label_of(edges: Edges, edge: int) -> int:
    return edges.labels[edge] - 1 if len(edges.labels) else NO_SLOT


@inline
def _hash_of(edges: Edges, edge: int) -> int:
    row = edges.rows[edge]
    return edge_hash(max(row.src, 0), row.dst, label_of(edges, edge))


@inline
def prefetch_entry(edges: Edges, hashed: int) -> None:
    prefetch(edges.index, hashed & (len(edges.index) - 1))


@inline
def prefetch_row(edges: Edges, hashed: int) -> None:
    """Prefetch the edge row that the hash's first index entry points to, if that entry's tag matches."""
    mask = len(edges.index) - 1
    entry = edges.index[hashed & mask]
    if entry & ~mask == shift_down(hashed, 32) & ~mask:
        prefetch(edges.rows, (entry & mask) - 1)
        prefetch(edges.flags, (entry & mask) - 1)


@inline
def _entry_of(hashed: int, mask: int, edge: int) -> int:
    return shift_down(hashed, 32) & ~mask | edge + 1


@inline
def _add_to_index(edges: Edges, hashed: int, edge: int) -> None:
    mask = len(edges.index) - 1
    at = natural(hashed & mask)
    while edges.index[at]:
        at = natural((at + 1) & mask)
    edges.index[at] = _entry_of(hashed, mask, edge)


@kernel
def _fill_index(edges: Edges, own: slice) -> None:
    """Index these rows. The order of the entries depends on the threads, but no lookup's answer does."""
    mask = len(edges.index) - 1
    for edge in range(own.start, own.stop):
        prefetch_entry(edges, _hash_of(edges, min(edge + 2 * AHEAD, own.stop - 1)))
        if edges.rows[edge].src != NO_SLOT:
            hashed = _hash_of(edges, edge)
            at = natural(hashed & mask)
            while edges.index[at] or not atomic_claim(edges.index, at, _entry_of(hashed, mask, edge)):
                at = natural((at + 1) & mask)


@inline
def find_edge(edges: Edges, src: int, dst: int, label: int) -> int:
    """The edge's slot, or NO_SLOT."""
    mask, hashed = len(edges.index) - 1, edge_hash(src, dst, label)
    at, tag = natural(hashed & mask), shift_down(hashed, 32) & ~mask
    while edges.index[at]:
        if edges.index[at] & ~mask == tag:
            edge = (edges.index[at] & mask) - 1
            row = edges.rows[edge]
            if row.src == src and row.dst == dst and label_of(edges, edge) == label:
                return edge
        at = natural((at + 1) & mask)
    return NO_SLOT


@inline
def add_edge(edges: Edges, src: int, dst: int, label: int) -> int:
    """Give a row to an edge that has none. It is on no part, and not yet live."""
    edge = natural(take_slot(edges.slots))
    row = edges.rows[edge]
    row.src, row.dst = src, dst
    if len(edges.labels):
        edges.labels[edge] = label + 1
    row.part = row.published = NOWHERE
    _add_to_index(edges, edge_hash(src, dst, label), edge)
    return edge


@inline
def remove_edge(edges: Edges, edge: int) -> None:
    index, mask = edges.index, len(edges.index) - 1
    hole = _hash_of(edges, edge) & mask
    while index[hole] & mask != edge + 1:
        hole = (hole + 1) & mask
    at = (hole + 1) & mask
    while index[at]:  # pull back each entry whose probe passed through the hole
        if (at - (_hash_of(edges, (index[at] & mask) - 1) & mask)) & mask >= (at - hole) & mask:
            index[hole] = index[at]
            hole = at
        at = (at + 1) & mask
    index[hole] = 0
    edges.rows[edge].src = NO_SLOT
    edges.flags[edge] = 0
    free_slot(edges.slots, edge)


@inline
def touch(edges: Edges, edge: int) -> None:
    if not edges.flags[edge] & TOUCHED:
        edges.flags[edge] |= TOUCHED
        edges.touched[edges.tally[TOUCHED_COUNT]] = edge
        edges.tally[TOUCHED_COUNT] += 1


@inline
def other_end(edges: Edges, edge: int, vertex: int) -> int:
    return edges.rows[edge].src ^ edges.rows[edge].dst ^ vertex


@kernel
def read_pairs(edges: Edges, which: Array, pairs: Array) -> None:
    for i in range(len(which)):
        pairs[i, 0], pairs[i, 1] = edges.rows[which[i]].src, edges.rows[which[i]].dst


@kernel
def write_parts(edges: Edges, which: Array, parts: Array) -> None:
    """Store these edges' parts in the edge table. A part of NOWHERE leaves its edge as it is."""
    for i in range(len(which)):
        if parts[i] != NOWHERE:
            edges.rows[which[i]].part = parts[i]


def pairs_in(rows: Array) -> Array:
    """A view of rows as int32[n, 3], whose first two columns are their ends."""
    return rows.view(np.int32).reshape(len(rows), ROW.itemsize // 4)


@kernel
def count_ends_of(rows: Array, uses: Array) -> None:
    for row in rows:
        uses[natural(row.src)] += 1
        uses[natural(row.dst)] += 1


@inline
def is_moving(row: Array) -> bool:
    """Whether a row is on a part, and was published on another."""
    return (row.part != row.published) & (row.part != NOWHERE) & (row.published != NOWHERE)


@kernel
def count_moving(rows: Array) -> int:
    count = 0
    for row in rows:
        count += is_moving(row)
    return count


@kernel
def count_loads(rows: Array, loads: Array) -> None:
    for row in rows:
        if row.part != NOWHERE:
            loads[row.part] += 1


def placed_pairs(rows: Array) -> Array:
    """Copy the ends of the rows as int32[n, 2], on all cores. One that is on no part starts with NO_SLOT."""
    pairs = zeros(len(rows), np.int32, 2)
    on_all_cores(lambda own: _copy_placed(rows[own], pairs[own]), ranges(len(rows), len(rows) // 4))
    return pairs


@kernel
def _copy_placed(rows: Array, pairs: Array) -> None:
    for i, row in enumerate(rows):
        pairs[i, 0], pairs[i, 1] = NO_SLOT if row.part == NOWHERE else row.src, row.dst
