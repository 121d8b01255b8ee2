"""CUTTANA's second phase: divide each part into sub-partitions, and move these while that lowers the cut.

Departure: the paper keeps a tree of gains for each pair of parts. Here one heap holds each sub-partition's
best gain, so a trade that a full part has blocked waits for the next round, and not for the next step. The
end is the same: no trade that fits is left that would lower the cut.
"""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, kernel, subroutine
from cutwater.partitioners.neighbourhoods import Groups, group_size, positions_by
from cutwater.partitioners.tournament import new_tournament, smallest
from cutwater.partitioners.vertex_placing.heap import Heap, heap_size, new_heap, pop, raise_to
from cutwater.partitioners.vertex_placing.scores import Score, add_vertex, best_part, fennel_slope
from cutwater.partitioners.votes import Votes, new_votes, take_votes, vote
from cutwater.schemas.changes import NOWHERE

MOST_LINKS = 1 << 24
"""The table of links has a cell for each sub-partition and part. A large k gets fewer sub-partitions."""

FINER_SLOPE = 0.1
"""The share of Fennel's penalty that sub-partitions pay. The full one keeps neighbours apart."""


class _Pieces(NamedTuple):
    """The sub-partitions."""

    of: Array  # int32, for each vertex
    vertices: Groups
    sizes: Array  # int64[pieces, 2], as those of parts
    parts: Array  # int32
    links: Array  # int32[pieces, k]: the edges to other pieces on each part


def trade_sub_partitions(
    neighbours: Groups, order: Array, score: Score, per_part: int, sizes: Array, part_of: Array
) -> None:
    """Change `part_of` and `sizes`. `order` is the one in which the vertices were placed."""
    k = len(sizes)
    per_part = min(per_part, score.cap, len(part_of), MOST_LINKS // k**2)
    if per_part < 2 or k < 2:
        return
    count = k * per_part
    finer = score._replace(
        cap=-(-score.cap // per_part),
        slope=FINER_SLOPE * fennel_slope(len(part_of), len(neighbours.members), count),
    )
    of, piece_sizes = np.full(len(part_of), NOWHERE, np.int32), np.zeros((k, per_part, 2), np.int64)
    trees, votes = np.tile(new_tournament(per_part), (k, 1)), new_votes(count)
    _divide(neighbours, order, finer, part_of, piece_sizes, np.zeros((k, per_part)), trees, votes, of)
    parts = np.repeat(np.arange(k, dtype=np.int32), per_part)
    links = np.zeros((count, k), np.int32)
    pieces = _Pieces(of, positions_by(of, count), piece_sizes.reshape(count, 2), parts, links)
    _trade(neighbours, pieces, score, sizes, new_heap(count), votes)
    part_of[:] = parts[of]


@kernel
def _divide(
    neighbours: Groups,
    order: Array,
    score: Score,
    part_of: Array,
    sizes: Array,
    loads: Array,
    trees: Array,
    votes: Votes,
    pieces: Array,
) -> None:
    """Place each vertex a second time, among the sub-partitions of its own part."""
    per_part = sizes.shape[1]
    for vertex in order:
        part, named, degree = part_of[vertex], 0, group_size(neighbours, vertex)
        for neighbour in neighbours.members[neighbours.starts[vertex] : neighbours.starts[vertex + 1]]:
            if 0 <= pieces[neighbour] - part * per_part < per_part:
                named = vote(votes, named, pieces[neighbour] - part * per_part, 1)
        piece = best_part(score, sizes[part], loads[part], smallest(trees[part]), votes, named, degree)
        add_vertex(score, sizes[part], loads[part], trees[part], piece, degree)
        pieces[vertex] = part * per_part + piece


@subroutine
def _best_trade(pieces: _Pieces, score: Score, sizes: Array, piece: int) -> tuple[int, int]:
    """The part with room to which the piece has most links, and by how much a move there lowers the cut."""
    links, own = pieces.links[piece], pieces.parts[piece]
    best, room_below = own, score.cap - pieces.sizes[piece, score.balanced]
    for part in range(len(links)):
        if links[part] > links[best] and sizes[part, score.balanced] <= room_below:
            best = part
    return best, links[best] - links[own]


@inline
def _offer(pieces: _Pieces, score: Score, sizes: Array, offers: Heap, piece: int) -> None:
    gain = _best_trade(pieces, score, sizes, piece)[1]
    if gain > 0:
        raise_to(offers, piece, gain)


@subroutine
def _count_links(neighbours: Groups, pieces: _Pieces, piece: int, votes: Votes) -> int:
    named = 0
    for vertex in pieces.vertices.members[pieces.vertices.starts[piece] : pieces.vertices.starts[piece + 1]]:
        for neighbour in neighbours.members[neighbours.starts[vertex] : neighbours.starts[vertex + 1]]:
            if pieces.of[neighbour] != piece:
                named = vote(votes, named, pieces.of[neighbour], 1)
    return named


@kernel
def _trade(
    neighbours: Groups, pieces: _Pieces, score: Score, sizes: Array, offers: Heap, votes: Votes
) -> None:
    for piece in range(len(pieces.parts)):
        for other in votes.named[: _count_links(neighbours, pieces, piece, votes)]:
            pieces.links[piece, pieces.parts[other]] += take_votes(votes, other)
    while True:
        for piece in range(len(pieces.parts)):
            _offer(pieces, score, sizes, offers, piece)
        if not heap_size(offers):
            return
        while heap_size(offers):
            piece, offered = pop(offers)
            source, (target, gain) = pieces.parts[piece], _best_trade(pieces, score, sizes, piece)
            if gain < offered:
                _offer(pieces, score, sizes, offers, piece)
                continue
            pieces.parts[piece] = target
            for size in range(2):
                sizes[source, size] -= pieces.sizes[piece, size]
                sizes[target, size] += pieces.sizes[piece, size]
            for other in votes.named[: _count_links(neighbours, pieces, piece, votes)]:
                edges = take_votes(votes, other)
                pieces.links[other, source] -= edges
                pieces.links[other, target] += edges
                _offer(pieces, score, sizes, offers, other)
