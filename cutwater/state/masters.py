"""Tracks each vertex's published parts, and elects one of them as its master.

A master stays while its part has an edge of the vertex. A new master is the vertex's own part, where the
algorithm places vertices and that part has such an edge. Otherwise it is the part with most of the vertex's
edges among those with room for a master, or else the part with the fewest masters.

The table follows the published changes and not the engine, which is ahead of them in a partial commit. So it
has its own id table and replicas, and works the same under every algorithm.
"""

import numpy as np

from cutwater.jit import Array, inline, kernel, without_lowest_bit
from cutwater.schemas.changes import NOWHERE, ChangeBatch
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import INSERT, EventBatch
from cutwater.schemas.replica_deltas import ReplicaDeltas
from cutwater.schemas.settings import Settings
from cutwater.schemas.vertex_records import VertexBatch
from cutwater.state.id_table import IdTable, release_id
from cutwater.state.replicas import (
    DEGREE,
    HEAD,
    SCRATCH,
    Replicas,
    add_edges,
    assign,
    edges_on,
    first_part,
    has_replica,
    prefetch_pair,
    replica_counts,
    reserve_counts,
    unassign,
    words,
)
from cutwater.state.vertices import Vertices

_MASTER, _OWN_PART, _LISTED = SCRATCH, SCRATCH + 1, SCRATCH + 2
"""Fields of a vertex's row: its master and its own part, each plus one so that 0 means none, and a mark."""


class Masters(Vertices):
    """Its methods apply_deltas and give vertices as slots of its own id table, not the engine's."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.k)
        self._settings = settings
        self.mastered = np.zeros(settings.k, np.int64)
        """How many vertices each part is the master of."""

    def apply(self, changes: ChangeBatch) -> tuple[Array, Array]:
        """Count the changes. Returns their ends, and the vertices whose parts are no longer the same."""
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

    def reconfigure(self, settings: Settings) -> None:
        """Change k. A part that is dropped must be the master of no vertex."""
        self.set_parts(settings.k)
        self._settings = settings
        self.mastered = np.pad(self.mastered, (0, settings.k))[: settings.k].copy()

    def elect(self, vertices: Array) -> None:
        """Elect a master for each of these vertices that lacks a valid one. Those on the fewest parts go
        first.
        """
        order = vertices[np.argsort(replica_counts(self.replicas, vertices), kind="stable")]
        _elect(self.replicas, order, self.mastered, self._settings.cap(self.vertex_count))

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
        _restore(self.replicas, self.find_slots(ids, text), masters, own_parts, self.mastered)

    def _masters(self, vertices: Array) -> Array:
        return (self.replicas.fields[vertices, _MASTER] - 1).astype(np.int16)


def elect_masters(replicas: Replicas, vertices: Array, settings: Settings) -> Array:
    """The masters that these vertices would get. It overwrites what an algorithm keeps in the replicas."""
    replicas.fields[:, SCRATCH : 2 * HEAD] = 0
    order = vertices[np.argsort(replica_counts(replicas, vertices), kind="stable")]
    _elect(replicas, order, np.zeros(settings.k, np.int64), settings.cap(len(vertices)))
    return (replicas.fields[vertices, _MASTER] - 1).astype(np.int16)


@inline
def _list_if_absent(replicas: Replicas, ends: Array, part: int, listed: Array, size: int) -> int:
    for vertex in ends:
        if not has_replica(replicas, vertex, part) and not replicas.fields[vertex, _LISTED]:
            replicas.fields[vertex, _LISTED], listed[size] = 1, vertex
            size += 1
    return size


@kernel
def _count(replicas: Replicas, pairs: Array, old: Array, new: Array, changed: Array) -> int:
    """Add all new edges before removing old ones, so that only the commit's net changes are listed."""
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
def _set_master(replicas: Replicas, vertex: int, part: int, mastered: Array) -> None:
    if replicas.fields[vertex, _MASTER]:
        mastered[replicas.fields[vertex, _MASTER] - 1] -= 1
    if part != NOWHERE:
        mastered[part] += 1
    replicas.fields[vertex, _MASTER] = part + 1


@inline
def _best_master(replicas: Replicas, vertex: int, mastered: Array, cap: int) -> int:
    own_part = replicas.fields[vertex, _OWN_PART] - 1
    if own_part != NOWHERE and has_replica(replicas, vertex, own_part):
        return own_part
    best, best_score = NOWHERE, (-1, 0)
    for word in range(words(replicas)):
        bits = replicas.bits[vertex, HEAD + word]
        while bits:
            part = first_part(word, bits)
            score = edges_on(replicas, vertex, part) if mastered[part] < cap else 0, -mastered[part]
            if score > best_score:
                best, best_score = part, score
            bits = without_lowest_bit(bits)
    return best


@kernel
def _elect(replicas: Replicas, vertices: Array, mastered: Array, cap: int) -> None:
    for vertex in vertices:
        master = replicas.fields[vertex, _MASTER] - 1
        if master != NOWHERE and not has_replica(replicas, vertex, master):
            _set_master(replicas, vertex, NOWHERE, mastered)
    for vertex in vertices:
        if not replicas.fields[vertex, _MASTER]:
            _set_master(replicas, vertex, _best_master(replicas, vertex, mastered, cap), mastered)


@kernel
def _restore(replicas: Replicas, vertices: Array, masters: Array, own_parts: Array, mastered: Array) -> None:
    for i in range(len(vertices)):
        if vertices[i] >= 0:
            holds = 0 <= masters[i] < len(mastered) and has_replica(replicas, vertices[i], masters[i])
            _set_master(replicas, vertices[i], masters[i] if holds else NOWHERE, mastered)
            is_part = 0 <= own_parts[i] < len(mastered)
            replicas.fields[vertices[i], _OWN_PART] = own_parts[i] + 1 if is_part else 0


@kernel
def _list_parts(replicas: Replicas, vertices: Array, parts: Array) -> None:
    at = 0
    for vertex in vertices:
        for word in range(words(replicas)):
            bits = replicas.bits[vertex, HEAD + word]
            while bits:
                parts[at] = first_part(word, bits)
                at += 1
                bits = without_lowest_bit(bits)


@kernel
def _release(table: IdTable, vertices: Array) -> None:
    for vertex in vertices:
        table.uses[vertex] = 1
        release_id(table, vertex)
