"""The model in which a partition of nodes is a partition of the edges.

Each edge belongs to its end of lower degree, so a node is a vertex with a star of edges. A cut edge may put a
replica of its other end on one more part. The more stars share that end, the less this one edge is to blame.
"""

import math
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, kernel, prefetch
from cutwater.partitioners.multilevel.model import MOST_STRENGTH, Model, linked
from cutwater.schemas.changes import NOWHERE
from cutwater.state.arrays import AHEAD

_RESOLUTION = 256
"""The integer that stands for one replica, both as a link's strength and as a node's weight."""


class Stars(NamedTuple):
    model: Model
    owners: Array  # int32, for each edge: its star's node
    unit: int  # the strength that stands for one replica


def stars_of(pairs: Array, k: int, weighed: Array | None = None, discounted: Array | None = None) -> Stars:
    """Build the model of these edges' stars. `weighed` and `discounted` are expected replicas per vertex.

    A star's two weights are its share of the `weighed` replicas, and its edges. A link is weaker if its other
    end has more `discounted` replicas anyway.
    """
    degrees = np.bincount(pairs.ravel()).astype(np.int32)
    nodes = np.cumsum(degrees > 0, dtype=np.int32) + np.int32(k - 1)
    ends, weights = np.empty_like(pairs), np.zeros((nodes[-1] + 1, 2), np.int64)
    sharers = np.zeros(len(weights), np.int32)
    _orient(pairs, degrees, nodes, ends, weights, sharers)
    if weighed is not None:
        each = _RESOLUTION * weighed[: len(degrees)] / np.maximum(degrees, 1)
        weights[:, 0] = np.bincount(ends[:, 0], each[pairs[:, 0]] + each[pairs[:, 1]], len(weights))
    shares = 1 / np.sqrt(np.maximum(sharers, 1))
    if discounted is not None:
        shares[k:] /= discounted[: len(degrees)][degrees > 0]
    unit = max(min(int((MOST_STRENGTH // 2 - len(pairs)) / math.fsum(shares * sharers)), _RESOLUTION), 1)
    strengths = np.maximum(np.rint(unit * shares), 1).astype(np.int32).take(ends[:, 1])
    return Stars(linked(ends, strengths, weights, k), ends[:, 0].copy(), unit)


def homes_of(stars: Stars, parts: Array, k: int) -> tuple[Array, Array]:
    """Each star's home part, which is the one with a majority of its edges if any, and its edges there."""
    homes, counts = (
        np.full(len(stars.model.weights), NOWHERE, np.int16),
        np.zeros(len(stars.model.weights), np.int32),
    )
    _elect(stars.owners, parts, homes, counts)
    return homes[k:], counts[k:]


@kernel
def _orient(pairs: Array, degrees: Array, nodes: Array, ends: Array, weights: Array, sharers: Array) -> None:
    for i in range(len(pairs)):
        for side in range(2):
            prefetch(degrees, pairs[min(i + AHEAD, len(pairs) - 1), side])
        src, dst = pairs[i, 0], pairs[i, 1]
        side = int((degrees[src], src) > (degrees[dst], dst))
        owner, other = nodes[pairs[i, side]], nodes[pairs[i, 1 - side]]
        ends[i, 0], ends[i, 1] = owner, other
        weights[owner, 1] += 1
        sharers[other] += 1


@kernel
def _elect(owners: Array, parts: Array, homes: Array, counts: Array) -> None:
    """Find each star's majority part by Boyer and Moore's vote, and then count its edges there."""
    for i, owner in enumerate(owners):
        if parts[i] != NOWHERE:
            homes[owner] = homes[owner] if counts[owner] else parts[i]
            counts[owner] += 1 if homes[owner] == parts[i] else -1
    counts[:] = 0
    for i, owner in enumerate(owners):
        counts[owner] += homes[owner] == parts[i] != NOWHERE
