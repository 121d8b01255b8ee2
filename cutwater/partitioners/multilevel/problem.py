"""A model whose nodes may be on parts already, and cost something to move off them."""

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.background import Steps
from cutwater.partitioners.matching import matched
from cutwater.partitioners.multilevel.cycles import CycleEffort, NodePartition, badness, cycle, unplaced
from cutwater.partitioners.multilevel.model import Model, anchored
from cutwater.schemas.changes import NOWHERE

_PRICE_STEP, _MOST_STEPS = 4, 5
"""A partition with too many moves is refined again at 4 times the move price, in at most 5 tries."""
_TRUNCATED_SHARE = 0.9
"""The share of the budget for the moves that a truncated partition keeps. The rest is for balancing."""


class Problem:
    """A model to partition, with each node's present part (`homes`) and the cost of moving it (`costs`).

    Both leave out the parts' own nodes. A home may be NOWHERE, or a part that is being dropped.
    """

    def __init__(self, model: Model, caps: Array, homes: Array, costs: Array, seed: int) -> None:
        self.model, self.caps, self.homes, self.costs = model, caps, homes, costs
        self._k, self._random = len(caps), np.array([seed], np.int64)

    def fresh(self, effort: CycleEffort) -> Steps[NodePartition]:
        """Partition from scratch, and number the parts so that they overlap the present ones most."""
        found = yield from cycle(self.model, unplaced(self.model, self._k), self.caps, self._random, effort)
        own = found.where[self._k :]
        own[:] = matched(own, self.homes, self._k, self.costs + 1)[own]
        return found

    def improved(
        self, start: NodePartition | None, effort: CycleEffort, price: float = 0, budget: float = np.inf
    ) -> Steps[NodePartition]:
        """Improve `start`, or else the present parts. Moving costs `price` in link strength per unit cost.

        The price rises until the moves cost at most `budget`, if the caps allow that.
        """
        where, too_many = self._present if start is None else start.where, None
        for _ in range(_MOST_STEPS):
            found = yield from self._cycle(where, self.costs, price, effort)
            if self.moves(found) <= budget:
                break
            too_many, where, price = found, found.where, _PRICE_STEP * price
        if too_many and not budget / 2 <= self.moves(found) <= budget:  # gains so alike that no price fits
            truncated = yield from self._truncated(too_many, _TRUNCATED_SHARE * budget, price, effort)
            return self.best_within([found, truncated], budget)
        return found

    def best_within(self, partitions: list[NodePartition], budget: float) -> NodePartition:
        return min(partitions, key=lambda each: (max(self.moves(each), budget), self.badness(each)))

    def moves(self, partition: NodePartition) -> int:
        return int(self.costs[partition.where[self._k :] != self.homes].sum())

    def badness(self, partition: NodePartition) -> tuple[int, int]:
        return badness(self.model, partition, self.caps)

    @property
    def _present(self) -> Array:
        """The present parts as a `where` array, in which a node with no home is on part k."""
        homes = np.where(self.homes == NOWHERE, self._k, np.minimum(self.homes, self._k))
        return np.append(np.arange(self._k), homes).astype(np.int16)

    def _cycle(self, where: Array, costs: Array, price: float, effort: CycleEffort) -> Steps[NodePartition]:
        homes = np.where(self.homes < self._k, self.homes, NOWHERE)
        model = anchored(self.model, homes, costs, price) if price else self.model
        return cycle(model, where, self.caps, self._random, effort)

    def _truncated(
        self, found: NodePartition, budget: float, price: float, effort: CycleEffort
    ) -> Steps[NodePartition]:
        """Keep the moves of the first clusters, and send the other nodes home, where `price` holds them."""
        order, where, costs = np.argsort(found.ranks[self._k :]), self._present, self.costs.copy()
        moving = order[found.where[self._k :][order] != self.homes[order]]
        kept = moving[np.cumsum(costs[moving]) <= budget]
        where[self._k + kept], costs[kept] = found.where[self._k + kept], 0
        return self._cycle(where, costs, _PRICE_STEP * price, effort)
