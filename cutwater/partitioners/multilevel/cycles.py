"""One pass down the levels and up again: a fresh partition, or a V-cycle that improves a given one.

A V-cycle (Walshaw, Annals of Operations Research 2004) keeps each cluster within its part, so every level has
the same cut, and refinement there moves whole clusters.
"""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.background import Steps
from cutwater.partitioners.multilevel.coarsening import ROUNDS, clusters_of
from cutwater.partitioners.multilevel.model import Model, contracted, cut_of
from cutwater.partitioners.multilevel.refinement import refine
from cutwater.partitioners.orders import positions_by

_COARSEST = 4
"""Coarsening ends at this many nodes per part, and a cluster weighs at most a cap divided by this."""
_LEAST_SHRINKING = 0.9
"""A level that keeps more than this share of the nodes is not worth making."""
_FINEST_TEMPERATURE, _COARSE_TEMPERATURE = 0.25, 0.75
"""The temperatures of refinement on the finest level and on the coarser ones, as in the Jet paper."""
_MOST_TRIES = 8
_FREE_WORK = 20_000
"""The work always allowed for repeated tries, in links. It takes about as long as calling the kernels."""


class CycleEffort(NamedTuple):
    growth: float = 8.0  # a cluster weighs at most this many times the mean node of the level below
    patience: int = 4  # refinement ends after this many rounds without progress
    tries: float = 0.5  # the work for repeating the coarse levels, as a share of the model's size


QUICK = CycleEffort(patience=3, tries=0.25)
"""The effort for plans that are made while events flow, and for those that sweeps will refine."""
THOROUGH = CycleEffort(growth=4.0, patience=8, tries=1.0)


class NodePartition(NamedTuple):
    where: Array  # int16, for each node
    loads: Array  # int64[k, 2]
    ranks: Array  # for each node, its place in an order that keeps the clusters of every level together


def unplaced(model: Model, k: int) -> Array:
    """An array of parts in which every node is unplaced, on part k, but for the parts' own nodes."""
    return np.minimum(np.arange(len(model.weights)), k).astype(np.int16)


def cycle(
    model: Model, where: Array, caps: Array, random: Array, effort: CycleEffort
) -> Steps[NodePartition]:
    """Partition the nodes that `where` has on part k, and improve the whole.

    If `where` keeps to the caps and has every node on a part, the result does too, and cuts no more.
    """
    is_fresh = (where[len(caps) :] == len(caps)).all()
    allowance = max(effort.tries * model.size, _FREE_WORK) if is_fresh else 0
    return _cycle(model, where, caps, random, effort, allowance, _FINEST_TEMPERATURE)


def badness(model: Model, partition: NodePartition, caps: Array) -> tuple[int, int]:
    """A sort key for partitions, lowest best: the load over the caps, in tenths of a cap, then the cut."""
    excess = np.maximum(partition.loads - caps, 0) / np.maximum(caps.max(axis=0), 1)
    return int(10 * excess.sum()), cut_of(model, partition.where, len(caps))


def _cycle(
    model: Model,
    where: Array,
    caps: Array,
    random: Array,
    effort: CycleEffort,
    allowance: float,
    temperature: float,
) -> Steps[NodePartition]:
    k, tries = len(caps), min(int(allowance // model.size), _MOST_TRIES)
    nodes = len(where) - k
    if tries > 1 and nodes > _COARSEST * k:
        found = []
        for _ in range(tries):
            found.append((yield from _cycle(model, where, caps, random, effort, 0, temperature)))
        return min(found, key=lambda each: badness(model, each, caps))

    where, ranks = where.copy(), np.arange(len(where), dtype=np.int32)
    if nodes > _COARSEST * k:
        shares = np.maximum(*(model.weights / np.maximum(caps.max(axis=0), 1)).T)
        limit = min(effort.growth * shares[k:].mean(), 1 / _COARSEST) or 1.0
        clusters = clusters_of(model, k, (shares / limit).astype(np.float32), where, random)
        yield ROUNDS * model.size
        if clusters.max() + 1 - k < _LEAST_SHRINKING * nodes:
            coarse = contracted(model, clusters)
            yield model.size
            start = np.empty(len(coarse.weights), np.int16)
            start[clusters] = where
            above = yield from _cycle(coarse, start, caps, random, effort, allowance, _COARSE_TEMPERATURE)
            del coarse
            where = above.where.take(clusters)
            ranks[positions_by(above.ranks.take(clusters), len(start)).members] = ranks.copy()
    loads = yield from refine(model, where, caps, temperature, effort.patience)
    return NodePartition(where, loads, ranks)
