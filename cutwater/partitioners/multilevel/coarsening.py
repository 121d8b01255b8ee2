"""Finds the clusters of one level: label propagation under a limit on their weight.

The method is Meyerhenke, Sanders and Schulz's (SEA 2014). As in KaMinPar (Gottesbüren et al., ESA 2021),
nodes that found no room then join others that wanted the same cluster, or else hubs' leaves never shrink.

The nodes take their turns in batches. All cores choose clusters for a batch while none changes, and the nodes
then join them in order. So the result is the same on any number of cores.
"""

from typing import NamedTuple

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array, highest_bit, inline, kernel, natural, prefetch, scramble
from cutwater.partitioners.multilevel.links import (
    Links,
    gathered,
    link_count,
    prefetch_links,
    strength_of,
    target_of,
)
from cutwater.partitioners.multilevel.model import Model
from cutwater.partitioners.orders import positions_by
from cutwater.partitioners.votes import (
    HashedVotes,
    new_hashed_votes,
    table_mask,
    take_entry,
    vote_hashed,
)
from cutwater.state.arrays import AHEAD
from cutwater.steps import Steps

_BATCHES, _LEAST_BATCH = 32, 4_096
"""A round has 32 batches. If those would be smaller than this, the nodes go one by one, on one core."""
_ENOUGH_SHRINKING = 0.6
"""Single nodes are joined only if propagation leaves more clusters than this share of the nodes."""
_FULL = 1 << 28  # the size of a cluster at the limit
_SHUFFLED_RUNS = 8
"""Nodes of like degree go in this many random runs, so that neighbours in a file seldom share a batch."""
_NODE = np.dtype([("share", "i4"), ("wanted", "i4")], align=True)
"""A node's weight as a share of _FULL, and the cluster that it would join if there were room."""
_CLUSTER = np.dtype([("size", "i4"), ("group", "i4")], align=True)


class Propagation(NamedTuple):
    """The effort for clustering one level."""

    growth: float  # a cluster weighs at most this many times the mean node
    rounds: int = 2
    most_links: int = 1 << 30  # a node votes by its first links, up to so many
    haste: float = 0.0  # added to each cluster's share of the limit. With more, large clusters grow sooner


class _Clustering(NamedTuple):
    labels: Array  # int32: each node's cluster, which has the number of the node that began it
    nodes: Array
    clusters: Array
    most_links: int
    haste: int


def clusters_of(
    model: Model, limits: Array, groups: Array, effort: Propagation, seed: int
) -> Steps[tuple[Array, int]]:
    """Cluster the nodes within their `groups`, and return each one's cluster and the count of clusters.

    A node's share is the larger of its two weights over their `limits`. Those of a cluster sum to at most 1.
    """
    links, size, most_links = model.links, len(model.weights), effort.most_links
    state = _Clustering(
        np.empty(size, np.int32),
        np.empty(size, _NODE),
        np.empty(size, _CLUSTER),
        most_links,
        int(effort.haste * _FULL),
    )
    turns = np.empty(size, np.int32)
    longest = max(
        on_all_cores(
            lambda own: _begin(model, limits, groups, seed, own.start, own.stop, state, turns),
            ranges(size, 2 * size),
        )
    )
    order, choices = positions_by(turns, 32 * _SHUFFLED_RUNS).members, turns
    batch = -(-size // _BATCHES) if size >= _BATCHES * _LEAST_BATCH else size
    for number in range(effort.rounds):
        for start in range(0, size, batch):
            nodes, own = order[start : start + batch], choices[start : start + batch]
            work = len(nodes) * (2 + min(int(links.ends[nodes[-1]] - links.starts[nodes[-1]]), most_links))

            def choose(piece: slice, nodes: Array = nodes, own: Array = own, number: int = number) -> int:
                votes = new_hashed_votes(longest)
                return _choose(links, state, nodes[piece], votes, seed ^ number, batch == size, own[piece])

            yield sum(on_all_cores(choose, ranges(len(nodes), work * (batch < size))))
            if batch < size:
                _join_all(state, nodes, own)
    if np.count_nonzero(state.clusters["size"]) > _ENOUGH_SHRINKING * size:
        _join_alike(state, order, np.zeros(size + int(groups.max()) + 1, np.int32))
    count = _number(state.clusters, turns)
    return gathered(turns, state.labels), count


@kernel
def _begin(
    model: Model,
    limits: Array,
    groups: Array,
    seed: int,
    start: int,
    end: int,
    state: _Clustering,
    turns: Array,
) -> int:
    """Make each node a cluster, and give it a turn: low degrees first. Returns the most links that vote."""
    longest = 0
    for node in range(start, end):
        share = max(model.weights[node, 0] / limits[0], model.weights[node, 1] / limits[1])
        state.labels[node], state.clusters[node].group = node, groups[node]
        state.nodes[node].share = state.clusters[node].size = max(int(_FULL * min(share, 1.0)), 1)
        state.nodes[node].wanted = len(turns) + groups[node]
        degree = link_count(model.links, node)
        turns[node] = highest_bit(degree | 1) * _SHUFFLED_RUNS + scramble(seed ^ node >> 3) % _SHUFFLED_RUNS
        longest = max(longest, min(degree, state.most_links))
    return longest


@kernel
def _choose(
    links: Links, state: _Clustering, nodes: Array, votes: HashedVotes, seed: int, joins: bool, choices: Array
) -> int:
    """Choose for each node the cluster with room whose links are strongest for its size. Returns work."""
    labels, clusters, work = state.labels, state.clusters, 0
    for i, node in enumerate(nodes):
        prefetch_links(links, nodes, i, labels)
        coming = nodes[natural(min(i + AHEAD, len(nodes) - 1))]
        prefetch(labels, coming)
        prefetch(state.nodes, coming)
        prefetch(clusters, labels[natural(nodes[natural(min(i + AHEAD // 2, len(nodes) - 1))])])
        named, own, share = 0, labels[natural(node)], state.nodes[natural(node)].share
        start, degree = links.starts[natural(node)], min(link_count(links, node), state.most_links)
        mask, work = table_mask(degree), work + 2 * degree + 4
        for link in range(np.uint64(start), np.uint64(start + degree)):
            label = labels[target_of(links, link)]
            prefetch(clusters, label)
            named = vote_hashed(votes, mask, named, label, strength_of(links, link))
        best, best_score, wanted, most = own, np.float32(0), state.nodes[natural(node)].wanted, 0
        group, luck = clusters[natural(own)].group, scramble(seed ^ node) >> 32 | 1
        for entry in votes.named[:named]:
            label, strength = take_entry(votes, entry)
            strength *= clusters[label].group == group
            size = clusters[label].size + share * (label != own)
            score = np.float32(strength * (size <= _FULL))
            score *= (
                score * np.float32(0x80000 + (luck * label >> 16 & 0xFFFF)) / np.float32(size + state.haste)
            )
            best, best_score = (label, score) if score > best_score else (best, best_score)
            wanted, most = (label, strength) if (strength > most) & (label != own) else (wanted, most)
        choices[i], state.nodes[natural(node)].wanted = best, wanted
        if joins:
            _join(state, natural(node), natural(best))
    return work


@inline
def _join(state: _Clustering, node: int, label: int) -> None:
    """Move a node to a cluster, if it still has room. If that has emptied, follow the node that began it."""
    clusters, share = state.clusters, state.nodes[node].share
    label = natural(label if clusters[label].size else state.labels[label])
    if label != state.labels[node] and clusters[label].size + share <= _FULL:
        clusters[natural(state.labels[node])].size -= share
        clusters[label].size += share
        state.labels[node] = label


@kernel
def _join_all(state: _Clustering, nodes: Array, choices: Array) -> None:
    last = len(nodes) - 1
    for i, node in enumerate(nodes):
        far, near = natural(min(i + 2 * AHEAD, last)), natural(min(i + AHEAD, last))
        prefetch(state.labels, nodes[far])
        prefetch(state.nodes, nodes[near])
        prefetch(state.clusters, choices[near])
        prefetch(state.clusters, state.labels[natural(nodes[near])])
        _join(state, natural(node), natural(choices[i]))


@kernel
def _join_alike(state: _Clustering, order: Array, joinable: Array) -> None:
    """Merge lone nodes that wanted the same cluster. `joinable` maps that to the merged cluster plus one."""
    for node in order:
        own, wanted = state.labels[node], state.nodes[node].wanted
        if state.clusters[own].size == state.nodes[node].share:
            if joinable[wanted]:
                _join(state, natural(node), joinable[wanted] - 1)
            joinable[wanted] = state.labels[node] + 1


@kernel
def _number(clusters: Array, numbers: Array) -> int:
    """Number the clusters that are not empty, without gaps, and return how many they are."""
    count = 0
    for label in range(len(clusters)):
        numbers[label] = count
        count += clusters[label].size > 0
    return count
