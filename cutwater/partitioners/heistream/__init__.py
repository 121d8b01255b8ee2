"""`heistream-edge`: Chhabra, Buffered Streaming Edge Partitioning, Heidelberg University 2023.

Vertices are read in batches. The edges from a batch to itself and to earlier ones become the nodes of a model
(`model`), which a multilevel vertex partitioner divides (`multilevel`). No edge ever moves.

The thesis reads an adjacency file. Here a backlog is grouped by vertex first, and after it a commit's new
edges are one batch, in which both ends of an edge may have earlier edges. Their parts are read from the
engine's replicas, so a delete takes effect at once.
"""

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.base import Partitioner
from cutwater.partitioners.heistream.model import LATEST, build_model
from cutwater.partitioners.heistream.multilevel import partition
from cutwater.partitioners.neighbourhoods import Groups, grouped, in_stream_order, positions_by
from cutwater.state.edges import write_parts
from cutwater.state.replicas import assign_all


class HeiStreamEdge(Partitioner):
    def place_backlog(self, edges: Array, cap: int) -> None:
        self._place_batches(edges, cap, int(self.settings.options["buffer-size"]))

    def place(self, edges: Array, cap: int, budget: float) -> None:
        if len(edges):
            self._place_batches(edges, cap, 2 * len(edges))

    def on_restored(self, pairs: Array, parts: Array) -> None:
        self.graph.replicas.fields[pairs.ravel(), LATEST] = np.repeat(parts, 2)

    def _place_batches(self, edges: Array, cap: int, batch_size: int) -> None:
        graph, options = self.graph, self.settings.options
        slots, ends = in_stream_order(graph, graph.pairs_of(edges))
        starts, order = _in_batches(ends, len(slots), min(batch_size, len(slots)))
        scratch = np.zeros(graph.ids.slots.top, np.int32)
        for batch in np.split(edges[order], np.unique(starts)[1:-1]):
            pairs = graph.pairs_of(batch)
            random = np.array([self.settings.seed ^ graph.edge_count << 32])
            model = build_model(graph.replicas, pairs, options, scratch, random)
            parts = partition(model, graph.replicas.loads, cap, random).astype(np.int16)
            assign_all(graph.replicas, pairs, parts)
            write_parts(graph.edges, batch, parts)
            self.on_restored(pairs, parts)


def _in_batches(ends: Array, vertices: int, batch_size: int) -> Groups:
    """The edges by the batch of their later end, and within it in the order of an adjacency file."""
    earlier, later = np.minimum(ends[:, 0], ends[:, 1]), np.maximum(ends[:, 0], ends[:, 1])
    order = positions_by(later, vertices).members
    order = grouped(earlier[order], order, vertices).members
    return grouped(later[order] // batch_size, order, vertices // batch_size + 1)
