"""Chooses where `cg-dgp-plus` spends its work: on which vertices it tries set cover, or edge groups.

A vertex is queued once enough has changed around it, and a sweep visits all the others. The gain of a try
differs a hundredfold between graphs, and between the hubs and the leaves of one. So tries are sorted into
classes, each class's recent gain per unit of work is measured, and a class that gains less than the wanted
rate is tried that much less often. No setting then depends on the graph.

Work is counted in edges read, and never in time, so that runs repeat.
"""

import math
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, draw, highest_bit, inline, kernel, natural, pick, prefetch, subroutine
from cutwater.partitioners.refinement.costs import LEAST_GAIN, ONE, CostTerms, Crowding, replica_costs
from cutwater.partitioners.refinement.edge_groups import Group, group_work, move_group, new_group
from cutwater.partitioners.refinement.migration import MARK
from cutwater.partitioners.refinement.replica_cap import replica_cap, vertex_epsilon_of
from cutwater.partitioners.refinement.set_cover import MOVED, WORK, Cover, new_cover, refine_vertex
from cutwater.schemas.settings import Settings
from cutwater.state.adjacency import list_bounds
from cutwater.state.arrays import AHEAD
from cutwater.state.bitsets import set_bits
from cutwater.state.edges import PENDING_MOVES, other_end
from cutwater.state.graph import GraphView
from cutwater.state.replicas import (
    COUNTS_START,
    HEAD,
    REPLICAS,
    Replicas,
    degree,
    edges_on,
    replica_count,
    words,
)

CHANGES = MARK + 1
"""The field of a vertex's row that counts the changes to its edges since its last turn in the queue."""
_QUEUED = -1
_CHANGED_DIVISOR = 4
"""A vertex is queued once a quarter of its edges have changed."""
_QUEUE_SIZE = 1 << 16

# A try's class is its kind, whether its vertex came from the queue, and the octave of its degree.
_INTERIOR, _BOUNDARY, _GROUPS = range(3)
_OCTAVES = 12
_GROUP_OCTAVES = 7
_GROUP_SEED_EDGES = 8
"""A group grows only from a replica with at most this many edges. A larger one is seldom freed."""
_DECAY_WORK = 50_000
"""A class's measured gain decays over about this much of its own work, in edges read."""
_CERTAIN = 1 << 16  # a probability of 1, in fixed point
_LEAST_CHANCE = _CERTAIN // 300
"""The lowest probability of a try. A class that gains nothing is still tried, to notice if that changes."""
_CLASS = np.dtype([("work", "f8"), ("gain", "f8"), ("chance", "i8")], align=True)

_TURN = np.dtype(
    [("vertex", "i4"), ("kind", "u1"), ("queued", "u1"), ("octave", "u1"), ("covers", "?"), ("groups", "?")],
    align=True,
)
"""A vertex chosen for a try: its class, and whether to try set cover and edge groups on it."""
_TURNS_EDGES = 256
"""Vertices are chosen several at a time, until their degrees sum to this."""
_CACHED_EDGES = 100_000
"""Up to this many edges, a graph stays in a core's cache, and prefetching would only add work."""

_SURCHARGE_START = 0.5
"""The surcharge starts at this share of the way from the mean to the replica cap, where it is one replica."""
_CROWDED_LOAD_PRICE = 0.09
"""The least load price under `--vertex-epsilon`, so that parts with few replicas keep room for edges."""

_FRONT, _BACK, CURSOR, CREDIT, VISITS = range(5)


class SearchEffort(NamedTuple):
    """How hard to search, and at what prices."""

    rate: float  # the replicas gained per edge read from which a class is always tried
    load_price: float  # the price of an edge on a part at the cap, in replicas
    move_price: float  # the price of a move while the reserve is full, in replicas
    reserve: float  # the unspent moves per edge below which a move's price rises
    temperature: float  # a change that loses this many replicas is kept with probability 1/e


class Search(NamedTuple):
    cover: Cover
    group: Group
    queue: Array
    turns: Array
    loaded: Array  # scratch space for prefetching: an edge and its turn's vertex
    classes: Array
    tally: Array
    vertex_epsilon: float


def new_search(settings: Settings, seed: int, concavity: float = 1.0) -> Search:
    classes = np.zeros((3, 2, _OCTAVES), _CLASS)
    classes[...] = _DECAY_WORK / 50, _DECAY_WORK / 50, _CERTAIN  # at first, every class is always tried
    queue = np.zeros(_QUEUE_SIZE, np.int32)
    cover, group = new_cover(settings.k, replica_costs(concavity), seed), new_group(settings.k)
    turns, loaded = np.zeros(_TURNS_EDGES, _TURN), np.zeros((_TURNS_EDGES + _TURNS_EDGES // 4, 2), np.int32)
    tally = np.zeros(5, np.int64)
    return Search(cover, group, queue, turns, loaded, classes, tally, vertex_epsilon_of(settings))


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


@inline
def _terms(
    graph: GraphView, search: Search, effort: SearchEffort, edges: int, cap: int, budget: float
) -> CostTerms:
    """The current prices. As the reserve of moves runs out, a move's price rises to a whole replica.

    It rises exponentially, as in the online knapsack problem, so that the best gains are made first.
    """
    left, price = budget - graph.edges.tally[PENDING_MOVES], effort.move_price
    if left < 1:
        price = 4.0  # more than a move can gain, so that tries keep to the edges that move for free
    elif left < effort.reserve * edges:
        price **= left / (effort.reserve * edges)
    load = load_terms(graph.replicas, search, edges, cap, effort.load_price)
    threshold = LEAST_GAIN
    if effort.temperature:
        luck = (pick(draw(search.cover.random), _CERTAIN) + 1) / _CERTAIN
        threshold = int(ONE * effort.temperature * math.log(luck))
    return CostTerms(cap, load.mean, load.slope, load.crowding, int(ONE * price), budget, threshold)


@inline
def _is_due(search: Search, tries: Array) -> bool:
    return pick(draw(search.cover.random), _CERTAIN) < tries.chance


@inline
def _account(search: Search, effort: SearchEffort, tries: Array, work: int, gain: int) -> None:
    kept = max(1 - work / _DECAY_WORK, 0.5)
    tries.work = tries.work * kept + work
    tries.gain = tries.gain * kept + max(gain, 0) / ONE
    share = min(tries.gain / (tries.work * effort.rate), 1.0)
    tries.chance = max(int(_CERTAIN * share * share), _LEAST_CHANCE)
    search.tally[CREDIT] -= work


@inline
def _try_set_cover(
    graph: GraphView, search: Search, effort: SearchEffort, tries: Array, vertex: int, terms: CostTerms
) -> None:
    cover = search.cover
    gain = refine_vertex(graph, cover, vertex, terms)
    _account(search, effort, tries, cover.tally[WORK], gain)
    for other in cover.waiting[: 0 if effort.temperature else cover.tally[MOVED]]:
        mark_changed(graph.replicas, search, other)


@inline
def _try_groups(
    graph: GraphView, search: Search, effort: SearchEffort, tries: Array, vertex: int, terms: CostTerms
) -> None:
    work, gain = 2, 0
    for word in range(words(graph.replicas)):
        for part in set_bits(word, graph.replicas.bits[vertex, HEAD + word]):
            if 0 < edges_on(graph.replicas, vertex, part) <= _GROUP_SEED_EDGES:
                gain += move_group(graph, search.group, search.cover.costs, vertex, part, terms)
                work += group_work(search.group)
    _account(search, effort, tries, work, gain)


@subroutine
def try_group_from(
    graph: GraphView, search: Search, effort: SearchEffort, seed: int, part: int, terms: CostTerms
) -> None:
    """Search for a group from one replica, with a probability that follows such searches' recent gains."""
    edges = edges_on(graph.replicas, seed, part)
    if edges:
        is_boundary = replica_count(graph.replicas, seed) > 1
        tries = search.classes[_GROUPS, int(is_boundary), min(highest_bit(edges * edges), _OCTAVES - 1)]
        if _is_due(search, tries):
            gain = move_group(graph, search.group, search.cover.costs, seed, part, terms)
            _account(search, effort, tries, group_work(search.group), gain)


@inline
def _dequeue(graph: GraphView, search: Search) -> int:
    queue, front, mask = search.queue, search.tally[_FRONT], _QUEUE_SIZE - 1
    search.tally[_FRONT] += 1
    prefetch(graph.replicas.bits, queue[(front + AHEAD) & mask])
    graph.replicas.fields[queue[front & mask], CHANGES] = 0
    return queue[front & mask]


@inline
def _choose_turns(graph: GraphView, search: Search, top: int) -> int:
    """Fill `turns` with the next vertices that are due for a try, and return how many they are."""
    replicas, tally = graph.replicas, search.tally
    count, room = 0, min(tally[CREDIT], _TURNS_EDGES)
    while room > 0:
        queued = int(tally[_FRONT] < tally[_BACK])
        if queued:
            vertex = _dequeue(graph, search)
        elif tally[VISITS] > 0:
            tally[VISITS] -= 1
            vertex = tally[CURSOR] = tally[CURSOR] + 1 if tally[CURSOR] + 1 < top else 0
        else:
            break
        if degree(replicas, vertex) < 2:
            continue
        turn, octave = search.turns[count], min(highest_bit(degree(replicas, vertex)), _OCTAVES - 1)
        kind = _BOUNDARY if replica_count(replicas, vertex) > 1 else _INTERIOR
        turn.covers = _is_due(search, search.classes[kind, queued, octave])
        may_group = octave < _GROUP_OCTAVES and (turn.covers or kind == _BOUNDARY)
        turn.groups = may_group and _is_due(search, search.classes[_GROUPS, queued, octave])
        if turn.covers or turn.groups:
            turn.vertex, turn.kind, turn.queued, turn.octave = vertex, kind, queued, octave
            prefetch(graph.adjacency.lists, vertex)
            count, room = count + 1, room - degree(replicas, vertex)
    return count


@inline
def _prefetch_turns(graph: GraphView, turns: Array, loaded: Array) -> None:
    """Prefetch what the tries will read. Each loop waits for the one before, but for all turns at once.

    A try reaches a neighbour's counts by a chain of five loads. Alone, it would wait for each in turn.
    """
    adjacency, replicas, count = graph.adjacency, graph.replicas, 0
    for turn in turns:
        prefetch(adjacency.pool, adjacency.lists[turn.vertex].start)
    for turn in turns:
        start, end = list_bounds(adjacency, turn.vertex)
        for edge in adjacency.pool[start : min(end, start + len(loaded) - count)]:
            prefetch(graph.edges.rows, edge)
            loaded[count, 0], loaded[count, 1] = edge, turn.vertex
            count += 1
    for i in range(count):
        other = loaded[i, 0] = other_end(graph.edges, natural(loaded[i, 0]), loaded[i, 1])
        prefetch(replicas.bits, other)
    for i in range(count):
        prefetch(replicas.counts, replicas.fields[natural(loaded[i, 0]), COUNTS_START])


@kernel
def search_on(
    graph: GraphView, search: Search, effort: SearchEffort, top: int, edges: int, cap: int, budget: float
) -> None:
    """Try the queued vertices, then sweep on over the slots below `top`, until CREDIT or VISITS runs out."""
    while True:
        count = _choose_turns(graph, search, top)
        if not count:
            return
        if edges > _CACHED_EDGES:
            _prefetch_turns(graph, search.turns[:count], search.loaded)
        for turn in search.turns[:count]:
            if turn.covers:
                tries = search.classes[turn.kind, turn.queued, turn.octave]
                terms = _terms(graph, search, effort, edges, cap, budget)
                _try_set_cover(graph, search, effort, tries, turn.vertex, terms)
            if turn.groups and replica_count(graph.replicas, turn.vertex) > 1:
                tries = search.classes[_GROUPS, turn.queued, turn.octave]
                terms = _terms(graph, search, effort, edges, cap, budget)
                _try_groups(graph, search, effort, tries, turn.vertex, terms)
