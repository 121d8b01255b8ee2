"""Places edges by the parts that their ends' clusters are mapped to: 2PS-L's second phase, shared by CG-DGP.

One pass places each edge whose ends' clusters share a part. A second places the rest.

Departures: when the better cluster's part is full, the other is tried before the papers' fallback to hashing.
When the hashed part is full too, the papers look for the lightest part, in k steps. Here it is looked for
only each time that a part fills.
"""

from collections.abc import Iterator

import numpy as np

from cutwater.jit import Array, either, inline, kernel, natural, prefetch
from cutwater.partitioners.base import Passes
from cutwater.partitioners.one_pass.hashing import hashed_part
from cutwater.partitioners.one_pass.hdrf import hdrf_part
from cutwater.partitioners.two_phase.clusters import (
    CLUSTER,
    DEGREE,
    Clustered,
    Clusters,
)
from cutwater.schemas.changes import NOWHERE
from cutwater.state.arrays import AHEAD, zeros
from cutwater.state.replicas import DEGREE as PLACED_DEGREE
from cutwater.state.replicas import (
    HEAD,
    HIGH,
    LIGHTEST,
    SCRATCH,
    Replicas,
    ends_at,
    has_replica,
    lightest,
    mark_loads,
    recount,
)

_DEGREE, _VOLUME, _PARTS = range(SCRATCH, SCRATCH + 3)
"""A row's copies of degree, cluster volume, and hashed and cluster part, so an end costs one cache line."""

_PART_BITS = 16
_MOST_VOLUME = 2**31 - 1
LINEAR_SCORING = -1.0
"""The value of HDRF's λ that means: score only the two clusters' parts, as 2PS-L does."""


def place_by_clusters(algorithm: Clustered, passes: Passes, cap: int, weight: float) -> Iterator[Array]:
    """Place the edges of an empty graph. Replicas are counted once at the end, and not edge by edge."""
    graph, clusters = algorithm.graph, algorithm.clusters
    replicas = graph.replicas = graph.replicas._replace(counts=zeros(0, np.int32))
    size = min(len(clusters.members), len(replicas.bits))
    part_of = zeros(size, np.int16)  # apart from the rows, it is small enough to stay in cache
    _note_clusters(replicas, clusters, graph.ids.keys, algorithm.settings.seed, part_of)
    mark_loads(replicas)
    filled = np.zeros_like(replicas.loads)
    for same_part in (True, False):
        for pairs in passes():
            chosen, parts = np.empty(len(pairs), np.int32), np.full(len(pairs), NOWHERE, np.int16)
            chosen = chosen[: _choose(part_of, pairs, same_part, chosen)]
            if weight == LINEAR_SCORING:
                _place_two_phase(replicas, pairs, chosen, filled, cap, parts)
            else:
                _place_by_hdrf(replicas, pairs, chosen, weight, cap, parts)
            yield parts
    replicas.fields[:size, PLACED_DEGREE] = clusters.members[:size, DEGREE]
    recount(replicas)


@inline
def note_cluster(replicas: Replicas, clusters: Clusters, keys: Array, seed: int, vertex: int) -> None:
    cluster, row = clusters.members[vertex, CLUSTER], replicas.fields[vertex]
    row[_DEGREE] = clusters.members[vertex, DEGREE]
    row[_VOLUME] = min(clusters.volumes[cluster], _MOST_VOLUME)
    row[_PARTS] = hashed_part(replicas, keys[vertex], seed) << _PART_BITS | clusters.parts[cluster]


@inline
def _cluster_part(replicas: Replicas, vertex: int) -> int:
    return replicas.fields[vertex, _PARTS] & ((1 << _PART_BITS) - 1)


@kernel
def _note_clusters(replicas: Replicas, clusters: Clusters, keys: Array, seed: int, part_of: Array) -> None:
    for vertex in range(len(part_of)):
        if clusters.members[vertex, DEGREE]:
            note_cluster(replicas, clusters, keys, seed, vertex)
            part_of[vertex] = _cluster_part(replicas, vertex)


@kernel
def _choose(part_of: Array, pairs: Array, same_part: bool, chosen: Array) -> int:
    """List the edges of this pass, without a branch, so that the others' rows are never loaded."""
    size = 0
    for i in range(len(pairs)):
        u, v = ends_at(pairs, i)
        chosen[natural(size)] = i
        size += (part_of[u] == part_of[v]) == same_part
    return size


@inline
def two_phase_part(replicas: Replicas, u: int, v: int, loads: Array, spare: int, cap: int) -> int:
    """2PS-L's choice for an edge, after `note_cluster` of its ends. `spare` is a part that has room."""
    fields = replicas.fields
    u_part, u_degree, u_volume = _cluster_part(replicas, u), fields[u, _DEGREE], fields[u, _VOLUME]
    v_part, v_degree, v_volume = _cluster_part(replicas, v), fields[v, _DEGREE], fields[v, _VOLUME]

    # A replica scores over 1 and volumes differ by less, so the part with more of the ends wins. Between
    # equals, the difference of the scores has the sign of one of three products.
    u_lead = has_replica(replicas, u, u_part) - has_replica(replicas, u, v_part)
    lead = u_lead + has_replica(replicas, v, u_part) - has_replica(replicas, v, v_part)
    each_on_own = u_volume * v_degree - v_volume * u_degree
    each_on_other = u_volume * u_degree - v_volume * v_degree
    margin = either(u_lead > 0, each_on_own, either(u_lead < 0, each_on_other, u_volume - v_volume))

    hashed = natural(either(u_degree > v_degree, fields[u, _PARTS], fields[v, _PARTS])) >> _PART_BITS
    overflow = either(loads[hashed] < cap, hashed, spare)
    if_u_wins = either(loads[u_part] < cap, u_part, either(loads[v_part] < cap, v_part, overflow))
    if_v_wins = either(loads[v_part] < cap, v_part, if_u_wins)
    return either(either(lead == 0, margin, lead) >= 0, if_u_wins, if_v_wins)


@inline
def part_by_hdrf(replicas: Replicas, u: int, v: int, weight: float, cap: int) -> int:
    """2PS-HDRF's choice of part. The clusters balance the parts, so loads are not scaled by their spread."""
    part, fields = _cluster_part(replicas, u), replicas.fields
    if part == _cluster_part(replicas, v) and replicas.loads[part] < cap:
        return part
    return hdrf_part(replicas, u, v, fields[u, _DEGREE], fields[v, _DEGREE], weight, False, cap)


@inline
def _next_edge(replicas: Replicas, pairs: Array, chosen: Array, j: int) -> tuple[int, int]:
    coming = natural(chosen[natural(min(j + 2 * AHEAD, len(chosen) - 1))])
    prefetch(replicas.bits, pairs[coming, 0])
    prefetch(replicas.bits, pairs[coming, 1])
    return ends_at(pairs, natural(chosen[j]))


@inline
def _assign_uncounted(replicas: Replicas, u: int, v: int, part: int) -> None:
    replicas.bits[u, HEAD + (part >> 6)] |= 1 << (part & 63)
    replicas.bits[v, HEAD + (part >> 6)] |= 1 << (part & 63)
    replicas.loads[part] += 1


@kernel
def _place_two_phase(
    replicas: Replicas, pairs: Array, chosen: Array, filled: Array, cap: int, parts: Array
) -> None:
    """Place edges by 2PS-L. `filled` gets a load only at the cap, so that no choice waits for the last."""
    spare = replicas.tally[LIGHTEST]
    for j in range(len(chosen)):
        u, v = _next_edge(replicas, pairs, chosen, j)
        part = parts[natural(chosen[j])] = natural(two_phase_part(replicas, u, v, filled, spare, cap))
        _assign_uncounted(replicas, u, v, part)
        if replicas.loads[part] == cap:
            filled[part], spare = cap, lightest(replicas)


@kernel
def _place_by_hdrf(
    replicas: Replicas, pairs: Array, chosen: Array, weight: float, cap: int, parts: Array
) -> None:
    for j in range(len(chosen)):
        u, v = _next_edge(replicas, pairs, chosen, j)
        part = parts[natural(chosen[j])] = natural(part_by_hdrf(replicas, u, v, weight, cap))
        _assign_uncounted(replicas, u, v, part)
        replicas.tally[HIGH] = max(replicas.tally[HIGH], replicas.loads[part])
