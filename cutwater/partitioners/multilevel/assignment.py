"""The parts of a model's nodes, with the loads, the cut and each node's best move kept up as nodes move."""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, kernel, natural
from cutwater.partitioners.multilevel.model import Model, links_of, target_of
from cutwater.partitioners.votes import Votes, new_votes, take_votes, vote

STALE = -1
_TIES = np.dtype([("inside", "i4"), ("outside", "i4"), ("target", "i4"), ("moved", "i4")], align=True)
"""A node's link strength to its own part (`inside`), and to the best other part, `target` (`outside`). While
`target` is STALE, `outside` is an upper bound. `moved` is the last round that moved the node.
"""
SAVED, WORK = range(2)
"""The indexes in `Assignment.tally` of how far the cut has fallen, and of the links read."""


class Assignment(NamedTuple):
    """Each node's part, and the parts' loads. An extra part k holds the unplaced nodes, and has caps of 0."""

    where: Array  # int16, for each node
    loads: Array  # int64[k + 1, 2]
    caps: Array  # int64[k + 1, 2]
    scales: Array  # float64[2]: what a unit of each load counts for, when the two are compared
    margins: Array  # int64[2]: how far below the caps balancing aims
    ties: Array
    votes: Votes
    tally: Array
    offered: Array  # scratch for balancing: whether each part's nodes are queued
    roomy: Array  # scratch for balancing: a list of parts


def assignment_of(model: Model, where: Array, caps: Array) -> Assignment:
    """Build the assignment that `where` describes. It keeps `where`, and changes it in place."""
    k = len(caps)
    caps = np.vstack([caps, np.zeros(2, np.int64)])
    loads, ties = np.zeros_like(caps), np.empty(len(where), _TIES)
    scales = 1 / np.maximum(caps.max(axis=0), 1)
    are_vertices = model.weights[k:, 0].max(initial=0) == 1
    margins = np.array([0, np.ceil(scales[0] / scales[1]) * are_vertices], np.int64)
    votes, tally = new_votes(k + 1), np.zeros(2, np.int64)
    offered, roomy = np.zeros(k + 1, np.bool_), np.zeros(k, np.int32)
    assignment = Assignment(where, loads, caps, scales, margins, ties, votes, tally, offered, roomy)
    _count(model, assignment)
    return assignment


@inline
def parts_in(assignment: Assignment) -> int:
    return len(assignment.loads) - 1


@inline
def vote_parts(model: Model, assignment: Assignment, node: int) -> int:
    """Sum the node's link strengths by the part at their other end, and return how many parts have any."""
    named = 0
    for link in links_of(model, node):
        part = natural(assignment.where[target_of(model, link)])
        named = vote(assignment.votes, named, part, model.strengths[link])
    assignment.tally[WORK] += model.starts[node + 1] - model.starts[node] + 1
    return named


@inline
def find_target(model: Model, assignment: Assignment, node: int) -> None:
    """Recompute the node's `ties`. Its target is its own part if it has a link to no other."""
    named, own, votes = vote_parts(model, assignment, node), assignment.where[node], assignment.votes
    ties = assignment.ties[node]
    ties.inside, best, most = take_votes(votes, own), own, 0
    take_votes(votes, parts_in(assignment))
    for part in votes.named[:named]:
        strength = take_votes(votes, part)
        if strength > most:
            best, most = part, strength
    ties.target, ties.outside = best, most


@inline
def move_node(model: Model, assignment: Assignment, node: int, new: int) -> None:
    where, ties, old = assignment.where, assignment.ties, assignment.where[node]
    inside = 0
    for link in links_of(model, node):
        other, strength = target_of(model, link), model.strengths[link]
        part, theirs = where[other], ties[other]
        inside += strength * (part == new)
        theirs.inside += strength * ((part == new) - (part == old))
        theirs.outside = min(theirs.outside + strength * (part != new), 0x7FFFFFFF)
        theirs.target = STALE
    own = ties[node]
    assignment.tally[SAVED] += inside - own.inside
    assignment.tally[WORK] += 2 * (model.starts[node + 1] - model.starts[node]) + 1
    own.inside, own.outside, own.target = inside, max(own.outside, own.inside), STALE
    where[node] = new
    for kind in range(2):
        assignment.loads[old, kind] -= model.weights[node, kind]
        assignment.loads[new, kind] += model.weights[node, kind]


@kernel
def _count(model: Model, assignment: Assignment) -> None:
    for node, part in enumerate(assignment.where):
        assignment.loads[part, 0] += model.weights[node, 0]
        assignment.loads[part, 1] += model.weights[node, 1]
        find_target(model, assignment, node)
        assignment.ties[node].moved = -1
