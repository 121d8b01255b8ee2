"""Poses a graph's edges to the planner, and puts them on planned parts at once where no move is published."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array
from cutwater.partitioners.planning.plans import Method, Offer, Plan, Problem, plan_edges, planned_parts
from cutwater.partitioners.refinement.migration import move_each
from cutwater.partitioners.refinement.replica_cap import Caps, vertex_epsilon_of
from cutwater.partitioners.refinement.search import CREDIT, VISITS, Bounds, Search, SearchEffort, new_search
from cutwater.partitioners.refinement.sweeping import LINKS_PER_EDGE_READ, search_on
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.settings import Settings
from cutwater.state.arrays import prefaulted
from cutwater.state.edges import PENDING_MOVES, ROW, count_moving, pairs_in, placed_pairs
from cutwater.state.graph import CHUNK, Graph
from cutwater.state.replicas import find_main_parts, replica_counts
from cutwater.steps import Steps

_STARS_SLACK = 2 / 3
"""The share of each epsilon that the partition of the stars may use. The sweeps need the rest."""
_SWEEPS_GAIN = 0.03
"""Sweeps seldom lower the replicas of regions by more than this share, so worse ones are not tried."""
_FEW_MIRRORS = 0.02
"""Regions whose RF is within this of 1 are not swept, which would take long and gain nothing."""
_STEP_WORK = 2_000_000


def edge_plans(
    graph: Graph, settings: Settings, method: Method, seed: int, price: float = 0.0, budget: float = np.inf
) -> Steps[list[Offer]]:
    """Copy the placed edges, and return the steps that plan on the copy. A backlog is read in place."""
    k, top, is_placed = settings.k, graph.ids.slots.top, graph.edge_count > 0
    homes, replicas = np.full(top, NOWHERE, np.int16), replica_counts(graph.replicas, slice(top))
    if is_placed:
        graph.need_counts()
        on_all_cores(lambda own: find_main_parts(graph.replicas, own.start, homes[own]), ranges(top, 2 * top))
    edges = graph.edge_count or graph.edges.slots.taken
    vertex_epsilon = min(vertex_epsilon_of(settings) / 2, k)  # halved, as stars only estimate replicas
    means = np.array([-(-graph.replica_count // k), -(-edges // k)])
    margins = np.array([means[0] * vertex_epsilon, settings.cap(edges) - means[1]])
    caps = np.tile(means + (_STARS_SLACK * margins).astype(np.int64), (k, 1))
    pairs = placed_pairs(graph.rows) if is_placed else pairs_in(graph.rows)
    weighs = is_placed and vertex_epsilon_of(settings) < np.inf
    problem = Problem(pairs, homes, caps, price, budget, seed)
    return plan_edges(problem, graph.replicas.loads[:k].copy(), replicas, weighs, method)


def with_draft_rows(planning: Steps[list[Offer]], rows: int, used: int) -> Steps[list[Offer]]:
    """Plan, and then prefault the rows of the first plan's draft, so that no commit waits for page faults."""
    (plan, *estimates), *others = yield from planning
    return [Offer(plan._replace(draft_rows=prefaulted(rows, ROW, used)), *estimates), *others]


class Placer:
    """Tries plans on a graph's own parts, and keeps the best. Nothing may read the graph meanwhile."""

    def __init__(
        self, graph: Graph, settings: Settings, effort: SearchEffort, budget: float = np.inf
    ) -> None:
        self._graph, self._settings, self._effort, self._budget = graph, settings, effort, budget
        self._caps, self._cap = Caps(settings), settings.cap(graph.edge_count or graph.edges.slots.taken)

    def take_best(self, offers: list[Offer], sweeps: int) -> Steps[None]:
        """Apply each offer that may be better than the parts so far, and sweep it."""
        before = self._graph.replica_count
        while offers:
            plan, saved, _ = offers.pop(0)
            if not self._graph.edge_count:
                yield from self.start_from(plan, sweeps)
            elif saved > before - self._graph.replica_count * (1 + _SWEEPS_GAIN):
                with self.undone_if_worse():
                    yield from self.start_from(plan, sweeps)

    def start_from(self, plan: Plan, sweeps: int, keeps: bool = False) -> Steps[None]:
        """Apply a plan and sweep it. With `keeps`, the edges of a star that stays are left where they are."""
        graph = self._graph
        self._put(lambda own: planned_parts(plan, pairs_in(graph.rows[own]), graph.parts[own], keeps))
        yield 8 * len(graph.rows)
        sweeps *= graph.replica_count - graph.vertex_count > _FEW_MIRRORS * graph.vertex_count or not len(
            plan.sets
        )
        if sweeps or graph.replicas.loads.max() > self._cap:
            self._caps.enforce_on_edges(graph.view(), self._cap)
            yield from self.sweep(new_search(self._settings, self._settings.seed), self._effort, sweeps)

    def sweep(self, search: Search, effort: SearchEffort, sweeps: int) -> Steps[None]:
        """Sweep over all the vertices several times."""
        graph, top = self._graph, self._graph.ids.slots.top
        search.tally[VISITS] = sweeps * top
        while search.tally[VISITS] or search.tally[CREDIT] < 0:
            search.tally[CREDIT] = _STEP_WORK
            search_on(graph.view(), search, effort, top, Bounds(graph.edge_count, self._cap, self._budget))
            yield LINKS_PER_EDGE_READ * (_STEP_WORK - int(search.tally[CREDIT]))

    def enforce_caps(self) -> None:
        if self._caps.bounds_replicas or self._graph.replicas.loads.max() > self._cap:
            self._caps.enforce(self._graph.view(), self._cap)

    @contextmanager
    def undone_if_worse(self) -> Iterator[None]:
        self.enforce_caps()
        before, parts = self._graph.replica_count, self._graph.parts.copy()
        yield
        self.enforce_caps()
        if self._graph.replica_count > before:
            self._put(parts.__getitem__)

    def _put(self, parts_of: Callable[[slice], Array]) -> None:
        """Give the edges these parts. Counting the replicas afresh is faster than moving each edge."""
        graph, size = self._graph, 16 * CHUNK
        is_whole = not graph.remote_replicas and graph.is_all_touched
        for own in (slice(start, start + size) for start in range(0, len(graph.rows), size)):
            parts = parts_of(own)
            if is_whole:
                graph.parts[own] = parts
            else:
                moving = np.flatnonzero((parts != graph.parts[own]) & (parts != NOWHERE))
                move_each(graph.view(), (own.start + moving).astype(np.int32), parts[moving])
        if is_whole:
            graph.assign_rows()
            graph.edges.tally[PENDING_MOVES] = count_moving(graph.rows)
