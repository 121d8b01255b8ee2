"""The weighted graph that a multilevel method works on, and its contraction.

Nodes 0 to k - 1 stand for the parts themselves. They never move and list no links, and their weights are what
the parts hold outside the model. A link to one draws a node to that part.
"""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, kernel, natural
from cutwater.partitioners.adjacency import Lists, weighted_neighbourhoods
from cutwater.partitioners.orders import positions_by
from cutwater.partitioners.votes import Votes, new_votes, take_votes, vote
from cutwater.schemas.changes import NOWHERE

MOST_STRENGTH = 2**31 - 1
"""The bound on the sum of a model's strengths, each link counted once, so that no sum overflows an int32."""
_RESOLUTION = 256
"""The strength of a link when moves have a price, so that a price can be as low as 1/256 of a link."""


class Model(NamedTuple):
    """A weighted graph as adjacency arrays, with node i's links from `starts[i]`. Links may be parallel."""

    starts: Array  # int64
    targets: Array  # int32
    strengths: Array  # int32, above zero: what it costs to cut each link
    weights: Array  # int64[nodes, 2]: what a node adds to each of its part's two loads

    @property
    def size(self) -> int:
        """The work of one pass over the model."""
        return len(self.weights) + int(self.starts[-1])


def linked(ends: Array, strengths: Array, weights: Array, k: int) -> Model:
    """Build a model with a link for each pair of nodes in `ends`, but for self loops."""
    starts, targets, strengths = weighted_neighbourhoods(ends, strengths, len(weights), first=k)
    return Model(starts, targets, strengths, weights)


def contracted(model: Model, clusters: Array) -> Model:
    """The model with one node for each cluster. They are numbered without gaps, the parts' nodes first."""
    count = int(clusters.max()) + 1
    targets, strengths = (np.empty(model.starts[-1] + 1, np.int32) for _ in range(2))
    coarse = Model(np.zeros(count + 1, np.int64), targets, strengths, np.zeros((count, 2), np.int64))
    _contract(model, clusters, positions_by(clusters, count), new_votes(count), coarse)
    return coarse


def strengths_at(price: float, links: int, costs: Array) -> tuple[int, Array]:
    """Choose integer strengths: one for `links` equal links, and one per node to tie it to its part.

    A node's tie is `price` cut links times its cost, and at least 1, so that it never moves for no gain.
    """
    priced = price * int(costs.sum(dtype=np.int64))
    strength = max(min(int((MOST_STRENGTH - len(costs)) / (links + priced + 1)), _RESOLUTION), 1)
    scale = min(strength, (MOST_STRENGTH - len(costs) - strength * links) / (priced + 1))
    return strength, np.maximum(costs * (price * scale), 1).astype(np.int32)


def anchored(model: Model, homes: Array, costs: Array, price: float) -> Model:
    """Add a link from each node to its home part, if any, so that leaving costs `price` times its cost."""
    k, has_home = len(model.weights) - len(homes), homes != NOWHERE
    strength, anchors = strengths_at(price, int(model.strengths.sum(dtype=np.int64)) // 2, costs)
    starts, places = model.starts.copy(), model.starts[k:-1][has_home]
    starts[k + 1 :] += np.cumsum(has_home)
    targets = np.insert(model.targets, places, homes[has_home])
    return Model(
        starts, targets, np.insert(model.strengths * strength, places, anchors[has_home]), model.weights
    )


@inline
def links_of(model: Model, node: int) -> range:
    """The indexes of a node's links. They are unsigned, so that numba emits no code for negative indexing."""
    return range(np.uint64(model.starts[node]), np.uint64(model.starts[node + 1]))


@inline
def target_of(model: Model, link: int) -> int:
    return natural(model.targets[link])


@kernel
def _contract(model: Model, clusters: Array, nodes: Lists, votes: Votes, coarse: Model) -> None:
    at = 0
    for cluster in range(len(coarse.weights)):
        named = 0
        for node in nodes.members[nodes.starts[cluster] : nodes.starts[cluster + 1]]:
            coarse.weights[cluster, 0] += model.weights[node, 0]
            coarse.weights[cluster, 1] += model.weights[node, 1]
            for link in links_of(model, node):
                target = natural(clusters[target_of(model, link)])
                if target != cluster:
                    named = vote(votes, named, target, model.strengths[link])
        for target in votes.named[:named]:
            coarse.targets[at], coarse.strengths[at] = target, take_votes(votes, target)
            at += 1
        coarse.starts[cluster + 1] = at


@kernel
def cut_of(model: Model, where: Array, k: int) -> int:
    """The strength of the links whose nodes are on different parts."""
    total = 0
    for node in range(k, len(where)):
        for link in links_of(model, node):
            target = target_of(model, link)
            total += (where[target] != where[node]) * model.strengths[link] * (1 + (target < k))
    return total // 2
