"""`hdrf`: High-Degree Replicated First (Petroni, Querzoni, Daudjee, Kamali and Iacoboni, CIKM 2015).

Departures: a part at the cap takes no edge, and ties go to the lowest part, so that runs repeat. The paper
scores all k parts. Only a part with one of the ends, or the lightest part, can win, so no other is scored.
"""

from cutwater.jit import Array, inline, kernel, natural
from cutwater.partitioners.base import Streaming
from cutwater.partitioners.one_pass.greedy import lightest_shared
from cutwater.schemas.changes import NOWHERE
from cutwater.state.replicas import (
    HIGH,
    LOW,
    Replicas,
    assign,
    degree,
    lightest,
    mark_loads,
    next_pair,
)


class Hdrf(Streaming):
    def place_pairs(self, pairs: Array, cap: int, parts: Array) -> None:
        mark_loads(self.graph.replicas)
        _place(self.graph.replicas, pairs, float(self.settings.options["balance-weight"]), cap, parts)


@inline
def hdrf_part(
    replicas: Replicas, u: int, v: int, u_degree: int, v_degree: int, weight: float, by_spread: bool, cap: int
) -> int:
    """HDRF's part, for λ = `weight`. Loads are scaled by their spread, as in the paper, or their maximum."""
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
    return hdrf_part(replicas, u, v, degree(replicas, u) + 1, degree(replicas, v) + 1, weight, True, cap)


@kernel
def _place(replicas: Replicas, pairs: Array, weight: float, cap: int, parts: Array) -> None:
    for i in range(len(pairs)):
        u, v = next_pair(replicas.bits, pairs, i)
        part = parts[i] = live_hdrf_part(replicas, u, v, weight, cap)
        assign(replicas, u, v, part)
