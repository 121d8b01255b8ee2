"""`triparts`: Bhoot, Khare, Agarwal, Jaiswal and Simmhan, TriParts, PVLDB 2025.

Each edge goes, by a cascade of rules (`leader`), to a part on which its ends are already in triangles, or
have a high degree, or may be present. Those three maps (`maps`) lag behind the parts, and catch up at a sync.

Departures:
- The leader and its workers are one process, and a sync reads the whole edge table. So syncs grow rarer as
  the graph grows, which keeps nearly as many triangles as the paper's ten for two fifths of the work.
- The paper knows the number of edges beforehand. Here it is the number at the end of the backlog or commit.
- The paper has no deletes. A delete takes its ends out of the triangle and high-degree maps of the parts
  that they have left. It also counts towards the next sync, which makes the Bloom filters afresh.
"""

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.base import Partitioner
from cutwater.partitioners.triparts.leader import place_edges
from cutwater.partitioners.triparts.maps import (
    drop_absent,
    enter_replicas,
    map_triangles,
    no_maps,
    reserve_maps,
    with_new_filters,
)
from cutwater.schemas.records.replica_deltas import ReplicaDeltas
from cutwater.schemas.settings import Settings
from cutwater.state.edges import write_parts
from cutwater.state.graph import Graph
from cutwater.state.replicas import mark_loads

SYNCS = 10
"""At least 1 / SYNCS of the edges come between two syncs of the maps, as in the paper."""

GROWTH = 0.5
"""Between two syncs the graph also grows by at least this share."""

HIGH_DEGREE = 2.0
"""The paper's η: a vertex is high on a part where its degree is over this many times the graph's mean."""


class TriParts(Partitioner):
    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        variant = str(settings.options["variant"])
        self._keeps_triangles = "T" in variant
        # The leader's mean degree counts this shard's edges alone.
        self._high_degree = HIGH_DEGREE * settings.shards if "H" in variant else 0.0
        self.maps = no_maps(settings.k)
        self._until_sync = 0
        self._lost_edges = False

    def place(self, edges: Array, cap: int, budget: float) -> None:
        graph, keys = self.graph, self.graph.ids.keys[: self.graph.ids.slots.top]
        least_interval = (graph.edge_count + len(edges)) // SYNCS + 1
        self.maps = reserve_maps(self.maps, graph)
        if self._high_degree:
            graph.need_counts()
        mark_loads(graph.replicas)
        while len(edges):
            if self._until_sync <= 0:
                self.sync(max(least_interval, int(GROWTH * graph.edge_count)))
            now, edges = edges[: self._until_sync], edges[self._until_sync :]
            parts = np.empty(len(now), np.int16)
            place_edges(graph.replicas, self.maps, keys, graph.pairs_of(now), self._high_degree, cap, parts)
            write_parts(graph.edges, now, parts)
            self._until_sync -= len(now)

    def sync(self, interval: int) -> None:
        """Rebuild the maps from the graph, with room for `interval` more events."""
        self.maps = with_new_filters(self.maps, self.graph, interval)
        if self._keeps_triangles:
            map_triangles(self.maps, self.graph, afresh=self._lost_edges)
        self.maps.mean_degree[0] = -np.inf  # so the next edge has the high-degree map made again
        self._until_sync, self._lost_edges = interval, False

    def apply_deltas(self, vertices: Array, deltas: ReplicaDeltas) -> None:
        """Add other shards' replicas to the filters and the high-degree map. Their triangles are unknown."""
        self.maps = reserve_maps(self.maps, self.graph)
        enter_replicas(self.maps.filters, self.graph.replicas, self.graph.ids.keys, vertices)
        drop_absent(self.maps, self.graph.replicas, vertices)
        self._until_sync -= int(np.count_nonzero(deltas.edges > 0)) // self.settings.shards

    def on_removed(self, pairs: Array) -> None:
        if len(pairs):
            self.maps = reserve_maps(self.maps, self.graph)
            drop_absent(self.maps, self.graph.replicas, pairs.ravel())
            self._until_sync -= len(pairs)
            self._lost_edges = True

    def on_restored(self, pairs: Array, parts: Array) -> None:
        self._until_sync = 0
