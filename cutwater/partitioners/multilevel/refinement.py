"""Lowers the cut in rounds that ignore the caps and may make it worse, and keeps the best balanced state.

This is Jet (Gilbert, Madduri, Boman and Rajamanickam, SIAM J. Sci. Comput. 2024). Each node proposes its best
move, even at a small loss. It moves if it gains once the better proposals around it are taken as made. Then
the parts are balanced again. Each of the first steps runs on all cores, and reads nothing that it changes.

Departure: balancing is exact and greedy, and makes its moves on one core.
"""

from typing import NamedTuple

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array, inline, kernel, natural
from cutwater.partitioners.multilevel.assignment import (
    SAVED,
    STALE,
    WORK,
    Assignment,
    assignment_of,
    find_target,
    grant_wishes,
)
from cutwater.partitioners.multilevel.balancing import Balancer
from cutwater.partitioners.multilevel.links import (
    link_count,
    links_of,
    prefetch_links,
    strength_of,
    target_of,
)
from cutwater.partitioners.multilevel.model import Model
from cutwater.partitioners.votes import Votes, new_votes
from cutwater.schemas.changes import NOWHERE
from cutwater.steps import Steps

_SECONDARY_CAP_WEIGHT = 1e-6  # scales the degree cap down when only the vertex cap can be kept
_VERTEX_TRIES = 4
"""How often to call `balance` on single vertices, where it can run out of passes while still gaining."""
_MOST_ROUNDS = 1_000


class Ending(NamedTuple):
    """When refinement ends."""

    patience: int  # after this many rounds in a row without progress
    least_progress: float = 0.003  # a round counts as progress if it saves more than this share of the cut
    most_work: float = np.inf  # or after so many passes' worth of work


class Refined(NamedTuple):
    loads: Array  # int64[k, 2]
    cut: float  # with the anchors that are cut, at their price


def refine(
    model: Model, where: Array, caps: Array, temperature: float, ending: Ending, held: Array | int = 0
) -> Steps[Refined]:
    """Improve `where` in place. `held` are the loads that the parts have outside the model.

    A node proposes a move that loses less than `temperature` times its links within its part.
    """
    assignment, cut = assignment_of(model, where, caps, held)
    tally, balance = assignment.tally, Balancer(model, assignment).balance
    are_vertices = assignment.margins.any()  # only single vertices are given a margin
    if not any(balance() for _ in range(_VERTEX_TRIES if are_vertices else 1)):
        if are_vertices:  # their cap can always be kept, at the cost of the other
            Balancer(
                model, assignment._replace(scales=assignment.scales * [1, _SECONDARY_CAP_WEIGHT])
            ).balance()
        np.maximum(assignment.caps, assignment.loads, out=assignment.caps)  # what is left must not get worse
    best, loads, saved = where.copy(), assignment.loads.copy(), int(tally[SAVED])
    movers, fruitless, turn, work_left = np.empty(len(where), np.int32), 0, 0, ending.most_work * model.size
    while fruitless < ending.patience and turn < _MOST_ROUNDS and tally[WORK] < work_left:
        work, tally[WORK] = int(tally[WORK]), 0
        yield work
        fruitless, turn, work_left = fruitless + 1, turn + 1, work_left - work
        if not _move_together(model, assignment, temperature, turn, movers):
            fruitless += ending.patience // 2
        elif balance() and tally[SAVED] > saved:
            fruitless *= tally[SAVED] - saved <= ending.least_progress * (cut - saved)
            best[:], loads[:], saved = where, assignment.loads, int(tally[SAVED])
    where[:] = best
    yield int(tally[WORK])
    return Refined(loads[:-1], (cut - saved) / assignment.unit)


def _move_together(model: Model, assignment: Assignment, temperature: float, turn: int, movers: Array) -> int:
    """Run one round of moves, without the nodes that moved in the last. Returns how many moved."""

    def propose(own: slice) -> tuple[Array, int]:
        votes = new_votes(len(assignment.loads))
        count, work = _propose(model, assignment, temperature, turn, own.start, votes, movers[own])
        return movers[own][:count], work

    def withdraw(nodes: Array) -> Array:
        return nodes[: _withdraw(assignment, turn, nodes)]

    proposers, works = zip(*on_all_cores(propose, ranges(len(movers), model.size // 8)), strict=True)
    work = sum(on_all_cores(lambda nodes: _confirm(model, assignment, turn, nodes), proposers))
    assignment.tally[WORK] += sum(works) + work + len(movers) // 2
    grant_wishes(model, assignment, confirmed := on_all_cores(withdraw, proposers))
    return sum(map(len, confirmed))


@inline
def _should_propose_move(ties: Array, temperature: float) -> bool:
    return (ties.outside > 0) & (ties.inside - ties.outside < temperature * ties.inside)


@kernel
def _propose(
    model: Model,
    assignment: Assignment,
    temperature: float,
    turn: int,
    first: int,
    votes: Votes,
    nodes: Array,
) -> tuple[int, int]:
    """List in `nodes` those from `first` on that propose a move. Returns their count, and the work."""
    candidates = count = work = 0
    for node in range(first, first + len(nodes)):
        ties, nodes[natural(candidates)] = assignment.ties[natural(node)], node
        candidates += _should_propose_move(ties, temperature) & (ties.moved != turn - 1)
    for i in range(candidates):
        prefetch_links(model.links, nodes[:candidates], i, assignment.where)
        node = natural(nodes[i])
        ties = assignment.ties[node]
        if ties.target == STALE:
            find_target(model, assignment, votes, node)
            work += link_count(model.links, node)
        if _should_propose_move(ties, temperature):
            ties.wish, nodes[count] = ties.target, node
            count += 1
    return count, work


@kernel
def _confirm(model: Model, assignment: Assignment, turn: int, nodes: Array) -> int:
    """Mark the nodes that gain if their neighbours with better proposals move first. Returns the work."""
    links, ties, work = model.links, assignment.ties, 0
    for i, node in enumerate(nodes):
        prefetch_links(links, nodes, i, ties)
        old, new, own = ties[node].part, ties[node].wish, ties[node].outside - ties[node].inside
        gain = 0
        for link in links_of(links, node):
            other = target_of(links, link)
            theirs = ties[other]
            rank = theirs.outside - theirs.inside + (other < node)
            change = (theirs.wish == new) - (theirs.wish == old) - (theirs.part == new) + (theirs.part == old)
            gain += ((theirs.wish != NOWHERE) & (rank > own)) * change * strength_of(links, link)
        if own + gain * assignment.unit >= 0:
            ties[node].moved = turn
        work += link_count(links, node)
    return work


@kernel
def _withdraw(assignment: Assignment, turn: int, nodes: Array) -> int:
    """Drop the proposals that are not confirmed from `nodes`, and return how many are left."""
    count = 0
    for node in nodes:
        ties, nodes[natural(count)] = assignment.ties[natural(node)], node
        ties.wish, count = ties.wish if ties.moved == turn else NOWHERE, count + (ties.moved == turn)
    return count
