"""A temporary graph built from a copy of some edges, so that the search can sweep it on any thread."""

import numpy as np

from cutwater.jit import Array
from cutwater.partitioners.background import Steps
from cutwater.partitioners.refinement import search
from cutwater.schemas.settings import Settings
from cutwater.state.adjacency import adjacency_of
from cutwater.state.edges import TOUCHED, edges_from
from cutwater.state.graph import GraphView
from cutwater.state.replicas import assign_all, no_replicas, reserve_counts, reserve_vertices

_SWEEPING = search.SearchEffort(rate=0.005, load_price=0.03, move_price=0.01, reserve=0.02, temperature=0.0)
_STEP_WORK = 500_000


def scratch_graph(rows: Array, pairs: Array, parts: Array, uses: Array, k: int) -> GraphView:
    """Build a graph of edge `rows`, given the placed ones' ends and parts, and each vertex's edge ends."""
    flags = np.full(len(rows), TOUCHED, np.uint8)  # an edge that seems touched already is not listed again
    edges = edges_from(np.ones(len(rows), bool))._replace(rows=rows, flags=flags)
    replicas = reserve_counts(reserve_vertices(no_replicas(k), len(uses)), len(pairs))
    assign_all(replicas, pairs, parts)
    return GraphView(edges, adjacency_of(edges, uses), replicas)


def sweep_graph(
    scratch: GraphView, settings: Settings, seed: int, sweeps: int, cap: int, budget: float
) -> Steps[None]:
    edges, top = int(scratch.replicas.loads.sum()), len(scratch.adjacency.lists)
    state = search.new_search(settings, seed)
    state.tally[search.VISITS] = sweeps * top
    while state.tally[search.VISITS]:
        state.tally[search.CREDIT] = _STEP_WORK
        search.search_on(scratch, state, _SWEEPING, top, edges, cap, float(budget))
        yield _STEP_WORK
