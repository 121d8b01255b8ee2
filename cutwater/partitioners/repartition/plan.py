"""The planned assignment: a second set of parts and replicas over the same edges, updated as events come.

In the plan's rows `part` is the planned part and `published` is the real one. So the searches run on it
unchanged, and its PENDING_MOVES is what the plan would cost. It shares the real graph's adjacency.
"""

import numpy as np

from cutwater.jit import Array, kernel
from cutwater.partitioners.refinement.migration import move_each
from cutwater.partitioners.refinement.replica_cap import Caps
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.settings import Settings
from cutwater.state.arrays import grown, zeros
from cutwater.state.bitsets import set_bits
from cutwater.state.edges import PENDING_MOVES, TOUCHED
from cutwater.state.graph import Graph, GraphView
from cutwater.state.replicas import (
    COUNTS_TOP,
    DEGREE,
    HEAD,
    REPLICAS,
    SCRATCH,
    SIZES,
    Replicas,
    assign_all,
    edges_on,
    recount,
    reserve_counts,
    unassign_all,
    words,
)

ASSIGN_WORK = 4
"""The work of moving one edge in the plan, in edges read."""


class Plan:
    """A plan for k parts. An edge whose real part is k or higher starts unassigned."""

    def __init__(self, graph: Graph, settings: Settings, cap: int) -> None:
        real, k = graph.view(), settings.k
        self.graph, self.k, self.cap = graph, k, cap
        self.rows = _copy(real.edges.rows, real.edges.slots.top)
        parts = self.rows["part"][: real.edges.slots.top]
        self.rows["published"][: len(parts)] = parts
        parts[parts >= k] = NOWHERE
        self._replicas = _narrowed(real.replicas, k)
        self._tally = np.zeros_like(real.edges.tally)
        self._flags = np.empty(0, np.uint8)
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
        """The plan as a GraphView, which is valid until the real graph next changes."""
        real = self.graph.view()
        self.rows = grown(self.rows, len(real.edges.rows))
        if len(self._flags) < len(self.rows):  # an edge that seems touched already is not listed again
            self._flags = np.full(len(self.rows), TOUCHED, np.uint8)
        bits = grown(self._replicas.bits, len(real.replicas.bits))
        replicas = self._replicas._replace(bits=bits, fields=bits.view(np.int32))
        self._replicas = reserve_counts(replicas, real.edges.slots.taken + self.replica_count)
        edges = real.edges._replace(rows=self.rows, flags=self._flags, tally=self._tally)
        return GraphView(edges, real.adjacency, self._replicas)

    def moving(self) -> Array:
        """The edges that `moves` counts."""
        return np.flatnonzero(_is_moving(self.rows[: self.graph.edges.slots.top])).astype(np.int32)

    def follow_events(self) -> None:
        """Drop the edges that this commit deletes, and make blank rows for those that it adds."""
        top, replicas = self.graph.edges.slots.top, self.view().replicas
        real, touched = self.graph.edges.rows[:top], self.graph.touched
        changed = touched[real["part"][touched] == NOWHERE]
        gone = changed[real["published"][changed] != NOWHERE]
        gone = gone[self.rows["part"][gone] != NOWHERE]
        self._tally[PENDING_MOVES] -= self._count_moving(gone)
        unassign_all(replicas, self.graph.pairs_of(gone), self.rows["part"][gone])
        self.rows[changed] = real[changed]
        self.rows["published"][changed] = NOWHERE

    def sync_remote_replicas(self) -> None:
        """Copy the other shards' present replicas into the plan. This passes over the whole graph."""
        if self.graph.remote_replicas:
            self._replicas = _narrowed(self.graph.view().replicas, self.k)
            edges, replicas = self.moving(), self.view().replicas
            pairs, rows = self.graph.pairs_of(edges), self.rows[edges]
            kept = rows["published"] < self.k
            unassign_all(replicas, pairs[kept], rows["published"][kept])
            assign_all(replicas, pairs, rows["part"].copy())

    def follow_moves(self, edges: Array) -> None:
        """Copy these edges' real parts into the plan, after they have been placed or moved."""
        before = self._count_moving(edges)
        self.rows["published"][edges] = self.graph.edges.rows["part"][edges]
        self._tally[PENDING_MOVES] += self._count_moving(edges) - before

    def assign(self, edges: Array, parts: Array) -> None:
        """Plan these parts for these edges, whatever the cap."""
        others = self.moves - self._count_moving(edges)
        move_each(self.view(), edges, parts)
        self._tally[PENDING_MOVES] = others + self._count_moving(edges)

    def withdraw(self, edges: Array) -> None:
        """Take these edges off their planned parts."""
        self._tally[PENDING_MOVES] -= self._count_moving(edges)
        unassign_all(self.view().replicas, self.graph.pairs_of(edges), self.rows["part"][edges])
        self.rows["part"][edges] = NOWHERE

    def recount_moves(self) -> None:
        self._tally[PENDING_MOVES] = len(self.moving())

    def enforce_cap(self) -> None:
        self._caps.enforce(self.view(), self.cap)

    def _count_moving(self, edges: Array) -> int:
        return int(np.count_nonzero(_is_moving(self.rows[edges])))


def _is_moving(rows: Array) -> Array:
    planned, real = rows["part"], rows["published"]
    return (planned != real) & (planned != NOWHERE) & (real != NOWHERE)


def _copy(array: Array, used: int) -> Array:
    copy = zeros(len(array), array.dtype, *array.shape[1:])
    copy[:used].view(np.uint8)[:] = array[:used].view(np.uint8)
    return copy


def _narrowed(replicas: Replicas, k: int) -> Replicas:
    """Copy the replicas without the parts from k up. A recount would lose the other shards' replicas."""
    bits = _copy(replicas.bits, len(replicas.bits))
    counts = _copy(replicas.counts, replicas.tally[COUNTS_TOP])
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
