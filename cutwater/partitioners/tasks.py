"""Begins a resize or a rebalance, which the algorithm that plans carries out for any other of its kind."""

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.cg_dgp.plus import CgDgpPlus
from cutwater.partitioners.edge_cut import EdgeCut
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.settings import Settings
from cutwater.state.graph import Graph

Repartition = CgDgpPlus | EdgeCut

_ALLOWANCE = 1.35
"""The moves that a resize may make, as a multiple of `fewest_moves`. Events and restarts add a little."""


def repartition_for(kind: str, graph: Graph, settings: Settings, moves: int) -> Repartition:
    """Create the partitioner that carries out a "resize" or a "rebalance" to these settings.

    During a resize the graph has the larger of the old and the new number of parts. After a restart it needs
    only the `moves` that are left of the allowance, as the loads say what is left to do.
    """
    planner = (EdgeCut if ALGORITHMS[settings.algorithm].places_vertices else CgDgpPlus)(graph, settings)
    planner.begin_task(moves, kind == "resize")
    return planner


def fewest_moves(loads: Array, settings: Settings) -> int:
    """The moves that any resize to these settings needs: edges over the cap, and those of dropped parts."""
    kept, dropped = np.split(loads, [settings.k])
    return int(np.maximum(kept - settings.cap(int(loads.sum())), 0).sum() + dropped.sum())


def resize_allowance(loads: Array, settings: Settings) -> int:
    return int(_ALLOWANCE * fewest_moves(loads, settings))
