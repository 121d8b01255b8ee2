"""How TriParts' leader chooses a part: the cascade of its Algorithms 1 and 2, under its load thresholds.

The paper prints the cascade for ends that are in triangles on a common part, and describes the other cases
in a few words. Here all cases share one list of rules, and a map that a variant does not keep is empty.
"""

from cutwater.jit import Array, count_bits, inline, kernel, lowest_bit, prefetch
from cutwater.partitioners.triparts.maps import (
    FIRST_PART,
    Maps,
    enter,
    map_high_degrees,
    may_hold,
    prefetch_filters,
)
from cutwater.state.arrays import AHEAD
from cutwater.state.bitsets import set_bits
from cutwater.state.replicas import (
    COUNTS_START,
    VERTICES,
    Replicas,
    assign,
    edges_on,
    has_replica,
    lightest,
    prefetch_pair,
    words,
)

STEPS = 20
"""The low load threshold rises in steps of a twentieth of the cap, and the high one of a tenth."""


@inline
def _rule_by_maps(u_triangles: int, v_triangles: int, u_high: int, v_high: int) -> tuple[int, int, bool]:
    """The first rule that names a part, the parts that it names, and whether degree decides among them."""
    both_t, both_h = u_triangles & v_triangles, u_high & v_high
    if both_t & both_h:
        return 0, both_t & both_h, True
    if both_t & (u_high | v_high):
        return 1, both_t & (u_high | v_high), True
    if both_h & (u_triangles | v_triangles):
        return 2, both_h & (u_triangles | v_triangles), True
    if both_t:
        return 3, both_t, False
    return 4, u_triangles & v_high | u_high & v_triangles, True


@inline
def _rule_by_filters(
    any_t: int, firsts: int, u_high: int, v_high: int, u_present: int, v_present: int
) -> tuple[int, int, bool]:
    """The rest of the cascade, for ends that the two maps do not bring together."""
    both_present, any_h = u_present & v_present, u_high | v_high
    if any_t & both_present:
        return 5, any_t & both_present, False
    if any_t & firsts:
        return 6, any_t & firsts, False
    if any_t:
        return 7, any_t, False
    if u_high & v_high:
        return 8, u_high & v_high, True
    if any_h & both_present:
        return 9, any_h & both_present, True
    if any_h:
        return 10, any_h, True
    if both_present:
        return 11, both_present, False
    return 12, u_present | v_present, False


@inline
def _first_part_bit(replicas: Replicas, maps: Maps, vertex: int, word: int) -> int:
    first = replicas.fields[vertex, FIRST_PART]
    return maps.triangles[vertex, word] & (first >> 6 == word) << (first & 63)


@inline
def _choose(replicas: Replicas, maps: Maps, keys: Array, u: int, v: int, fallback: int) -> int:
    """Of the parts with room that the first rule names, the lightest or the one with most of their edges."""
    best, best_cost = fallback, 1 << 62
    for word in range(words(replicas)):
        room = maps.room[word]
        u_triangles, v_triangles = maps.triangles[u, word] & room, maps.triangles[v, word] & room
        u_high, v_high = maps.high[u, word] & room, maps.high[v, word] & room
        rule, bits, by_degree = _rule_by_maps(u_triangles, v_triangles, u_high, v_high)
        if not bits:
            rule, bits, by_degree = _rule_by_filters(
                u_triangles | v_triangles,
                _first_part_bit(replicas, maps, u, word) | _first_part_bit(replicas, maps, v, word),
                u_high,
                v_high,
                may_hold(maps.filters, keys[u], word) & room,
                may_hold(maps.filters, keys[v], word) & room,
            )
        if words(replicas) == 1 and count_bits(bits) == 1:
            return word << 6 | lowest_bit(bits)
        for part in set_bits(word, bits):
            cost = replicas.loads[part]
            if by_degree:
                cost = -edges_on(replicas, u, part) - edges_on(replicas, v, part)
            cost += rule << 40
            best, best_cost = part if cost < best_cost else best, min(cost, best_cost)
    return best


@inline
def high_threshold(lightest_load: int, cap: int) -> int:
    """The load at which a part takes no more edges. It rises once every part reaches the low threshold."""
    step = cap // STEPS + 1
    return min(cap, 2 * step * (lightest_load // step + 1))


@inline
def _prefetch(replicas: Replicas, maps: Maps, keys: Array, pairs: Array, i: int) -> None:
    prefetch_pair(replicas.bits, pairs, i)
    prefetch_pair(maps.triangles, pairs, i)
    prefetch_pair(maps.high, pairs, i)
    prefetch_pair(keys, pairs, i)
    near = min(i + AHEAD // 2, len(pairs) - 1)
    for end in (pairs[near, 0], pairs[near, 1]):
        prefetch(replicas.counts, replicas.fields[end, COUNTS_START])
        prefetch_filters(maps.filters, keys[end])


@kernel
def place_edges(
    replicas: Replicas, maps: Maps, keys: Array, pairs: Array, high_degree: float, cap: int, parts: Array
) -> None:
    """Place edges by the leader's rules. `high_degree` is the paper's η, or 0 for no high-degree map."""
    loads, edges, low, limit = replicas.loads, replicas.loads.sum(), -1, 0
    for i in range(len(pairs)):
        _prefetch(replicas, maps, keys, pairs, i)
        mean_degree = 2 * (edges + i) / max(replicas.tally[VERTICES], 1)
        if high_degree and abs(mean_degree - maps.mean_degree[0]) >= 1:
            map_high_degrees(maps.high[: len(keys)], replicas, high_degree * mean_degree)
            maps.mean_degree[0] = mean_degree
        fallback = lightest(replicas)
        if loads[fallback] != low:
            low, limit = loads[fallback], high_threshold(loads[fallback], cap)
            maps.room[:] = 0
            for part in range(len(loads)):
                maps.room[part >> 6] |= (loads[part] < limit) << (part & 63)

        u, v = pairs[i, 0], pairs[i, 1]
        part = parts[i] = _choose(replicas, maps, keys, u, v, fallback)
        word, bit = part >> 6, 1 << (part & 63)
        for end in (u, v):
            if not has_replica(replicas, end, part):
                enter(maps.filters, keys[end], word, bit)
        assign(replicas, u, v, part)
        if loads[part] >= limit:
            maps.room[word] &= ~bit
