"""CUTTANA's second phase: divide each part into sub-partitions, and move these while that lowers the cut.

Departure: the paper keeps a tree of gains for each pair of parts. Here one heap holds each sub-partition's
best gain, so a trade that a full part has blocked waits for the next round, and not for the next step. The
end is the same: no trade that fits is left that would lower the cut.
"""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, kernel, subroutine
from cutwater.partitioners.adjacency import Lists
from cutwater.partitioners.heap import Heap, heap_size, new_heap, pop, raise_to
from cutwater.partitioners.orders import positions_by
from cutwater.partitioners.stored_lists import load_list
from cutwater.partitioners.tournament import new_tournament
from cutwater.partitioners.vertex_placing.scores import Candidates, Score, fennel_slope, place_within
from cutwater.partitioners.votes import Votes, new_votes, take_votes, vote
from cutwater.schemas.changes import NOWHERE

MOST_LINKS = 1 << 24
"""The most cells in the table of links by sub-partition and part. A large k gets fewer sub-partitions."""

FINER_SLOPE = 0.1
"""The share of Fennel's penalty that sub-partitions pay. The full one keeps neighbours apart."""


class _SubPartitions(NamedTuple):
    of: Array  # int32, for each vertex
    vertices: Lists
    sizes: Array  # int64[subs, 2], as those of parts
    parts: Array  # int32
    links: Array  # int32[subs, k]: the edges to other sub-partitions on each part


def trade_sub_partitions(
    neighbours: Lists, order: Array, score: Score, per_part: int, sizes: Array, part_of: Array
) -> None:
    """Lower the cut by moving sub-partitions, in `part_of` and `sizes`. `order` is the placing order."""
    k = len(sizes)
    per_part = min(per_part, score.cap, len(part_of), MOST_LINKS // k**2)
    if per_part < 2 or k < 2:
        return
    count = k * per_part
    finer = score._replace(
        cap=-(-score.cap // per_part),
        slope=FINER_SLOPE * fennel_slope(len(part_of), int(neighbours.starts[-1]), count),
    )
    of, sub_sizes = np.full(len(part_of), NOWHERE, np.int32), np.zeros((k, per_part, 2), np.int64)
    trees, votes = np.tile(new_tournament(per_part), (k, 1)), new_votes(count)
    candidates = Candidates(sub_sizes, np.zeros((k, per_part)), trees, votes)
    place_within(neighbours, order, finer, part_of, candidates, of)  # each vertex again, within its part
    parts = np.repeat(np.arange(k, dtype=np.int32), per_part)
    links = np.zeros((count, k), np.int32)
    subs = _SubPartitions(of, positions_by(of, count), sub_sizes.reshape(count, 2), parts, links)
    _trade(neighbours, subs, score, sizes, new_heap(count), votes)
    part_of[:] = parts[of]


@subroutine
def _best_trade(subs: _SubPartitions, score: Score, sizes: Array, sub: int) -> tuple[int, int]:
    """The part with room to which a sub-partition has most links, and what a move there saves in cut."""
    links, own = subs.links[sub], subs.parts[sub]
    best, room_below = own, score.cap - subs.sizes[sub, score.balanced]
    for part in range(len(links)):
        if links[part] > links[best] and sizes[part, score.balanced] <= room_below:
            best = part
    return best, links[best] - links[own]


@inline
def _offer(subs: _SubPartitions, score: Score, sizes: Array, offers: Heap, sub: int) -> None:
    gain = _best_trade(subs, score, sizes, sub)[1]
    if gain > 0:
        raise_to(offers, sub, gain)


@subroutine
def _count_links(neighbours: Lists, subs: _SubPartitions, sub: int, votes: Votes) -> int:
    named = 0
    for vertex in subs.vertices.members[subs.vertices.starts[sub] : subs.vertices.starts[sub + 1]]:
        for neighbour in neighbours.members[load_list(neighbours, vertex)]:
            if subs.of[neighbour] != sub:
                named = vote(votes, named, subs.of[neighbour], 1)
    return named


@kernel
def _trade(
    neighbours: Lists, subs: _SubPartitions, score: Score, sizes: Array, offers: Heap, votes: Votes
) -> None:
    for sub in range(len(subs.parts)):
        for other in votes.named[: _count_links(neighbours, subs, sub, votes)]:
            subs.links[sub, subs.parts[other]] += take_votes(votes, other)
    while True:
        for sub in range(len(subs.parts)):
            _offer(subs, score, sizes, offers, sub)
        if not heap_size(offers):
            return
        while heap_size(offers):
            sub, offered = pop(offers)
            source, (target, gain) = subs.parts[sub], _best_trade(subs, score, sizes, sub)
            if gain < offered:
                _offer(subs, score, sizes, offers, sub)
                continue
            subs.parts[sub] = target
            for size in range(2):
                sizes[source, size] -= subs.sizes[sub, size]
                sizes[target, size] += subs.sizes[sub, size]
            for other in votes.named[: _count_links(neighbours, subs, sub, votes)]:
                edges = take_votes(votes, other)
                subs.links[other, source] -= edges
                subs.links[other, target] += edges
                _offer(subs, score, sizes, offers, other)
