"""Lowers the cut in rounds that ignore the caps and may make it worse, and keeps the best balanced state.

This is Jet (Gilbert, Madduri, Boman and Rajamanickam, SIAM J. Sci. Comput. 2024). Each node proposes its best
move, even at a small loss. It moves if it gains once the better proposals around it are taken as made. Then
the parts are balanced again. Unlike the paper's, it runs on one thread and its balancing is exact and greedy.
"""

import numpy as np

from cutwater.jit import Array, inline, kernel
from cutwater.partitioners.background import Steps
from cutwater.partitioners.heap import new_heap
from cutwater.partitioners.multilevel.assignment import (
    SAVED,
    STALE,
    WORK,
    Assignment,
    assignment_of,
    find_target,
    move_node,
    parts_in,
)
from cutwater.partitioners.multilevel.balancing import balance
from cutwater.partitioners.multilevel.model import Model, cut_of, links_of, target_of
from cutwater.schemas.changes import NOWHERE

_LEAST_PROGRESS = 0.003
"""A round counts as progress only if it saves more than this share of the cut."""
_SECONDARY_CAP_WEIGHT = 1e-6  # scales the degree cap down when only the vertex cap can be kept
_VERTEX_TRIES = 4
"""How often to call `balance` on single vertices, where it can run out of passes while still gaining."""


def refine(model: Model, where: Array, caps: Array, temperature: float, patience: int) -> Steps[Array]:
    """Improve `where` in place, until `patience` rounds in a row make no progress. Returns the loads.

    A node proposes a move that loses less than `temperature` times its links within its part.
    """
    assignment, heap = assignment_of(model, where, caps), new_heap(len(where))
    tally, k = assignment.tally, len(caps)
    are_vertices = assignment.margins.any()  # only single vertices are given a margin
    if not any(balance(model, assignment, heap) for _ in range(_VERTEX_TRIES if are_vertices else 1)):
        if are_vertices:  # their cap can always be kept, at the cost of the other
            balance(model, assignment._replace(scales=assignment.scales * [1, _SECONDARY_CAP_WEIGHT]), heap)
        np.maximum(assignment.caps, assignment.loads, out=assignment.caps)  # what is left must not get worse
    best, loads, saved = where.copy(), assignment.loads.copy(), tally[SAVED]
    least = _LEAST_PROGRESS * cut_of(model, where, k)
    wishes, movers = np.full(len(where), NOWHERE, np.int16), np.empty(len(where), np.int32)
    fruitless = turn = 0
    while fruitless < patience:
        work, tally[WORK] = int(tally[WORK]), 0
        yield work
        fruitless, turn = fruitless + 1, turn + 1
        if not _move_together(model, assignment, temperature, turn, wishes, movers):
            fruitless += patience // 2
        elif balance(model, assignment, heap) and tally[SAVED] > saved:
            fruitless *= tally[SAVED] - saved <= least
            best[:], loads[:], saved = where, assignment.loads, tally[SAVED]
    where[:] = best
    yield int(tally[WORK])
    return loads[:k]


@inline
def _should_propose_move(ties: Array, temperature: float) -> bool:
    return ties.outside > 0 and ties.inside - ties.outside < temperature * ties.inside


@inline
def _gain_after_better(model: Model, assignment: Assignment, wishes: Array, node: int) -> int:
    """What the node's move gains if its neighbours with better proposals move first."""
    where, ties = assignment.where, assignment.ties
    old, new, own = where[node], wishes[node], ties[node].outside - ties[node].inside
    gain = own
    for link in links_of(model, node):
        other = target_of(model, link)
        if wishes[other] != NOWHERE:
            theirs = ties[other].outside - ties[other].inside
            first = (theirs > own) | (theirs == own) & (other < node)
            change = (wishes[other] == new) - (wishes[other] == old)
            change -= (where[other] == new) - (where[other] == old)
            gain += first * change * model.strengths[link]
    assignment.tally[WORK] += model.starts[node + 1] - model.starts[node]
    return gain


@kernel
def _move_together(
    model: Model, assignment: Assignment, temperature: float, turn: int, wishes: Array, movers: Array
) -> int:
    """Run one round of moves, without the nodes that moved in the last. Returns how many moved."""
    proposals = moves = 0
    for node in range(parts_in(assignment), len(wishes)):
        ties = assignment.ties[node]
        if _should_propose_move(ties, temperature) and ties.moved != turn - 1:
            if ties.target == STALE:
                find_target(model, assignment, node)
            if _should_propose_move(ties, temperature):
                wishes[node], movers[proposals] = ties.target, node
                proposals += 1
    assignment.tally[WORK] += len(wishes) // 2
    for node in movers[:proposals]:
        if _gain_after_better(model, assignment, wishes, node) >= 0:
            assignment.ties[node].moved = turn
    for node in movers[:proposals]:
        if assignment.ties[node].moved == turn:
            move_node(model, assignment, node, wishes[node])
            moves += 1
        wishes[node] = NOWHERE
    return moves
