"""The bookkeeping of `edge-cut`: a part for each vertex, which follows events, moves and recovery."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array
from cutwater.partitioners.edge_cut.draft import VertexDraft
from cutwater.partitioners.edge_cut.limits import Limits, limits_of
from cutwater.partitioners.edge_cut.local import placing_moves
from cutwater.partitioners.edge_cut.vertex_parts import (
    Counts,
    VertexParts,
    count_edges,
    count_rows,
    counted,
    follow_first_ids,
    load_edges,
    move_vertices,
    no_vertex_parts,
    take_changed,
)
from cutwater.partitioners.planning.planner import Planner
from cutwater.partitioners.refinement.migration import move_each
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.records.commits import Cut
from cutwater.schemas.settings import Settings
from cutwater.state.arrays import grown, zeros
from cutwater.state.edges import write_parts
from cutwater.state.graph import Graph
from cutwater.state.replicas import DEGREE, assign_all


class Placement(Planner[VertexDraft]):
    """Holds each vertex's real part, and its planned part while a plan is being published."""

    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        self._counts = Counts(*(zeros(0, np.int32) for _ in Counts._fields))
        self._real = no_vertex_parts(len(graph.replicas.loads))
        self._moved = zeros(0, np.bool_)
        self._removed = np.empty((0, 2), np.int32)
        self._is_counted = True
        # A crash between partial commits leaves a vertex's edges on two parts.
        self._may_have_misplaced_edges = False

    @property
    def cut(self) -> Cut:
        self._count()
        k, (vertices, degrees) = len(self._real.loads) - 1, self._real.loads.T.tolist()
        return Cut(self._real.cut, *(max(each) * k / max(sum(each), 1) for each in (vertices, degrees)))

    def vertex_parts(self, vertices: Array) -> Array:
        self._count()
        return self._real.where[vertices]

    def take_moved_vertices(self) -> Array:
        moved = np.flatnonzero(self._moved).astype(np.int32)
        self._moved[moved] = False
        return moved[self._real.where[moved] != NOWHERE]

    def restore_vertex_parts(self, vertices: Array, parts: Array) -> None:
        self._reserve()
        self._real.where[vertices] = parts
        self._is_counted, self._may_have_misplaced_edges = False, True

    def on_restored(self, pairs: Array, parts: Array) -> None:
        self.restore_vertex_parts(pairs[:, 0], parts)

    def arrays(self) -> dict[str, Array]:
        return {"homes": self._real.where[: self.graph.ids.slots.top].copy()}

    def load(self, arrays: Mapping[str, Array]) -> None:
        self.restore_vertex_parts(np.arange(len(arrays["homes"])), arrays["homes"])

    def on_removed(self, pairs: Array) -> None:
        self._reserve()
        gone, self._removed = np.unique(pairs[self.graph.replicas.fields[pairs, DEGREE] == 0]), pairs
        if self._is_counted:
            count_edges(self._counts, pairs, -1)
        for parts in self._layers:
            if self._is_counted:
                load_edges(parts, pairs, -1)
                np.subtract.at(parts.loads[:, 0], parts.where[gone], 1)
            parts.where[gone] = NOWHERE

    def _add(self, edges: Array) -> Array:
        """Count new edges. Returns the vertices that have no part yet, or many of whose edges changed."""
        pairs = self.graph.pairs_of(edges)
        parts = np.maximum(self._real.where[pairs[:, 0]], 0)  # those of a vertex that has none wait on part 0
        assign_all(self.graph.replicas, pairs, parts)
        write_parts(self.graph.edges, edges, parts)
        count_edges(self._counts, pairs, 1)
        ends = np.concatenate([pairs, self._removed]).ravel()
        changed = ends[: take_changed(self.graph.replicas, self._counts, ends)]
        self._removed = pairs[:0]
        for parts in self._layers:
            parts.loads[NOWHERE, 0] += np.count_nonzero(parts.where[changed] == NOWHERE)
            load_edges(parts, pairs, 1)
        return changed

    def _move(self, parts: VertexParts, vertices: Array, targets: Array) -> None:
        if is_real := parts is self._real:
            self._moved[vertices] = True
        move_vertices(self.graph.view(), self._counts, parts, vertices, targets, is_real)

    @property
    def _layers(self) -> list[VertexParts]:
        return [self._real, self._draft.planned] if self._draft else [self._real]

    @property
    def _limits(self) -> Limits:
        return limits_of(self.settings, len(self._real.loads) - 1, *self._real.loads.sum(axis=0).tolist())

    def _reserve(self) -> None:
        if (slots := len(self.graph.replicas.bits)) > len(self._real.where):
            self._counts = Counts(*(grown(column, slots) for column in self._counts))
            self._moved, self._real = grown(self._moved, slots), self._real.grown(slots)
            if self._draft:
                self._draft.planned = self._draft.planned.grown(slots)

    def _count(self) -> None:
        """Recount after recovery, and place any vertex whose part is unknown.

        No edge reveals the part of a vertex that is only ever a second id. Placing it again moves no edge.
        """
        self._reserve()
        if self._is_counted:
            return
        graph, present, self._is_counted = self.graph, self.graph.present, True
        self._count_rows(only_placed=True)
        self._real = counted(graph, self._counts, self._real.where, present)
        if len(unknown := present[self._real.where[present] == NOWHERE]):
            targets = placing_moves(graph.view(), self._counts, self._real, unknown, self._limits)
            self._move(self._real, unknown, targets)

    def _count_rows(self, only_placed: bool = False) -> None:
        self._reserve()
        for column in self._counts:
            column[:] = 0
        on_all_cores(
            partial(count_rows, self.graph.rows, only_placed, self._counts), ranges(2, len(self.graph.rows))
        )
        self._counts.degrees[:] = self._counts.firsts + self._counts.changes
        self._counts.changes[:] = 0

    def _assign_backlog(self, homes: Array) -> None:
        """Give the vertices of an unplaced graph, whose rows are counted, these parts."""
        graph, where = self.graph, self._real.where
        where[: len(homes)] = homes
        on_all_cores(
            lambda own: follow_first_ids(graph.rows[own], where), ranges(len(graph.rows), len(graph.rows))
        )
        graph.assign_rows()
        self._real = counted(graph, self._counts, where, graph.present)

    def _prepare(self) -> None:
        """Make the counts and the edges agree with the vertices' parts. Edges may move."""
        self._count()
        for edges in self.graph.placed() if self._may_have_misplaced_edges else ():
            parts = self._real.where[self.graph.edges.rows["src"][edges]]
            misplaced = parts != self.graph.edges.rows["part"][edges]
            move_each(self.graph.view(), edges[misplaced], parts[misplaced])
        self._may_have_misplaced_edges = False
