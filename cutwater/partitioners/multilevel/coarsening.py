"""Finds the clusters of one level: label propagation under a limit on their weight.

The method is Meyerhenke, Sanders and Schulz's (SEA 2014). As in KaMinPar (Gottesbüren et al., ESA 2021),
nodes that found no room then join others that wanted the same cluster, or else hubs' leaves never shrink.
"""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, draw, kernel, natural
from cutwater.partitioners.multilevel.model import Model, links_of, target_of
from cutwater.partitioners.votes import Votes, new_votes, take_votes, vote

ROUNDS = 2
_ENOUGH_SHRINKING = 0.6
"""Single nodes are joined only if propagation leaves more clusters than this share of the nodes."""


class _NodeClusters(NamedTuple):
    labels: Array  # int32, for each node
    shares: Array  # float32, for each node: its weight as a share of the limit
    sizes: Array  # float32, for each label: the sum of its nodes' shares
    wanted: Array  # int32, for each node: the label that it would take if there were room
    groups: Array  # int32, for each node. A cluster keeps within one group


def clusters_of(model: Model, k: int, shares: Array, groups: Array, random: Array) -> Array:
    """A cluster for each node, whose `shares` sum to at most 1. The parts' nodes keep their numbers."""
    labels = np.arange(len(shares), dtype=np.int32)
    clusters = _NodeClusters(labels, shares, shares.copy(), groups.astype(np.int32), groups)
    octaves = np.frexp(np.diff(model.starts[k:]))[1].astype(np.uint8)
    order = (k + np.argsort(octaves, kind="stable")).astype(np.int32)
    votes = new_votes(len(labels))
    for _ in range(ROUNDS):
        _propagate(model, k, order, clusters, votes, random)
    members = np.bincount(labels, minlength=len(labels))
    if np.count_nonzero(members[k:]) > _ENOUGH_SHRINKING * len(order):
        _join_alike(order[members[labels[order]] == 1], clusters, np.zeros(len(labels), np.int32))
        members = np.bincount(labels, minlength=len(labels))
    return (np.cumsum(members > 0, dtype=np.int32) - 1).take(labels)


@kernel
def _propagate(
    model: Model, k: int, order: Array, clusters: _NodeClusters, votes: Votes, random: Array
) -> None:
    """Move each node to the cluster with room to which its links are strongest for the cluster's size."""
    labels, sizes = clusters.labels, clusters.sizes
    for node in order:
        named, own, share = 0, labels[node], clusters.shares[node]
        for link in links_of(model, node):
            named = vote(votes, named, natural(labels[target_of(model, link)]), model.strengths[link])
        sizes[own] -= share
        best, best_score, most = own, 0.0, 0
        for label in votes.named[:named]:
            strength = take_votes(votes, label)
            if label < k or clusters.groups[label] != clusters.groups[node]:
                continue
            if strength > most and label != own:
                clusters.wanted[node], most = label, strength
            size = sizes[label] + share
            if size <= 1:
                score = strength * (1 + (draw(random) & 0xFFFF) * 1e-6) / np.sqrt(size + 1e-9)
                if score > best_score:
                    best, best_score = label, score
        sizes[best] += share
        labels[node] = best


@kernel
def _join_alike(singles: Array, clusters: _NodeClusters, joinable: Array) -> None:
    """Merge lone nodes that wanted the same cluster. `joinable` maps that to the merged cluster, or 0."""
    for node in singles:
        wanted = clusters.wanted[node]
        label = joinable[wanted]
        if label and clusters.sizes[label] + clusters.shares[node] <= 1:
            clusters.sizes[label] += clusters.shares[node]
            clusters.labels[node] = label
        else:
            joinable[wanted] = clusters.labels[node]
