"""The rule that gives each vertex its master, and a table of the published parts and masters.

1. Where the algorithm places vertices, the master is the vertex's own part, even if that has no edge of it.
2. Otherwise a master that is on `NAME.vertices` stays while its part has an edge of the vertex.
3. Otherwise it is elected: the part with most of the vertex's edges. Of several such parts, in rising order,
   the CRC-32 of the id picks one. So every reader of the same edges elects the same master.

The table follows the published changes and not the engine, which is ahead of them in a partial commit. So it
has its own id table and replicas, and works the same under every algorithm.
"""

import numpy as np

from cutwater.jit import Array, inline, kernel
from cutwater.schemas.changes import NOWHERE, ChangeBatch
from cutwater.schemas.encoded_ids import ABSENT, MAX_DIGITS
from cutwater.schemas.events import INSERT, EventBatch
from cutwater.schemas.records.replica_deltas import ReplicaDeltas
from cutwater.schemas.records.vertex_records import VertexBatch
from cutwater.schemas.shards import id_hash
from cutwater.state.bitsets import set_bits
from cutwater.state.id_table import IdTable, release_id
from cutwater.state.replicas import (
    COUNTS_START,
    DEGREE,
    HEAD,
    SCRATCH,
    Replicas,
    add_edges,
    assign,
    has_replica,
    prefetch_pair,
    replica_count,
    replica_counts,
    reserve_counts,
    unassign,
    words,
)
from cutwater.state.vertices import Vertices

_MASTER, _OWN_PART, _LISTED = SCRATCH, SCRATCH + 1, SCRATCH + 2
"""Fields of a vertex's row: master + 1 and own part + 1 (0 means none), and a flag for `_count`'s list."""


class Masters(Vertices):
    """The published parts and master of each vertex. Its slots are of its own id table, not the engine's."""

    def apply(self, changes: ChangeBatch) -> tuple[Array, Array]:
        """Count changes in the replicas. Returns their ends, and the vertices whose parts have changed."""
        inserts, absent = np.full(changes.size, INSERT, np.uint8), np.full(changes.size, ABSENT, np.int64)
        ends = EventBatch(inserts, changes.src, changes.dst, absent, absent, changes.text)
        pairs, _ = self.slots_of(ends, sort_ends=False)
        self.replicas = reserve_counts(self.replicas, self.edge_count + changes.size)
        changed = np.empty(2 * changes.size, np.int32)
        return pairs, changed[: _count(self.replicas, pairs, changes.old, changes.new, changed)]

    def apply_deltas(self, deltas: ReplicaDeltas) -> Array:
        """Count replica deltas, and return the vertices whose parts have changed, some more than once."""
        vertices = self.slots_of_ids(deltas.id, deltas.text)
        self.replicas = reserve_counts(self.replicas, self.replica_count + deltas.size)
        changed = np.empty(deltas.size, np.bool_)
        _apply_deltas(self.replicas, vertices, deltas, changed)
        return vertices[changed]

    def elect(self, vertices: Array) -> None:
        """Bring these vertices' masters up to date. One with no edge left has none."""
        masters, own_parts = self._masters(vertices), self.own_parts(vertices)
        self.replicas.fields[vertices, _MASTER] = elect_masters(self, vertices, own_parts, masters) + 1

    def rows(self, vertices: Array) -> VertexBatch:
        ids, text = self.ids_at(vertices.astype(np.int32, copy=False))
        sizes = replica_counts(self.replicas, vertices).astype(np.int64)
        parts = np.empty(sizes.sum(), np.int16)
        _list_parts(self.replicas, vertices, parts)
        masters, own_parts = self._masters(vertices), self.own_parts(vertices)
        return VertexBatch(ids, masters, own_parts, np.cumsum(sizes), parts, text)

    def forget_gone(self, vertices: Array) -> None:
        """Free the slots of vertices with no edge left, after `rows` has given their tombstones."""
        gone = vertices[self.replicas.fields[vertices, DEGREE] == 0]
        self.set_own_parts(gone, NOWHERE)
        _release(self.ids, gone)

    def own_parts(self, vertices: Array) -> Array:
        return (self.replicas.fields[vertices, _OWN_PART] - 1).astype(np.int16)

    def mastered_elsewhere(self, vertices: Array) -> Array:
        """Whether each vertex has an own part that is not its master, as older vertex records may."""
        own_parts = self.own_parts(vertices)
        return (own_parts != NOWHERE) & (own_parts != self._masters(vertices))

    def set_own_parts(self, vertices: Array, own_parts: Array) -> None:
        self.replicas.fields[vertices, _OWN_PART] = own_parts + 1

    def select(self, *, mastered: bool, among: Array | None = None) -> Array:
        """The vertices in the graph that have a master, or that have none."""
        among = np.arange(self.ids.slots.top, dtype=np.int32) if among is None else among
        present = self.replicas.fields[among, DEGREE] > 0
        return among[present & ((self._masters(among) != NOWHERE) == mastered)]

    def masters_of(self, ids: Array, text: Array) -> Array:
        """The master of each encoded id, or NOWHERE if the graph lacks it."""
        slots = self.find_slots(ids, text)
        masters = np.full(len(ids), NOWHERE, np.int16)
        masters[slots >= 0] = self._masters(slots[slots >= 0])
        return masters

    def restore(self, ids: Array, text: Array, masters: Array, own_parts: Array) -> None:
        """Restore published masters and own parts. An id's last record counts, if the graph has the id."""
        _restore(self.replicas, self.find_slots(ids, text), masters, own_parts)

    def _masters(self, vertices: Array) -> Array:
        return (self.replicas.fields[vertices, _MASTER] - 1).astype(np.int16)


def elect_masters(
    graph: Vertices, vertices: Array, own_parts: Array, published: Array | int = NOWHERE
) -> Array:
    """Elect the masters of these vertex slots by the rule above. The replicas' edge counts must be on."""
    masters, digits = np.full(len(vertices), published, np.int16), np.empty(MAX_DIGITS, np.uint8)
    _elect(graph.replicas, graph.ids, vertices.astype(np.int32), own_parts.astype(np.int16), masters, digits)
    return masters


@inline
def _list_if_absent(replicas: Replicas, ends: Array, part: int, listed: Array, size: int) -> int:
    for vertex in ends:
        if not has_replica(replicas, vertex, part) and not replicas.fields[vertex, _LISTED]:
            replicas.fields[vertex, _LISTED], listed[size] = 1, vertex
            size += 1
    return size


@kernel
def _count(replicas: Replicas, pairs: Array, old: Array, new: Array, changed: Array) -> int:
    """Apply changes, and list the vertices whose parts change. Adding first lists only the net changes."""
    size = 0
    for i in range(len(pairs)):
        prefetch_pair(replicas.bits, pairs, i)
        if new[i] != NOWHERE:
            size = _list_if_absent(replicas, pairs[i], new[i], changed, size)
            assign(replicas, pairs[i, 0], pairs[i, 1], new[i])
    for i in range(len(pairs)):
        if old[i] != NOWHERE:
            unassign(replicas, pairs[i, 0], pairs[i, 1], old[i])
            size = _list_if_absent(replicas, pairs[i], old[i], changed, size)
    for vertex in changed[:size]:
        replicas.fields[vertex, _LISTED] = 0
    return size


@kernel
def _apply_deltas(replicas: Replicas, vertices: Array, deltas: ReplicaDeltas, changed: Array) -> None:
    for i, vertex in enumerate(vertices):
        had = has_replica(replicas, vertex, deltas.part[i])
        add_edges(replicas, vertex, deltas.part[i], deltas.edges[i])
        changed[i] = had != has_replica(replicas, vertex, deltas.part[i])


@inline
def _holds(replicas: Replicas, vertex: int, part: int) -> bool:
    return 0 <= part < len(replicas.loads) and has_replica(replicas, vertex, part) != 0


@inline
def _part_with_most_edges(replicas: Replicas, vertex: int, tie_break: int) -> int:
    start = replicas.fields[vertex, COUNTS_START]
    most = ties = 0
    for edges in replicas.counts[start : start + replica_count(replicas, vertex)]:
        ties = 1 if edges > most else ties + (edges == most)
        most = max(most, edges)
    skipped = tie_break % ties
    for word in range(words(replicas)):
        for part in set_bits(word, replicas.bits[vertex, HEAD + word]):
            skipped -= replicas.counts[start] == most
            if skipped < 0:
                return part
            start += 1
    return NOWHERE


@kernel
def _elect(
    replicas: Replicas, ids: IdTable, vertices: Array, own_parts: Array, masters: Array, digits: Array
) -> None:
    for i, vertex in enumerate(vertices):
        if not replicas.fields[vertex, DEGREE]:
            masters[i] = NOWHERE
        elif own_parts[i] != NOWHERE:
            masters[i] = own_parts[i]
        elif not _holds(replicas, vertex, masters[i]):
            tie_break = id_hash(ids.encoded_ids[vertex], ids.text, digits)
            masters[i] = _part_with_most_edges(replicas, vertex, tie_break)


@kernel
def _restore(replicas: Replicas, vertices: Array, masters: Array, own_parts: Array) -> None:
    for i, vertex in enumerate(vertices):
        if vertex >= 0:
            own_part = own_parts[i] if 0 <= own_parts[i] < len(replicas.loads) else NOWHERE
            is_valid = masters[i] == own_part or _holds(replicas, vertex, masters[i])
            replicas.fields[vertex, _MASTER] = masters[i] + 1 if is_valid else 0
            replicas.fields[vertex, _OWN_PART] = own_part + 1


@kernel
def _list_parts(replicas: Replicas, vertices: Array, parts: Array) -> None:
    at = 0
    for vertex in vertices:
        for word in range(words(replicas)):
            for part in set_bits(word, replicas.bits[vertex, HEAD + word]):
                parts[at] = part
                at += 1


@kernel
def _release(table: IdTable, vertices: Array) -> None:
    for vertex in vertices:
        table.uses[vertex] = 1
        release_id(table, vertex)
