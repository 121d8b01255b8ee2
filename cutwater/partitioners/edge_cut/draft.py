"""A draft of the vertices' parts, which is published a few at a time, so that no commit is large."""

from collections.abc import Callable

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.edge_cut.vertex_parts import VertexParts
from cutwater.partitioners.planning.planner import Draft

Real = Callable[[], tuple[VertexParts, Array]]
"""Returns the real parts, and how many edges move with each vertex."""


class VertexDraft(Draft):
    """Its owner applies each event to `planned` too, so vertices may join or leave the queue of moves.

    The moves between every two parts advance at the same pace. So the loads on the way are between the old
    and the planned ones, but for rounding.
    """

    def __init__(
        self, planned: VertexParts, ranks: Array, real: Real, move: Callable[[Array, bool], None]
    ) -> None:
        """`move` takes vertices to their planned parts, and is told whether they are the last."""
        self.planned, self._real, self._move, where = planned, real, move, real()[0].where
        moving = np.flatnonzero(where[: len(ranks)] != planned.where[: len(ranks)]).astype(np.int32)
        flows = where[moving].astype(np.int64) * len(planned.loads) + planned.where[moving]
        by_flow = np.argsort(flows << 32 | ranks[moving], kind="stable")
        moving, (_, firsts, sizes) = moving[by_flow], np.unique(flows[by_flow], True, return_counts=True)
        progress = (np.arange(len(moving)) + 0.5 - np.repeat(firsts, sizes)) / np.repeat(sizes, sizes)
        self._queue = moving[np.argsort((progress * 0xFFFF).astype(np.uint16), kind="stable")]
        self._length, self._moves = len(moving), self._cost_of(np.flatnonzero(where != planned.where))

    @property
    def moves(self) -> int:
        return self._moves

    @property
    def saved(self) -> int:
        return self._real()[0].cut - self.planned.cut

    @property
    def share(self) -> float:
        return 1 - len(self._queue) / max(self._length, 1) / 2

    def prepare(self, work: int, allowance: float) -> bool:
        return True

    def roll_out(self, about: int, most: float) -> bool:
        (real, firsts), front = self._real(), self._queue[:about]
        costs = firsts[front] * (real.where[front] != self.planned.where[front])
        wanted = min(int(np.searchsorted(np.cumsum(costs + 1), about)) + 1, len(front))
        size = min(wanted, int(np.searchsorted(np.cumsum(costs), max(most, 0), "right")))
        taken, self._queue, is_last = front[:size], self._queue[size:], size < wanted
        if not len(self._queue):  # those that have joined go all at once, so that it ends
            rest, is_last = np.flatnonzero(real.where != self.planned.where).astype(np.int32), True
            taken = rest if self._cost_of(rest) <= most else taken
        self._moves = max(self._moves - int(costs[:size].sum()), 0)
        self._move(taken, is_last)
        return is_last

    def _cost_of(self, vertices: Array) -> int:
        return int(self._real()[1][vertices].sum())
