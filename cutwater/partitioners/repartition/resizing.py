"""A resize: parts that are over the new cap, or are dropped, give regions of edges to the others."""

from collections.abc import Iterator

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.repartition.base import Repartition
from cutwater.partitioners.repartition.refining import annealing
from cutwater.partitioners.repartition.region_transfer import transfer_excess
from cutwater.schemas.settings import Settings
from cutwater.state.graph import Graph

_ALLOWANCE = 1.35
"""The moves that a resize may make, as a multiple of `fewest_moves`. Events and restarts add a little."""
_OVERSHOOT = 0.15  # the share by which an overfull part gives more edges than it must
_SWEEPS = annealing(0.6, 14)


def fewest_moves(loads: Array, settings: Settings) -> int:
    """The moves that any resize to these settings needs: edges over the cap, and those of dropped parts."""
    kept, dropped = np.split(loads, [settings.k])
    return int(np.maximum(kept - settings.cap(int(loads.sum())), 0).sum() + dropped.sum())


def resize_allowance(loads: Array, settings: Settings) -> int:
    return int(_ALLOWANCE * fewest_moves(loads, settings))


class Resizing(Repartition):
    """Changes k to `settings.k`. Meanwhile the graph has the larger of the old and the new number of parts.

    Once it is done, the parts from k up are empty and the others keep to the cap. After a restart it needs
    only the `moves` that are left of the allowance, as the loads say what is left to do.
    """

    def __init__(self, graph: Graph, settings: Settings, moves: int) -> None:
        super().__init__(graph, settings)
        self._moves = moves

    def _make_plan(self, work: int) -> Iterator[int]:
        fewest = fewest_moves(self.graph.replicas.loads, self.settings)
        allowance = max(self._moves, (1 + _OVERSHOOT) * fewest)
        yield from self._shape(transfer_excess(self._plan, _OVERSHOOT, work))
        if allowance:
            yield from self._refiner.refine(self._plan, lambda: allowance, _SWEEPS, work)
