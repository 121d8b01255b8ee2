"""The algorithms that place vertices: `cuttana`, `fennel` and `ldg`. An edge goes with its key's first id.

- CUTTANA: Hajidehi, Sridhar and Seltzer, PVLDB 2024. A scored buffer orders the stream (`buffer`), Fennel
  places it (`scores`), and sub-partitions are traded afterwards (`trades`).
- Fennel: Tsourakakis, Gkantsidis, Radunovic and Vojnovic, WSDM 2014.
- LDG: Stanton and Kliot, KDD 2012.

The papers partition a graph once. Here that is the backlog. A vertex that comes later is placed by the same
score, on the edges of its first commit, and keeps its part until its last edge is deleted.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.adjacency import Lists, count_degrees, neighbourhoods, without_loops
from cutwater.partitioners.base import Partitioner, Passes
from cutwater.partitioners.offline.measures import CutMeasures, cut_of_lists
from cutwater.partitioners.orders import in_stream_order, vertex_stream
from cutwater.partitioners.stored_lists import lists_on_disk
from cutwater.partitioners.vertex_placing.buffer import buffered_order
from cutwater.partitioners.vertex_placing.scores import Score, fennel_slope, place_vertices
from cutwater.partitioners.vertex_placing.trades import trade_sub_partitions
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.settings import Settings
from cutwater.state.edges import write_parts
from cutwater.state.graph import Graph
from cutwater.state.replicas import DEGREE, SCRATCH, assign_all

_PART = SCRATCH
"""The field of a vertex's row with its part plus one, or zero while it has none."""


class Fennel(Partitioner):
    linear = False
    """Whether to score as LDG does."""
    hybrid = False
    """Whether the penalty counts both vertices and edges, or only what is balanced."""

    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        self._sizes = np.zeros((settings.k, 2), np.int64)  # each part's vertices, and their total degree
        self._recovered = False
        self.measured: CutMeasures | None = None
        """The cut measured during `place_passes`, which keeps no edges to measure it by later."""

    def vertex_parts(self, vertices: Array) -> Array:
        if self._recovered:
            self._recount()
        return (self.graph.replicas.fields[vertices, _PART] - 1).astype(np.int16)

    def restore_vertex_parts(self, vertices: Array, parts: Array) -> None:
        self.graph.replicas.fields[vertices, _PART] = parts + 1
        self._recovered = True

    def _known_parts(self) -> Array:
        return self.graph.replicas.fields[: self.graph.ids.slots.top, _PART] - 1

    def place(self, edges: Array, cap: int, budget: float) -> None:
        self._place(edges, backlog=False)

    def place_backlog(self, edges: Array, cap: int) -> None:
        self._place(edges, backlog=True)

    def place_passes(self, passes: Passes) -> Iterator[Array]:
        """Sort the edges into lists on disk, so that any order gives the same result as a backlog."""
        graph, degrees = self.graph, count_degrees(self.graph, passes())
        slots, places = vertex_stream(graph, degrees.is_present)
        part_of = np.full(len(slots), NOWHERE, np.int32)
        with lists_on_disk(lambda: map(places.take, passes()), degrees.total[slots]) as neighbours:
            if len(slots):
                self._partition(neighbours, self._score(len(slots), int(neighbours.starts[-1])), part_of)
            self.measured = cut_of_lists(neighbours, degrees.edges, part_of, self.settings.k)
        graph.replicas.fields[slots, _PART] = part_of + 1
        for pairs in passes():
            assign_all(graph.replicas, pairs, parts := self.vertex_parts(pairs[:, 0]))
            yield parts

    def _place(self, edges: Array, backlog: bool) -> None:
        if self._recovered:
            self._recount()
        pairs = self.graph.pairs_of(edges)
        self._place_ends(pairs, backlog)
        parts = (self.graph.replicas.fields[pairs[:, 0], _PART] - 1).astype(np.int16)
        assign_all(self.graph.replicas, pairs, parts)
        write_parts(self.graph.edges, edges, parts)

    def _place_ends(self, pairs: Array, backlog: bool) -> None:
        """Count these edges in the sizes, and give a part to each end that has none."""
        if not len(pairs):
            return
        fields = self.graph.replicas.fields
        slots, ends = in_stream_order(self.graph, pairs)
        neighbours, part_of = neighbourhoods(ends, len(slots)), fields[slots, _PART] - 1
        degrees, new = np.diff(neighbours.starts), part_of == NOWHERE
        np.add.at(self._sizes[:, 1], part_of[~new], degrees[~new])
        vertices, volume = self._sizes.sum(axis=0)
        score = self._score(int(vertices + new.sum()), int(volume + degrees[new].sum()))
        if backlog:
            self._partition(neighbours, score, part_of)
        else:
            place_vertices(neighbours, np.flatnonzero(new), score, self._sizes, part_of)
        fields[slots, _PART] = part_of + 1

    def _partition(self, neighbours: Lists, score: Score, part_of: Array) -> None:
        place_vertices(neighbours, np.arange(len(part_of)), score, self._sizes, part_of)

    def _score(self, vertices: int, volume: int) -> Score:
        by_edges = self.settings.options["balance"] == "edges"
        edge_share = 0.5 if self.hybrid else float(by_edges)
        return Score(
            linear=self.linear,
            balanced=int(by_edges),
            cap=self.settings.cap(volume if by_edges else vertices),
            per_vertex=1 - edge_share,
            per_degree=edge_share * vertices / max(volume, 1),
            slope=fennel_slope(vertices, volume, self.settings.k),
        )

    def on_removed(self, pairs: Array) -> None:
        fields = self.graph.replicas.fields
        gone = np.unique(pairs[fields[pairs, DEGREE] == 0])
        if not self._recovered:
            np.subtract.at(self._sizes[:, 0], fields[gone, _PART] - 1, 1)
            np.subtract.at(self._sizes[:, 1], fields[without_loops(pairs).ravel(), _PART] - 1, 1)
        fields[gone, _PART] = 0

    def on_restored(self, pairs: Array, parts: Array) -> None:
        self.restore_vertex_parts(pairs[:, 0], parts)

    def _recount(self) -> None:
        """Recount the parts' sizes after recovery, and place any vertex whose part is unknown.

        No edge reveals the part of a vertex that is only ever a second id. Placing it again moves no edge.
        """
        graph, part_of, k = self.graph, self._known_parts(), self.settings.k
        self._sizes[:, 0], self._sizes[:, 1] = np.bincount(part_of[part_of != NOWHERE], minlength=k), 0
        unsettled = [np.empty((0, 2), np.int32)]
        for pairs in map(graph.pairs_of, graph.placed()):
            known = part_of[pairs[:, 1]] != NOWHERE
            self._sizes[:, 1] += np.bincount(part_of[without_loops(pairs[known]).ravel()], minlength=k)
            unsettled.append(pairs[~known])
        self._place_ends(np.concatenate(unsettled), backlog=False)
        self._recovered = False

    def arrays(self) -> dict[str, Array]:
        return {"homes": self._known_parts().astype(np.int16)}

    def load(self, arrays: Mapping[str, Array]) -> None:
        self.restore_vertex_parts(np.arange(len(arrays["homes"])), arrays["homes"])


class Ldg(Fennel):
    linear = True


class Cuttana(Fennel):
    hybrid = True

    def _partition(self, neighbours: Lists, score: Score, part_of: Array) -> None:
        options = self.settings.options
        order = buffered_order(neighbours, int(options["queue-size"]), int(options["max-buffered-degree"]))
        place_vertices(neighbours, order, score, self._sizes, part_of)
        trade_sub_partitions(neighbours, order, score, int(options["sub-partitions"]), self._sizes, part_of)
