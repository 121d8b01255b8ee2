"""Work that reshapes a live graph: a change of k, or a deep polish within a number of moves.

Both plan on a `plan` of the graph, in which a change of mind costs nothing. `transfer` gives the plan its
shape, `refining` spends the allowed moves on the best gains, and `rollout` publishes it a step at a time.
"""

from cutwater.partitioners.repartition.base import Repartition
from cutwater.partitioners.repartition.rebalancing import Rebalancing
from cutwater.partitioners.repartition.resizing import Resizing, fewest_moves, resize_allowance

__all__ = ["Rebalancing", "Repartition", "Resizing", "fewest_moves", "resize_allowance"]
