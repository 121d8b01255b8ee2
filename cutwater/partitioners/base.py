"""What the engine asks of an algorithm."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from cutwater.jit import Array
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.replica_deltas import ReplicaDeltas
from cutwater.schemas.settings import Settings
from cutwater.state.edges import write_parts
from cutwater.state.graph import CHUNK, Graph

Passes = Callable[[], Iterable[Array]]
"""Starts a pass over the same edges, as chunks of int32[n, 2] vertex slots."""


class Partitioner:
    """An algorithm at work on one graph. Edges are given as int32 slots, and their ends as int32[n, 2]."""

    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.graph = graph
        self.settings = settings

    def place(self, edges: Array, cap: int, budget: float) -> None:
        """Put a commit's new edges on parts. `budget` is how many published edges may move by choice."""
        raise NotImplementedError

    def place_backlog(self, edges: Array, cap: int) -> None:
        """Put the first edges of an empty graph on parts, with leave to pass over them more than once."""
        self.place(edges, cap, 0)

    def join_backlog(self, edges: Array, cap: int) -> None:
        """Put a shard's first edges on parts, where other shards have placed theirs."""
        self.place(edges, cap, 0)

    def refine_backlog(self, cap: int) -> None:
        """Improve a shard's backlog, which is not yet published, now that the other shards' are heard of."""

    def apply_deltas(self, vertices: Array, deltas: ReplicaDeltas) -> None:
        """Another shard's hints have just been counted in. `vertices` are their slots."""

    def on_removed(self, pairs: Array) -> None:
        """These edges have just been taken off their parts."""

    def on_restored(self, pairs: Array, parts: Array) -> None:
        """Recovery has just put these edges on these parts."""

    def improve(self, cap: int, budget: float) -> bool:
        """Do a bounded step of idle work, and say whether another could gain more."""
        return False

    def polish(self, cap: int) -> Iterator[float]:
        """Improve the graph at any cost in moves until the gains run out. Yields the share that is done."""
        return iter(())

    def vertex_parts(self, vertices: Array) -> Array:
        """The part of each of these vertex slots. NOWHERE unless the algorithm places vertices."""
        return np.full(len(vertices), NOWHERE, np.int16)

    def restore_vertex_parts(self, vertices: Array, parts: Array) -> None:
        """Recovery has read that these vertices were placed on these parts."""

    def arrays(self) -> dict[str, Array]:
        """Copies of the state that a checkpoint should hold. `on_restored` must be able to do without it."""
        return {}

    def load(self, arrays: Mapping[str, Array]) -> None:
        """Take back what `arrays` gave."""


class Streaming(Partitioner):
    """An algorithm that needs only the vertices' state, and so also runs with no edge table."""

    def place_pairs(self, pairs: Array, cap: int, parts: Array) -> None:
        """Count each edge on the part that is chosen for it, and fill `parts`."""
        raise NotImplementedError

    def place_passes(self, passes: Passes) -> Iterator[Array]:
        """Place a whole stream, and yield the parts of each chunk of each pass that places edges.

        An edge has a part in exactly one such pass, and NOWHERE in the others. A pass may be read one
        chunk ahead of what is yielded.
        """
        for pairs in passes():
            parts = np.empty(len(pairs), np.int16)
            self.place_pairs(pairs, self.settings.cap(self.graph.edge_count + len(pairs)), parts)
            yield parts

    def place(self, edges: Array, cap: int, budget: float) -> None:
        parts = np.empty(len(edges), np.int16)
        self.place_pairs(self.graph.pairs_of(edges), cap, parts)
        write_parts(self.graph.edges, edges, parts)

    def place_backlog(self, edges: Array, cap: int) -> None:
        place_in_passes(self.graph, edges, self.place_passes)


def place_in_passes(graph: Graph, edges: Array, place_passes: Callable[[Passes], Iterator[Array]]) -> None:
    """Run an out-of-core method over edges of the table."""
    chunks = [edges[start : start + CHUNK] for start in range(0, len(edges), CHUNK)]
    for i, parts in enumerate(place_passes(lambda: map(graph.pairs_of, chunks))):
        write_parts(graph.edges, chunks[i % len(chunks)], parts)
