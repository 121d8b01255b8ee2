"""Reads an assignment from files, whichever tool wrote them, to be measured or to start a graph from."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cutwater.embedded.measures import measure
from cutwater.errors import CutwaterError, UsageError
from cutwater.graph_io.assignments import Placed, assigned_edges, check_parts, open_assignment
from cutwater.graph_io.options import NO_COLUMN
from cutwater.graph_io.vertex_parts import read_vertex_parts
from cutwater.partitioners.offline.measures import count_triangles, implied_vertex_parts, measure_cut
from cutwater.state.arrays import union
from cutwater.state.vertices import Vertices


class AssignmentFiles:
    """A file of edges with their parts in a column, or a file of the vertices' parts beside it, or both.

    Every part must be below k, if that is given. `once` promises a single pass over the edges.
    """

    def __init__(
        self,
        file: str,
        k: int | None,
        once: bool,
        column: str | None = None,
        vertex_parts: str | None = None,
        bipartite: bool | None = None,
    ) -> None:
        if column == NO_COLUMN and vertex_parts is None:
            raise UsageError("With --part none the parts come from --vertex-parts. Name that file too.")
        if file == vertex_parts == "-":
            raise UsageError("The graph and --vertex-parts cannot both be standard input.")
        self.events, self.table, self.k = open_assignment(file, column, once, bipartite), Vertices(1), k
        self.part_of = None if vertex_parts is None else read_vertex_parts(self.table, vertex_parts, k)
        """The part of each vertex slot of `table`, if a file gives them."""
        self._column, self._vertex_parts = column, vertex_parts

    def edges(self, undirected: bool = False) -> Iterator[Placed]:
        """Yield the edges with their parts. With no column of parts, an edge goes with its key's first id."""
        done = 0
        for inserts, parts in assigned_edges(self.events, self._column):
            if self.part_of is not None:
                firsts = self.table.slots_of(inserts, undirected)[0][:, 0]
                if self.table.ids.slots.top > len(self.part_of):
                    name = self.table.name_at(len(self.part_of))
                    raise CutwaterError(
                        f"{self._vertex_parts} gives the vertex {name!r} no part. Each needs one."
                    )
                parts = self.part_of[firsts] if self._column == NO_COLUMN else parts
            check_parts(parts, self.k, f"{self.events.name} edge", done)
            done += inserts.size
            yield inserts, parts.astype(np.int16)


def evaluate(files: AssignmentFiles, triangles: bool) -> dict[str, Any]:
    """Measure an assignment as it is written, so an edge that is listed twice counts twice."""
    table, part_of = files.table, files.part_of
    if not (columns := [(table.slots_of(inserts, False)[0], parts) for inserts, parts in files.edges()]):
        raise CutwaterError(f"{files.events.name} has no edges, so there is nothing to measure.")
    pairs, parts = map(np.concatenate, zip(*columns, strict=True))
    del columns
    k = files.k or 1 + int(max(parts.max(), 0 if part_of is None else part_of.max()))
    if part_of is None:
        part_of = implied_vertex_parts(pairs, parts, table.ids.slots.top, k)
    # Replicas are counted by sorting, since the engine's table would take k bits for each vertex.
    replicas = np.bincount(union(pairs.astype(np.int64) * k + parts[:, None]) % k, minlength=k)
    found = measure(
        np.bincount(parts, minlength=k), replicas, int(np.count_nonzero(np.bincount(pairs.ravel())))
    )
    found |= measure_cut(pairs, part_of, k)._asdict()
    return found | count_triangles(pairs, parts)._asdict() if triangles else found
