"""`hdrf`: High-Degree Replicated First (Petroni, Querzoni, Daudjee, Kamali and Iacoboni, CIKM 2015).

Departures: a part at the cap takes no edge, and ties go to the lowest part, so that runs repeat.
"""

from cutwater.jit import Array, kernel
from cutwater.partitioners.base import Streaming
from cutwater.partitioners.one_pass.scoring import live_hdrf_part
from cutwater.state.replicas import Replicas, assign, ends_at, mark_loads, prefetch_pair


class Hdrf(Streaming):
    def place_pairs(self, pairs: Array, cap: int, parts: Array) -> None:
        mark_loads(self.graph.replicas)
        _place(self.graph.replicas, pairs, float(self.settings.options["balance-weight"]), cap, parts)


@kernel
def _place(replicas: Replicas, pairs: Array, weight: float, cap: int, parts: Array) -> None:
    for i in range(len(pairs)):
        prefetch_pair(replicas.bits, pairs, i)
        u, v = ends_at(pairs, i)
        part = parts[i] = live_hdrf_part(replicas, u, v, weight, cap)
        assign(replicas, u, v, part)
