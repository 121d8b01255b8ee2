"""`greedy`: PowerGraph's greedy vertex cut (Gonzalez, Low, Gu, Bickson and Guestrin, OSDI 2012).

Departures: a part at the cap takes no edge. When the ends share no part, the paper favours the end with
more edges still to come. A stream does not know that, so this takes the lightest part of either.
"""

from cutwater.jit import Array, inline, kernel, natural
from cutwater.partitioners.base import Streaming
from cutwater.schemas.changes import NOWHERE
from cutwater.state.bitsets import set_bits
from cutwater.state.replicas import HEAD, Replicas, assign, lightest, next_pair, words

_PART_BITS = 16


class Greedy(Streaming):
    def place_pairs(self, pairs: Array, cap: int, parts: Array) -> None:
        _place(self.graph.replicas, pairs, cap, parts)


@inline
def lightest_shared(replicas: Replicas, u: int, v: int, cap: int) -> int:
    """The lightest part under the cap that holds both vertices, which may be the same one, or NOWHERE."""
    best = cap << _PART_BITS  # load and part in one word, so that the loop has no branch to mispredict
    for word in range(words(replicas)):
        bits = replicas.bits[natural(u), HEAD + word] & replicas.bits[natural(v), HEAD + word]
        for part in set_bits(word, bits):
            best = min(best, replicas.loads[natural(part)] << _PART_BITS | part)
    return best & ((1 << _PART_BITS) - 1) if best >> _PART_BITS < cap else NOWHERE


@inline
def greedy_part(replicas: Replicas, u: int, v: int, cap: int) -> int:
    """The lightest part under the cap with both ends, or else with one, or else of all."""
    part = lightest_shared(replicas, u, v, cap)
    if part != NOWHERE:
        return part
    part, other = lightest_shared(replicas, u, u, cap), lightest_shared(replicas, v, v, cap)
    if part == NOWHERE or (other != NOWHERE and replicas.loads[other] < replicas.loads[part]):
        part = other
    return part if part != NOWHERE else lightest(replicas)


@kernel
def _place(replicas: Replicas, pairs: Array, cap: int, parts: Array) -> None:
    for i in range(len(pairs)):
        u, v = next_pair(replicas.bits, pairs, i)
        part = parts[i] = greedy_part(replicas, u, v, cap)
        assign(replicas, u, v, part)
