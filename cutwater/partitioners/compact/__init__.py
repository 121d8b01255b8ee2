"""The default algorithm with no edge table: it grows regions on an adjacency array, and then refines them.

The regions also place a backlog under `--effort low`.
"""

from collections.abc import Iterator

import numpy as np

from cutwater.jit import Array, inline, kernel, natural
from cutwater.partitioners.adjacency import count_degrees, neighbours_of
from cutwater.partitioners.base import Passes
from cutwater.partitioners.compact.regions import grow_regions
from cutwater.schemas.settings import Settings
from cutwater.state.arrays import zeros
from cutwater.state.bitsets import set_bits
from cutwater.state.replicas import assign_all, next_pair
from cutwater.state.vertices import Vertices

_ROUNDS = {"low": 0, "normal": 2, "high": 12}


def place_compactly(graph: Vertices, settings: Settings, passes: Passes, effort: str) -> Iterator[Array]:
    """Place all the edges of an empty graph by growing regions. Yields parts as `place_passes` does."""
    degrees, k = count_degrees(graph, passes), settings.k
    sets, cap = zeros(len(graph.replicas.bits), np.int64, (k + 63) // 64), settings.cap(degrees.edges)
    for part, members in enumerate(grow_regions(degrees.total, neighbours_of(degrees, passes), k)):
        sets[members, part >> 6] |= np.int64(1) << (part & 63)
    loads = np.zeros(k, np.int64)

    def parts_of(pairs: Array) -> Array:
        parts = np.empty(len(pairs), np.int16)
        _first_shared(sets, pairs, cap, loads, parts)
        return parts

    if rounds := _ROUNDS[effort] * (k > 1):
        from cutwater.partitioners.compact.refining import refine_in_groups

        ends, done = np.empty((degrees.edges, 2), np.int32), 0
        for pairs in passes():
            ends[done : (done := done + len(pairs))] = pairs
        refined = parts_of(ends)
        refine_in_groups(ends, refined, settings, rounds)
        del ends
    done = 0
    for pairs in passes():
        parts = refined[done : (done := done + len(pairs))] if rounds else parts_of(pairs)
        assign_all(graph.replicas, pairs, parts)
        yield parts


@inline
def _with_room(sets: Array, u: int, v: int, needs_both: bool, loads: Array, cap: int) -> int:
    """The first part below the cap whose region has both vertices, or either unless `needs_both`; or -1."""
    for word in range(sets.shape[1]):
        bits = sets[u, word] & sets[v, word] if needs_both else sets[u, word] | sets[v, word]
        for part in set_bits(word, bits):
            if loads[natural(part)] < cap:
                return part
    return -1


@kernel
def _first_shared(sets: Array, pairs: Array, cap: int, loads: Array, parts: Array) -> None:
    """Put each edge on the first region with both its ends, or elsewhere if that region is at the cap."""
    spare = len(loads) - 1
    for i in range(len(pairs)):
        u, v = next_pair(sets, pairs, i)
        part = _with_room(sets, u, v, True, loads, cap)
        if part < 0:
            while loads[spare] >= cap:
                spare -= 1
            part = _with_room(sets, u, v, False, loads, cap)
            part = spare if part < 0 else part
            sets[u, part >> 6] |= 1 << (part & 63)
            sets[v, part >> 6] |= 1 << (part & 63)
        loads[natural(part)] += 1
        parts[i] = part
