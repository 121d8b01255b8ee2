"""`heistream-edge`: Chhabra, Buffered Streaming Edge Partitioning, Heidelberg University 2023.

Vertices are read in batches. The edges from a batch to itself and to earlier ones become the nodes of a model
(`model`), which a multilevel vertex partitioner divides (`multilevel`). No edge ever moves.

The thesis reads an adjacency file. Here a backlog is grouped by vertex first, and after it a commit's new
edges are one batch, in which both ends of an edge may have earlier edges. Their parts are read from the
engine's replicas, so a delete takes effect at once.
"""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.adjacency import count_degrees
from cutwater.partitioners.base import Partitioner, Passes
from cutwater.partitioners.buckets import Buckets, ranges_of
from cutwater.partitioners.heistream.model import LATEST, build_model
from cutwater.partitioners.heistream.multilevel import partition
from cutwater.partitioners.orders import in_stream_order, positions_by, vertex_stream
from cutwater.state.edges import write_parts
from cutwater.state.replicas import assign_all

_EDGES_PER_VERTEX = 32
"""A batch also ends at this many edges per vertex of `--buffer-size`, which bounds its memory."""


class HeiStreamEdge(Partitioner):
    def place_backlog(self, edges: Array, cap: int) -> None:
        slots, ends = in_stream_order(self.graph, self.graph.pairs_of(edges))
        batches = self._batches_of(np.bincount(ends.max(axis=1), minlength=len(slots)))
        starts, order, _ = positions_by(batches[ends.max(axis=1)], batches[-1] + 1)
        scratch = np.zeros(self.graph.ids.slots.top, np.int32)
        for batch in np.split(order, np.unique(starts)[1:-1]):
            write_parts(self.graph.edges, edges[batch], self._place_batch(slots, ends[batch], cap, scratch))

    def place(self, edges: Array, cap: int, budget: float) -> None:
        if len(edges):
            slots, ends = in_stream_order(self.graph, self.graph.pairs_of(edges))
            scratch = np.zeros(self.graph.ids.slots.top, np.int32)
            write_parts(self.graph.edges, edges, self._place_batch(slots, ends, cap, scratch))

    def place_passes(self, passes: Passes) -> Iterator[Array]:
        """Sort the edges into batches on disk, so that any order gives the same result as a backlog."""
        degrees = count_degrees(self.graph, passes())
        slots, places = vertex_stream(self.graph, degrees.is_present)
        to_earlier, scratch = np.zeros(len(slots), np.int64), np.zeros(len(places), np.int32)

        def ends_and_later() -> Iterator[tuple[Array, Array]]:
            return ((ends, np.maximum(*ends.T)) for ends in map(places.take, passes()))

        for _, later in ends_and_later():
            np.add.at(to_earlier, later, 1)
        batches, cap = self._batches_of(to_earlier), self.settings.cap(degrees.edges)
        sizes = np.bincount(batches, to_earlier).astype(np.int64)
        with closing(Buckets(sizes, np.int32, 2)) as edges, closing(Buckets(sizes, np.int16)) as parts:
            for ends, later in ends_and_later():
                edges.scatter(batches[later], ends)
            for batch in np.flatnonzero(sizes).tolist():
                parts.write(batch, self._place_batch(slots, edges.read(batch), cap, scratch))
            for _, later in ends_and_later():
                yield parts.gather(batches[later]).ravel()

    def on_restored(self, pairs: Array, parts: Array) -> None:
        self.graph.replicas.fields[pairs.ravel(), LATEST] = np.repeat(parts, 2)

    def _batches_of(self, to_earlier: Array) -> Array:
        """The batch of each vertex of the stream, given its edges to itself and to earlier ones."""
        size = int(self.settings.options["buffer-size"])
        return ranges_of(to_earlier, _EDGES_PER_VERTEX * size, size)

    def _place_batch(self, slots: Array, ends: Array, cap: int, scratch: Array) -> Array:
        """Place one batch in an adjacency file's order, and return its parts. `ends` index `slots`."""
        graph, earlier, later = self.graph, np.minimum(*ends.T), np.maximum(*ends.T)
        order = np.argsort(earlier.astype(np.int64) << 32 | later, kind="stable")
        pairs, random = slots.take(ends[order]), np.array([self.settings.seed ^ graph.edge_count << 32])
        model = build_model(graph.replicas, pairs, self.settings.options, scratch, random)
        found, parts = (
            partition(model, graph.replicas.loads, cap, random).astype(np.int16),
            np.empty(len(ends), np.int16),
        )
        assign_all(graph.replicas, pairs, found)
        self.on_restored(pairs, found)
        parts[order] = found
        return parts
