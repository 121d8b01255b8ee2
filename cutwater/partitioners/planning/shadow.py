"""A draft's assignment: a second set of parts and replicas over the same edges, updated as events come.

In its rows `part` is the planned part and `published` is the real one. So the searches run on it
unchanged, and its PENDING_MOVES is what the draft would cost. It shares the real graph's adjacency.
"""

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array, kernel, natural, prefetch
from cutwater.partitioners.refinement.migration import move_each
from cutwater.partitioners.refinement.replica_cap import Caps
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.settings import Settings
from cutwater.state.arrays import AHEAD, copied, grown, zeros
from cutwater.state.bitsets import set_bits
from cutwater.state.edges import PENDING_MOVES, ROW, is_moving
from cutwater.state.graph import Graph, GraphView
from cutwater.state.replicas import (
    COUNTS_TOP,
    DEGREE,
    HEAD,
    REPLICAS,
    SCRATCH,
    SIZES,
    Replicas,
    add_edges,
    assign_all,
    edges_on,
    no_replicas,
    recount,
    reserve_counts,
    reserve_vertices,
    unassign_all,
    words,
)

ASSIGN_WORK = 12
"""The work of moving one edge in a draft, in links read."""


class Shadow:
    """The parts of a draft for k parts. An edge whose real part is k or higher starts unassigned."""

    def __init__(self, graph: Graph, settings: Settings, cap: int, rows: Array | None = None) -> None:
        real, k = graph.view(), settings.k
        self.graph, self.k, self.cap = graph, k, cap
        size, top = len(real.edges.rows), real.edges.slots.top
        self.rows = rows if rows is not None and len(rows) >= size else zeros(size, ROW)
        on_all_cores(lambda own: _copy_rows(real.edges.rows[own], k, self.rows[own]), ranges(top, top // 4))
        self._replicas, self._is_joint = _narrowed(real.replicas, k), False
        self._tally = np.zeros_like(real.edges.tally)
        self._caps = Caps(settings)

    @property
    def loads(self) -> Array:
        return self._replicas.loads

    @property
    def replica_count(self) -> int:
        return int(self._replicas.tally[REPLICAS])

    @property
    def moves(self) -> int:
        """How many edges are planned for another part than their real one."""
        return int(self._tally[PENDING_MOVES])

    def view(self) -> GraphView:
        """The draft as a GraphView, which is valid until the real graph next changes."""
        real = self.graph.view()
        self.rows = grown(self.rows, len(real.edges.rows))
        bits = grown(self._replicas.bits, len(real.replicas.bits))
        replicas = self._replicas._replace(bits=bits, fields=bits.view(np.int32))
        self._replicas = reserve_counts(replicas, real.edges.slots.taken + self.replica_count)
        edges = real.edges._replace(rows=self.rows, flags=real.edges.flags[:0], tally=self._tally)
        return GraphView(edges, real.adjacency, self._replicas)

    def moving(self) -> Array:
        """The edges that `moves` counts."""
        edges = np.empty(self.moves + 1, np.int32)
        _list_moving(self.rows[: self.graph.edges.slots.top], edges)
        return edges[:-1]

    def follow_events(self) -> None:
        """Drop the edges that this commit deletes, and make blank rows for those that it adds."""
        top, replicas = self.graph.edges.slots.top, self.view().replicas
        real, touched = self.graph.edges.rows[:top], self.graph.touched
        changed = touched[real["part"][touched] == NOWHERE]
        gone = changed[real["published"][changed] != NOWHERE]
        gone = gone[self.rows["part"][gone] != NOWHERE]
        self._tally[PENDING_MOVES] -= _count_moving(self.rows, gone)
        unassign_all(replicas, self.graph.pairs_of(gone), self.rows["part"][gone])
        self.rows[changed] = real[changed]
        self.rows["published"][changed] = NOWHERE

    def sync_remote_replicas(self) -> None:
        """Copy the other shards' present replicas into the draft. This passes over the whole graph."""
        if self.graph.remote_replicas and not self._is_joint:
            self._replicas = _narrowed(self.graph.view().replicas, self.k)
            edges, replicas = self.moving(), self.view().replicas
            pairs, rows = self.graph.pairs_of(edges), self.rows[edges]
            kept = rows["published"] < self.k
            unassign_all(replicas, pairs[kept], rows["published"][kept])
            assign_all(replicas, pairs, rows["part"].copy())

    def expect(self, vertices: Array, parts: Array, edges: Array) -> None:
        """Count these replicas of a joint plan, from now on, in place of the other shards' present ones."""
        replicas = reserve_vertices(no_replicas(self.k), len(self._replicas.bits))
        self._replicas, self._is_joint = reserve_counts(replicas, len(vertices) + self.graph.edge_count), True
        _add_replicas(self._replicas, vertices, parts, edges)
        for own in self.graph.placed():
            assign_all(self._replicas, self.graph.pairs_of(own), self.rows["part"][own])

    def follow_moves(self, edges: Array) -> None:
        """Copy these edges' real parts into the draft, after they have been placed or moved."""
        self._tally[PENDING_MOVES] += _follow(self.rows, self.graph.edges.rows, edges)

    def assign(self, edges: Array, parts: Array) -> None:
        """Plan these parts for these edges, whatever the cap."""
        others = self.moves - _count_moving(self.rows, edges)
        move_each(self.view(), edges, parts)
        self._tally[PENDING_MOVES] = others + _count_moving(self.rows, edges)

    def enforce_cap(self) -> None:
        self._caps.enforce(self.view(), self.cap)


@kernel
def _add_replicas(replicas: Replicas, vertices: Array, parts: Array, edges: Array) -> None:
    for i, vertex in enumerate(vertices):
        prefetch(replicas.bits, vertices[min(i + AHEAD, len(vertices) - 1)])
        add_edges(replicas, vertex, parts[i], edges[i])


@kernel
def _list_moving(rows: Array, edges: Array) -> None:
    size = 0
    for edge, row in enumerate(rows):
        edges[natural(size)] = edge
        size = min(size + is_moving(row), len(edges) - 1)


@kernel
def _count_moving(rows: Array, edges: Array) -> int:
    count = 0
    for edge in edges:
        count += is_moving(rows[natural(edge)])
    return count


@kernel
def _follow(rows: Array, real: Array, edges: Array) -> int:
    """Copy these edges' real parts, and return how many more edges are then moving."""
    more = 0
    for i, edge in enumerate(edges):
        prefetch(rows, edges[min(i + AHEAD, len(edges) - 1)])
        prefetch(real, edges[min(i + AHEAD, len(edges) - 1)])
        row = rows[natural(edge)]
        more -= is_moving(row)
        row.published = real[natural(edge)].part
        more += is_moving(row)
    return more


@kernel
def _copy_rows(real: Array, k: int, rows: Array) -> None:
    for edge in range(len(real)):
        row, part = rows[edge], real[edge].part
        row.src, row.dst, row.published = real[edge].src, real[edge].dst, part
        row.part = part if part < k else NOWHERE


def _narrowed(replicas: Replicas, k: int) -> Replicas:
    """Copy the replicas without the parts from k up. A recount would lose the other shards' replicas."""
    bits = copied(replicas.bits)
    counts = copied(replicas.counts, replicas.tally[COUNTS_TOP])
    loads, tally = replicas.loads[:k].copy(), replicas.tally[: SIZES + k].copy()
    copy = Replicas(bits, bits.view(np.int32), counts, loads, tally)
    copy.fields[:, SCRATCH : 2 * HEAD] = 0
    if k < len(replicas.loads):
        _drop_parts(replicas, copy)
    recount(copy)
    return copy


@kernel
def _drop_parts(wide: Replicas, narrow: Replicas) -> None:
    """Clear the dropped parts' bits and degrees. The other counts stay put, as they are in part order."""
    k = len(narrow.loads)
    for vertex in range(len(wide.bits)):
        for word in range(k >> 6, words(wide)):
            bits = wide.bits[vertex, HEAD + word] & -1 << max(k - 64 * word, 0)
            narrow.bits[vertex, HEAD + word] ^= bits
            for part in set_bits(word, bits):
                narrow.fields[vertex, DEGREE] -= edges_on(wide, vertex, part)
