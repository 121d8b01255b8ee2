"""Gives each new edge its cheapest part, and tells the search where edges have come or gone."""

import math

from cutwater.jit import Array, inline, kernel
from cutwater.partitioners.refinement.costs import ONE, CostTerms, load_price, replica_cost, surcharge
from cutwater.partitioners.refinement.migration import move, prefetch_ends, running_cap
from cutwater.partitioners.refinement.search import Search, load_terms, mark_changed
from cutwater.schemas.changes import NOWHERE
from cutwater.state.bitsets import set_bits
from cutwater.state.graph import GraphView
from cutwater.state.replicas import HEAD, Replicas, degree, edges_on, lightest, words

_PLACING_LOAD_PRICE = 0.2
"""The load price for a new edge. It is above the search's, as a new edge restores balance with no move."""


@inline
def _emptiest(replicas: Replicas, terms: CostTerms) -> tuple[int, int]:
    """The cheapest part for an edge if neither end is on it, and its load price and surcharges there."""
    best = lightest(replicas)
    least = load_price(replicas, terms, best) + 2 * surcharge(replicas, terms, best)
    for part in range(len(replicas.loads) if surcharge(replicas, terms, best) else 0):
        cost = load_price(replicas, terms, part) + 2 * surcharge(replicas, terms, part)
        if cost < least and replicas.loads[part] < terms.cap:
            best, least = part, cost
    return best, least


@inline
def _cheapest_part(replicas: Replicas, costs: Array, u: int, v: int, terms: CostTerms) -> int:
    """Choose a new edge's part by the search's costs, among its ends' parts and the lightest, like HDRF.

    As in HDRF, the end of higher degree counts for less: its later edges would bring it to more parts anyway.
    """
    ratio = math.sqrt((degree(replicas, u) + 1) / (degree(replicas, v) + 1))
    of_u, of_v = min(1 / ratio, 1.0), min(ratio, 1.0)
    best, prices = _emptiest(replicas, terms)
    best_cost = 3.0 * ONE + prices
    for word in range(words(replicas)):
        for part in set_bits(word, replicas.bits[u, HEAD + word] | replicas.bits[v, HEAD + word]):
            extra = surcharge(replicas, terms, part)
            cost = of_u * replica_cost(costs, extra, edges_on(replicas, u, part), 1)
            cost += of_v * replica_cost(costs, extra, edges_on(replicas, v, part), 1)
            cost += load_price(replicas, terms, part)
            if (cost < best_cost) & (replicas.loads[part] < terms.cap):
                best, best_cost = part, cost
    return best


@kernel
def place_cheapest(graph: GraphView, search: Search, edges: Array, placed: int, final: int, cap: int) -> None:
    rows, replicas = graph.edges.rows, graph.replicas
    for i, edge in enumerate(edges):
        prefetch_ends(graph, edges, i)
        u, v, count = rows[edge].src, rows[edge].dst, placed + i + 1
        terms = load_terms(replicas, search, count, running_cap(cap, count, final), _PLACING_LOAD_PRICE)
        move(graph, edge, _cheapest_part(replicas, search.costs, u, v, terms))
        mark_changed(replicas, search, u)
        mark_changed(replicas, search, v)


@kernel
def mark_deleted(graph: GraphView, search: Search, deleted: Array) -> None:
    for edge in deleted:
        row = graph.edges.rows[edge]
        if row.published != NOWHERE:
            mark_changed(graph.replicas, search, row.src)
            mark_changed(graph.replicas, search, row.dst)
