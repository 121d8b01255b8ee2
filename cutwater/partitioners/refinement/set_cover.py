"""Set-cover refinement: unassign one vertex's edges, reassign them to few parts, and keep that if cheaper.

The parts are chosen by greedy set cover, in which a part covers the neighbours that are already on it. Then
each neighbour's edges take the cheapest of the vertex's parts.

A try changes nothing in the graph, and only proposes moves. It takes the edges off their neighbours' counts
as it reads those. A count of zero then stands for a replica that only the unassigned edges held.
"""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, natural, pick, prefetch, subroutine
from cutwater.partitioners.refinement.costs import (
    MOST_COUNTED,
    NO_GAIN,
    ONE,
    CostTerms,
    load_cost,
    load_price,
    moves_cost,
    replica_cost,
    surcharge,
)
from cutwater.partitioners.refinement.migration import added_moves
from cutwater.partitioners.refinement.proposals import MOST_MOVES, Proposals, propose
from cutwater.partitioners.votes import HashedVotes, find_entry, new_hashed_votes, table_mask
from cutwater.schemas.changes import NOWHERE
from cutwater.state.adjacency import list_bounds
from cutwater.state.bitsets import set_bits
from cutwater.state.edges import other_end
from cutwater.state.graph import GraphView
from cutwater.state.replicas import COUNTS_START, HEAD, Replicas, count_place, edges_on, has_replica, words

WINDOW = MOST_MOVES
"""The most edges unassigned at once. For a hub, a random run of its edge list is taken."""
_MOST_ROUNDS = 16
"""The most parts that the set cover picks. The other neighbours choose among those that the vertex is on."""

_SIZE_BITS = 16
_NO_ROOM = -NO_GAIN
_OFFERED, _OPEN = range(2)
_UNASSIGNED, _BUNDLES, WORK = range(3)

_EDGE = np.dtype(
    [("slot", "i4"), ("other", "i4"), ("bundle", "i4"), ("part", "i2"), ("published", "i2")], align=True
)
"""An unassigned edge."""
_BUNDLE = np.dtype(
    [(name, "i4") for name in ("other", "part", "size", "left", "published", "stay", "target", "cost")], True
)
"""A bundle: the edges to one neighbour on one `part`, where it has `left` others. They move together. They
save `stay` in move prices by staying on their `published` part, and add `cost` to its replica on `target`.
"""
_PART = np.dtype([(name, "i4") for name in ("before", "own", "room", "price", "surcharge")], align=True)
"""An open part, one that the vertex may use: its edges there before the try and now, and the room left."""


class Cover(NamedTuple):
    """Scratch space for one try of set cover, and the table of replica costs."""

    costs: Array
    savings: Array  # by a replica's edges: what an edge saves there over a new replica, << _SIZE_BITS
    edges: Array
    bundles: Array
    parts: Array
    offers: Array  # for each part, the savings and, in the low bits, the edges that it could cover
    masks: Array  # two bitsets: the parts with an offer, and those that the vertex may use
    waiting: Array  # the bundles not yet covered
    bundled: HashedVotes  # each neighbour's last bundle
    tally: Array


def new_cover(k: int, costs: Array) -> Cover:
    steps = np.diff(costs, append=costs[-1]).astype(np.int64)
    return Cover(
        costs,
        (ONE - steps) << _SIZE_BITS,
        np.zeros(WINDOW, _EDGE),
        np.zeros(WINDOW, _BUNDLE),
        np.zeros(k, _PART),
        np.zeros(k, np.int64),
        np.zeros((2, (k + 63) // 64), np.int64),
        np.zeros(WINDOW, np.int32),
        new_hashed_votes(WINDOW),
        np.zeros(3, np.int64),
    )


@inline
def _is_open(cover: Cover, part: int) -> int:
    return cover.masks[_OPEN, part >> 6] >> (part & 63) & 1


@inline
def _open(replicas: Replicas, cover: Cover, vertex: int, part: int, terms: CostTerms) -> None:
    cover.masks[_OPEN, part >> 6] |= 1 << (part & 63)
    entry = cover.parts[natural(part)]
    entry.own = entry.before = edges_on(replicas, vertex, part)
    entry.room = max(terms.cap - replicas.loads[part], 0)
    entry.price, entry.surcharge = load_price(replicas, terms, part), surcharge(replicas, terms, part)


@inline
def _cost_on(cover: Cover, part: int, edges: int, more: int) -> int:
    """The change in the cost of a replica on an open part."""
    return replica_cost(cover.costs, cover.parts[natural(part)].surcharge, edges, more)


@inline
def _gather(graph: GraphView, cover: Cover, vertex: int, luck: int, terms: CostTerms) -> None:
    """List the edges to unassign, and open the vertex's parts. Each loop prefetches for the next."""
    replicas = graph.replicas
    start, end = list_bounds(graph.adjacency, vertex)
    if end - start > WINDOW:
        start += pick(luck, end - start - WINDOW + 1)
        end = start + WINDOW
    for slot in graph.adjacency.pool[start:end]:
        prefetch(graph.edges.rows, slot)
    size = 0
    for slot in graph.adjacency.pool[start:end]:
        row, edge = graph.edges.rows[natural(slot)], cover.edges[natural(size)]
        edge.slot, edge.part, edge.published = slot, row.part, row.published
        edge.other = other_end(graph.edges, natural(slot), vertex)
        prefetch(replicas.bits, edge.other)
        size += (row.part != NOWHERE) & (row.src != row.dst)
    for word in range(words(replicas)):
        cover.masks[_OPEN, word] = 0
        for part in set_bits(word, replicas.bits[vertex, HEAD + word]):
            _open(replicas, cover, vertex, part, terms)
    for edge in cover.edges[:size]:
        prefetch(replicas.counts, replicas.fields[natural(edge.other), COUNTS_START])
    cover.tally[_UNASSIGNED] = size
    cover.tally[WORK] = end - start + 4


@inline
def _unassign(replicas: Replicas, cover: Cover, terms: CostTerms) -> int:
    """Unassign the edges and bundle them by neighbour. Returns what the neighbours' replicas save."""
    bundles, saved, bundled, mask = 0, 0, cover.bundled, table_mask(cover.tally[_UNASSIGNED])
    for edge in cover.edges[: cover.tally[_UNASSIGNED]]:
        other, part = natural(edge.other), natural(edge.part)
        entry = find_entry(bundled, mask, other)
        index = natural(bundled.entries[entry])
        if not bundled.entries[entry] or cover.bundles[natural(index)].part != part:
            index, bundles = bundles, bundles + 1
            bundled.entries[entry], bundled.named[index] = (other + 1) << 32 | index, entry
            bundle = cover.bundles[natural(index)]
            bundle.other, bundle.part, bundle.size, bundle.stay = other, part, 0, 0
            bundle.left = replicas.counts[count_place(replicas, other, part)]
            bundle.published = bundle.target = NOWHERE
        bundle, edge.bundle = cover.bundles[natural(index)], index
        bundle.size += 1
        bundle.left -= 1
        bundle.stay += terms.move_price * (edge.published != NOWHERE)
        bundle.published = max(bundle.published, edge.published)
        saved += _cost_on(cover, part, bundle.left, 1)
        cover.parts[natural(part)].own -= 1
        cover.parts[natural(part)].room += 1
    for entry in bundled.named[:bundles]:
        bundled.entries[natural(entry)] = 0
    cover.tally[_BUNDLES] = bundles
    return saved


@inline
def _others_on(replicas: Replicas, bundle: Array, part: int) -> int:
    """How many edges the bundle's neighbour has on a part, apart from the bundle."""
    return edges_on(replicas, natural(bundle.other), part) - bundle.size * (part == bundle.part)


@inline
def _offer(replicas: Replicas, cover: Cover, bundle: Array) -> None:
    """Credit each of a neighbour's parts with what it would save. This is the innermost loop."""
    place = replicas.fields[natural(bundle.other), COUNTS_START]
    for word in range(words(replicas)):
        bits = replicas.bits[natural(bundle.other), HEAD + word]
        cover.masks[_OFFERED, word] |= bits
        for part in set_bits(word, bits):
            others = replicas.counts[np.uint32(place)] - bundle.size * (part == bundle.part)
            count = np.uint32(min(others, MOST_COUNTED))
            offer = cover.savings[count] + bundle.size * (count > 0)
            cover.offers[np.uint32(part)] += offer
            place += 1
    if bundle.published != NOWHERE and has_replica(replicas, bundle.other, bundle.published):
        cover.offers[bundle.published] += bundle.stay << _SIZE_BITS


@inline
def _best_offer(replicas: Replicas, cover: Cover, terms: CostTerms) -> int:
    """The part that saves the most on the edges that it has room for, or NOWHERE. Clears the offers."""
    best, best_saving = NOWHERE, 0
    for word in range(words(replicas)):
        bits, cover.masks[_OFFERED, word] = cover.masks[_OFFERED, word], 0
        for part in set_bits(word, bits):
            size = cover.offers[natural(part)] & ((1 << _SIZE_BITS) - 1)
            saving = (cover.offers[natural(part)] >> _SIZE_BITS) - size * load_price(replicas, terms, part)
            cover.offers[natural(part)] = 0
            if saving > best_saving and size:
                room = (
                    cover.parts[natural(part)].room
                    if _is_open(cover, part)
                    else terms.cap - replicas.loads[part]
                )
                if room < size:
                    saving = saving * room // size
                if saving > best_saving:
                    best, best_saving = part, saving
    return best


@inline
def _add_own(cover: Cover, part: int, edges: int) -> None:
    cover.parts[natural(part)].own += edges
    cover.parts[natural(part)].room -= edges


@inline
def _cover(replicas: Replicas, cover: Cover, vertex: int, terms: CostTerms) -> None:
    """Cover the bundles greedily with parts. The first covers most, so offers are recounted for the rest."""
    waiting = cover.tally[_BUNDLES]
    for index in range(waiting):
        cover.waiting[index] = index
    for _ in range(_MOST_ROUNDS):
        for index in cover.waiting[:waiting]:
            _offer(replicas, cover, cover.bundles[natural(index)])
        cover.tally[WORK] += waiting // 2
        part = _best_offer(replicas, cover, terms)
        if part == NOWHERE:
            return
        if not _is_open(cover, part):
            _open(replicas, cover, vertex, part, terms)
        left = 0
        for index in cover.waiting[:waiting]:
            bundle = cover.bundles[natural(index)]
            if _others_on(replicas, bundle, part) and cover.parts[natural(part)].room >= bundle.size:
                bundle.target = part
                _add_own(cover, part, bundle.size)
            else:
                cover.waiting[natural(left)] = index
                left += 1
        if left in (0, waiting):
            return
        waiting = left


@inline
def _fullest_replica(replicas: Replicas, cover: Cover) -> int:
    """Of the least crowded open parts with room, the one with most of the vertex's edges; or NOWHERE."""
    best, most = NOWHERE, -(1 << 62)
    for word in range(words(replicas)):
        for part in set_bits(word, cover.masks[_OPEN, word]):
            score = cover.parts[natural(part)].own - (cover.parts[natural(part)].surcharge << 31)
            if cover.parts[natural(part)].room > 0 and score > most:
                best, most = part, score
    return best


@inline
def _vertex_side(cover: Cover, bundle: Array, part: int) -> int:
    """The cost of a bundle on a part, apart from its neighbour's replica there."""
    entry = cover.parts[natural(part)]
    cost = _cost_on(cover, part, entry.own, bundle.size) + entry.price * bundle.size
    return cost - bundle.stay * (part == bundle.published) if entry.room >= bundle.size else _NO_ROOM


@inline
def _choose_targets(replicas: Replicas, cover: Cover) -> bool:
    """Give each bundle its cheapest open part, one with its neighbour or the fullest, if any has room."""
    fullest = _fullest_replica(replicas, cover)
    for bundle in cover.bundles[: cover.tally[_BUNDLES]]:
        if bundle.target != NOWHERE:
            _add_own(cover, bundle.target, -bundle.size)
        if fullest == NOWHERE or cover.parts[natural(fullest)].room == 0:
            fullest = _fullest_replica(replicas, cover)
            if fullest == NOWHERE:
                return False
        best, best_cost = fullest, _cost_on(cover, fullest, 0, bundle.size)
        best_total = best_cost + _vertex_side(cover, bundle, best)
        for word in range(words(replicas)):
            for part in set_bits(
                word, replicas.bits[natural(bundle.other), HEAD + word] & cover.masks[_OPEN, word]
            ):
                cost = _cost_on(cover, part, _others_on(replicas, bundle, part), bundle.size)
                total = cost + _vertex_side(cover, bundle, part)
                if total < best_total:
                    best, best_total, best_cost = part, total, cost
        if best_total >= _NO_ROOM:
            return False
        bundle.target, bundle.cost = best, best_cost
        _add_own(cover, best, bundle.size)
    return True


@inline
def _reassignment_cost(graph: GraphView, cover: Cover, terms: CostTerms) -> int:
    """The new assignment's cost: the neighbours' replicas, and the change in the vertex's, load and moves."""
    moves, cost = 0, 0
    for edge in cover.edges[: cover.tally[_UNASSIGNED]]:
        moves += added_moves(edge.part, edge.published, cover.bundles[natural(edge.bundle)].target)
    for bundle in cover.bundles[: cover.tally[_BUNDLES]]:
        cost += bundle.cost
    for word in range(words(graph.replicas)):
        for part in set_bits(word, cover.masks[_OPEN, word]):
            before, more = (
                cover.parts[natural(part)].before,
                cover.parts[natural(part)].own - cover.parts[natural(part)].before,
            )
            cost += _cost_on(cover, part, before, more) + load_cost(graph.replicas, terms, part, more)
    return cost + moves_cost(graph.edges, terms, moves)


@subroutine
def propose_cover(
    graph: GraphView, cover: Cover, vertex: int, luck: int, terms: CostTerms, proposals: Proposals, at: int
) -> int:
    """Try set cover on a vertex, and tally its WORK. If it gains, propose its moves. Returns their end."""
    _gather(graph, cover, vertex, luck, terms)
    saved = _unassign(graph.replicas, cover, terms)
    _cover(graph.replicas, cover, vertex, terms)
    if not _choose_targets(graph.replicas, cover):
        return at
    end = at
    for edge in cover.edges[: cover.tally[_UNASSIGNED]]:
        end = propose(proposals, end, edge.slot, edge.part, cover.bundles[natural(edge.bundle)].target)
    return end if end > at and saved - _reassignment_cost(graph, cover, terms) >= terms.threshold else at
