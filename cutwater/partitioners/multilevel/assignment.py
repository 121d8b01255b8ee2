"""The parts of a model's nodes, with the loads, the cut and each node's best move kept up as nodes move."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array, atomic_add, inline, kernel, natural, prefetch
from cutwater.partitioners.multilevel.links import (
    link_count,
    links_of,
    prefetch_ends,
    prefetch_links,
    strength_of,
    target_of,
)
from cutwater.partitioners.multilevel.model import Model
from cutwater.partitioners.votes import Votes, new_votes, take_votes, vote
from cutwater.schemas.changes import NOWHERE
from cutwater.state.arrays import AHEAD

STALE = -1
_TIES = np.dtype(
    [("inside", "i4"), ("outside", "i4"), ("part", "i2"), ("target", "i2"), ("wish", "i2"), ("moved", "i2")],
    align=True,
)
"""A node's link strength to its own `part` (`inside`), and to the best other part, `target` (`outside`).
While `target` is STALE, `outside` is an upper bound. `wish` is the part that it proposes to move to, and
`moved` the last round that moved it. All are in one row, so that a link costs one cache miss.
"""
SAVED, WORK = range(2)
"""The indexes in `Assignment.tally` of how far the cut has fallen, and of the links read."""
_FINEST_UNIT, _MOST_TIES = 256, 1 << 27
"""With anchors, a link counts for up to 256, so that a price can be 1/256. No node's ties may pass 2**27."""


class Assignment(NamedTuple):
    """Each node's part, and the parts' loads. An extra part k holds the unplaced nodes, and has caps of 0."""

    where: Array  # int16, for each node
    loads: Array  # int64[k + 1, 2]
    caps: Array  # int64[k + 1, 2]
    scales: Array  # float64[2]: what a unit of each load counts for, when the two are compared
    margins: Array  # int64[2]: how far below the caps balancing aims
    unit: int  # what a link of strength 1 counts for in `ties`
    ties: Array
    tally: Array


def assignment_of(model: Model, where: Array, caps: Array, held: Array | int) -> tuple[Assignment, int]:
    """Build the assignment that `where` describes, which it changes in place, and return it with its cut.

    `held` are the loads that the parts have outside the model.
    """
    k, size = len(caps), len(where)
    caps = np.vstack([caps, np.zeros(2, np.int64)])
    loads, scales = np.zeros_like(caps), 1 / np.maximum(caps.max(axis=0), 1)
    loads[:k] = held
    unit = max(min(int(_MOST_TIES / (_strongest(model) + 1)), _FINEST_UNIT), 1) if model.price else 1
    margins, ties = np.zeros(2, np.int64), np.empty(size, _TIES)
    assignment = Assignment(where, loads, caps, scales, margins, unit, ties, np.zeros(2, np.int64))

    def count(own: slice) -> tuple[int, int, Array]:
        added = np.zeros_like(loads)
        return *_count(model, assignment, own.start, own.stop, new_votes(k + 1), added), added

    cuts, heaviest, added = zip(*on_all_cores(count, ranges(size, model.size)), strict=True)
    loads += sum(added)
    margins[1] = np.ceil(scales[0] / scales[1]) * (max(heaviest) == 1)
    assignment.tally[WORK] = model.size
    return assignment, sum(cuts) // 2


@kernel
def _strongest(model: Model) -> float:
    """The most strength that one node's links and anchors have in all."""
    most = 0.0
    for node in range(len(model.weights)):
        total, anchors = link_count(model.links, node), 0
        if len(model.links.strengths):
            total = model.links.strengths[model.links.starts[node] : model.links.ends[node]].sum()
        for anchor in links_of(model.anchors, node):
            anchors += model.anchors.strengths[anchor]
        most = max(most, total + model.price * anchors)
    return most


@inline
def parts_in(assignment: Assignment) -> int:
    return len(assignment.loads) - 1


@inline
def anchors_of(model: Model, node: int) -> range:
    """The indexes of a node's anchors. They count only where moves have a price."""
    return links_of(model.anchors, node) if model.price else range(np.uint64(0), np.uint64(0))


@inline
def anchor_strength(model: Model, assignment: Assignment, anchor: int) -> int:
    """What it costs to leave an anchor's part. It is at least 1, so that no node moves for no gain."""
    return max(int(min(model.anchors.strengths[anchor] * model.price * assignment.unit, _MOST_TIES)), 1)


@inline
def anchor_on(model: Model, assignment: Assignment, node: int, part: int) -> int:
    total = 0
    for anchor in anchors_of(model, node):
        total += anchor_strength(model, assignment, anchor) * (model.anchors.targets[anchor] == part)
    return total


@inline
def vote_parts(model: Model, assignment: Assignment, votes: Votes, node: int) -> int:
    """Sum the node's link strengths by the part at their other end, and return how many parts have any."""
    named, links = 0, model.links
    for link in links_of(links, node):
        part = natural(assignment.where[target_of(links, link)])
        named = vote(votes, named, part, strength_of(links, link) * assignment.unit)
    for anchor in anchors_of(model, node):
        named = vote(
            votes, named, target_of(model.anchors, anchor), anchor_strength(model, assignment, anchor)
        )
    return named


@inline
def find_target(model: Model, assignment: Assignment, votes: Votes, node: int) -> int:
    """Recompute the node's `ties`, and return the strength of its links to other parts.

    Its target is its own part if it has a link to no other.
    """
    named, own = vote_parts(model, assignment, votes, node), assignment.where[node]
    ties = assignment.ties[node]
    ties.inside, best, most = take_votes(votes, natural(own)), own, 0
    total = take_votes(votes, parts_in(assignment))
    for part in votes.named[:named]:
        strength = take_votes(votes, natural(part))
        best, most, total = part if strength > most else best, max(most, strength), total + strength
    ties.target, ties.outside = best, most
    return total


@inline
def _set_part(model: Model, assignment: Assignment, node: int, new: int) -> None:
    """Move a node's weights to another part. The caller updates the ties."""
    for kind in range(2):
        assignment.loads[assignment.where[node], kind] -= model.weights[node, kind]
        assignment.loads[new, kind] += model.weights[node, kind]
    assignment.where[node] = assignment.ties[node].part = new


@inline
def move_node(model: Model, assignment: Assignment, node: int, new: int) -> None:
    links, ties, old = model.links, assignment.ties, assignment.where[node]
    inside = anchor_on(model, assignment, node, new)
    for link in links_of(links, node):
        theirs, strength = ties[target_of(links, link)], strength_of(links, link) * assignment.unit
        inside += strength * (theirs.part == new)
        theirs.inside += strength * ((theirs.part == new) - (theirs.part == old))
        theirs.outside = min(theirs.outside + strength * (theirs.part != new), 8 * _MOST_TIES)
        theirs.target = STALE
    own = ties[node]
    assignment.tally[SAVED] += inside - own.inside
    assignment.tally[WORK] += 2 * link_count(links, node) + 1
    own.inside, own.outside, own.target = inside, max(own.outside, own.inside), STALE
    _set_part(model, assignment, node, new)


@kernel
def _count(
    model: Model, assignment: Assignment, start: int, end: int, votes: Votes, loads: Array
) -> tuple[int, int]:
    """Set these nodes' ties and sum their loads. Returns twice their cut, and the largest first weight."""
    cut = heaviest = 0
    for node in range(start, end):
        prefetch_ends(model.links, min(node + AHEAD // 2, end - 1), assignment.where)
        ties, part = assignment.ties[node], assignment.where[node]
        ties.part, ties.wish, ties.moved = part, NOWHERE, -1
        cut += find_target(model, assignment, votes, natural(node))
        for anchor in anchors_of(model, node):
            cut += anchor_strength(model, assignment, anchor) * (model.anchors.targets[anchor] != part)
        for kind in range(2):
            loads[natural(part), kind] += model.weights[node, kind]
        heaviest = max(heaviest, model.weights[node, 0])
    return cut, heaviest


def grant_wishes(model: Model, assignment: Assignment, lists: Sequence[Array]) -> None:
    """Move all the nodes in these lists, which are all that have a wish, at once. Each list is for a core."""
    twice_saved, works = zip(*on_all_cores(partial(_update_ties, model, assignment), lists), strict=True)
    assignment.tally[:] += sum(twice_saved) // 2, 2 * sum(works)
    for nodes in lists:
        _set_wished_parts(model, assignment, nodes)


@kernel
def _update_ties(model: Model, assignment: Assignment, nodes: Array) -> tuple[int, int]:
    """Update the ties of moving nodes and of their neighbours. Returns twice the cut saved, and the work."""
    links, ties, saved, work = model.links, assignment.ties, 0, 0
    for i, node in enumerate(nodes):
        prefetch_links(links, nodes, i, ties)
        own = ties[natural(node)]
        old, new, inside, moving = own.part, own.wish, anchor_on(model, assignment, node, own.wish), 0
        saved += 2 * (inside - anchor_on(model, assignment, node, old))
        for link in links_of(links, node):
            other, strength = target_of(links, link), strength_of(links, link) * assignment.unit
            theirs = ties[other]
            stays = theirs.wish == NOWHERE
            is_with, was_with = (theirs.part if stays else theirs.wish) == new, theirs.part == old
            inside, moving = inside + strength * is_with, moving + strength * (not stays)
            saved += strength * (is_with - was_with) * (1 + stays)
            if stays:  # `inside` and `outside` are the low and the high half of one word
                atomic_add(ties, other, strength * (is_with - was_with) + (strength * (not is_with) << 32))
                theirs.target = STALE
        own.inside, own.outside, own.target = inside, max(own.outside, own.inside) + moving, STALE
        work += link_count(links, node)
    return saved, work


@kernel
def _set_wished_parts(model: Model, assignment: Assignment, nodes: Array) -> None:
    for i, node in enumerate(nodes):
        prefetch(assignment.ties, nodes[min(i + AHEAD, len(nodes) - 1)])
        prefetch(model.weights, nodes[min(i + AHEAD, len(nodes) - 1)])
        ties = assignment.ties[natural(node)]
        _set_part(model, assignment, natural(node), natural(ties.wish))
        ties.wish = NOWHERE
