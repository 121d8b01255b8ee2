"""Which parts each vertex is on, and how many edges each part holds: all that a placing kernel needs.

A vertex has one row: six 32-bit fields and then its bitset. Up to k = 320 that is within one cache line.

Clearing a bit takes the number of edges on that replica. These counts are a layer of their own, kept only
once an edge is deleted or moved. A vertex's counts are a block of a pool, in the order of its bits, so
their memory follows the replicas and not vertices × k.
"""

from typing import NamedTuple

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.jit import Array, count_bits, inline, kernel, natural, prefetch, subroutine
from cutwater.state.arrays import AHEAD, compact, grown, zeros
from cutwater.state.bitsets import set_bits

DEGREE, COUNTS_START, COUNTS_ROOM, SCRATCH = range(4)
"""A row's int32 fields. DEGREE counts placed edges, a loop once. Three from SCRATCH are the algorithm's."""

HEAD = 3
"""The index of the 64-bit word at which a row's bitset of parts starts."""

VERTICES, REPLICAS, COUNTS_TOP, LOW, HIGH, LIGHTEST, SIZES = range(7)
"""The indexes of the counters in `Replicas.tally`.

LOW and HIGH bound all the loads, and the search for a part at LOW starts at LIGHTEST. The entries from SIZES
on count each part's replicas, while the edge counts are on.
"""

_LINE_WORDS = 8
MAX_POOL = 2**31 - 1
"""The most entries in the pool of edge counts, since COUNTS_START is an int32."""
_POOL_FULL = "The graph has more replicas than one worker can count. Use fewer parts."


class Replicas(NamedTuple):
    bits: Array  # int64[vertices, width]
    fields: Array  # the same rows, as int32
    counts: Array  # int32: the pool of each replica's edge count. Empty until `reserve_counts`
    loads: Array  # int64[k]: the edges on each part
    tally: Array


def no_replicas(k: int) -> Replicas:
    width = HEAD + (k + 63) // 64
    if width > _LINE_WORDS // 2:
        width += -width % _LINE_WORDS
    bits = zeros(0, np.int64, width)
    loads, tally = np.zeros(k, np.int64), np.zeros(SIZES + k, np.int64)
    return Replicas(bits, bits.view(np.int32), zeros(0, np.int32), loads, tally)


def reserve_vertices(replicas: Replicas, vertices: int) -> Replicas:
    if vertices <= len(replicas.bits):
        return replicas
    # While a backlog is staged no edge is placed, and copying blank rows is most of its cost at a large k.
    bits = grown(replicas.bits, vertices, None if replicas.tally[VERTICES] else 0)
    return replicas._replace(bits=bits, fields=bits.view(np.int32))


def with_parts(replicas: Replicas, k: int) -> Replicas:
    """Copy the replicas to a layout for k parts. Any part that is dropped must be empty."""
    other = reserve_vertices(no_replicas(k), len(replicas.bits))
    width, kept = min(other.bits.shape[1], replicas.bits.shape[1]), min(k, len(replicas.loads))
    other.bits[: len(replicas.bits), :width] = replicas.bits[:, :width]
    other.loads[:kept], other.tally[: SIZES + kept] = replicas.loads[:kept], replicas.tally[: SIZES + kept]
    mark_loads(other)
    return other._replace(counts=replicas.counts)


def reserve_counts(replicas: Replicas, edges: int) -> Replicas:
    """Start counting each replica's edges, and make room for placing and moving this many edges.

    A vertex's block doubles, so it takes under four times its peak replicas. Unused room costs no memory.
    """
    tally, fields, vertices = replicas.tally, replicas.fields, len(replicas.bits)
    if not len(replicas.counts):
        if tally[REPLICAS] > MAX_POOL:
            raise CutwaterError(_POOL_FULL)
        rooms = fields[:, COUNTS_ROOM] = replica_counts(replicas)
        fields[:, COUNTS_START] = np.cumsum(rooms) - rooms
        used, tally[COUNTS_TOP], tally[SIZES:] = 0, tally[REPLICAS], part_sizes(replicas)
    else:
        if tally[COUNTS_TOP] > 2 * (tally[REPLICAS] + vertices):
            starts, rooms = fields[:, COUNTS_START], fields[:, COUNTS_ROOM]
            tally[COUNTS_TOP] = compact(
                replicas.counts, starts, replica_counts(replicas), rooms, tally[COUNTS_TOP]
            )
        used = tally[COUNTS_TOP]
    size = int(tally[COUNTS_TOP]) + 4 * min(2 * edges, vertices * len(replicas.loads)) + 1
    return replicas._replace(counts=grown(replicas.counts, size, used))


def replica_counts(replicas: Replicas, vertices: Array | slice = slice(None)) -> Array:
    """How many parts each vertex is on."""
    return np.bitwise_count(replicas.bits[vertices, HEAD:].view(np.uint64)).sum(axis=1, dtype=np.int32)


def part_sizes(replicas: Replicas) -> Array:
    """How many replicas each part has, counted afresh."""
    sizes = np.zeros_like(replicas.loads)
    _count_sizes(replicas, sizes)
    return sizes


def mark_loads(replicas: Replicas) -> None:
    """Recompute the bounds LOW and HIGH on the loads. Unassigning edges leaves HIGH too high."""
    loads = replicas.loads
    replicas.tally[LOW:SIZES] = loads.min(), loads.max(), loads.argmin()


def recount(replicas: Replicas) -> None:
    """Recompute the tally, after bits, degrees and loads were set without `assign`."""
    replicas.tally[VERTICES] = np.count_nonzero(replicas.fields[:, DEGREE])
    in_use = replicas.bits.T[HEAD : HEAD + words(replicas)].view(np.uint64)
    replicas.tally[REPLICAS] = np.bitwise_count(in_use).sum()
    mark_loads(replicas)


@inline
def words(replicas: Replicas) -> int:
    """How many words of a bitset are in use."""
    return natural(len(replicas.loads) + 63) >> 6


@inline
def degree(replicas: Replicas, vertex: int) -> int:
    return replicas.fields[natural(vertex), DEGREE]


@inline
def size_of(replicas: Replicas, part: int) -> int:
    """How many replicas a part has. Needs the counts."""
    return replicas.tally[SIZES + natural(part)]


@inline
def has_replica(replicas: Replicas, vertex: int, part: int) -> int:
    return replicas.bits[natural(vertex), HEAD + (natural(part) >> 6)] >> (part & 63) & 1


@inline
def replica_count(replicas: Replicas, vertex: int) -> int:
    total = 0
    for word in range(words(replicas)):
        total += count_bits(replicas.bits[natural(vertex), HEAD + word])
    return total


@inline
def count_place(replicas: Replicas, vertex: int, part: int) -> int:
    """The index in `counts` at which the vertex's edge count for a part is, or would be inserted."""
    vertex, part = natural(vertex), natural(part)
    lower = count_bits(replicas.bits[vertex, HEAD + (part >> 6)] & ~(-1 << (part & 63)))
    for word in range(part >> 6):
        lower += count_bits(replicas.bits[vertex, HEAD + word])
    return natural(replicas.fields[vertex, COUNTS_START] + lower)


@inline
def edges_on(replicas: Replicas, vertex: int, part: int) -> int:
    """How many of the vertex's edges a part holds. Needs the counts."""
    return replicas.counts[count_place(replicas, vertex, part)] if has_replica(replicas, vertex, part) else 0


@subroutine
def _open_count(replicas: Replicas, vertex: int, part: int) -> None:
    counts, size = replicas.counts, replica_count(replicas, vertex)
    start = replicas.fields[vertex, COUNTS_START]
    if size == replicas.fields[vertex, COUNTS_ROOM]:
        top, room = replicas.tally[COUNTS_TOP], max(2, 2 * size)
        if top + room > MAX_POOL:
            raise CutwaterError(_POOL_FULL)
        for i in range(size):
            counts[top + i] = counts[start + i]
        start = replicas.fields[vertex, COUNTS_START] = top
        replicas.fields[vertex, COUNTS_ROOM] = room
        replicas.tally[COUNTS_TOP] += room
    place = count_place(replicas, vertex, part)
    for i in range(start + size, place, -1):
        counts[i] = counts[i - 1]
    counts[place] = 0
    replicas.tally[SIZES + part] += 1


@inline
def _assign_end(replicas: Replicas, vertex: int, part: int, edges: int) -> None:
    fresh = 1 - has_replica(replicas, vertex, part)
    if len(replicas.counts):
        if fresh:
            _open_count(replicas, vertex, part)
        replicas.counts[count_place(replicas, vertex, part)] += edges
    replicas.bits[vertex, HEAD + (part >> 6)] |= 1 << (part & 63)
    replicas.tally[REPLICAS] += fresh
    replicas.tally[VERTICES] += degree(replicas, vertex) == 0
    replicas.fields[vertex, DEGREE] += edges


@inline
def _unassign_end(replicas: Replicas, vertex: int, part: int, edges: int) -> None:
    counts, place = replicas.counts, count_place(replicas, vertex, part)
    counts[place] -= edges
    if counts[place] == 0:
        replicas.bits[vertex, HEAD + (part >> 6)] &= ~(1 << (part & 63))
        replicas.tally[REPLICAS] -= 1
        replicas.tally[SIZES + part] -= 1
        for i in range(place, replicas.fields[vertex, COUNTS_START] + replica_count(replicas, vertex)):
            counts[i] = counts[i + 1]
    replicas.fields[vertex, DEGREE] -= edges
    replicas.tally[VERTICES] -= degree(replicas, vertex) == 0


@inline
def add_edges(replicas: Replicas, vertex: int, part: int, edges: int) -> None:
    """Add to one replica's edge count, or subtract, without changing the loads. Needs the counts."""
    if edges > 0:
        _assign_end(replicas, vertex, part, edges)
    else:
        _unassign_end(replicas, vertex, part, -edges)


@inline
def assign(replicas: Replicas, src: int, dst: int, part: int) -> None:
    """Count an edge on a part."""
    src, dst, part = natural(src), natural(dst), natural(part)
    _assign_end(replicas, src, part, 1)
    if dst != src:
        _assign_end(replicas, dst, part, 1)
    replicas.loads[part] += 1
    replicas.tally[HIGH] = max(replicas.tally[HIGH], replicas.loads[part])


@inline
def unassign(replicas: Replicas, src: int, dst: int, part: int) -> None:
    """Undo `assign`. Needs the counts."""
    src, dst, part = natural(src), natural(dst), natural(part)
    _unassign_end(replicas, src, part, 1)
    if dst != src:
        _unassign_end(replicas, dst, part, 1)
    replicas.loads[part] -= 1
    if replicas.loads[part] < replicas.tally[LOW]:
        replicas.tally[LOW], replicas.tally[LIGHTEST] = replicas.loads[part], part


@inline
def lightest(replicas: Replicas) -> int:
    """Return a part with the lowest load. The search passes over the parts once per rise of that load."""
    loads, tally = replicas.loads, replicas.tally
    part = tally[LIGHTEST]
    while part < len(loads) and loads[part] != tally[LOW]:
        part += 1
    if part == len(loads):
        low = loads[0]
        for i in range(1, len(loads)):
            low = min(low, loads[i])
        part, tally[LOW] = 0, low
        while loads[part] != low:
            part += 1
    tally[LIGHTEST] = part
    return part


@inline
def ends_at(pairs: Array, i: int) -> tuple[int, int]:
    return natural(pairs[i, 0]), natural(pairs[i, 1])


@inline
def prefetch_pair(rows: Array, pairs: Array, i: int) -> None:
    """Prefetch the `rows` of both ends of the pair that comes AHEAD iterations after index `i`."""
    coming = natural(min(i + AHEAD, len(pairs) - 1))
    prefetch(rows, pairs[coming, 0])
    prefetch(rows, pairs[coming, 1])


@inline
def next_pair(rows: Array, pairs: Array, i: int) -> tuple[int, int]:
    """Return the ends of pair `i`, and prefetch the `rows` of a later pair's ends."""
    prefetch_pair(rows, pairs, i)
    return ends_at(pairs, i)


@kernel
def _count_sizes(replicas: Replicas, sizes: Array) -> None:
    for vertex in range(len(replicas.bits)):
        for word in range(words(replicas)):
            for part in set_bits(word, replicas.bits[vertex, HEAD + word]):
                sizes[part] += 1


@kernel
def find_main_parts(replicas: Replicas, first: int, parts: Array) -> None:
    """Fill in the part with most edges of each vertex from `first` on, if it has any. Needs the counts."""
    for i in range(len(parts)):
        prefetch(replicas.counts, replicas.fields[first + min(i + AHEAD, len(parts) - 1), COUNTS_START])
        place, most = replicas.fields[first + i, COUNTS_START], 0
        for word in range(words(replicas)):
            for part in set_bits(word, replicas.bits[first + i, HEAD + word]):
                if replicas.counts[place] > most:
                    parts[i], most = part, replicas.counts[place]
                place += 1


@kernel
def assign_all(replicas: Replicas, pairs: Array, parts: Array) -> None:
    for i in range(len(pairs)):
        prefetch_pair(replicas.bits, pairs, i)
        assign(replicas, pairs[i, 0], pairs[i, 1], parts[i])


@kernel
def unassign_all(replicas: Replicas, pairs: Array, parts: Array) -> None:
    for i in range(len(pairs)):
        prefetch_pair(replicas.bits, pairs, i)
        unassign(replicas, pairs[i, 0], pairs[i, 1], parts[i])


@kernel
def mark_ends(replicas: Replicas, ends: Array) -> None:
    """Set the bits and degrees for rows of a vertex and its edge's part. `recount` must follow."""
    for i in range(len(ends)):
        prefetch(replicas.bits, ends[natural(min(i + 2 * AHEAD, len(ends) - 1)), 0])
        vertex, part = ends_at(ends, i)
        replicas.bits[vertex, HEAD + (part >> 6)] |= 1 << (part & 63)
        replicas.fields[vertex, DEGREE] += 1


@kernel
def count_ends(replicas: Replicas, ends: Array) -> None:
    """Count such rows, of edges that were assigned while the counts were off."""
    for i in range(len(ends)):
        prefetch(replicas.bits, ends[natural(min(i + 2 * AHEAD, len(ends) - 1)), 0])
        vertex, part = ends_at(ends, i)
        replicas.counts[count_place(replicas, vertex, part)] += 1
