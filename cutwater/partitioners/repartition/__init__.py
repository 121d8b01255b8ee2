"""Repartitions a live graph: a resize changes k, and a rebalance lowers RF within a number of moves.

Both work on a `plan`, a copy of the assignment in which moves are free. `region_transfer` makes a first plan,
`refining` spends the allowed moves on the best gains, and `rollout` publishes it a step at a time.
"""

from cutwater.partitioners.repartition.base import Repartition
from cutwater.partitioners.repartition.rebalancing import Rebalancing
from cutwater.partitioners.repartition.resizing import Resizing, fewest_moves, resize_allowance

__all__ = ["Rebalancing", "Repartition", "Resizing", "fewest_moves", "resize_allowance"]
