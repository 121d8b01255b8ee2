"""The weighted graph that a multilevel method works on, and its contraction."""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, kernel, natural
from cutwater.partitioners.multilevel.links import ALONE, NO_LINKS, NONE, Links, links_of, merged, packed
from cutwater.partitioners.orders import positions_by
from cutwater.schemas.changes import NOWHERE
from cutwater.steps import Steps

MOST_STRENGTH = 2**31 - 1
"""The bound on the sum of a model's strengths, each link counted once, so that no sum overflows an int32."""


class Model(NamedTuple):
    links: Links  # between nodes. Each is in the lists of both its ends
    weights: Array  # int32[nodes, 2]: what a node adds to each of its part's two loads
    anchors: Links = NO_LINKS  # from nodes to parts: the moves that it takes to be on another. Or NO_LINKS
    price: float = 0.0  # of one move, in the links' strength

    @property
    def size(self) -> int:
        """The work of one pass over the model."""
        return len(self.weights) + len(self.links.targets)


def anchors_at(homes: Array, costs: Array, k: int) -> Links:
    """Anchor each node whose home is one of the k parts there, with its cost of moving."""
    has_home = (homes != NOWHERE) & (homes < k) & (costs > 0)
    if not has_home.any():
        return NO_LINKS
    bounds = np.zeros(len(homes) + 1, np.int64)
    np.cumsum(has_home, out=bounds[1:])
    return packed(bounds, homes[has_home].astype(np.int32), costs[has_home].astype(np.int32))


def moves_of(anchors: Links, where: Array) -> int:
    """The sum of the anchors on other parts than their nodes."""
    return 0 if anchors is NO_LINKS else _sum_moves(anchors, where)


def strongest_anchors(anchors: Links, otherwise: Array) -> tuple[Array, int]:
    """Each node's part with the strongest anchor, or else in `otherwise`, and the moves that remain."""
    homes = otherwise.copy()
    return homes, 0 if anchors is NO_LINKS else _find_strongest(anchors, homes)


def contracted(model: Model, clusters: Array, count: int, links: Links | None = None) -> Steps[Model]:
    """The model with a node for each of `count` clusters. Its links are summed, unless they are given."""
    members = positions_by(clusters, count) if links is None or len(model.anchors.starts) else ALONE
    if links is None:
        links = yield from merged(model.links, members, clusters, np.arange(count, dtype=np.int32), count)
    anchors, weights = model.anchors, np.zeros((count, 2), np.int32)
    if len(anchors.starts):
        anchors = yield from merged(anchors, members, NONE, NONE, int(anchors.targets.max(initial=0)) + 1)
    _sum_weights(model.weights, clusters, weights)
    return Model(links, weights, anchors, model.price)


@kernel
def _sum_moves(anchors: Links, where: Array) -> int:
    moves = 0
    for node, part in enumerate(where):
        for anchor in links_of(anchors, node):
            moves += anchors.strengths[anchor] * (anchors.targets[anchor] != part)
    return moves


@kernel
def _find_strongest(anchors: Links, homes: Array) -> int:
    moves = 0
    for node in range(len(homes)):
        most = 0
        for anchor in links_of(anchors, node):
            moves += min(most, anchors.strengths[anchor])
            if anchors.strengths[anchor] > most:
                homes[node], most = anchors.targets[anchor], anchors.strengths[anchor]
    return moves


@kernel
def _sum_weights(weights: Array, clusters: Array, sums: Array) -> None:
    for node, cluster in enumerate(clusters):
        for kind in range(2):
            sums[natural(cluster), kind] += weights[node, kind]
