"""The default algorithm under `--assume-simple`: with no index of the edges, and at low effort no table."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array, inline, kernel, natural
from cutwater.partitioners.adjacency import count_degrees, lists_of
from cutwater.partitioners.base import Partitioner, Passes
from cutwater.partitioners.planning.regions import Expansion, first_shared, grow_regions
from cutwater.partitioners.registry import effort_of
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.settings import Settings
from cutwater.state.arrays import zeros
from cutwater.state.bitsets import set_bits
from cutwater.state.edges import pairs_in
from cutwater.state.replicas import DEGREE, HEAD, next_pair, recount
from cutwater.state.vertices import Vertices
from cutwater.steps import finished


def place_through_table(algorithm: Partitioner, passes: Passes) -> Iterator[Array]:
    """Fill the edge table in one pass, and place it as a backlog. Yields parts as `place_passes` does."""
    graph, done = algorithm.graph, 0
    graph.blank_rows(sum(map(len, passes())))
    for pairs in passes():
        pairs_in(graph.rows)[done : (done := done + len(pairs)), :2] = pairs
    graph.count_uses()
    if done:
        algorithm.place_backlog(graph.touched, cap := algorithm.settings.cap(done))
        deque(algorithm.polish(cap) if effort_of(algorithm.settings) == "high" else (), maxlen=0)
    done = 0
    for pairs in passes():
        yield graph.parts[done : (done := done + len(pairs))].copy()


def place_by_regions(graph: Vertices, settings: Settings, passes: Passes, way: Expansion) -> Iterator[Array]:
    """Place all the edges of an empty graph by growing regions. Yields parts as `place_passes` does."""
    degrees, replicas = count_degrees(graph, passes()), graph.replicas
    neighbours, cap = finished(lists_of(degrees, passes())).members, settings.cap(degrees.edges)
    sets = finished(grow_regions(degrees.total, neighbours, np.ones(settings.k, np.int64), way)).sets
    del neighbours
    used = zeros(len(sets), np.int64, sets.shape[1])
    for pairs in passes():
        parts = _regions_of(sets, pairs)
        _keep_to_cap(sets, pairs, cap, replicas.loads, parts, used)
        yield parts
    replicas.bits[:, HEAD : HEAD + sets.shape[1]], replicas.fields[:, DEGREE] = (
        used,
        degrees.total + degrees.loops,
    )
    recount(replicas)


def _regions_of(sets: Array, pairs: Array) -> Array:
    parts = np.empty(len(pairs), np.int16)
    on_all_cores(lambda own: _first_shared(sets, pairs[own], parts[own]), ranges(len(pairs), 2 * len(pairs)))
    return parts


@kernel
def _first_shared(sets: Array, pairs: Array, parts: Array) -> None:
    for i in range(len(pairs)):
        parts[i] = first_shared(sets, *next_pair(sets, pairs, i))


@inline
def _with_room(sets: Array, u: int, v: int, loads: Array, cap: int) -> int:
    """The first part below the cap whose region has both vertices, or else either; or else the lightest."""
    for needs_both in True, False:
        for word in range(sets.shape[1]):
            for part in set_bits(
                word, sets[u, word] & sets[v, word] if needs_both else sets[u, word] | sets[v, word]
            ):
                if loads[part] < cap:
                    return part
    return loads.argmin()


@kernel
def _keep_to_cap(sets: Array, pairs: Array, cap: int, loads: Array, parts: Array, used: Array) -> None:
    """Count each edge on its part, or on another if that is full or NOWHERE, and mark its ends' parts."""
    for i in range(len(pairs)):
        (u, v), part = next_pair(used, pairs, i), parts[i]
        if part == NOWHERE or loads[natural(part)] >= cap:
            part = parts[i] = _with_room(sets, u, v, loads, cap)
        loads[natural(part)] += 1
        used[u, natural(part) >> 6] |= 1 << (part & 63)
        used[v, natural(part) >> 6] |= 1 << (part & 63)
