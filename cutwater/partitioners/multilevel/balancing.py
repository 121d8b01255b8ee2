"""Moves nodes off the parts that are over a cap, first those that cut the least for their weight.

Nodes that are not placed yet are on a part with no room, so this also grows an initial partition, greedily.
With two loads a move may overfill its target, if it takes more excess away than it makes. A later pass then
relieves the target: that is how a hub is traded for leaves.

Where all other parts are at their cap on vertices, a degree sum that is over its cap by less than the mean
degree would stay so: any move would make more excess than it removes. So when the nodes are single vertices,
moves are scored against a cap that is lower by that margin. Balancing still stops once the real caps hold.
"""

from typing import NamedTuple

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array, inline, kernel, natural, subroutine
from cutwater.partitioners.heap import (
    Heap,
    clear,
    heap_size,
    holds,
    new_heap,
    pop,
    raise_to,
    score_of,
    top_score,
)
from cutwater.partitioners.multilevel.assignment import WORK, Assignment, move_node, parts_in, vote_parts
from cutwater.partitioners.multilevel.links import NONE, link_count, links_of, strength_of, target_of
from cutwater.partitioners.multilevel.model import Model
from cutwater.partitioners.votes import Votes, new_votes, take_votes

_MOST_PASSES = 12
"""The most balancing passes. Each lowers the excess, so if some remains the weights hardly allow balance."""
_OVERSAMPLING, _LEAST_SAMPLE = 64, 2_000
"""Later passes sample the nodes: this many times each part's excess in weight, and at least this many."""
_MOST_REFUSALS = 200
"""A pass ends once this many nodes in a row fit on no part, as its moves have made the queue stale."""
_SHORTLISTED, _SAMPLE = 2, 4_096
"""The first pass on a large model queues the best nodes only: twice the excess, as judged by a sample."""
_FOLLOWING = 4
"""A node that is not queued may follow a neighbour whose link is a quarter of those that it has left."""
_TINY = 1e-12
_NO_MOVE = -1


class _Scratch(NamedTuple):
    heap: Heap
    votes: Votes
    offered: Array  # whether each part's nodes are queued
    roomy: Array  # a list of parts
    floors: Array  # float64 for each part: the least score for which its nodes are shortlisted
    wanted: Array  # int64[k + 1, 2]: the weight that is yet to be shortlisted


class Balancer:
    def __init__(self, model: Model, assignment: Assignment) -> None:
        self._model, self._assignment, parts = model, assignment, len(assignment.loads)
        lists = np.zeros(parts, np.bool_), np.zeros(parts, np.int32), np.zeros(parts), assignment.loads.copy()
        self._scratch = _Scratch(new_heap(len(model.weights)), new_votes(parts), *lists)
        self._is_placed = assignment.where.max(initial=0) < parts - 1

    def balance(self) -> bool:
        """Place every node, and lower the loads as far as single moves can. True if the caps then hold."""
        model, assignment, shortlist = self._model, self._assignment, NONE
        if self._is_placed and len(model.weights) > 4 * _SAMPLE:
            if (assignment.loads <= assignment.caps).all():
                return True
            shortlist = self._shortlist()
        self._is_placed = True
        return _balance(model, assignment, self._scratch, shortlist)

    def _shortlist(self) -> Array:
        model, assignment, scratch, size = (
            self._model,
            self._assignment,
            self._scratch,
            len(self._model.weights),
        )
        roomy, found = scratch.roomy[: _find_floors(model, assignment, scratch)], np.empty(size, np.int32)

        def list_best(own: slice) -> Array:
            return found[own][: _list_best(model, assignment, scratch, roomy, own.start, found[own])]

        assignment.tally[WORK] += size
        return np.concatenate(on_all_cores(list_best, ranges(size, size)))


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
    return best


@subroutine
def _best_move(
    model: Model, assignment: Assignment, votes: Votes, node: int, relief: float
) -> tuple[int, float]:
    """The node's best target part, by cut saved per unit of excess removed, and that score."""
    own, unplaced = assignment.where[node], parts_in(assignment)
    best, best_score, most = _NO_MOVE, -np.inf, 0
    for part in votes.named[: vote_parts(model, assignment, votes, node)]:
        strength = take_votes(votes, part)
        most = max(most, strength * (part != own) * (part != unplaced))
        gain, harm = _gain(assignment, node, strength), _harm(model, assignment, node, part)
        fits = harm == 0 if own == unplaced else harm < relief * (1 - _TINY)
        if fits & (part != own) & (part != unplaced):
            score = gain / (relief - harm) if gain < 0 else gain / (relief + harm)
            if score > best_score:
                best, best_score = part, score
    assignment.ties[node].outside, gain = most, _gain(assignment, node, 0)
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
def _find_roomy(assignment: Assignment, roomy: Array) -> int:
    """Fill `roomy` with the parts that no other beats in room for both loads, and return how many."""
    count = 0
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
def _best_case(model: Model, assignment: Assignment, node: int, roomy: Array) -> float:
    """An upper bound on the node's score, or -inf if no move could remove more excess than it adds."""
    relief, harm = _relief(model, assignment, node), 0.0
    if assignment.where[node] != parts_in(assignment):
        harm = np.inf
        for part in roomy:
            harm = min(harm, _harm(model, assignment, node, part))
    if harm >= relief:
        return -np.inf
    gain = _gain(assignment, node, assignment.ties[node].outside)
    return gain / (relief - harm) if gain < 0 else gain / (relief + harm)


@subroutine
def _offer(model: Model, assignment: Assignment, heap: Heap, node: int, roomy: Array) -> None:
    score = _best_case(model, assignment, node, roomy)
    if score > -np.inf:
        raise_to(heap, node, score)


@kernel
def _find_floors(model: Model, assignment: Assignment, scratch: _Scratch) -> int:
    """Set each part's floor from a sample of the nodes. Returns the count of the `roomy` parts."""
    count, stride = _find_roomy(assignment, scratch.roomy), len(assignment.where) // _SAMPLE
    for node in range(0, len(assignment.where), stride):
        _offer(model, assignment, scratch.heap, node, scratch.roomy[:count])
    for part in range(len(scratch.floors)):
        scratch.floors[part] = -np.inf if _is_over(assignment, part) else np.inf
        for kind in range(2):
            scratch.wanted[part, kind] = _SHORTLISTED * _excess(assignment, part, kind)
    while heap_size(scratch.heap):
        node, score = pop(scratch.heap)
        part = assignment.where[node]
        if max(scratch.wanted[part, 0], scratch.wanted[part, 1]) <= 0:
            scratch.floors[part] = max(scratch.floors[part], score)
        for kind in range(2):
            scratch.wanted[part, kind] -= stride * model.weights[node, kind]
    return count


@kernel
def _list_best(
    model: Model, assignment: Assignment, scratch: _Scratch, roomy: Array, first: int, found: Array
) -> int:
    """Fill `found` with the nodes from `first` on that reach their part's floor, and return how many."""
    candidates = count = 0
    for node in range(first, first + len(found)):
        found[natural(candidates)] = node
        candidates += scratch.floors[natural(assignment.where[natural(node)])] < np.inf
    for node in found[:candidates]:
        found[natural(count)], floor = node, scratch.floors[natural(assignment.where[natural(node)])]
        count += _best_case(model, assignment, natural(node), roomy) >= floor
    return count


@inline
def _boost_neighbours(
    model: Model, assignment: Assignment, heap: Heap, node: int, old: int, roomy: Array
) -> None:
    """Raise the scores of the neighbours that the node has left behind, as they may now gain by following."""
    for link in links_of(model.links, node):
        other = target_of(model.links, link)
        if assignment.where[other] != old:
            continue
        if holds(heap, other):
            gain = strength_of(model.links, link) * assignment.unit * (1 + (old != parts_in(assignment)))
            relief = max(_relief(model, assignment, other), _TINY)
            raise_to(heap, other, score_of(heap, other) + gain / relief)
        elif _FOLLOWING * strength_of(model.links, link) * assignment.unit >= assignment.ties[other].inside:
            _offer(model, assignment, heap, other, roomy)


@inline
def _is_over(assignment: Assignment, part: int) -> bool:
    return _excess(assignment, part, 0) > 0 or _excess(assignment, part, 1) > 0


@inline
def _is_balanced(assignment: Assignment, offered: Array, only_offered: bool) -> bool:
    """Whether every part is within its caps, or every part whose nodes were queued."""
    for part in range(len(assignment.loads)):
        if (offered[part] or not only_offered) and _is_over(assignment, part):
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
def _balance(model: Model, assignment: Assignment, scratch: _Scratch, shortlist: Array) -> bool:
    k, where, heap, offered, moved = (
        parts_in(assignment),
        assignment.where,
        scratch.heap,
        scratch.offered,
        False,
    )
    for turn in range(_MOST_PASSES):
        stride = _stride(assignment) if moved else 1  # every node at first, and after a fruitless sample
        unplaced = 0  # counted apart from the loads, as a node may weigh nothing
        for part in range(k + 1):
            offered[part] = part == k or _is_over(assignment, part)
        roomy = scratch.roomy[: _find_roomy(assignment, scratch.roomy)]
        is_listed = turn == 0 and len(shortlist) > 0
        for i in range(turn % stride, len(shortlist) if is_listed else len(where), stride):
            node = natural(shortlist[i] if is_listed else i)
            if offered[natural(where[node])]:
                _offer(model, assignment, heap, node, roomy)
                unplaced += where[node] == k
        assignment.tally[WORK] += len(where) // (2 * stride) + 2 * heap_size(heap)
        moved, refusals = False, 0
        while heap_size(heap):
            node, _ = pop(heap)
            relief = _relief(model, assignment, node)
            if relief <= 0:
                continue
            assignment.tally[WORK] += link_count(model.links, node) + k // 2
            part, score = _best_move(model, assignment, scratch.votes, node, relief)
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
            _boost_neighbours(model, assignment, heap, node, old, roomy)
            unplaced -= old == k
            if not unplaced and not _is_over(assignment, old) and _is_balanced(assignment, offered, True):
                clear(heap)
        if (stride == 1 and not moved and not is_listed) or _is_balanced(assignment, offered, False):
            break
    return _is_balanced(assignment, offered, False)
