"""A model whose nodes may be on parts already, and cost something to move off them."""

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.background import Steps
from cutwater.partitioners.matching import matched
from cutwater.partitioners.multilevel.cycles import CycleEffort, NodePartition, badness, cycle, unplaced
from cutwater.partitioners.multilevel.model import Model, anchored
from cutwater.schemas.changes import NOWHERE

_PRICE_STEP, _MOST_STEPS = 4, 5
"""While a partition has too many moves it is refined again, at so many times the price."""
_TRUNCATED_SHARE = 0.9
"""Of the budget, for the moves that a truncated partition keeps. The rest is for balancing it."""


class Problem:
    """`homes` and `costs` leave out the parts' nodes. A home may be NOWHERE, or a part being dropped."""

    def __init__(self, model: Model, caps: Array, homes: Array, costs: Array, seed: int) -> None:
        self.model, self.caps, self.homes, self.costs = model, caps, homes, costs
        self._k, self._random = len(caps), np.array([seed], np.int64)

    def fresh(self, effort: CycleEffort) -> Steps[NodePartition]:
        """A partition with no regard to the present one, numbered so that it overlaps that most."""
        found = yield from cycle(self.model, unplaced(self.model, self._k), self.caps, self._random, effort)
        own = found.where[self._k :]
        own[:] = matched(own, self.homes, self._k, self.costs + 1)[own]
        return found

    def improved(
        self, start: NodePartition | None, effort: CycleEffort, price: float = 0, budget: float = np.inf
    ) -> Steps[NodePartition]:
        """Improve a partition, or else the present one. A unit of cost weighs as much as `price` in strength.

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
        """A node with no home is on part k."""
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
