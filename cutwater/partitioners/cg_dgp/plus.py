"""`cg-dgp-plus`, the default: CG-DGP's placing and edge groups, plus set-cover refinement, within a budget.

A commit's edges are placed in steps. After each, a `search` of bounded work refines vertices (`set_cover`)
and moves groups (`edge_groups`). docs/reference/algorithms.md describes the method. The constants were chosen
on the eight benchmark graphs and as-733 together, and the rule for large graphs on actor.
"""

from collections.abc import Iterator

import numpy as np

from cutwater.jit import Array, inline, kernel, prefetch, without_lowest_bit
from cutwater.partitioners.base import Partitioner
from cutwater.partitioners.refinement.costs import ONE, CostTerms, added_cost, load_price, replica_costs
from cutwater.partitioners.refinement.migration import enforce_cap, move, move_each, running_cap
from cutwater.partitioners.refinement.regions import grow_regions
from cutwater.partitioners.refinement.search import (
    CREDIT,
    VISITS,
    Effort,
    Search,
    load_terms,
    mark_changed,
    new_search,
    search_on,
)
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.settings import Settings
from cutwater.state.arrays import AHEAD
from cutwater.state.graph import Graph, GraphView
from cutwater.state.replicas import COUNTS_START, HEAD, Replicas, edges_on, first_part, lightest, words

_CONCAVITY = 1.0
_PLACING_LOAD_PRICE = 0.2
"""Higher than the search's price, since a new edge restores balance without costing a move."""
_LIVE = Effort(rate=0.005, load_price=0.03, move_price=0.02, reserve=0.05, temperature=0.0)
_THOROUGH = _LIVE._replace(rate=0.0005)

_MOST_WORK = 160
"""The bound on the work for each event, in edges read."""
_SWEEPS = 192
"""How often the sweep goes round while as many events come as the graph has edges."""
_CACHED_EDGES = 2_000_000
"""Work takes longer as the graph outgrows the processor's caches, so past this size it must gain more."""
_STEPS, _LEAST_STEP = 8, 64
"""A step adds at most an eighth to the graph, so that its shape forms as it grows, whatever the batch."""

_IDLE_WORK = 500_000
"""One step of idle work, some tens of milliseconds, after which the agent looks for input again."""
_IDLE_AGAIN = 0.01
"""Once idle work gains nothing, it rests until this share of the edges has changed."""

_BACKLOG_SWEEPS = 16
_REVISING_SWEEPS = 4
_ANNEALING = [(_CONCAVITY, temperature, 4) for temperature in np.linspace(1, 0, 8).tolist()]
_FINISHING = [(0.5, 0.0, 2), (0.2, 0.0, 2), (0.03, 0.0, 2)]
"""A round of polish, as concavity, temperature and sweeps. It ends at nearly the plain count of replicas."""
_POLISH_GAIN = 0.002
"""Polish ends with the first round that saves less than this share of the replicas."""
_UNBOUNDED = 1 << 62


class CgDgpPlus(Partitioner):
    def __init__(self, graph: Graph, settings: Settings) -> None:
        super().__init__(graph, settings)
        self._search = new_search(settings.k, replica_costs(_CONCAVITY), settings.seed)
        self._reserve = _LIVE.reserve * float(settings.options["migration-budget"])
        self._cap_cursor = np.zeros(1, np.int64)
        self._changed_since_idle = np.inf  # edges changed since idle work last found no gain
        self._idle_visits = self._idle_replicas = 0  # what is left of an idle sweep, and the count before it

    def place(self, edges: Array, cap: int, budget: float) -> None:
        graph, deleted = self.graph.view(), self.graph.select(live=False, placed=False)
        placed, final = self.graph.edge_count, self.graph.edge_count + len(edges)
        self._changed_since_idle += len(edges) + len(deleted)
        self._idle_visits = 0 if not final else self._idle_visits
        enforce_cap(graph, cap, self._cap_cursor)  # first, so that forced moves come first in the budget
        _mark_deleted(graph, self._search, deleted)
        if len(deleted) and placed:
            self._search_after(graph, len(deleted), placed, running_cap(cap, placed, final), budget)
        while len(edges):
            step, edges = np.split(edges, [max(placed // _STEPS, _LEAST_STEP)])
            place_cheapest(graph, self._search, step, placed, final, cap)
            placed += len(step)
            self._search_after(graph, len(step), placed, running_cap(cap, placed, final), budget)

    def place_backlog(self, edges: Array, cap: int) -> None:
        self.graph.drop_unpublished()
        grow_regions(self.graph.view(), len(edges))
        self._sweep(self._search, _LIVE, _BACKLOG_SWEEPS, cap)

    def join_backlog(self, edges: Array, cap: int) -> None:
        self.graph.drop_unpublished()
        place_cheapest(self.graph.view(), self._search, edges, 0, len(edges), cap)
        self.refine_backlog(cap)

    def refine_backlog(self, cap: int) -> None:
        self._sweep(self._search, _LIVE, _REVISING_SWEEPS, cap)

    def improve(self, cap: int, budget: float) -> bool:
        graph, tally = self.graph, self._search.tally
        if budget < 1 or not graph.edge_count or self._changed_since_idle < _IDLE_AGAIN * graph.edge_count:
            return False
        if not self._idle_visits:
            self._idle_visits, self._idle_replicas = graph.ids.slots.top, graph.replica_count
        visits = min(self._idle_visits, _IDLE_WORK)
        tally[CREDIT], tally[VISITS] = _IDLE_WORK, visits
        self._run(graph.view(), self._search, _THOROUGH, graph.edge_count, cap, budget)
        self._idle_visits -= visits - int(tally[VISITS])
        if not self._idle_visits and graph.replica_count >= self._idle_replicas:
            self._changed_since_idle = 0
        return self._changed_since_idle > 0

    def polish(self, cap: int) -> Iterator[float]:
        graph, stages, seed = self.graph, _ANNEALING + _FINISHING, self.settings.seed
        done = 0.0
        while graph.replica_count > graph.vertex_count:
            before, parts = graph.replica_count, graph.parts.copy()
            for concavity, temperature, sweeps in stages:
                seed = (seed + 1) % _UNBOUNDED
                search = new_search(self.settings.k, replica_costs(concavity), seed)
                self._sweep(search, _THOROUGH._replace(move_price=0.0, temperature=temperature), sweeps, cap)
                done += (1 - done) / (2 * len(stages))  # nobody knows how many rounds there will be
                yield done
            if graph.replica_count > before:
                changed = np.flatnonzero(graph.parts != parts).astype(np.int32)
                move_each(graph.view(), changed, parts[changed])
            if graph.replica_count > (1 - _POLISH_GAIN) * before:
                return

    def _search_after(self, graph: GraphView, events: int, edges: int, cap: int, budget: float) -> None:
        tally = self._search.tally
        tally[CREDIT] = min(tally[CREDIT], 0) + _MOST_WORK * events  # a hub's overdraft is paid back
        sweeps = _SWEEPS // self.settings.shards or 1  # each shard's sweep visits every vertex
        tally[VISITS] = sweeps * min(events, edges) * self.graph.vertex_count // edges
        effort = _LIVE._replace(rate=_LIVE.rate * max(edges / _CACHED_EDGES, 1.0) ** 0.5)
        self._run(graph, self._search, effort, edges, cap, budget)

    def _sweep(self, search: Search, effort: Effort, sweeps: int, cap: int) -> None:
        """Sweep over all the vertices several times, with no budget on moves."""
        search.tally[CREDIT], search.tally[VISITS] = _UNBOUNDED, sweeps * self.graph.ids.slots.top
        self._run(self.graph.view(), search, effort, self.graph.edge_count, cap, np.inf)

    def _run(
        self, graph: GraphView, search: Search, effort: Effort, edges: int, cap: int, budget: float
    ) -> None:
        effort = effort._replace(reserve=self._reserve)
        search_on(graph, search, effort, self.graph.ids.slots.top, edges, cap, float(budget))


@inline
def _cheapest_part(replicas: Replicas, costs: Array, u: int, v: int, terms: CostTerms) -> int:
    """HDRF's choice, of a part with an end or else the lightest, by the costs that the search minimises."""
    best = lightest(replicas)
    best_cost = 3 * ONE + load_price(terms, replicas.loads[best])
    for word in range(words(replicas)):
        bits = replicas.bits[u, HEAD + word] | replicas.bits[v, HEAD + word]
        while bits:
            part = first_part(word, bits)
            bits = without_lowest_bit(bits)
            cost = added_cost(costs, edges_on(replicas, u, part), 1) + load_price(terms, replicas.loads[part])
            cost += added_cost(costs, edges_on(replicas, v, part), 1)
            if (cost < best_cost) & (replicas.loads[part] < terms.cap):
                best, best_cost = part, cost
    return best


@kernel
def place_cheapest(graph: GraphView, search: Search, edges: Array, placed: int, final: int, cap: int) -> None:
    rows, replicas = graph.edges.rows, graph.replicas
    for i, edge in enumerate(edges):
        far = rows[edges[min(i + AHEAD, len(edges) - 1)]]
        near = rows[edges[min(i + AHEAD // 2, len(edges) - 1)]]
        prefetch(replicas.bits, far.src)
        prefetch(replicas.bits, far.dst)
        prefetch(replicas.counts, replicas.fields[near.src, COUNTS_START])
        prefetch(replicas.counts, replicas.fields[near.dst, COUNTS_START])
        u, v, count = rows[edge].src, rows[edge].dst, placed + i + 1
        terms = load_terms(running_cap(cap, count, final), count / len(replicas.loads), _PLACING_LOAD_PRICE)
        move(graph, edge, _cheapest_part(replicas, search.cover.costs, u, v, terms))
        mark_changed(replicas, search, u)
        mark_changed(replicas, search, v)


@kernel
def _mark_deleted(graph: GraphView, search: Search, deleted: Array) -> None:
    for edge in deleted:
        row = graph.edges.rows[edge]
        if row.published != NOWHERE:
            mark_changed(graph.replicas, search, row.src)
            mark_changed(graph.replicas, search, row.dst)
