"""Statistics that take a pass over the vertices: the RF of hashing, and the most replicated vertices."""

import numpy as np

from cutwater.jit import Array, kernel
from cutwater.state.graph import Graph
from cutwater.state.queries.lookups import FoundVertex, vertex_at
from cutwater.state.replicas import DEGREE, Replicas, degree, replica_count

_SAMPLED_VERTICES = 20_000
"""How many vertices `hashing_rf` samples. That is right to about 1%."""


def hashing_rf(graph: Graph) -> float:
    """The RF to expect if each edge went to a part at random: the mean of k·(1 − (1 − 1/k)^degree)."""
    top, k = graph.ids.slots.top, len(graph.replicas.loads)
    starts = np.arange(0, top, stride := max(graph.vertex_count // _SAMPLED_VERTICES, 1))
    # Not the first of each stride, which would fall in step with, say, users and items that alternate.
    sampled = np.random.default_rng(0).integers(starts, np.minimum(starts + stride, top))
    degrees = graph.replicas.fields[sampled, DEGREE]
    return float(np.sum(k * (1 - (1 - 1 / k) ** degrees)) / max(np.count_nonzero(degrees), 1))


def most_replicated(graph: Graph, count: int) -> list[FoundVertex]:
    """The vertices on the most parts. Among equals, those with the most edges come first."""
    ranks, slots = np.zeros(count, np.int64), np.empty(count, np.int64)
    _rank(graph.replicas, graph.ids.slots.top, ranks, slots)
    return [vertex_at(graph, slot) for slot in slots[ranks > 0].tolist()]


@kernel
def _rank(replicas: Replicas, top: int, ranks: Array, slots: Array) -> None:
    for vertex in range(top):
        rank, at = replica_count(replicas, vertex) << 32 | degree(replicas, vertex), len(ranks) - 1
        if rank > ranks[at]:
            while at and rank > ranks[at - 1]:
                ranks[at], slots[at] = ranks[at - 1], slots[at - 1]
                at -= 1
            ranks[at], slots[at] = rank, vertex
