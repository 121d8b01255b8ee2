"""Moves nodes off the parts that are over a cap, first those that cut the least for their weight.

Nodes that are not placed yet are on a part with no room, so this also grows an initial partition, greedily.
With two loads a move may overfill its target, if it takes more excess away than it makes. A later pass then
relieves the target: that is how a hub is traded for leaves.

Where all other parts are at their cap on vertices, a degree sum that is over its cap by less than the mean
degree would stay so: any move would make more excess than it removes. So when the nodes are single vertices,
moves are scored against a cap that is lower by that margin. Balancing still stops once the real caps hold.
"""

import numpy as np

from cutwater.jit import Array, inline, kernel, natural, subroutine
from cutwater.partitioners.heap import Heap, clear, heap_size, holds, pop, raise_to, score_of, top_score
from cutwater.partitioners.multilevel.assignment import WORK, Assignment, move_node, parts_in, vote_parts
from cutwater.partitioners.multilevel.model import Model, links_of, target_of
from cutwater.partitioners.votes import take_votes

_MOST_PASSES = 12
"""The most balancing passes. Each lowers the excess, so if some remains the weights hardly allow balance."""
_OVERSAMPLING, _LEAST_SAMPLE = 64, 2_000
"""Later passes sample the nodes: this many times each part's excess in weight, and at least this many."""
_MOST_REFUSALS = 200
"""A pass ends once this many nodes in a row fit on no part, as its moves have made the queue stale."""
_TINY = 1e-12
_NO_MOVE = -1


@inline
def _excess(assignment: Assignment, part: int, kind: int) -> int:
    return assignment.loads[part, kind] - assignment.caps[part, kind]


@inline
def _weighed_excess(assignment: Assignment, part: int, kind: int, added: int, weight: int) -> float:
    """The part's load above its cap less the margin, with `added` on top: at most `weight`, and scaled."""
    over = _excess(assignment, part, kind) + assignment.margins[kind] + added
    return assignment.scales[kind] * min(max(over, 0), weight)


@inline
def _relief(model: Model, assignment: Assignment, node: int) -> float:
    """How much excess load the node's part would lose if the node left."""
    part = assignment.where[node]
    relief = _TINY * (part == parts_in(assignment))  # a node of no weight needs a part too
    for kind in range(2):
        relief += _weighed_excess(assignment, part, kind, 0, model.weights[node, kind])
    return relief


@inline
def _harm(model: Model, assignment: Assignment, node: int, part: int) -> float:
    """How much excess load `part` would gain if the node joined it."""
    harm = 0.0
    for kind in range(2):
        weight = model.weights[node, kind]
        harm += _weighed_excess(assignment, part, kind, weight, weight)
    return harm


@inline
def _gain(assignment: Assignment, node: int, strength: int) -> int:
    """The cut saved by a move to a part where the node's links have this strength. Leaving part k is free."""
    return strength - assignment.ties[node].inside * (assignment.where[node] != parts_in(assignment))


@inline
def _roomiest(model: Model, assignment: Assignment, node: int) -> int:
    """The other part that gains least excess from the node, and of those the one left with most room."""
    best, least = _NO_MOVE, (np.inf, 0.0)
    for part in range(parts_in(assignment)):
        fullness = -np.inf
        for kind in range(2):
            if model.weights[node, kind]:
                over = _excess(assignment, part, kind) + model.weights[node, kind]
                fullness = max(fullness, assignment.scales[kind] * over)
        cost = _harm(model, assignment, node, part), fullness
        if cost < least and part != assignment.where[node]:
            best, least = part, cost
    assignment.tally[WORK] += parts_in(assignment)
    return best


@subroutine
def _best_move(model: Model, assignment: Assignment, node: int, relief: float) -> tuple[int, float]:
    """The node's best target part, by cut saved per unit of excess removed, and that score."""
    votes, own, unplaced = assignment.votes, assignment.where[node], parts_in(assignment)
    best, best_score = _NO_MOVE, -np.inf
    for part in votes.named[: vote_parts(model, assignment, node)]:
        gain, harm = _gain(assignment, node, take_votes(votes, part)), _harm(model, assignment, node, part)
        fits = harm == 0 if own == unplaced else harm < relief * (1 - _TINY)
        if fits & (part != own) & (part != unplaced):
            score = gain / (relief - harm) if gain < 0 else gain / (relief + harm)
            if score > best_score:
                best, best_score = part, score
    gain = _gain(assignment, node, 0)
    part = _roomiest(model, assignment, node) if best_score < gain / relief else _NO_MOVE
    if part != _NO_MOVE:
        net = relief - _harm(model, assignment, node, part) * (own != unplaced)
        if net > relief * _TINY and gain / net > best_score:
            best, best_score = part, gain / net
    return best, best_score


@inline
def _has_as_much_room(assignment: Assignment, part: int, other: int) -> bool:
    first, second = _excess(assignment, part, 0), _excess(assignment, part, 1)
    return first <= _excess(assignment, other, 0) and second <= _excess(assignment, other, 1)


@subroutine
def _find_roomy(assignment: Assignment) -> int:
    """Fill `roomy` with the parts that no other beats in room for both loads, and return how many."""
    roomy, count = assignment.roomy, 0
    for part in range(parts_in(assignment)):
        kept, is_beaten = 0, False
        for other in roomy[:count]:
            is_beaten |= _has_as_much_room(assignment, other, part)
            roomy[kept] = other
            kept += is_beaten or not _has_as_much_room(assignment, part, other)
        roomy[kept] = part
        count = kept + (not is_beaten)
    return count


@inline
def _offer(model: Model, assignment: Assignment, heap: Heap, node: int, roomy: Array) -> None:
    """Queue the node with an upper bound on its score, if a move could remove more excess than it adds."""
    relief, harm = _relief(model, assignment, node), 0.0
    if assignment.where[node] != parts_in(assignment):
        harm = np.inf
        for part in roomy:
            harm = min(harm, _harm(model, assignment, node, part))
    if harm < relief:
        gain = _gain(assignment, node, assignment.ties[node].outside)
        raise_to(heap, node, gain / (relief - harm) if gain < 0 else gain / (relief + harm))


@inline
def _boost_neighbours(model: Model, assignment: Assignment, heap: Heap, node: int, old: int) -> None:
    """Raise the scores of the neighbours that the node has left behind, as they may now gain by following."""
    for link in links_of(model, node):
        other = target_of(model, link)
        if holds(heap, other) and assignment.where[other] == old:
            gain = model.strengths[link] * (1 + (old != parts_in(assignment)))
            raise_to(
                heap, other, score_of(heap, other) + gain / max(_relief(model, assignment, other), _TINY)
            )


@inline
def _is_over(assignment: Assignment, part: int) -> bool:
    return _excess(assignment, part, 0) > 0 or _excess(assignment, part, 1) > 0


@inline
def _is_balanced(assignment: Assignment, only_offered: bool) -> bool:
    """Whether every part is within its caps, or every part whose nodes were queued."""
    for part in range(len(assignment.loads)):
        if (assignment.offered[part] or not only_offered) and _is_over(assignment, part):
            return False
    return True


@inline
def _stride(assignment: Assignment) -> int:
    """The sampling interval: the largest that leaves each overfull part enough candidates to move."""
    stride = len(assignment.where) // _LEAST_SAMPLE
    for part in range(len(assignment.loads)):
        for kind in range(2):
            excess = _excess(assignment, part, kind)
            if excess > 0:
                stride = min(stride, assignment.loads[part, kind] // (_OVERSAMPLING * excess))
    return max(stride, 1)


@kernel
def balance(model: Model, assignment: Assignment, heap: Heap) -> bool:
    """Place every node, and lower the loads as far as single moves can. True if all the caps then hold."""
    k, where, moved = parts_in(assignment), assignment.where, False
    for turn in range(_MOST_PASSES):
        stride = _stride(assignment) if moved else 1  # every node at first, and after a fruitless sample
        unplaced = 0  # counted apart from the loads, as a node may weigh nothing
        for part in range(k + 1):
            assignment.offered[part] = part == k or _is_over(assignment, part)
        roomy = assignment.roomy[: _find_roomy(assignment)]
        for node in range(k + turn % stride, len(where), stride):
            if assignment.offered[natural(where[node])]:
                _offer(model, assignment, heap, node, roomy)
                unplaced += where[node] == k
        assignment.tally[WORK] += len(where) // (2 * stride) + 2 * heap_size(heap)
        moved, refusals = False, 0
        while heap_size(heap):
            node, _ = pop(heap)
            relief = _relief(model, assignment, node)
            if relief <= 0:
                continue
            part, score = _best_move(model, assignment, node, relief)
            if part == _NO_MOVE:
                refusals += 1
                if moved and refusals > _MOST_REFUSALS and not unplaced:
                    clear(heap)
                continue
            if heap_size(heap) and score < top_score(heap):
                raise_to(heap, node, score)
                continue
            old, moved, refusals = where[node], True, 0
            move_node(model, assignment, node, part)
            _boost_neighbours(model, assignment, heap, node, old)
            unplaced -= old == k
            if not unplaced and not _is_over(assignment, old) and _is_balanced(assignment, True):
                clear(heap)
        if (stride == 1 and not moved) or _is_balanced(assignment, False):
            break
    return _is_balanced(assignment, False)
