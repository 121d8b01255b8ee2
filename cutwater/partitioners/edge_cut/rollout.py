"""Takes the real parts to the planned ones a few vertices at a time, so that no commit is large."""

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.edge_cut.vertex_parts import Counts, VertexParts


class Rollout:
    """The queue of a plan's vertex moves. The plan follows events, so vertices may join or leave it.

    The moves between every two parts advance at the same pace. So the loads on the way are between the old
    and the planned ones, but for rounding.
    """

    def __init__(self, real: VertexParts, planned: VertexParts, order: Array) -> None:
        self.planned = planned
        moving = order[real.where[order] != planned.where[order]]
        flows = real.where[moving].astype(np.int32) * len(real.loads) + planned.where[moving]
        by_flow = np.argsort(flows, kind="stable")
        moving, (_, firsts, sizes) = moving[by_flow], np.unique(flows[by_flow], True, return_counts=True)
        progress = (np.arange(len(moving)) + 0.5 - np.repeat(firsts, sizes)) / np.repeat(sizes, sizes)
        self._queue = moving[np.argsort(progress, kind="stable")]
        self._length = len(moving)

    @property
    def share(self) -> float:
        return 1 - len(self._queue) / max(self._length, 1)

    def take(self, real: VertexParts, counts: Counts, about: int, most: float) -> tuple[Array, bool]:
        """The next vertices to move, and whether they are the last.

        They and their moving edges number roughly `about`, and those edges at most `most`.
        """
        front = self._queue[:about]
        costs = counts.firsts[front] * (real.where[front] != self.planned.where[front])
        wanted = np.searchsorted(np.cumsum(costs + 1), about) + 1
        size = min(wanted, np.searchsorted(np.cumsum(costs), most, "right"))
        taken, self._queue = front[:size], self._queue[size:]
        if len(self._queue):
            return taken, False
        rest = np.flatnonzero(real.where != self.planned.where).astype(
            np.int32
        )  # all at once, so that it ends
        return (rest, True) if counts.firsts[rest].sum() <= most else (taken, False)
