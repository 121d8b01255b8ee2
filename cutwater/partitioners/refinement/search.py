"""Chooses where `cg-dgp-plus` spends its work: on which vertices it tries set cover, or edge groups.

A vertex is queued once enough has changed around it, and a sweep visits all the others. The gain of a try
differs a hundredfold between graphs, and between the hubs and the leaves of one. So tries are sorted into
classes, each class's recent gain per unit of work is measured, and a class that gains less than the wanted
rate is tried that much less often. No setting then depends on the graph.

Work is counted in edges read, and never in time, so that runs repeat. `sweeping` makes the tries.
"""

import math
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, draw, highest_bit, inline, kernel, natural, pick, prefetch
from cutwater.partitioners.refinement.costs import LEAST_GAIN, ONE, CostTerms, Crowding, replica_costs
from cutwater.partitioners.refinement.replica_cap import replica_cap, vertex_epsilon_of
from cutwater.schemas.settings import Settings
from cutwater.state.arrays import AHEAD
from cutwater.state.edges import PENDING_MOVES
from cutwater.state.graph import GraphView
from cutwater.state.replicas import REPLICAS, SCRATCH, Replicas, degree, replica_count

CHANGES = SCRATCH
"""The field of a vertex's row that counts the changes to its edges since its last turn in the queue."""
_QUEUED = -1
_CHANGED_DIVISOR = 4
"""A vertex is queued once a quarter of its edges have changed."""
_QUEUE_SIZE = 1 << 17

# A try's class is its kind, whether its vertex came from the queue, and the octave of its degree.
_INTERIOR, _BOUNDARY, GROUPS = range(3)
OCTAVES = 12
_GROUP_OCTAVES = 7
_DECAY_WORK = 50_000
"""A class's measured gain decays over about this much of its own work, in edges read."""
_CERTAIN = 1 << 16  # a probability of 1, in fixed point
_LEAST_CHANCE = _CERTAIN // 300
"""The lowest probability of a try. A class that gains nothing is still tried, to notice if that changes."""
_CLASS = np.dtype([("work", "f8"), ("gain", "f8"), ("chance", "i8")], align=True)

TURN = np.dtype(
    [("luck", "i8")]
    + [(name, "i4") for name in ("vertex", "cover_work", "group_work", "moves")]
    + [(name, "u1") for name in ("kind", "queued", "octave", "covers", "groups", "repeats")],
    align=True,
)
"""A vertex chosen for a try: a random word, its class, whether to try set cover and edge groups on it, and
then their work and the count of the moves that they propose.
"""

_SURCHARGE_START = 0.5
"""The surcharge starts at this share of the way from the mean to the replica cap, where it is one replica."""
_CROWDED_LOAD_PRICE = 0.09
"""The least load price under `--vertex-epsilon`, so that parts with few replicas keep room for edges."""

_FRONT, _BACK, _CURSOR, CREDIT, VISITS = range(5)


class SearchEffort(NamedTuple):
    """How hard to search, and at what prices."""

    rate: float  # the replicas gained per edge read from which a class is always tried
    load_price: float = 0.03  # the price of an edge on a part at the cap, in replicas
    move_price: float = 0.0  # the price of a move while the reserve is full, in replicas
    reserve: float = 0.0  # the unspent moves per edge below which a move's price rises
    temperature: float = 0.0  # a change that loses this many replicas is kept with probability 1/e


class Search(NamedTuple):
    costs: Array
    queue: Array
    classes: Array
    tally: Array
    random: Array
    vertex_epsilon: float


def new_search(settings: Settings, seed: int, concavity: float = 1.0) -> Search:
    classes = np.zeros((3, 2, OCTAVES), _CLASS)
    classes[...] = _DECAY_WORK / 50, _DECAY_WORK / 50, _CERTAIN  # at first, every class is always tried
    queue, tally, random = np.zeros(_QUEUE_SIZE, np.int32), np.zeros(5, np.int64), np.array([seed], np.int64)
    return Search(replica_costs(concavity), queue, classes, tally, random, vertex_epsilon_of(settings))


@inline
def mark_changed(replicas: Replicas, search: Search, vertex: int) -> None:
    """Note that one of a vertex's edges has come, gone or moved."""
    fields, tally = replicas.fields, search.tally
    if fields[vertex, CHANGES] == _QUEUED or tally[_BACK] - tally[_FRONT] == _QUEUE_SIZE:
        return
    fields[vertex, CHANGES] += 1
    if fields[vertex, CHANGES] * _CHANGED_DIVISOR >= degree(replicas, vertex) > 1:
        fields[vertex, CHANGES] = _QUEUED
        search.queue[tally[_BACK] & (_QUEUE_SIZE - 1)] = vertex
        tally[_BACK] += 1


@inline
def load_terms(replicas: Replicas, search: Search, edges: int, cap: int, load_price: float) -> CostTerms:
    k, crowding = len(replicas.loads), Crowding(0.0, 0.0, 0.0)
    if search.vertex_epsilon < np.inf:
        size, most = replicas.tally[REPLICAS] / k, replica_cap(replicas, search.vertex_epsilon)
        start = size + _SURCHARGE_START * (most - size)
        crowding = Crowding(start, ONE / (most - start), size * k / max(edges, 1))
        load_price = max(load_price, _CROWDED_LOAD_PRICE)
    slope = ONE * load_price / max(cap - edges / k, 1.0)
    return CostTerms(cap, edges / k, slope, crowding, 0, np.inf, LEAST_GAIN)


class Bounds(NamedTuple):
    """What a search must keep to."""

    edges: int  # those on a part
    cap: int
    budget: float  # the most moves that the commit may publish


@inline
def terms_of(graph: GraphView, search: Search, effort: SearchEffort, bounds: Bounds, luck: int) -> CostTerms:
    """The current prices. As the reserve of moves runs out, a move's price rises to a whole replica.

    It rises exponentially, as in the online knapsack problem, so that the best gains are made first.
    """
    left, price = bounds.budget - graph.edges.tally[PENDING_MOVES], effort.move_price
    if left < 1:
        price = 4.0  # more than a move can gain, so that tries keep to the edges that move for free
    elif left < effort.reserve * bounds.edges:
        price **= left / (effort.reserve * bounds.edges)
    load = load_terms(graph.replicas, search, bounds.edges, bounds.cap, effort.load_price)
    threshold = LEAST_GAIN
    if effort.temperature:
        threshold = int(ONE * effort.temperature * math.log(((luck & _CERTAIN - 1) + 1) / _CERTAIN))
    return CostTerms(
        load.cap, load.mean, load.slope, load.crowding, int(ONE * price), bounds.budget, threshold
    )


@inline
def is_due(search: Search, tries: Array) -> bool:
    return pick(draw(search.random), _CERTAIN) < tries.chance


@inline
def account(search: Search, rate: float, tries: Array, work: int, gain: int) -> None:
    """Add a try's work and gain to its class."""
    kept = max(1 - work / _DECAY_WORK, 0.5)
    tries.work = tries.work * kept + work
    tries.gain = tries.gain * kept + max(gain, 0) / ONE
    share = min(tries.gain / (tries.work * rate), 1.0)
    tries.chance = max(int(_CERTAIN * share * share), _LEAST_CHANCE)
    search.tally[CREDIT] -= work


@inline
def _dequeue(replicas: Replicas, search: Search) -> int:
    queue, front, mask = search.queue, search.tally[_FRONT], _QUEUE_SIZE - 1
    search.tally[_FRONT] += 1
    prefetch(replicas.bits, queue[(front + AHEAD) & mask])
    replicas.fields[queue[front & mask], CHANGES] = 0
    return queue[front & mask]


@kernel
def choose_turns(
    replicas: Replicas, search: Search, top: int, size: int, turns: Array, count: int
) -> tuple[int, int]:
    """Add the vertices that are next due for a try to `count` turns. Returns how many, and their degrees.

    They come from the queue, and then from a sweep over the slots below `top`, while there are VISITS left.
    Their degrees sum to about `size`, or to the CREDIT if that is less.
    """
    tally = search.tally
    size = room = min(tally[CREDIT], size)
    while room > 0 and count < len(turns):
        queued = int(tally[_FRONT] < tally[_BACK])
        if queued:
            vertex = natural(_dequeue(replicas, search))
        elif tally[VISITS] > 0:
            tally[VISITS] -= 1
            vertex = tally[_CURSOR] = natural(tally[_CURSOR] + 1 if tally[_CURSOR] + 1 < top else 0)
        else:
            break
        octave = min(highest_bit(degree(replicas, vertex) | 1), OCTAVES - 1)
        kind = _BOUNDARY if replica_count(replicas, vertex) > 1 else _INTERIOR
        covers = (octave > 0) & is_due(search, search.classes[kind, queued, octave])
        may_group = (0 < octave < _GROUP_OCTAVES) & (covers | (kind == _BOUNDARY))
        groups = may_group & is_due(search, search.classes[GROUPS, queued, octave])
        if covers | groups:
            turn = turns[count]
            turn.vertex, turn.kind, turn.queued, turn.octave = vertex, kind, queued, octave
            turn.covers, turn.groups, turn.repeats, turn.luck = covers, groups, 0, draw(search.random)
            count, room = count + 1, room - degree(replicas, vertex)
    return count, size - room
