"""A rebalance: lowers the live graph's RF as far as a number of moves allows."""

from collections.abc import Iterator

from cutwater.partitioners.background import Background
from cutwater.partitioners.multilevel.edges import begin_proposal
from cutwater.partitioners.repartition.base import Repartition
from cutwater.partitioners.repartition.refining import Sweep, annealing
from cutwater.partitioners.repartition.region_transfer import transfer_excess
from cutwater.schemas.settings import Settings
from cutwater.state.graph import Graph

_LEAST_AFFORDABLE_SHARE = 0.75
"""Keep a multilevel plan if the allowance covers this share of its moves. The search undoes the rest."""
_SWEEPS = [Sweep(1.0, 0.0)] * 4 + annealing(1.0, 40)


class Rebalancing(Repartition):
    """Publishes at most `moves`, or more only where the cap forces them, and none if it finds no gain.

    A graph that keeps to the cap at the start does so at every commit, and any other once the work is done.
    """

    def __init__(self, graph: Graph, settings: Settings, moves: int) -> None:
        super().__init__(graph, settings)
        self._limit = moves
        self._keeps_cap = bool(graph.replicas.loads.max() <= self._plan.cap)

    def _make_plan(self, work: int) -> Iterator[int]:
        # A shard's edges alone do not show the clusters, nor where the other shards have them.
        if self._left() > 0 and self.graph.edge_count and self.settings.shards == 1:
            planning = Background(begin_proposal(self.graph, self.settings, 0, self._left()))
            while not planning.wait_for(work + 1):
                yield work
            yield from self._shape(self._adopt(planning.result(), work))
            del planning
        if not self._gains() or self._left() < _LEAST_AFFORDABLE_SHARE * self._plan.moves:
            yield from self._plan_forced_moves(work)
        if self._left() > 0:
            yield from self._refiner.refine(self._plan, self._left, _SWEEPS, work)
        # Events may take a plan a little past the moves. The rollout then leaves its last ones out.
        if not self._gains() or self._plan.moves > self._left() + self._events:
            yield from self._plan_forced_moves(work)

    def _plan_forced_moves(self, work: int) -> Iterator[int]:
        self._start_over()
        yield from self._shape(transfer_excess(self._plan, 0.0, work))
        self._limit = max(self._limit, self._moved + self._plan.moves)

    def _left(self) -> int:
        return self._limit - self._moved
