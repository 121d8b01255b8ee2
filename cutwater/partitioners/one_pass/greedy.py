"""`greedy`: PowerGraph's greedy vertex cut (Gonzalez, Low, Gu, Bickson and Guestrin, OSDI 2012).

Departures: a part at the cap takes no edge. When the ends share no part, the paper favours the end with
more edges still to come. A stream does not know that, so this takes the lightest part of either.
"""

from cutwater.jit import Array, kernel
from cutwater.partitioners.base import Streaming
from cutwater.partitioners.one_pass.scoring import greedy_part
from cutwater.state.replicas import Replicas, assign, ends_at, prefetch_pair


class Greedy(Streaming):
    def place_pairs(self, pairs: Array, cap: int, parts: Array) -> None:
        _place(self.graph.replicas, pairs, cap, parts)


@kernel
def _place(replicas: Replicas, pairs: Array, cap: int, parts: Array) -> None:
    for i in range(len(pairs)):
        prefetch_pair(replicas.bits, pairs, i)
        u, v = ends_at(pairs, i)
        part = parts[i] = greedy_part(replicas, u, v, cap)
        assign(replicas, u, v, part)
