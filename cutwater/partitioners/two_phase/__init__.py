"""`2ps-l` and `2ps-hdrf`: Mayer, Orujzade and Jacobsen, Out-of-Core Edge Partitioning at Linear Run-Time,
ICDE 2022. Cluster the vertices in a stream, map each cluster to a part, and place edges by those parts.

The paper ends with its last pass. Here each later edge takes one more step of the same clustering, on the
degrees so far, and is placed by the same scores. A new cluster is mapped to the lightest part.
"""

from collections.abc import Iterator

import numpy as np

from cutwater.jit import Array, either, inline, kernel, natural
from cutwater.partitioners.base import Passes, Streaming
from cutwater.partitioners.tournament import new_tournament, smallest, update_tournament
from cutwater.partitioners.two_phase.cluster_placement import (
    LINEAR_SCORING,
    note_cluster,
    part_by_hdrf,
    place_by_clusters,
    two_phase_part,
)
from cutwater.partitioners.two_phase.clusters import (
    CLUSTER,
    DEGREE,
    Clustered,
    Clusters,
    count_edge,
    largest_first,
    reserve_clusters,
    singletons,
    transfer,
)
from cutwater.state.arrays import AHEAD, free_slot
from cutwater.state.replicas import Replicas, assign, ends_at, lightest, mark_loads, next_pair, prefetch_pair


class TwoPhase(Clustered, Streaming):
    @property
    def _weight(self) -> float:
        """HDRF's λ, which only `2ps-hdrf` has."""
        return float(self.settings.options.get("balance-weight", LINEAR_SCORING))

    def _volume_cap(self, edges: int) -> int:
        """The most volume in one cluster: a part's even share of the sum of all degrees."""
        return 2 * edges // self.settings.k

    def place_passes(self, passes: Passes) -> Iterator[Array]:
        clusters, edges = singletons(self.graph, passes)
        for _ in range(int(self.settings.options["clustering-passes"])):
            for pairs in passes():
                _cluster(clusters, pairs, self._volume_cap(edges))
        self.clusters, order = largest_first(clusters)
        k = self.settings.k
        _schedule(self.clusters, order, np.zeros(k, np.int64), new_tournament(k))
        return place_by_clusters(self, passes, self.settings.cap(edges), self._weight)

    def place_pairs(self, pairs: Array, cap: int, parts: Array) -> None:
        graph, seed = self.graph, self.settings.seed
        self.clusters = reserve_clusters(self.clusters, graph)
        volume_cap = self._volume_cap(graph.edge_count + len(pairs))
        mark_loads(graph.replicas)
        keys, weight = graph.ids.keys, self._weight
        _place_live(graph.replicas, self.clusters, keys, seed, pairs, weight, volume_cap, cap, parts)


@inline
def _attract(clusters: Clusters, u: int, v: int, volume_cap: int) -> int:
    """Algorithm 1: the end whose cluster is the smaller without it joins the other's, if that has room.

    Returns the cluster that an end left, or -1.
    """
    members, volumes = clusters.members, clusters.volumes
    u_cluster, v_cluster = natural(members[u, CLUSTER]), natural(members[v, CLUSTER])
    u_volume, v_volume = volumes[u_cluster], volumes[v_cluster]
    u_degree, v_degree = members[u, DEGREE], members[v, DEGREE]
    u_moves = u_volume - u_degree <= v_volume - v_degree
    largest = either(u_moves, max(u_volume, v_volume + u_degree), max(v_volume, u_volume + v_degree))
    if either(u_cluster == v_cluster, volume_cap + 1, largest) > volume_cap:  # one branch, and seldom passed
        return -1
    transfer(clusters, either(u_moves, u, v), either(u_moves, v_cluster, u_cluster))
    return either(u_moves, u_cluster, v_cluster)


@kernel
def _cluster(clusters: Clusters, pairs: Array, volume_cap: int) -> None:
    for i in range(len(pairs)):
        prefetch_pair(clusters.members, pairs, i + AHEAD)
        u, v = ends_at(pairs, i)
        _attract(clusters, u, v, volume_cap)


@kernel
def _schedule(clusters: Clusters, order: Array, part_volumes: Array, tree: Array) -> None:
    """Graham's list scheduling: each cluster, largest first, goes to the part with the least volume."""
    for cluster in order:
        part = clusters.parts[cluster] = smallest(tree)
        part_volumes[part] += clusters.volumes[cluster]
        update_tournament(tree, part_volumes, part)


@kernel
def _place_live(
    replicas: Replicas,
    clusters: Clusters,
    keys: Array,
    seed: int,
    pairs: Array,
    weight: float,
    volume_cap: int,
    cap: int,
    parts: Array,
) -> None:
    for i in range(len(pairs)):
        prefetch_pair(replicas.bits, pairs, i)
        u, v = next_pair(clusters.members, pairs, i)
        count_edge(clusters, u, v, lightest(replicas))
        left = _attract(clusters, u, v, volume_cap)
        if left >= 0 and clusters.volumes[left] == 0:
            free_slot(clusters.slots, left)
        for end in (u, v):
            note_cluster(replicas, clusters, keys, seed, end)
        if weight == LINEAR_SCORING:
            parts[i] = two_phase_part(replicas, u, v, replicas.loads, lightest(replicas), cap)
        else:
            parts[i] = part_by_hdrf(replicas, u, v, weight, cap)
        assign(replicas, u, v, parts[i])
