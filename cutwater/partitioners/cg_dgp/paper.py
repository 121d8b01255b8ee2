"""`cg-dgp`: Clustering-Guided Dynamic Social Network Graph Partitioning.

A backlog goes through the first stage (`communities`, `cluster_placement`). Each later edge is placed by HDRF
or Greedy, and every insert and delete starts a search for a group of edges to move (`edge_groups`).

Departures: the paper does not say what happens when deletes leave a part over the cap. Here its cheapest
edges move. Ties go to the lowest part and not to a random one, so that runs repeat. Searches from
a kind of replica that has lately gained little for its work are left out at random, as in `search`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, highest_bit, inline, kernel, natural, subroutine
from cutwater.partitioners.base import Passes, place_in_passes
from cutwater.partitioners.cg_dgp.communities import find_communities
from cutwater.partitioners.one_pass.greedy import greedy_part
from cutwater.partitioners.one_pass.hdrf import live_hdrf_part
from cutwater.partitioners.refinement.costs import ONE, cap_only
from cutwater.partitioners.refinement.edge_groups import Group, group_work, new_group, propose_group
from cutwater.partitioners.refinement.migration import enforce_cap, move, prefetch_ends, running_cap
from cutwater.partitioners.refinement.proposals import MOST_MOVES, Proposals, new_proposals
from cutwater.partitioners.refinement.search import GROUPS, OCTAVES, Search, account, is_due, new_search
from cutwater.partitioners.two_phase.cluster_placement import LINEAR_SCORING, place_by_clusters
from cutwater.partitioners.two_phase.clusters import Clustered
from cutwater.schemas.settings import Settings
from cutwater.state.graph import Graph, GraphView
from cutwater.state.replicas import REPLICAS, VERTICES, Replicas, degree, edges_on, mark_loads, replica_count

_RATE = 0.001
"""The replicas gained per edge read from which a kind of replica is always searched from."""


class _GroupSearch(NamedTuple):
    search: Search
    group: Group
    proposals: Proposals


class CgDgp(Clustered):
    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        search = new_search(settings, settings.seed, concavity=0)
        self._search = _GroupSearch(search, new_group(settings.k), new_proposals(MOST_MOVES))
        self._cap_cursor = np.zeros(1, np.int64)

    def place_backlog(self, edges: Array, cap: int) -> None:
        def first_stage(passes: Passes) -> Iterator[Array]:
            self.clusters = find_communities(self.graph, passes, self.settings.k)
            return place_by_clusters(self, passes, cap, LINEAR_SCORING)

        place_in_passes(self.graph, edges, first_stage)

    def place(self, edges: Array, cap: int, budget: float) -> None:
        graph, weight = self.graph.view(), float(self.settings.options["balance-weight"])
        mark_loads(graph.replicas)
        deleted = self.graph.select(live=False, placed=False)
        placed, shards = self.graph.edge_count, self.settings.shards
        _apply_changes(graph, self._search, deleted, edges, placed, shards, weight, cap)
        enforce_cap(graph, cap, self._cap_cursor)
        self.on_restored(self.graph.pairs_of(edges), graph.edges.rows["part"][edges])


@inline
def degree_aware_part(replicas: Replicas, u: int, v: int, edges: int, weight: float, cap: int) -> int:
    """Algorithm 3: HDRF if the two degrees together reach the graph's mean degree, or else Greedy."""
    if (degree(replicas, u) + degree(replicas, v)) * replicas.tally[VERTICES] >= 2 * edges:
        return live_hdrf_part(replicas, u, v, weight, cap)
    return greedy_part(replicas, u, v, cap)


@subroutine
def _try_group(graph: GraphView, state: _GroupSearch, seed: int, part: int, cap: int) -> None:
    """Search for a group from one replica, with a probability that follows such searches' recent gains."""
    (search, group, found), replicas = state, graph.replicas
    edges = edges_on(replicas, seed, part)
    is_boundary = replica_count(replicas, seed) > 1
    tries = search.classes[GROUPS, int(is_boundary), min(highest_bit(edges * edges | 1), OCTAVES - 1)]
    if edges and is_due(search, tries):
        before = replicas.tally[REPLICAS]
        for i in range(propose_group(graph, group, search.costs, seed, part, cap_only(cap), found, 0)):
            move(graph, natural(found.edges[i]), natural(found.parts[i, 1]))
        account(search, _RATE, tries, group_work(group), ONE * (before - replicas.tally[REPLICAS]))


@kernel
def _apply_changes(
    graph: GraphView,
    search: _GroupSearch,
    deleted: Array,
    added: Array,
    edges: int,
    shards: int,
    weight: float,
    cap: int,
) -> None:
    for edge in deleted:
        row = graph.edges.rows[edge]
        if row.published >= 0:
            _try_group(graph, search, row.src, row.published, cap)
            _try_group(graph, search, row.dst, row.published, cap)
    for i, edge in enumerate(added):
        prefetch_ends(graph, added, i)
        u, v = graph.edges.rows[edge].src, graph.edges.rows[edge].dst
        cap_now = running_cap(cap, edges + i + 1, edges + len(added))
        move(graph, edge, degree_aware_part(graph.replicas, u, v, (edges + i) * shards, weight, cap_now))
        seed = u if degree(graph.replicas, u) <= degree(graph.replicas, v) else v
        _try_group(graph, search, seed, graph.edges.rows[edge].part, cap_now)
