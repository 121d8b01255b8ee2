"""The interface between the engine and an algorithm. Every method runs on the engine's one thread."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np

from cutwater.jit import Array
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.records.commits import Cut
from cutwater.schemas.records.replica_deltas import ReplicaDeltas
from cutwater.schemas.settings import Settings
from cutwater.state.edges import write_parts
from cutwater.state.graph import CHUNK, Graph

Passes = Callable[[], Iterable[Array]]
"""A function that starts a new pass over the same edges, as chunks of int32[n, 2] vertex slots."""


class Partitioner:
    """An algorithm at work on one graph. Only `place` is required; the other hooks do nothing by default.

    Edges are given as int32 slots of the edge table, and pairs as int32[n, 2] slots of their ends.
    """

    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.graph = graph
        self.settings = settings
        self.spare_bytes = np.inf
        """The memory that is free for optional work, such as a multilevel plan. The agent updates it."""

    def place(self, edges: Array, cap: int, budget: float) -> None:
        """Assign a commit's new edges to parts. `budget` is how many published edges may move by choice."""
        raise NotImplementedError

    def place_backlog(self, edges: Array, cap: int) -> None:
        """Assign the first edges of an empty graph. It may pass over them more than once."""
        self.place(edges, cap, 0)

    def place_passes(self, passes: Passes) -> Iterator[Array]:
        """Place a whole stream with no edge table. Yield the parts of each chunk of each pass that places.

        An edge has a part in exactly one such pass, and NOWHERE in the others. Each yield is for the chunk
        that was read last. Only an algorithm that is `out_of_core` has this.
        """
        raise NotImplementedError

    def join_backlog(self, edges: Array, cap: int) -> None:
        """Assign a shard's first edges, after other shards have assigned theirs."""
        self.place(edges, cap, 0)

    def refine_backlog(self, cap: int) -> None:
        """Improve a shard's unpublished backlog, after the other shards' deltas were applied."""

    def follow(self, planned: ReplicaDeltas | None) -> None:
        """Begin to move a shard's edges to the replicas of a joint plan. None means that no plan paid."""

    def apply_deltas(self, vertices: Array, deltas: ReplicaDeltas) -> None:
        """Called after another shard's replica deltas are counted in. `vertices` are their slots."""

    def on_removed(self, pairs: Array) -> None:
        """Called after deleted edges are taken off their parts."""

    def on_restored(self, pairs: Array, parts: Array) -> None:
        """Called after recovery has put these edges on these parts."""

    @property
    def is_planning(self) -> bool:
        """Whether a plan is being made or drafted. That takes the spare cores and much memory."""
        return False

    @property
    def is_migrating(self) -> bool:
        """Whether a plan's moves are partly published. `improve` publishes more of them."""
        return False

    def improve(self, cap: int, budget: float) -> bool:
        """Do a bounded step of idle work, and say whether another could gain more."""
        return False

    def polish(self, cap: int) -> Iterator[float]:
        """Improve the graph at any cost in moves until the gains run out. Yields the share that is done."""
        return iter(())

    def vertex_parts(self, vertices: Array) -> Array:
        """The part of each of these vertex slots. NOWHERE unless the algorithm places vertices."""
        return np.full(len(vertices), NOWHERE, np.int16)

    def take_moved_vertices(self) -> Array:
        """The slots of the vertices whose part may have changed since the last call, though no edge moved."""
        return np.empty(0, np.int32)

    @property
    def cut(self) -> Cut | None:
        """The edge cut and balance of the vertex partition, or None if the algorithm does not track them."""
        return None

    def restore_vertex_parts(self, vertices: Array, parts: Array) -> None:
        """Restore the parts that these vertices were given before a restart."""

    def arrays(self) -> dict[str, Array]:
        """Copies of the state that a checkpoint should hold. `on_restored` must be able to do without it."""
        return {}

    def load(self, arrays: Mapping[str, Array]) -> None:
        """Restore the state that `arrays` returned."""


class Streaming(Partitioner):
    """An algorithm that needs only the vertices' state, and so also runs with no edge table."""

    def place_pairs(self, pairs: Array, cap: int, parts: Array) -> None:
        """Count each edge on the part that is chosen for it, and fill `parts`."""
        raise NotImplementedError

    def place_passes(self, passes: Passes) -> Iterator[Array]:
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
