"""Makes a search's tries, in batches. All cores try a batch on the same graph, and one then makes the moves.

The size of a batch follows the graph's, and never the cores'. So the result is the same on any number of
them.
"""

import threading
from typing import NamedTuple

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array, inline, kernel, natural, prefetch
from cutwater.partitioners.refinement.costs import NO_GAIN
from cutwater.partitioners.refinement.edge_groups import Group, group_work, new_group, propose_group
from cutwater.partitioners.refinement.migration import prefetch_ends
from cutwater.partitioners.refinement.proposals import MOST_MOVES, Proposals, carry_out, new_proposals
from cutwater.partitioners.refinement.search import (
    GROUPS,
    TURN,
    Bounds,
    Search,
    SearchEffort,
    account,
    choose_turns,
    mark_changed,
    terms_of,
)
from cutwater.partitioners.refinement.set_cover import WORK, Cover, new_cover, propose_cover
from cutwater.state.adjacency import list_bounds
from cutwater.state.bitsets import set_bits
from cutwater.state.edges import other_end
from cutwater.state.graph import GraphView
from cutwater.state.replicas import COUNTS_START, HEAD, edges_on, replica_count, words

_BATCH_DIVISOR, _LEAST_BATCH, _MOST_BATCH = 256, 1 << 10, 1 << 16
"""A batch's degrees sum to 1/256 of the edges, within these bounds, so that few of its tries clash."""
_MOST_REPEATS = 3
"""A turn comes again in the next batch if its proposal clashed, or if groups are left to try after it."""
LINKS_PER_EDGE_READ = 10  # a try reads an edge in the time that a multilevel step reads so many links
_GROUP_SEED_EDGES = 8
"""A group grows only from a replica with at most this many edges. A larger one is seldom freed."""
_PREFETCHED_EDGES = 256
"""What tries will read is prefetched for several at once, whose degrees sum to this."""
_CACHED_EDGES = 100_000
"""Up to this many edges, a graph stays in a core's cache, and prefetching would only add work."""


class _Tries(NamedTuple):
    """One thread's scratch space."""

    cover: Cover
    group: Group
    loaded: Array  # for prefetching: an edge and its turn's vertex


_of_thread = threading.local()


def search_on(graph: GraphView, search: Search, effort: SearchEffort, top: int, bounds: Bounds) -> None:
    """Try the queued vertices, then sweep on over the slots below `top`, until CREDIT or VISITS runs out."""
    size = min(max(bounds.edges // _BATCH_DIVISOR, _LEAST_BATCH), _MOST_BATCH)
    turns, repeated = np.empty(size // 2, TURN), 0
    limits, chosen = np.empty_like(graph.replicas.loads), np.empty(len(turns), TURN)

    def try_turns(own: slice) -> list[tuple[Array, Proposals]]:
        found: list[tuple[Array, Proposals]] = []
        left, tries = turns[own], _tries_for(len(limits), search.costs)
        while len(left):
            proposals = new_proposals(2 * MOST_MOVES + 8 * len(left))
            done = _try_turns(graph, search, effort, bounds, tries, left, proposals)
            found, left = [*found, (left[:done], proposals)], left[done:]
        return found

    while True:
        count, work = choose_turns(graph.replicas, search, top, size, turns, repeated)
        if not count:
            return
        repeated = 0
        for found in on_all_cores(try_turns, ranges(count, LINKS_PER_EDGE_READ * work)):
            for own, proposals in found:
                repeated = _make_moves(
                    graph, search, effort, bounds, own, proposals, limits, chosen, repeated
                )
        turns, chosen = chosen, turns


def _tries_for(k: int, costs: Array) -> _Tries:
    tries = getattr(_of_thread, "tries", None)
    if tries is None or len(tries.cover.parts) != k or tries.cover.costs is not costs:
        loaded = np.zeros((2 * _PREFETCHED_EDGES, 2), np.int32)
        tries = _of_thread.tries = _Tries(new_cover(k, costs), new_group(k), loaded)
    return tries


@inline
def _prefetch_turns(graph: GraphView, turns: Array, loaded: Array) -> int:
    """Prefetch what the first few tries will read, and return how many those are.

    A try reaches a neighbour's counts by a chain of five loads. Alone, it would wait for each in turn. Here
    each loop waits for the one before, but for all the turns at once.
    """
    adjacency, replicas, size, edges, count = graph.adjacency, graph.replicas, 0, 0, 0
    while size < len(turns) and edges < _PREFETCHED_EDGES:
        prefetch(adjacency.lists, turns[min(size + 32, len(turns) - 1)].vertex)
        prefetch(replicas.bits, turns[size].vertex)
        start, end = list_bounds(adjacency, natural(turns[size].vertex))
        prefetch(adjacency.pool, start)
        size, edges = size + 1, edges + end - start
    for turn in turns[:size]:
        start, end = list_bounds(adjacency, natural(turn.vertex))
        for edge in adjacency.pool[start : min(end, start + len(loaded) - count)]:
            prefetch(graph.edges.rows, edge)
            loaded[count, 0], loaded[count, 1] = edge, turn.vertex
            count += 1
    for i in range(count):
        other = loaded[i, 0] = other_end(graph.edges, natural(loaded[i, 0]), loaded[i, 1])
        prefetch(replicas.bits, other)
    for i in range(count):
        prefetch(replicas.counts, replicas.fields[natural(loaded[i, 0]), COUNTS_START])
    return size


@kernel
def _try_turns(
    graph: GraphView,
    search: Search,
    effort: SearchEffort,
    bounds: Bounds,
    tries: _Tries,
    turns: Array,
    proposals: Proposals,
) -> int:
    """Write each turn's proposal, if it finds one, until there is no room. Returns how many are done."""
    replicas, at, prefetched = graph.replicas, 0, 0 if bounds.edges > _CACHED_EDGES else len(turns)
    for i, turn in enumerate(turns):
        if at + MOST_MOVES >= len(proposals.edges):
            return i
        if i == prefetched:
            prefetched += _prefetch_turns(graph, turns[i:], tries.loaded)
        vertex, terms, end = natural(turn.vertex), terms_of(graph, search, effort, bounds, turn.luck), at
        turn.cover_work = turn.group_work = 0
        if turn.covers:
            end = propose_cover(graph, tries.cover, vertex, turn.luck, terms, proposals, at)
            turn.cover_work = tries.cover.tally[WORK]
        if turn.groups and end == at and replica_count(replicas, vertex) > 1:
            turn.group_work = 2
            for word in range(words(replicas)):
                for part in set_bits(word, replicas.bits[vertex, HEAD + word]):
                    if end == at and edges_on(replicas, vertex, part) <= _GROUP_SEED_EDGES:
                        end = propose_group(
                            graph, tries.group, search.costs, vertex, part, terms, proposals, at
                        )
                        turn.group_work += group_work(tries.group)
        turn.moves, at = end - at, end
    return len(turns)


@kernel
def _make_moves(
    graph: GraphView,
    search: Search,
    effort: SearchEffort,
    bounds: Bounds,
    turns: Array,
    proposals: Proposals,
    limits: Array,
    repeated: Array,
    count: int,
) -> int:
    """Carry out the proposals in order. Adds to the first `count` repeated turns, and returns how many."""
    at = total = 0
    for turn in turns:
        total += turn.moves
    for turn in turns:
        edges, gain = proposals.edges[at : at + turn.moves], 0
        if turn.moves:
            for i in range(at, at + turn.moves):
                prefetch_ends(graph, proposals.edges[:total], i)
            terms = terms_of(graph, search, effort, bounds, turn.luck)
            gain = carry_out(graph, search.costs, terms, edges, proposals.parts[at : at + turn.moves], limits)
        at += turn.moves
        if turn.cover_work:
            tries = search.classes[turn.kind, turn.queued, turn.octave]
            account(search, effort.rate, tries, turn.cover_work, 0 if turn.group_work else gain)
        if turn.group_work:
            account(
                search, effort.rate, search.classes[GROUPS, turn.queued, turn.octave], turn.group_work, gain
            )
        elif gain != NO_GAIN and not effort.temperature:
            for edge in edges:
                mark_changed(graph.replicas, search, other_end(graph.edges, natural(edge), turn.vertex))
        turn.covers &= gain == NO_GAIN and not turn.group_work
        if turn.moves and (turn.covers or turn.groups) and turn.repeats < _MOST_REPEATS:
            turn.repeats += 1
            repeated[count] = turn
            count += 1
    return count
