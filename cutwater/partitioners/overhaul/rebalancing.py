"""A deep polish of the live graph, within a number of moves."""

from collections.abc import Iterator

from cutwater.partitioners.overhaul.base import Overhaul
from cutwater.partitioners.overhaul.carving import even_out, start_afresh
from cutwater.partitioners.overhaul.refining import Sweep, annealing
from cutwater.schemas.settings import Settings
from cutwater.state.graph import Graph

_AFFORDABLE = 0.75
"""Fresh regions are kept if the moves cover this share of them. The search sends the other edges back."""
_SWEEPS = [Sweep(1.0, 0.0)] * 4 + annealing(1.0, 40)


class Rebalancing(Overhaul):
    """Publishes at most `moves`, or more only where the cap forces them, and none if it finds no gain.

    A graph that keeps to the cap at the start does so at every commit, and any other once the work is done.
    """

    def __init__(self, graph: Graph, settings: Settings, moves: int) -> None:
        super().__init__(graph, settings)
        self._limit = moves
        self._keeps_cap = bool(graph.replicas.loads.max() <= self._draft.cap)

    def _plan(self, work: int) -> Iterator[int]:
        if self._left() > 0:
            yield from self._shape(start_afresh(self._draft, work))
        if not self._gains() or self._left() < _AFFORDABLE * self._draft.moves:
            yield from self._plan_forced_moves(work)
        if self._left() > 0:
            yield from self._refiner.refine(self._draft, self._left, _SWEEPS, work)
        # Events may take a plan a little past the moves. The rollout then leaves its last ones out.
        if not self._gains() or self._draft.moves > self._left() + self._events:
            yield from self._plan_forced_moves(work)

    def _plan_forced_moves(self, work: int) -> Iterator[int]:
        self._start_over()
        yield from self._shape(even_out(self._draft, 0.0, work))
        self._limit = max(self._limit, self._moved + self._draft.moves)

    def _gains(self) -> bool:
        self._draft.follow_hints()
        return self._draft.replica_count < self.graph.replica_count

    def _left(self) -> int:
        return self._limit - self._moved
