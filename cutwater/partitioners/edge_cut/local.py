"""The work of one commit: place the new vertices, keep to the caps, and refine the vertices near the changes.

These few vertices make a small model, whose links to all the others are anchors to those others' parts.
"""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, kernel, natural
from cutwater.partitioners.edge_cut.limits import Limits
from cutwater.partitioners.edge_cut.vertex_parts import CURSOR, Counts, VertexParts
from cutwater.partitioners.multilevel.links import Links, packed
from cutwater.partitioners.multilevel.model import MOST_STRENGTH, Model
from cutwater.partitioners.multilevel.refinement import Ending, refine
from cutwater.partitioners.votes import Votes, new_votes, take_votes, vote
from cutwater.schemas.changes import NOWHERE
from cutwater.state.adjacency import list_bounds, prefetch_lists
from cutwater.state.edges import other_end
from cutwater.state.graph import GraphView
from cutwater.steps import finished

_TEMPERATURE = 0.25
_RESOLUTION = 256  # what an edge counts for among the anchors, so that a price can be 1/256 of one
_WIDENING = 8  # the factor by which a sweep grows while a part stays over a cap
_LEAST_SWEEP = 64
_OVERSAMPLING = 16
"""A sweep collects this many times the weight that must leave the overfull parts, to choose from."""


class Terms(NamedTuple):
    limits: Limits
    price: float  # the price of moving one edge, in cut edges
    budget: float  # the most edges that may move by choice
    tolerated: int  # the excess over the degree caps that is not worth a wider search
    patience: int = 0  # refinement ends after this many rounds without progress


class Moves(NamedTuple):
    vertices: Array
    targets: Array
    tolerated: int  # the excess to tolerate in the next `Terms`


def settling_moves(
    graph: GraphView, counts: Counts, parts: VertexParts, vertices: Array, sweep: int, terms: Terms
) -> Moves:
    """Find the moves that place, balance and refine `vertices`, which must include all that have no part.

    A sweep adds others with `sweep` edges in all, and more of them as long as a part stays over a cap.
    """
    caps, loads = terms.limits.caps, counted_loads(counts, parts, terms.limits)
    excess, totals = np.maximum(loads - caps, 0), parts.loads.sum(axis=0)
    if not (len(vertices) or sweep or excess.any()):
        return Moves(vertices, parts.where[vertices], 0)
    among = excess.any(axis=1) if excess.any() else np.ones(len(caps), bool)
    sweep += _OVERSAMPLING * int(excess[:, 0].sum() * totals.sum() // max(totals[0], 1) + excess[:, 1].sum())
    while True:
        chosen = _with_sweep(counts, parts, vertices, among, sweep)
        targets, after = _refined(graph, counts, parts, chosen, loads, terms)
        over = np.maximum(after - caps, 0).sum(axis=0)
        tolerated = 2 * int(over[1]) if len(chosen) == totals[0] else min(2 * int(over[1]), terms.tolerated)
        if not over[0] and over[1] <= tolerated:
            moved = targets != parts.where[chosen]
            return Moves(chosen[moved], targets[moved], tolerated)
        among[:], sweep = True, _WIDENING * max(sweep, _LEAST_SWEEP)


def placing_moves(
    graph: GraphView, counts: Counts, parts: VertexParts, vertices: Array, limits: Limits
) -> Array:
    """Choose a part for each of these unplaced vertices, without moving any other to make room."""
    return _refined(
        graph, counts, parts, vertices, counted_loads(counts, parts, limits), Terms(limits, 0, 0, 0)
    )[0]


def counted_loads(counts: Counts, parts: VertexParts, limits: Limits) -> Array:
    """Each part's loads as the caps count them: a hub's degree is clipped, and an uncapped load is 0."""
    loads = parts.loads * (limits.most > 0)
    if limits.most[1]:
        hubs = np.flatnonzero(counts.degrees > limits.most[1])
        np.subtract.at(loads[:, 1], parts.where[hubs], counts.degrees[hubs] - limits.most[1])
    return loads[:-1]


def _with_sweep(counts: Counts, parts: VertexParts, vertices: Array, among: Array, work: int) -> Array:
    chosen = np.empty(len(vertices) + min(work, len(parts.where)), np.int32)
    chosen[: len(vertices)], counts.nodes[vertices] = vertices, 1
    size = _sweep(counts, parts, among, work, chosen, len(vertices))
    counts.nodes[vertices] = 0
    return chosen[:size]


def _refined(
    graph: GraphView, counts: Counts, parts: VertexParts, vertices: Array, loads: Array, terms: Terms
) -> tuple[Array, Array]:
    """Refine these vertices in a small model. Returns their new parts, and the loads that result."""
    k, old, degrees = len(loads), parts.where[vertices], counts.degrees[vertices]
    weights, costs = terms.limits.weights(degrees), counts.firsts[vertices] * (old != NOWHERE)
    start = np.where(old == NOWHERE, k, old).astype(np.int16)
    held = loads - np.column_stack([np.bincount(start, each, k + 1)[:k] for each in weights.T]).astype(
        np.int64
    )
    size, bounds = (
        int(degrees.sum(dtype=np.int64)) + len(vertices),
        np.zeros((2, len(vertices) + 1), np.int64),
    )
    links, anchors = (
        packed(bounds[0], np.empty(size, np.int32)),
        packed(bounds[1], *np.empty((2, size), np.int32)),
    )
    unit = max(min(MOST_STRENGTH // (8 * int(degrees.max(initial=1) + 1)), _RESOLUTION), 1)
    prices = np.maximum(unit * terms.price * (costs + 1), 1).astype(np.int32)
    counts.nodes[vertices] = np.arange(1, len(vertices) + 1)
    _link(graph, counts, parts, vertices, unit, prices, new_votes(k), links, anchors)
    counts.nodes[vertices] = 0
    model = Model(links._replace(targets=links.targets[: bounds[0, -1]]), weights, anchors, 1 / unit)
    for patience in [terms.patience, 0] if terms.budget >= 1 else [0]:  # with none, only caps move a vertex
        where = start.copy()
        after, _ = finished(refine(model, where, terms.limits.caps, _TEMPERATURE, Ending(patience), held))
        if costs[where != old].sum() <= terms.budget:
            break
    return where, after


@kernel
def _sweep(counts: Counts, parts: VertexParts, among: Array, work: int, chosen: Array, size: int) -> int:
    """Append the next vertices on the parts `among` to `chosen`, in at most one lap. Returns its length."""
    vertex = parts.tally[CURSOR]
    for _ in range(len(parts.where)):
        if work <= 0:
            break
        vertex = vertex + 1 if vertex + 1 < len(parts.where) else 0
        if parts.where[vertex] != NOWHERE and among[parts.where[vertex]] and not counts.nodes[vertex]:
            chosen[size] = vertex
            size += 1
            work -= 1 + counts.degrees[vertex]
    parts.tally[CURSOR] = vertex
    return size


@kernel
def _link(
    graph: GraphView,
    counts: Counts,
    parts: VertexParts,
    vertices: Array,
    unit: int,
    prices: Array,
    votes: Votes,
    links: Links,
    anchors: Links,
) -> None:
    """Link the vertices to each other, and anchor each to its own part and its other neighbours'."""
    link = anchor = 0
    for i, vertex in enumerate(vertices):
        prefetch_lists(graph.adjacency, graph.edges, vertices, i)
        named = 0 if parts.where[vertex] == NOWHERE else vote(votes, 0, parts.where[vertex], prices[i])
        start, end = list_bounds(graph.adjacency, vertex)
        for edge in graph.adjacency.pool[start:end]:
            other = natural(other_end(graph.edges, natural(edge), vertex))
            if graph.edges.rows[natural(edge)].part == NOWHERE or other == vertex:
                continue
            if counts.nodes[other]:
                links.targets[link] = counts.nodes[other] - 1
                link += 1
            else:
                named = vote(votes, named, parts.where[other], unit)
        for part in votes.named[:named]:
            anchors.targets[anchor], anchors.strengths[anchor] = part, take_votes(votes, part)
            anchor += 1
        links.ends[i], anchors.ends[i] = link, anchor
