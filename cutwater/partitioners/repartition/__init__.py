"""Repartitions a live graph: a resize changes k, and a rebalance improves the parts within a number of moves.

For edges, both work on a `plan`, a copy of the assignment in which moves are free. A first plan comes
from `region_transfer` for a resize, and by `adoption` of a multilevel one for a rebalance. `refining` spends
the allowed moves on the best gains, and `rollout` publishes it a step at a time. For a partition of the
`vertices`, both are a plan of `edge-cut`.
"""

from cutwater.partitioners.registry import ALGORITHMS
from cutwater.partitioners.repartition.base import Repartition
from cutwater.partitioners.repartition.rebalancing import Rebalancing
from cutwater.partitioners.repartition.resizing import Resizing
from cutwater.partitioners.repartition.vertices import VertexRepartition
from cutwater.schemas.settings import Settings
from cutwater.state.graph import Graph

AnyRepartition = Repartition | VertexRepartition


def repartition_for(kind: str, graph: Graph, settings: Settings, moves: int) -> AnyRepartition:
    """Create the partitioner that carries out a "resize" or a "rebalance" to these settings."""
    if ALGORITHMS[settings.algorithm].places_vertices:
        return VertexRepartition(graph, settings, moves)
    return (Resizing if kind == "resize" else Rebalancing)(graph, settings, moves)
