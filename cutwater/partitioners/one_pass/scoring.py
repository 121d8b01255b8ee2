"""HDRF and Greedy: how each chooses a part for one edge, given the replicas so far.

Both papers score all k parts. Only a part that holds one of the ends, or the lightest part, can win, so
these score no others. Both keep to a hard cap, which the papers do not have.
"""

from cutwater.jit import inline, natural, without_lowest_bit
from cutwater.schemas.changes import NOWHERE
from cutwater.state.replicas import HEAD, HIGH, LOW, Replicas, degree, first_part, lightest, words

_PART_BITS = 16


@inline
def lightest_shared(replicas: Replicas, u: int, v: int, cap: int) -> int:
    """The lightest part under the cap that holds both vertices, which may be the same one, or NOWHERE."""
    best = cap << _PART_BITS  # load and part in one word, so that the loop has no branch to mispredict
    for word in range(words(replicas)):
        bits = replicas.bits[natural(u), HEAD + word] & replicas.bits[natural(v), HEAD + word]
        while bits:
            part = natural(first_part(word, bits))
            best = min(best, replicas.loads[part] << _PART_BITS | part)
            bits = without_lowest_bit(bits)
    return best & ((1 << _PART_BITS) - 1) if best >> _PART_BITS < cap else NOWHERE


@inline
def hdrf_part(
    replicas: Replicas, u: int, v: int, u_degree: int, v_degree: int, weight: float, cap: int
) -> int:
    """HDRF (Petroni et al., CIKM 2015): replicate the end of higher degree. `weight` is its λ."""
    return scaled_hdrf_part(replicas, u, v, u_degree, v_degree, weight, True, cap)


@inline
def scaled_hdrf_part(
    replicas: Replicas, u: int, v: int, u_degree: int, v_degree: int, weight: float, by_spread: bool, cap: int
) -> int:
    """HDRF, with a load set against the spread of the loads as in its paper, or else against the largest."""
    loads, low, high = replicas.loads, replicas.tally[LOW], replicas.tally[HIGH]
    shared = lightest_shared(replicas, u, v, cap)
    # One end earns less than 2, and both earn 3. What holds here of LOW holds of the true lowest load.
    if shared != NOWHERE and weight * (loads[natural(shared)] - low) <= 1 + high - low * by_spread:
        return shared

    best, best_score = lightest(replicas), 0.0  # scores are taken from that of this part with neither end
    low = replicas.tally[LOW]
    per_edge = weight / (1 + high - low * by_spread)
    if shared != NOWHERE:
        score = 3 - per_edge * (loads[natural(shared)] - low)
        if score >= 2:
            return shared
        if score > best_score:
            best, best_score = shared, score

    if v_degree < u_degree:
        u, v, u_degree, v_degree = v, u, v_degree, u_degree
    for side in range(2):
        end, reward = (v if side else u), 2 - (v_degree if side else u_degree) / (u_degree + v_degree)
        part = lightest_shared(replicas, end, end, cap) if reward > best_score else NOWHERE
        if part != NOWHERE and reward - per_edge * (loads[natural(part)] - low) > best_score:
            best, best_score = part, reward - per_edge * (loads[natural(part)] - low)
    return best


@inline
def live_hdrf_part(replicas: Replicas, u: int, v: int, weight: float, cap: int) -> int:
    """HDRF on the degrees so far, this edge included."""
    return hdrf_part(replicas, u, v, degree(replicas, u) + 1, degree(replicas, v) + 1, weight, cap)


@inline
def greedy_part(replicas: Replicas, u: int, v: int, cap: int) -> int:
    """Greedy (PowerGraph, OSDI 2012): the lightest part with both ends, or else with one, or else of all."""
    part = lightest_shared(replicas, u, v, cap)
    if part != NOWHERE:
        return part
    part, other = lightest_shared(replicas, u, u, cap), lightest_shared(replicas, v, v, cap)
    if part == NOWHERE or (other != NOWHERE and replicas.loads[other] < replicas.loads[part]):
        part = other
    return part if part != NOWHERE else lightest(replicas)
