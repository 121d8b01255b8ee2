"""Multilevel weighted Fennel on a model: coarsen by label propagation, place the coarsest nodes, and refine.

A node is scored only for the parts that it has links to and for the lightest part, so no step's time grows
with k by more than a logarithm.

Departures:
- A round visits only the nodes next to one that has moved since their last visit, which saves time.
- Coarsening takes two rounds a level, not five, and does not stop at 1 / 2xk of the nodes. Fennel's penalty
  is a quarter of the thesis's. Together these lower RF, and the cap keeps the balance in any case.
"""

import math
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, draw, inline, kernel
from cutwater.partitioners.multilevel.links import links_of, strength_of
from cutwater.partitioners.multilevel.model import Model, contracted
from cutwater.partitioners.tournament import smallest, tournament_of, update_tournament
from cutwater.partitioners.votes import Votes, new_votes, take_votes, vote
from cutwater.schemas.changes import NOWHERE
from cutwater.steps import finished

CLUSTERING_ROUNDS = 2
REFINING_ROUNDS = 10
COARSEST = 4
"""Coarsening ends at this many nodes per part. It is the thesis's x."""

ALPHA_SHARE = 0.25
"""The share of the thesis's batch alpha that Fennel's penalty uses."""

_LEAST_SHRINKING = 0.9
"""A level that keeps more than this share of the nodes is not worth making."""


class _Parts(NamedTuple):
    loads: Array  # float64
    prices: Array  # float64: Fennel's penalty for each unit of weight put there
    lightest: Array  # a tournament of the loads


def partition(model: Model, loads: Array, cap: int, random: Array) -> Array:
    """A part for each edge of the batch, such that no part with these loads is taken past the cap."""
    k = len(loads)
    edges = len(model.weights) - k
    links = np.count_nonzero(model.links.targets >= k) / 2
    slope = ALPHA_SHARE * 1.5 * math.sqrt(k) * links / edges**1.5  # alpha × gamma, for gamma = 1.5
    votes = new_votes(k + edges)
    levels = []
    while len(model.weights) - k > COARSEST * k:
        clusters = _clusters_of(model, k, cap, votes, random)
        count = int(clusters.max()) + 1
        if count - k > _LEAST_SHRINKING * (len(clusters) - k):
            break
        levels.append((model, clusters))
        model = finished(contracted(model, clusters, count))

    loads = loads.astype(np.float64)
    parts = _Parts(loads, slope * np.sqrt(loads), tournament_of(loads))
    where: Array = np.full(len(model.weights), NOWHERE, np.int32)
    where[:k] = np.arange(k)
    while True:
        _place_nodes(model, parts, slope, cap, votes, np.ones(len(where), bool), where)
        if not levels:
            return where[k:]
        model, clusters = levels.pop()
        where = where.take(clusters)


def _clusters_of(model: Model, k: int, limit: int, votes: Votes, random: Array) -> Array:
    """A cluster for each node, numbered without gaps. The parts' nodes keep their numbers."""
    labels, sizes = np.arange(len(model.weights), dtype=np.int32), model.weights[:, 0].copy()
    _propagate(model, k, limit, votes, random, np.ones(len(labels), bool), sizes, labels)
    return (np.cumsum(sizes > 0, dtype=np.int32) - 1).take(labels)


@inline
def _wake_neighbours(model: Model, node: int, awake: Array) -> None:
    for link in links_of(model.links, node):
        awake[model.links.targets[link]] = True


@kernel
def _propagate(
    model: Model, k: int, limit: int, votes: Votes, random: Array, awake: Array, sizes: Array, labels: Array
) -> None:
    """Move each node to the cluster with room to which its links are strongest. Ties fall at random."""
    for _ in range(CLUSTERING_ROUNDS):
        for node in range(k, len(labels)):
            if not awake[node]:
                continue
            awake[node], named = False, 0
            for link in links_of(model.links, node):
                if model.links.targets[link] >= k:
                    named = vote(
                        votes, named, labels[model.links.targets[link]], strength_of(model.links, link)
                    )
            own, weight = labels[node], model.weights[node, 0]
            sizes[own] -= weight
            best, best_score = own, 0
            for label in votes.named[:named]:
                score = take_votes(votes, label) << 16 | draw(random) & 0xFFFF
                if score > best_score and sizes[label] + weight <= limit:
                    best, best_score = label, score
            sizes[best] += weight
            if best != own:
                labels[node] = best
                _wake_neighbours(model, node, awake)


@inline
def _add_load(parts: _Parts, slope: float, part: int, weight: int) -> None:
    parts.loads[part] += weight
    parts.prices[part] = slope * math.sqrt(parts.loads[part])
    update_tournament(parts.lightest, parts.loads, part)


@kernel
def _place_nodes(
    model: Model, parts: _Parts, slope: float, cap: int, votes: Votes, awake: Array, where: Array
) -> None:
    """Give each node its best part by generalised Fennel, in rounds.

    A coarse node that fits nowhere overfills the lightest part. A finer level then moves the excess off it.
    """
    loads = parts.loads
    for _ in range(REFINING_ROUNDS):
        for node in range(len(loads), len(where)):
            if not awake[node]:
                continue
            awake[node], named = False, 0
            own, weight = where[node], model.weights[node, 0]
            for link in links_of(model.links, node):
                if where[model.links.targets[link]] != NOWHERE:
                    named = vote(
                        votes, named, where[model.links.targets[link]], strength_of(model.links, link)
                    )
            if own != NOWHERE and loads[own] <= cap:
                best, best_score = own, votes.counts[own] - weight * slope * math.sqrt(loads[own] - weight)
            else:
                best = smallest(parts.lightest)
                best_score = votes.counts[best] - weight * parts.prices[best]
            for part in votes.named[:named]:
                score = take_votes(votes, part) - weight * parts.prices[part]
                if score > best_score and loads[part] + weight <= cap:
                    best, best_score = part, score
            if best != own:
                if own != NOWHERE:
                    _add_load(parts, slope, own, -weight)
                _add_load(parts, slope, best, weight)
                where[node] = best
                _wake_neighbours(model, node, awake)
