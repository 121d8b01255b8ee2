"""CG-DGP's first stage (section 4.1): detect communities in a stream, and map them to parts by modularity.

Departures, where the paper has gaps:
- Algorithm 1 never changes the community of the vertex whose volume it moves. Here the vertex moves too.
- It needs each vertex's neighbours within its community, which one pass does not know. They are counted from
  the edges seen since the vertex joined. Then they are counted exactly and the pass is repeated, a few times:
  after one pass the communities of a dense graph are little better than chance.
- Algorithm 2 caps a part at half its even share of the volume, which cannot hold it all. Here the cap is the
  even share.
"""

import numpy as np

from cutwater.jit import Array, kernel
from cutwater.partitioners.adjacency import Lists
from cutwater.partitioners.base import Passes
from cutwater.partitioners.tournament import new_tournament, smallest, update_tournament
from cutwater.partitioners.two_phase.clusters import (
    CLUSTER,
    DEGREE,
    Clusters,
    largest_first,
    singletons,
    transfer,
)
from cutwater.state.replicas import next_pair, prefetch_pair
from cutwater.state.vertices import Vertices

_ROUNDS = 8
"""Rounds of community detection. On the four social graphs RF falls little after six."""


def find_communities(vertices: Vertices, passes: Passes, k: int) -> Clusters:
    clusters, edges = singletons(vertices, passes)
    inside = np.zeros(len(clusters.members), np.int32)
    for number in range(_ROUNDS):
        if number:
            inside[:] = 0
            for pairs in passes():
                _count_inside(clusters.members, inside, pairs)
        for pairs in passes():
            _detect(clusters, inside, pairs, edges // k)
    clusters, order = largest_first(clusters)
    part_volumes, links = np.zeros(k, np.int64), np.zeros(k, np.int64)
    cuts = _cuts_between(clusters, order, passes)
    _map(clusters, order, cuts, 2 * edges, part_volumes, new_tournament(k), links)
    return clusters


@kernel
def _detect(clusters: Clusters, inside: Array, pairs: Array, volume_cap: int) -> None:
    """Algorithm 1: the end that is less bound to its community joins the other's, if that has room."""
    members, volumes = clusters.members, clusters.volumes
    for i in range(len(pairs)):
        u, v = next_pair(members, pairs, i)
        if inside[u] * members[v, DEGREE] > inside[v] * members[u, DEGREE] or (
            inside[u] == inside[v] == 0 and members[u, DEGREE] > members[v, DEGREE]
        ):
            u, v = v, u
        source, target = members[u, CLUSTER], members[v, CLUSTER]
        if source != target and max(volumes[source], volumes[target] + members[u, DEGREE]) <= volume_cap:
            transfer(clusters, u, target)
            inside[u] = 0
        if members[u, CLUSTER] == target:
            inside[u] += 1
            inside[v] += 1


@kernel
def _count_inside(members: Array, inside: Array, pairs: Array) -> None:
    for i in range(len(pairs)):
        u, v = next_pair(members, pairs, i)
        together = members[u, CLUSTER] == members[v, CLUSTER]
        inside[u] += together
        inside[v] += together


def _cuts_between(clusters: Clusters, order: Array, passes: Passes) -> Lists:
    """For each community, the communities mapped before it that it has edges to, once per edge."""
    ranks, starts = np.zeros(len(clusters.volumes), np.int32), np.zeros(len(clusters.volumes) + 2, np.int64)
    ranks[order] = np.arange(len(order))
    for pairs in passes():
        _list_cuts(clusters, ranks, pairs, starts[2:], np.empty(0, np.int32))
    others = np.empty(np.cumsum(starts, out=starts)[-1], np.int32)
    for pairs in passes():  # each cursor ends where the next list starts
        _list_cuts(clusters, ranks, pairs, starts[1:], others)
    return Lists(starts, others)


@kernel
def _list_cuts(clusters: Clusters, ranks: Array, pairs: Array, cursors: Array, others: Array) -> None:
    """Append these pairs' edges between communities to `others`, or only count them if that is empty."""
    for i in range(len(pairs)):
        prefetch_pair(clusters.members, pairs, i)
        later, earlier = clusters.members[pairs[i, 0], CLUSTER], clusters.members[pairs[i, 1], CLUSTER]
        if ranks[later] < ranks[earlier]:
            later, earlier = earlier, later
        if later != earlier:
            if len(others):
                others[cursors[later]] = earlier
            cursors[later] += 1


@kernel
def _map(
    clusters: Clusters,
    order: Array,
    cuts: Lists,
    volume: int,
    part_volumes: Array,
    tree: Array,
    links: Array,
) -> None:
    """Algorithm 2: map each community to the part where its edges most exceed those expected by chance.

    Only a part that it has an edge to, or the one with the least volume, can be the best.
    """
    for cluster in order:
        others = cuts.members[cuts.starts[cluster] : cuts.starts[cluster + 1]]
        for other in others:
            links[clusters.parts[other]] += 1
        by_chance = clusters.volumes[cluster] / volume
        best = smallest(tree)
        best_gain = links[best] - by_chance * part_volumes[best]
        for other in others:
            part = clusters.parts[other]
            gain = links[part] - by_chance * part_volumes[part]
            if gain > best_gain and (part_volumes[part] + clusters.volumes[cluster]) * len(links) <= volume:
                best, best_gain = part, gain
            links[part] = 0
        clusters.parts[cluster] = best
        part_volumes[best] += clusters.volumes[cluster]
        update_tournament(tree, part_volumes, best)
