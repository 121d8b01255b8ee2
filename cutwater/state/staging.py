"""The kernels that stage events or part records in the edge table, and drain the changes from it."""

from typing import NamedTuple

from cutwater.jit import Array, inline, kernel, natural, prefetch, subroutine
from cutwater.schemas.changes import HAD_PROPS, HAS_PROPS, NEW_PROPS, NOWHERE
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT
from cutwater.state.adjacency import Adjacency, can_link, link, list_bounds, unlink
from cutwater.state.arrays import AHEAD, NO_SLOT
from cutwater.state.edges import (
    LIVE,
    MISSING_DELETES,
    PROPS_FLAGS,
    TOUCHED,
    Edges,
    add_edge,
    edge_hash,
    find_edge,
    label_of,
    prefetch_entry,
    prefetch_row,
    remove_edge,
    touch,
)
from cutwater.state.id_table import UNKNOWN, IdTable, release_id
from cutwater.state.scoped_deletes import ScopedDeletes


class Tables(NamedTuple):
    ids: IdTable
    labels: IdTable
    edges: Edges
    adjacency: Adjacency


class Resolved(NamedTuple):
    """Events whose ids and labels are resolved to slots."""

    op: Array  # uint8
    pairs: Array  # int32[n, 2]
    labels: Array  # int32[n, 1]
    edges: Array  # int32: filled by `find_rows`


@kernel
def find_rows(tables: Tables, events: Resolved, start: int, size: int) -> int:
    """Find or add the events' edges up to `size`, or until the adjacency is full. Returns the next."""
    edges, adjacency, pairs = tables.edges, tables.adjacency, events.pairs
    linking = len(adjacency.lists) > 0
    for event in range(start, size):
        i, far, near = (
            natural(event),
            natural(min(event + 2 * AHEAD, size - 1)),
            natural(min(event + AHEAD, size - 1)),
        )
        prefetch_entry(edges, edge_hash(pairs[far, 0], pairs[far, 1], events.labels[far, 0]))
        if events.op[near] != INSERT:
            prefetch_row(edges, edge_hash(pairs[near, 0], pairs[near, 1], events.labels[near, 0]))
        for side in range(2):
            prefetch(tables.ids.uses, pairs[far, side])
            if linking and pairs[near, side] >= 0:
                prefetch(adjacency.lists, pairs[far, side])
                block = adjacency.lists[pairs[near, side]]
                prefetch(adjacency.pool, block.start + block.size)

        src, dst, label = pairs[i, 0], pairs[i, 1], events.labels[i, 0]
        known = src >= 0 and dst >= 0 and label != UNKNOWN
        edge = find_edge(edges, src, dst, label) if known else NO_SLOT
        if edge == NO_SLOT and events.op[i] == INSERT:
            if linking and not can_link(adjacency, src, dst):
                return i
            edge = add_edge(edges, src, dst, label)
            tables.ids.uses[natural(src)] += 1
            tables.ids.uses[natural(dst)] += 1
            if label != NO_SLOT:
                tables.labels.uses[label] += 1
            if linking:
                link(adjacency, edge, src, dst)
        events.edges[i] = edge
    return size


@inline
def _mark_deleted(edges: Edges, edge: int) -> bool:
    """Mark an edge as deleted, and say whether it was live."""
    if edge == NO_SLOT or not edges.flags[edge] & LIVE:
        return False
    touch(edges, edge)
    edges.flags[edge] &= ~LIVE
    return True


@kernel
def apply_events(tables: Tables, events: Resolved, props: Array, scoped: ScopedDeletes) -> None:
    """Mark edges as live or deleted, in the events' order. No part changes yet."""
    edges, scopes_seen = tables.edges, 0
    for i in range(len(events.op)):
        edge = events.edges[i]
        if events.op[i] == INSERT:
            flags = edges.flags[edge]
            if props[i] != ABSENT or flags & HAS_PROPS:
                flags = flags & ~HAS_PROPS | NEW_PROPS | (HAS_PROPS if props[i] != ABSENT else 0)
            elif flags & LIVE:
                continue
            edges.flags[edge] = flags | LIVE
            touch(edges, edge)
            continue
        if events.op[i] == DELETE and not _mark_deleted(edges, edge):
            edges.tally[MISSING_DELETES] += 1
        elif events.op[i] == DELETE_VERTEX:
            partition = of = first = 0
            if props[i] != ABSENT:
                partition, of, first = scoped.scopes[scopes_seen]
                scopes_seen += 1
            if events.pairs[i, 0] >= 0:
                start, end = list_bounds(tables.adjacency, events.pairs[i, 0])
                for at in range(end - start):
                    if not of or scoped.hashes[first + at] % of == partition:
                        _mark_deleted(edges, tables.adjacency.pool[start + at])
        events.edges[i] = NO_SLOT


@kernel
def apply_records(edges: Edges, records: Resolved, parts: Array, has_props: Array) -> None:
    """Set edges' parts from records of the part topics.

    A tombstone takes an edge off the tombstone's own part, and leaves it on any other part where it was
    published. Its HAS_PROPS flag then goes back to HAD_PROPS.
    """
    for i in range(len(records.op)):
        edge = records.edges[i]
        if edge == NO_SLOT:
            continue
        touch(edges, edge)
        row, flags = edges.rows[edge], edges.flags[edge] & (TOUCHED | HAD_PROPS)
        if records.op[i] == INSERT:
            row.part, props = parts[i], has_props[i]
        else:
            row.part, props = NOWHERE if row.published == parts[i] else row.published, flags & HAD_PROPS != 0
        edges.flags[edge] = flags | (LIVE if row.part != NOWHERE else 0) | (HAS_PROPS if props else 0)


@kernel
def mark_published(edges: Edges, records: Resolved, parts: Array, has_props: Array) -> None:
    """Note that these edges are published already, whatever part they have been given here."""
    for i in range(len(records.op)):
        edge = records.edges[i]
        touch(edges, edge)
        edges.rows[edge].published = parts[i]
        if has_props[i]:
            edges.flags[edge] |= HAD_PROPS | NEW_PROPS


@kernel
def select(edges: Edges, among: Array, live: bool, placed: bool, out: Array) -> int:
    """Fill `out` with the edges that match `live` and `placed`, and return their count."""
    size = 0
    for edge in among:
        if (edges.flags[edge] & LIVE != 0) == live and (edges.rows[edge].part != NOWHERE) == placed:
            out[size] = edge
            size += 1
    return size


@kernel
def drain_rows(edges: Edges, among: Array, slots: Array, old: Array, new: Array, flags: Array) -> int:
    """Mark touched edges as published, write out those that changed, and return how many they are."""
    size = 0
    for i in range(len(among)):
        prefetch(edges.rows, among[min(i + AHEAD, len(among) - 1)])
        edge = among[i]
        row, state = edges.rows[edge], edges.flags[edge]
        if not state & LIVE:
            state &= HAD_PROPS
        if row.part != row.published or state & NEW_PROPS:
            slots[size], flags[size] = edge, state & PROPS_FLAGS
            old[size], new[size] = row.published, row.part
            size += 1
        row.published = row.part
        edges.flags[edge] = state & (LIVE | HAS_PROPS) | (HAD_PROPS if state & HAS_PROPS else 0)
    return size


@subroutine
def _drop(tables: Tables, edge: int) -> None:
    row = tables.edges.rows[edge]
    if len(tables.adjacency.lists):
        unlink(tables.adjacency, tables.edges, edge)
    release_id(tables.ids, row.src)
    release_id(tables.ids, row.dst)
    if label_of(tables.edges, edge) != NO_SLOT:
        release_id(tables.labels, label_of(tables.edges, edge))
    remove_edge(tables.edges, edge)


@inline
def _prefetch_drop(tables: Tables, farthest: int, far: int, near: int) -> None:
    """Prefetch the three dependent loads of dropping an edge, each for an edge at its own distance ahead."""
    edges, adjacency = tables.edges, tables.adjacency
    prefetch(edges.rows, farthest)
    prefetch(edges.flags, farthest)
    if not edges.flags[far] & LIVE:
        row = edges.rows[far]
        prefetch_entry(edges, edge_hash(max(row.src, 0), row.dst, label_of(edges, far)))
        prefetch(adjacency.places, far)
        for vertex in row.src, row.dst:
            prefetch(adjacency.lists, vertex)
            prefetch(tables.ids.uses, vertex)
    if len(adjacency.lists) and not edges.flags[near] & LIVE and edges.rows[near].src != NO_SLOT:
        for side, vertex in enumerate((edges.rows[near].src, edges.rows[near].dst)):
            start, end = list_bounds(adjacency, vertex)
            prefetch(adjacency.pool, start + adjacency.places[near, side])
            prefetch(adjacency.pool, end - 1)


@kernel
def are_live(edges: Edges, among: Array) -> bool:
    flags = LIVE
    for edge in among:
        flags &= edges.flags[edge]
    return flags != 0


@kernel
def drop_dead(tables: Tables, among: Array) -> int:
    """Free the edges that are neither live nor published. Moves the rest to the front, and counts them."""
    size, last = 0, len(among) - 1
    for i, edge in enumerate(among):
        _prefetch_drop(
            tables,
            among[min(i + 3 * AHEAD // 2, last)],
            among[min(i + AHEAD, last)],
            among[min(i + AHEAD // 2, last)],
        )
        if tables.edges.flags[edge] & LIVE or tables.edges.rows[edge].published != NOWHERE:
            among[size] = edge
            size += 1
        else:
            _drop(tables, edge)
    return size
