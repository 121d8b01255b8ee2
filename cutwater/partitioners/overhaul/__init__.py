"""Work that reshapes a live graph: a change of k, or a deep polish within a number of moves.

Both plan on a `draft` of the graph, in which a change of mind costs nothing. `carving` gives the plan its
shape, `refining` spends the allowed moves on the best gains, and `rollout` publishes it a step at a time.
"""

from cutwater.partitioners.overhaul.base import Overhaul
from cutwater.partitioners.overhaul.rebalancing import Rebalancing
from cutwater.partitioners.overhaul.resizing import Resizing, fewest_moves, resize_allowance

__all__ = ["Overhaul", "Rebalancing", "Resizing", "fewest_moves", "resize_allowance"]
