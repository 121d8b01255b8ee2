"""The whole graph in memory. It owns the arrays, grows them between kernels, and stages and drains edges."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from cutwater.cores import in_pipeline, ranges
from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.schemas.changes import HAS_PROPS, NOWHERE, ChangeBatch
from cutwater.schemas.encoded_ids import span_length
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, EventBatch
from cutwater.schemas.limits import BATCH_BYTES, MAX_ID_BYTES
from cutwater.schemas.records.event_json import hash_keys
from cutwater.schemas.scopes import KeyHash
from cutwater.state import staging
from cutwater.state.adjacency import (
    Adjacency,
    adjacency_of,
    no_adjacency,
    reserve_adjacency,
    with_places,
)
from cutwater.state.arrays import NO_SLOT, zeros
from cutwater.state.edge_ends import for_each_end
from cutwater.state.edges import (
    LIVE,
    MAX_EDGES,
    PENDING_MOVES,
    TOUCHED,
    TOUCHED_COUNT,
    Edges,
    count_ends_of,
    count_loads,
    edges_from,
    labels_of,
    pairs_in,
    read_pairs,
    reserve_edges,
    with_labels,
)
from cutwater.state.replicas import (
    Replicas,
    assign_all,
    count_ends,
    mark_ends,
    no_replicas,
    recount,
    reserve_counts,
    reserve_vertices,
    unassign_all,
)
from cutwater.state.scoped_deletes import scoped_deletes
from cutwater.state.staging import Resolved, Tables
from cutwater.state.vertices import Vertices
from cutwater.steps import finished

CHUNK = 1 << 16
"""How many edges a pass over the table takes at a time, so that its temporary arrays stay in cache."""


class GraphView(NamedTuple):
    """The arrays that a kernel needs to move edges. They are valid until the graph next grows."""

    edges: Edges
    adjacency: Adjacency
    replicas: Replicas


class Graph(Vertices):
    def __init__(self, k: int, undirected: bool) -> None:
        super().__init__(k)
        self.undirected = undirected
        self.edges = reserve_edges(edges_from(np.empty(0, bool)), 1)
        self.adjacency = no_adjacency()
        self.remote_replicas = 0
        """An upper bound on the replicas that exist only for other shards' edges."""
        self.remote_edges = zeros(0, np.int32)
        """Each vertex's edges on other shards, which keep its id in use. Checkpoints do not store them."""
        self._drained = 0  # how much of the touched list is published
        self._next_purge = CHUNK

    @property
    def touched(self) -> Array:
        """The edges touched since the last commit, less those published so far."""
        return self.edges.touched[self._drained : self.edges.tally[TOUCHED_COUNT]]

    @property
    def is_all_touched(self) -> bool:
        """Whether every edge has been touched since the last commit, as in a backlog."""
        return len(self.touched) == self.edges.slots.taken

    def view(self) -> GraphView:
        """The graph with its adjacency and counts, and room for any number of moves."""
        self.need_adjacency()
        self.need_counts()
        return GraphView(self.edges, self.adjacency, self.replicas)

    def need_adjacency(self) -> None:
        if not len(self.adjacency.lists):
            self.adjacency = adjacency_of(self.edges, self.ids.uses, may_grow=not self.is_all_touched)

    def need_counts(self, column: str = "part") -> None:
        """Start counting each replica's edges, by the parts in this `column` of the edge table."""
        were_off = not len(self.replicas.counts)
        self.replicas = reserve_counts(self.replicas, self.edges.slots.taken + self.remote_replicas)
        if were_off:
            self._for_each_end(count_ends, column)

    def assign_rows(self) -> None:
        """Count the replicas and loads afresh, from the parts in the edge table alone."""
        k, vertices = len(self.replicas.loads), len(self.replicas.bits)
        self.replicas = reserve_vertices(no_replicas(k), vertices)
        self._for_each_end(mark_ends, "part")
        count_loads(self.rows, self.replicas.loads)
        recount(self.replicas)

    def _for_each_end(self, take: Callable[[Replicas, Array], None], column: str) -> None:
        pairs, vertices, parts = pairs_in(self.rows), len(self.replicas.bits), self.rows[column]
        finished(for_each_end(pairs, vertices, partial(take, self.replicas), parts.__getitem__))

    def placed(self) -> Iterator[Array]:
        """Yield the slots of the edges that are on a part, a chunk at a time."""
        parts = self.parts
        for start in range(0, len(parts), CHUNK):
            yield (start + np.flatnonzero(parts[start : start + CHUNK] != NOWHERE)).astype(np.int32)

    @property
    def rows(self) -> Array:
        """The edge table up to its highest slot in use, as a view."""
        return self.edges.rows[: self.edges.slots.top]

    @property
    def parts(self) -> Array:
        """Each edge slot's part, as a view of the table."""
        return self.edges.rows["part"][: self.edges.slots.top]

    def pairs_of(self, edges: Array) -> Array:
        pairs = np.empty((len(edges), 2), np.int32)
        read_pairs(self.edges, edges, pairs)
        return pairs

    def select(self, *, live: bool, placed: bool) -> Array:
        """The slots of the touched edges that match `live` and `placed`, in the order of touching."""
        found = np.empty(len(self.touched), np.int32)
        return found[: staging.select(self.edges, self.touched, live, placed, found)]

    def reserve(self, edges: int) -> None:
        """Allocate room for this many more edges, so that adding them does not rehash the edge table."""
        self.edges = reserve_edges(self.edges, min(edges, MAX_EDGES - self.edges.slots.taken))
        self.grow_adjacency()

    def blank_rows(self, size: int) -> None:
        """Give an empty graph a backlog of blank rows, with no index. Fill their ends, then `count_uses`."""
        self.edges = edges_from(np.ones(size, bool))
        self.rows["part"] = self.rows["published"] = NOWHERE
        self.edges.flags[:], self.edges.tally[TOUCHED_COUNT] = LIVE | TOUCHED, size  # none is ever drained

    def count_uses(self) -> None:
        self.ids = self.ids._replace(uses=zeros(len(self.ids.keys), np.int32))
        count_ends_of(self.rows, self.ids.uses)

    def release_index(self) -> None:
        """Free the edge table's hash index, to make room for a plan. `reserve` builds it again."""
        self.edges = self.edges._replace(index=zeros(0, np.uint32))

    def grow_adjacency(self) -> None:
        """Grow the adjacency lists, if they are built, to the capacity of the id and edge tables."""
        if len(self.adjacency.lists):
            self.adjacency = reserve_adjacency(self.adjacency, len(self.ids.keys), len(self.edges.rows))

    def stage(self, batch: EventBatch) -> Array:
        """Mark edges as live or deleted, and return the slot of each insert's edge."""
        if len(self.touched) >= self._next_purge:  # a long backlog must not keep the edges it deleted
            self.drop_unpublished()
        if not self.edges.slots.top:  # the lists' order must not depend on whether the empty graph was read
            self.adjacency = no_adjacency()
        if (batch.op == DELETE_VERTEX).any():
            self.need_adjacency()
        events = self._find_rows(batch)
        scoped = scoped_deletes(batch, events.pairs[:, 0], self.adjacency, self._hash_keys)
        staging.apply_events(self._tables(), events, batch.props, scoped)
        return events.edges

    def _hash_keys(self, edges: Array, kind: KeyHash) -> Array:
        """Hash the keys that these edges' events have on the input topic."""
        hashes = [np.empty(0, np.int64)]
        for named in self.placements(edges):
            hashes.append(hash_keys(records_of(named, DELETE), kind))
        return np.concatenate(hashes)

    def drop_unpublished(self) -> None:
        """Free the staged edges that were deleted before they were ever published."""
        self.edges.tally[TOUCHED_COUNT] = self._drop_dead(self.touched)
        self._next_purge = len(self.touched) * 9 // 8 + CHUNK

    def unassign_deleted(self) -> Array:
        """Take the edges that were deleted off their parts, and return their ends."""
        deleted = self.select(live=False, placed=True)
        pairs = self.pairs_of(deleted)
        if len(deleted):
            self.need_counts()
            unassign_all(self.replicas, pairs, self.edges.rows["part"][deleted])
            self.edges.rows["part"][deleted] = NOWHERE
        return pairs

    def stage_records(self, records: EventBatch, parts: Array, has_props: Array) -> None:
        """Set parts in the edge table from records of the part topics. `count_records` must follow."""
        found = self._find_rows(records)
        staging.apply_records(self.edges, found, parts, has_props)

    def staged_records(self) -> Iterator[ChangeBatch]:
        """Yield the net changes of the part records that are staged, and not yet counted."""
        for edges in self._text_bounded_chunks(self.touched):
            yield self._placements(edges)._replace(old=self.edges.rows["published"][edges])

    def count_records(self) -> Iterator[tuple[Array, Array, Array]]:
        """Count the staged records in the replicas. Yields added pairs, their parts, and removed pairs."""
        for start in range(0, len(self.touched), CHUNK):
            edges = self.touched[start : start + CHUNK]
            pairs, rows = self.pairs_of(edges), self.edges.rows[edges]
            old, new = rows["published"], rows["part"]
            arrived, left = (old != new) & (new != NOWHERE), (old != new) & (old != NOWHERE)
            if left.any() or len(self.replicas.counts):
                self.need_counts("published")
            assign_all(self.replicas, pairs[arrived], new[arrived])
            unassign_all(self.replicas, pairs[left], old[left])
            self.edges.rows["published"][edges] = new
            yield pairs[arrived], new[arrived], pairs[left]

    def placements_of(self, inserts: EventBatch) -> ChangeBatch:
        """Describe these edges as changes that put them on their current parts, or NOWHERE if new."""
        return self._placements(self._find_rows(inserts).edges)

    def placements_among(self, edges: EventBatch) -> ChangeBatch:
        """Like `placements_of`, for only the edges that the graph has. It adds none, whatever the ops."""
        found = self._find_rows(edges._replace(op=np.full(edges.size, DELETE, np.uint8))).edges
        return self._placements(np.unique(found[found != NO_SLOT]))

    def mark_published(self, changes: ChangeBatch) -> None:
        """Note that these edges are published on their `new` parts already."""
        found = self._find_rows(records_of(changes, INSERT))
        staging.mark_published(self.edges, found, changes.new, changes.flags & HAS_PROPS != 0)

    def drain_changes(self, limit: int, with_ids: bool = True) -> ChangeBatch:
        """Return the net changes of the next `limit` touched edges, or fewer if their ids are long."""
        edges = self._bounded_by_text(self.touched[:limit]) if with_ids else self.touched[:limit]
        columns = [np.empty(len(edges), kind) for kind in (np.int32, np.int16, np.int16, np.uint8)]
        size = staging.drain_rows(self.edges, edges, *columns)
        slots, old, new, flags = (column[:size] for column in columns)
        named = slots if with_ids else slots[:0]
        src, dst, label, text = self.ids_of(self.pairs_of(named), labels_of(self.edges, named))
        self._drop_dead(edges)
        self._drained += len(edges)
        if not len(self.touched):
            self._drained = self.edges.tally[TOUCHED_COUNT] = self.edges.tally[PENDING_MOVES] = 0
            self._next_purge = CHUNK
        return ChangeBatch(src, dst, label, old, new, flags, slots, text)

    def assignment(self) -> Iterator[ChangeBatch]:
        """Every placed edge, as a change that puts it on its part."""
        for edges in self.placed():
            yield from self.placements(edges)

    def placements(self, edges: Array) -> Iterator[ChangeBatch]:
        """These edges, as changes that put them on their parts."""
        return map(self._placements, self._text_bounded_chunks(edges))

    def _placements(self, edges: Array) -> ChangeBatch:
        src, dst, label, text = self.ids_of(self.pairs_of(edges), labels_of(self.edges, edges))
        new, flags = self.edges.rows["part"][edges], self.edges.flags[edges] & HAS_PROPS
        return ChangeBatch(src, dst, label, np.full_like(new, NOWHERE), new, flags, edges, text)

    def _text_bounded_chunks(self, edges: Array) -> Iterator[Array]:
        while len(edges):
            yield (chunk := self._bounded_by_text(edges[:CHUNK]))
            edges = edges[len(chunk) :]

    def _bounded_by_text(self, edges: Array) -> Array:
        """The shortest prefix of `edges` whose ids and labels reach BATCH_BYTES of text, or all of them."""
        has_text = self.ids.text_top[0] or self.labels.text_top[0]
        if not has_text or 3 * MAX_ID_BYTES * len(edges) <= BATCH_BYTES:
            return edges
        sizes = np.zeros(len(edges), np.int64)
        (src, dst), labels = self.pairs_of(edges).T, labels_of(self.edges, edges)
        for table, slots in (self.ids, src), (self.ids, dst), (self.labels, labels):
            if table.text_top[0]:
                encoded_ids = table.encoded_ids[slots]
                sizes += span_length(encoded_ids) * ((encoded_ids < 0) & (slots != NO_SLOT))
        return edges[: np.searchsorted(np.cumsum(sizes), BATCH_BYTES) + 1]

    def _drop_dead(self, among: Array) -> int:
        if staging.are_live(self.edges, among):
            return len(among)
        self.reserve(0)
        if len(self.adjacency.lists) and not len(self.adjacency.places):
            self.adjacency = with_places(self.adjacency, self.edges)
        return staging.drop_dead(self._tables(), among)

    def _tables(self) -> Tables:
        return Tables(self.ids, self.labels, self.edges, self.adjacency)

    def _find_rows(self, batch: EventBatch) -> Resolved:
        if self.edges.slots.top_after(batch.size) > MAX_EDGES:
            raise CutwaterError(f"The graph has outgrown {MAX_EDGES:,} edges, the most for one worker.")
        pairs, labels, look_up_ends = self._prepare_slots(batch, self.undirected)
        events = Resolved(batch.op, pairs, labels, np.empty(batch.size, np.int32))
        self.reserve(batch.size)
        if self.labels.slots.top:
            self.edges = with_labels(self.edges)

        def find_edges(own: slice) -> None:
            done = staging.find_rows(self._tables(), events, own.start, own.stop)
            while done < own.stop:
                self.adjacency = no_adjacency()  # to free the full pool first
                self.adjacency = adjacency_of(self.edges, self.ids.uses, may_grow=True)
                done = staging.find_rows(self._tables(), events, done, own.stop)

        in_pipeline(look_up_ends, find_edges, ranges(batch.size, 4 * batch.size))
        self.replicas = reserve_vertices(self.replicas, self.ids.slots.top)
        if len(self.replicas.counts):
            self.need_counts()
        return events


def records_of(changes: ChangeBatch, ops: Array | int) -> EventBatch:
    """The changes' edges as events with these ops. The props column is only a placeholder."""
    ops = np.full(changes.size, ops, np.uint8)
    return EventBatch(ops, changes.src, changes.dst, changes.label, changes.label, changes.text)
