"""One pass down the levels and up again: a fresh partition, or a V-cycle that improves a given one.

A V-cycle (Walshaw, Annals of Operations Research 2004) keeps each cluster within its part, so every level has
the same cut, and refinement there moves whole clusters.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.multilevel.coarsening import Propagation, clusters_of
from cutwater.partitioners.multilevel.links import gathered
from cutwater.partitioners.multilevel.model import Model, contracted, moves_of, strongest_anchors
from cutwater.partitioners.multilevel.refinement import Ending, refine
from cutwater.partitioners.multilevel.stars import Nets, contracted_nets, links_of_nets
from cutwater.steps import Steps

_COARSEST = 4
"""Coarsening ends at this many nodes per part, and a cluster weighs at most a cap divided by this."""
_LEAST_SHRINKING = 0.9
"""A level that keeps more than this share of the nodes is not worth making."""
_FINEST_TEMPERATURE, _COARSE_TEMPERATURE = 0.25, 0.75
"""The temperatures of refinement on the finest level and on the coarser ones, as in the Jet paper."""
_GATHERING = 0.7
"""Nor is one on which it takes more than this share of the budget just to put each cluster on one part."""
PRICE_STEP, _MOST_PRICES = 2, 4
"""A level with too many moves is refined again at twice the price, up to 4 times. Few moves halve it."""


class CycleEffort(NamedTuple):
    first: Propagation  # clusters the finest level
    later: Propagation
    ending: Ending
    net_levels: int = 99  # the links of so many levels are made from nets, and the others' are summed


class Level(NamedTuple):
    model: Model
    caps: Array  # int64[k, 2]
    held: Array | int = 0  # the loads that the parts have outside the model
    nets: Nets | None = None  # if given, the coarser levels' links are made from these
    budget: float = np.inf  # the most that the anchors on other parts than their nodes should sum to
    depth: int = 0


class NodePartition(NamedTuple):
    where: Array  # int16, for each node
    loads: Array  # int64[k, 2]
    cut: float  # with the moves, at their price
    ranks: Array  # int32 for each node. In their order, the clusters of every level are together
    price: float
    is_truncated: bool = False  # no price fits the budget, so more refinement would only undo it or pass that


Solver = Callable[[Level, Array, bool], Steps[NodePartition] | None]
"""Partitions a level, given its nodes' parts so far. It may return None, unless told that it is the last."""


def unplaced(level: Level) -> Array:
    """An array of parts in which every node is on part k."""
    return np.full(len(level.model.weights), len(level.caps), np.int16)


def priced(level: Level, price: float) -> Level:
    return level._replace(model=level.model._replace(price=float(price)))


def cycle(
    level: Level, where: Array, effort: CycleEffort, seed: int, solve: Solver | None = None
) -> Steps[NodePartition]:
    """Partition the nodes that `where` has on part k, and improve the whole.

    If `where` keeps to the caps and has every node on a part, the result does too, and cuts no more.
    """
    if solve and (solving := solve(level, where, False)):
        return (yield from solving)
    coarse, clusters = yield from _coarser(level, where, effort, seed)
    if coarse:
        start = np.empty(len(coarse.model.weights), np.int16)
        start[clusters] = where
        above = yield from cycle(coarse, start, effort, seed ^ len(start), solve)
        del coarse
        places = np.empty(len(start), np.int32)
        places[np.argsort(above.ranks, kind="stable")] = np.arange(len(start), dtype=np.int32)
        where, ranks = gathered(above.where, clusters), gathered(places, clusters)
        if above.is_truncated:
            loads, _ = yield from refine(
                priced(level, 0).model, where, level.caps, 0.0, Ending(0), level.held
            )
            return above._replace(where=where, loads=loads, ranks=ranks)
        has_spare = (
            above.price > level.model.price
            and moves_of(level.model.anchors, where) < _GATHERING * level.budget
        )
        level = priced(level, max(above.price / PRICE_STEP**has_spare, level.model.price))
        if level.nets and not len(level.model.links.strengths):  # such links only served to find clusters
            return above._replace(where=where, ranks=ranks)
    elif solve and (solving := solve(level, where, True)):
        return (yield from solving)
    else:
        where, ranks = where.copy(), np.arange(len(where), dtype=np.int32)
    temperature = _FINEST_TEMPERATURE if level.depth == 0 else _COARSE_TEMPERATURE
    for _ in range(_MOST_PRICES):
        model = level.model
        loads, cut = yield from refine(model, where, level.caps, temperature, effort.ending, level.held)
        if not model.price or moves_of(model.anchors, where) <= level.budget:
            break
        level = priced(level, PRICE_STEP * model.price)
    return NodePartition(where, loads, cut, ranks, model.price)


def _coarser(
    level: Level, groups: Array, effort: CycleEffort, seed: int
) -> Steps[tuple[Level | None, Array]]:
    """The next level, if one is worth making, and each node's cluster there."""
    model, caps = level.model, np.maximum(level.caps.max(axis=0), 1)
    if len(groups) <= _COARSEST * len(level.caps):
        return None, groups
    propagation = effort.first if level.depth == 0 else effort.later
    share = max(model.weights[:, kind].sum(dtype=np.int64) / caps[kind] for kind in range(2)) / len(groups)
    limits = caps * (min(propagation.growth * share, 1 / _COARSEST) or 1.0)
    clusters, count = yield from clusters_of(model, limits, groups, propagation, seed)
    if count > _LEAST_SHRINKING * len(clusters):
        return None, groups
    has_nets = level.depth < effort.net_levels
    nets = (yield from contracted_nets(level.nets, clusters, count)) if level.nets and has_nets else None
    links = nets and (yield from links_of_nets(nets, count))
    coarse = yield from contracted(model, clusters, count, links)
    if model.price and strongest_anchors(coarse.anchors, groups[:count])[1] > _GATHERING * level.budget:
        return None, groups
    return level._replace(model=coarse, nets=nets, depth=level.depth + 1), clusters
