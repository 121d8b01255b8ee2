"""Placing a stream of vertices by Fennel's score or by LDG's, under a cap on vertices or on degrees.

Only a part with a neighbour, or the lightest part, can score highest, so no other is scored.
"""

import math
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, kernel
from cutwater.partitioners.adjacency import Lists
from cutwater.partitioners.stored_lists import list_size, load_list
from cutwater.partitioners.tournament import smallest, tournament_of, update_tournament
from cutwater.partitioners.votes import Votes, new_votes, take_votes, vote


class Score(NamedTuple):
    """How to score parts. A part's two sizes are its vertices and their degree sum; its load blends them."""

    linear: bool  # LDG: neighbours × (1 − size / cap). Otherwise Fennel: neighbours − slope × √load
    balanced: int  # the size that the cap is on: 0 for vertices, 1 for degrees
    cap: int
    per_vertex: float
    per_degree: float
    slope: float


class Candidates(NamedTuple):
    """The parts to choose among, with a row for each group of vertices."""

    sizes: Array
    loads: Array
    trees: Array  # tournaments of the loads
    votes: Votes


def fennel_slope(vertices: int, volume: int, k: int) -> float:
    """The factor of Fennel's penalty: alpha × gamma, for gamma = 1.5 and alpha = √k · m / n^1.5."""
    return 1.5 * math.sqrt(k) * (volume / 2) / vertices**1.5


def place_vertices(neighbours: Lists, order: Array, score: Score, sizes: Array, part_of: Array) -> None:
    """Fill in `part_of` for the vertices in `order`, and add them to `sizes`, int64[k, 2]."""
    loads = sizes[:, 0] * score.per_vertex + sizes[:, 1] * score.per_degree
    loads[sizes[:, score.balanced] >= score.cap] = np.inf
    parts = Candidates(sizes[None], loads[None], tournament_of(loads)[None], new_votes(len(sizes)))
    place_within(neighbours, order.astype(np.int32), score, np.zeros(len(part_of), np.int32), parts, part_of)


@inline
def _value(score: Score, neighbours: int, size: int, load: float) -> float:
    return neighbours * (1 - size / score.cap) if score.linear else neighbours - score.slope * math.sqrt(load)


@inline
def _best_part(
    score: Score, sizes: Array, loads: Array, lightest: int, votes: Votes, named: int, degree: int
) -> int:
    """The part with room that scores highest, or the one with most room if none has enough."""
    room_below = score.cap - (degree if score.balanced else 1)
    best = lightest
    if sizes[best, score.balanced] > room_below:
        for part in range(len(sizes)):
            if sizes[part, score.balanced] < sizes[best, score.balanced]:
                best = part
    best_value = _value(score, votes.counts[best], sizes[best, score.balanced], loads[best])
    for part in votes.named[:named]:
        value = _value(score, take_votes(votes, part), sizes[part, score.balanced], loads[part])
        if sizes[part, score.balanced] <= room_below and (
            value > best_value or (value == best_value and loads[part] < loads[best])
        ):
            best, best_value = part, value
    return best


@inline
def _add_vertex(score: Score, sizes: Array, loads: Array, tree: Array, part: int, degree: int) -> None:
    sizes[part, 0] += 1
    sizes[part, 1] += degree
    full = sizes[part, score.balanced] >= score.cap
    loads[part] = np.inf if full else sizes[part, 0] * score.per_vertex + sizes[part, 1] * score.per_degree
    update_tournament(tree, loads, part)


@kernel
def place_within(
    neighbours: Lists, order: Array, score: Score, groups: Array, parts: Candidates, part_of: Array
) -> None:
    """Place each vertex on one of its own group's parts. Those are numbered one group after another."""
    votes, count = parts.votes, parts.loads.shape[1]
    for vertex in order:
        group, named, degree = groups[vertex], 0, list_size(neighbours, vertex)
        for neighbour in neighbours.members[load_list(neighbours, vertex)]:
            if 0 <= part_of[neighbour] - group * count < count:
                named = vote(votes, named, part_of[neighbour] - group * count, 1)
        sizes, loads, tree = parts.sizes[group], parts.loads[group], parts.trees[group]
        part = _best_part(score, sizes, loads, smallest(tree), votes, named, degree)
        _add_vertex(score, sizes, loads, tree, part, degree)
        part_of[vertex] = group * count + part
