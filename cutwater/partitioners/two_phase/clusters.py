"""Clusters of vertices, each with a volume and a part, as 2PS-L and CG-DGP's first stage find them.

A cluster's volume is the sum of its members' degrees. That holds under inserts and deletes, and a cluster
whose volume falls to zero gives up its id.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, kernel
from cutwater.partitioners.base import Partitioner, Passes
from cutwater.schemas.settings import Settings
from cutwater.state.arrays import Slots, free_slot, grown, slots_from, take_slot, zeros
from cutwater.state.graph import Graph
from cutwater.state.replicas import next_pair
from cutwater.state.vertices import Vertices

CLUSTER, DEGREE = range(2)


class Clusters(NamedTuple):
    members: Array  # int32[vertices, 2]: cluster and degree. A vertex of degree 0 is in no cluster
    volumes: Array  # int64
    parts: Array  # int16
    slots: Slots


def no_clusters() -> Clusters:
    slots = slots_from(np.empty(0, bool))
    return Clusters(zeros(0, np.int32, 2), zeros(0, np.int64), zeros(0, np.int16), slots)


def reserve_clusters(clusters: Clusters, vertices: Vertices) -> Clusters:
    """Make room for every vertex to be in a cluster of its own."""
    members = grown(clusters.members, len(vertices.replicas.bits))
    volumes, parts = grown(clusters.volumes, len(members)), grown(clusters.parts, len(members))
    return Clusters(members, volumes, parts, clusters.slots.reserve(len(members)))


class Clustered(Partitioner):
    """An algorithm that keeps clusters, and stores them in its checkpoints."""

    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        self.clusters = no_clusters()

    def on_removed(self, pairs: Array) -> None:
        _discount_edges(self.clusters, pairs)

    def on_restored(self, pairs: Array, parts: Array) -> None:
        self.clusters = reserve_clusters(self.clusters, self.graph)
        _count_edges(self.clusters, pairs, parts)

    def arrays(self) -> dict[str, Array]:
        members, volumes, parts, _ = self.clusters
        own = {"cluster": members[:, CLUSTER], "degree": members[:, DEGREE], "volume": volumes, "home": parts}
        return {name: array.copy() for name, array in own.items()}

    def load(self, arrays: Mapping[str, Array]) -> None:
        size = len(arrays["cluster"])
        members, volumes, parts = zeros(size, np.int32, 2), zeros(size, np.int64), zeros(size, np.int16)
        members[:, CLUSTER], members[:, DEGREE] = arrays["cluster"], arrays["degree"]
        volumes[:], parts[:] = arrays["volume"], arrays["home"]
        self.clusters = Clusters(members, volumes, parts, slots_from(volumes > 0))


def singletons(vertices: Vertices, passes: Passes) -> tuple[Clusters, int]:
    """Count degrees in one pass. Returns each vertex in a cluster of its own, and the number of edges."""
    clusters, edges = no_clusters(), 0
    for pairs in passes():
        clusters = reserve_clusters(clusters, vertices)
        _count_degrees(clusters.members, pairs)
        edges += len(pairs)
    clusters.members[:, CLUSTER] = np.arange(len(clusters.members))
    clusters.volumes[:] = clusters.members[:, DEGREE]
    return clusters, edges


def largest_first(clusters: Clusters) -> tuple[Clusters, Array]:
    """End the clustering passes: free the emptied ids, and list the others by volume."""
    found = np.flatnonzero(clusters.volumes)
    order = found[np.argsort(-clusters.volumes[found], kind="stable")]
    return clusters._replace(slots=slots_from(clusters.volumes > 0)), order


@kernel
def _count_degrees(members: Array, pairs: Array) -> None:
    for i in range(len(pairs)):
        u, v = next_pair(members, pairs, i)
        members[u, DEGREE] += 1
        members[v, DEGREE] += u != v


@inline
def transfer(clusters: Clusters, vertex: int, target: int) -> None:
    clusters.volumes[clusters.members[vertex, CLUSTER]] -= clusters.members[vertex, DEGREE]
    clusters.volumes[target] += clusters.members[vertex, DEGREE]
    clusters.members[vertex, CLUSTER] = target


@inline
def count_edge(clusters: Clusters, u: int, v: int, part: int) -> None:
    """Add an edge to its ends' degrees and volumes. A new vertex joins the other's cluster, or founds one."""
    members = clusters.members
    if members[u, DEGREE] == 0:
        u, v = v, u
    if members[u, DEGREE] == 0:
        members[u, CLUSTER] = take_slot(clusters.slots)
        clusters.parts[members[u, CLUSTER]] = part
    if members[v, DEGREE] == 0:
        members[v, CLUSTER] = members[u, CLUSTER]
    for side in range(1 if u == v else 2):
        members[v if side else u, DEGREE] += 1
        clusters.volumes[members[v if side else u, CLUSTER]] += 1


@kernel
def _count_edges(clusters: Clusters, pairs: Array, parts: Array) -> None:
    """Add placed edges to the clusters. A cluster that an edge founds is mapped to that edge's part."""
    for i in range(len(pairs)):
        count_edge(clusters, pairs[i, 0], pairs[i, 1], parts[i])


@kernel
def _discount_edges(clusters: Clusters, pairs: Array) -> None:
    for i in range(len(pairs)):
        for vertex in pairs[i, : 1 if pairs[i, 0] == pairs[i, 1] else 2]:
            cluster = clusters.members[vertex, CLUSTER]
            clusters.members[vertex, DEGREE] -= 1
            clusters.volumes[cluster] -= 1
            if clusters.volumes[cluster] == 0:
                free_slot(clusters.slots, cluster)
