"""The edge-group optimizer of CG-DGP (section 4.2): find edges of one part that are better off on another.

A group grows from one vertex, best priority first. Moving it gains the vertices that the target already has
(the paper's external cut), less those that keep other edges on the source (its internal cut). The first
group with a gain is proposed.

Departures: the paper gives no limits. The search gives up early once the hubs in the group, which always stay
behind, outnumber the vertices that any target shares, or once moving it would lose several replicas. The
priority of an interior vertex comes from one neighbour, the member that found it.
"""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, natural, prefetch, subroutine
from cutwater.partitioners.refinement.costs import CostTerms, load_cost, moves_cost, replica_cost, surcharge
from cutwater.partitioners.refinement.migration import added_moves
from cutwater.partitioners.refinement.proposals import Proposals, propose
from cutwater.partitioners.votes import HashedVotes, find_entry, new_hashed_votes
from cutwater.state.adjacency import list_bounds
from cutwater.state.bitsets import set_bits
from cutwater.state.edges import other_end
from cutwater.state.graph import GraphView
from cutwater.state.replicas import COUNTS_START, HEAD, degree, edges_on, has_replica, replica_count, words

GROUP_LIMIT = 32
HUB_EDGES = 32
"""A vertex with more edges than this on the part joins a group, but brings no neighbours."""
_LONGEST_LIST = 96
"""A vertex of higher degree than this brings no neighbours, as finding those on the part takes too long."""
_MOST_LINKS = 4 * GROUP_LIMIT + HUB_EDGES

_MOST_DEFICIT = 2
"""The search ends when the group would lose more replicas than this by moving."""

_PRIORITY_STEPS = 1 << 16
_INDEX_BITS = 16
_INDEX_MASK = (1 << _INDEX_BITS) - 1
_NO_LINK = -1
_NODE = np.dtype(
    [
        ("vertex", "i4"),
        ("outside", "i4"),  # its edges on the part that are not in the group
        ("links", "i4"),  # the newest link to it
        ("linked", "i4"),  # how many links it has
        ("priority", "f4"),  # all but the term that its next link replaces
        ("member", "?"),
        ("hub", "?"),  # of a member
    ],
    align=True,
)
_LINK = np.dtype([("edge", "i4"), ("member", "i4"), ("next", "i4")], align=True)
_NODES, _LINKS, _EDGES, _INTERNAL, _SCANNED = range(5)


class Group(NamedTuple):
    """Scratch space for the search for one edge group."""

    nodes: Array  # the members and their neighbours
    indexes: HashedVotes  # each node's index, by its vertex
    queue: Array  # int64 for each node: its priority and index in one word, or 0 for a member
    links: Array  # the edges from members to nodes in the queue
    found: Array  # a new member's edges on the part, each with its other end
    edges: Array
    shared: Array  # for each part, how many members it has: the external cut. Zero between searches
    tally: Array


def new_group(k: int) -> Group:
    return Group(
        np.zeros(_MOST_LINKS + 1, _NODE),
        new_hashed_votes(_MOST_LINKS + 1),
        np.zeros(_MOST_LINKS + 1, np.int64),
        np.zeros(_MOST_LINKS, _LINK),
        np.zeros((_LONGEST_LIST, 2), np.int32),
        np.zeros(_MOST_LINKS + HUB_EDGES, np.int32),
        np.zeros(k, np.int32),
        np.zeros(5, np.int64),
    )


@inline
def _queue(group: Group, index: int, edge: int, member: int) -> None:
    """Link a node to a member. By equations 7 and 8 it gains priority as either has fewer edges outside."""
    node, link = group.nodes[index], group.links[group.tally[_LINKS]]
    link.edge, link.member, link.next = edge, member, node.links
    node.links = group.tally[_LINKS]
    group.tally[_LINKS] += 1
    node.linked += 1
    node.priority += 1 / group.nodes[member].outside
    priority = node.priority + 1 / (node.outside - node.linked + 1) ** 2
    group.queue[index] = int(priority * _PRIORITY_STEPS) << _INDEX_BITS | _INDEX_MASK - index


@inline
def _node_of(graph: GraphView, group: Group, vertex: int, part: int, finder: int) -> int:
    """The vertex's place among the nodes, where it is queued if it is new.

    By equation 6, its priority starts at how likely it, or else its neighbours, are to be on the target.
    """
    replicas, indexes = graph.replicas, group.indexes
    entry = find_entry(indexes, len(indexes.entries) - 1, vertex)
    if indexes.entries[entry]:
        return natural(indexes.entries[entry])
    index = group.tally[_NODES]
    indexes.entries[entry], indexes.named[index] = (vertex + 1) << 32 | index, entry
    group.tally[_NODES] += 1
    node, others = group.nodes[index], replica_count(replicas, vertex) - 1
    node.vertex, node.links, node.linked, node.member = vertex, _NO_LINK, 0, False
    if others:
        node.outside, node.priority = edges_on(replicas, vertex, part), others
    else:
        node.outside = degree(replicas, vertex) * has_replica(replicas, vertex, part)
        node.priority = replica_count(replicas, finder) / len(replicas.loads)
    return index


@inline
def _is_hub(graph: GraphView, node: Array) -> bool:
    return node.outside > HUB_EDGES or graph.adjacency.lists[node.vertex].size > _LONGEST_LIST


@inline
def _find_neighbours(graph: GraphView, group: Group, vertex: int, part: int) -> int:
    """Fill `found` with the vertex's edges on the part, and their ends. Each loop prefetches for the next."""
    start, end = list_bounds(graph.adjacency, vertex)
    group.tally[_SCANNED] += end - start
    for edge in graph.adjacency.pool[start:end]:
        prefetch(graph.edges.rows, edge)
    count = 0
    for edge in graph.adjacency.pool[start:end]:
        group.found[count, 0], group.found[count, 1] = edge, other_end(graph.edges, natural(edge), vertex)
        count += graph.edges.rows[natural(edge)].part == part
    for other in group.found[:count, 1]:
        prefetch(graph.replicas.bits, other)
        prefetch(graph.adjacency.lists, other)
    for other in group.found[:count, 1]:
        prefetch(graph.replicas.counts, graph.replicas.fields[natural(other), COUNTS_START])
        prefetch(graph.adjacency.pool, graph.adjacency.lists[natural(other)].start)
    return count


@inline
def _take_edge(group: Group, edge: int, first: int, second: int) -> None:
    """Add an edge between two members, which are the same one for a self loop."""
    group.edges[group.tally[_EDGES]] = edge
    group.tally[_EDGES] += 1
    for side in range(1 if first == second else 2):
        node = group.nodes[second if side else first]
        node.outside -= 1
        group.tally[_INTERNAL] -= node.outside == 0


@inline
def _join(graph: GraphView, group: Group, index: int, part: int) -> None:
    """Make a node a member, with its edges to the members, and queue its other neighbours on the part."""
    node = group.nodes[index]
    node.member, node.hub, group.queue[index] = True, _is_hub(graph, node), 0
    group.tally[_INTERNAL] += 1
    link = node.links
    while link != _NO_LINK:
        _take_edge(group, group.links[link].edge, index, group.links[link].member)
        link = group.links[link].next
    if node.hub or node.outside == 0:
        return
    for i in range(_find_neighbours(graph, group, node.vertex, part)):
        edge, other = group.found[i, 0], _node_of(graph, group, natural(group.found[i, 1]), part, node.vertex)
        neighbour = group.nodes[other]
        if not neighbour.member:
            _queue(group, other, edge, index)
        elif neighbour.hub or other == index:  # these made no link to follow
            _take_edge(group, edge, index, other)


@inline
def _next_node(group: Group) -> int:
    """The node of highest priority, or -1. The queue is short, and this loop compiles to vector code."""
    best = 0
    for entry in group.queue[: group.tally[_NODES]]:
        best = max(best, entry)
    return _INDEX_MASK - (best & _INDEX_MASK) if best else -1


@inline
def _share(graph: GraphView, group: Group, vertex: int, source: int, target: int, cap: int) -> int:
    """Count a new member's replicas, and return the part with room that now shares the most."""
    room = cap - group.tally[_EDGES]
    most = group.shared[target] if target != source and graph.replicas.loads[target] <= room else 0
    for word in range(words(graph.replicas)):
        for part in set_bits(word, graph.replicas.bits[vertex, HEAD + word]):
            group.shared[part] += 1
            if group.shared[part] > most and part != source and graph.replicas.loads[part] <= room:
                target, most = part, group.shared[part]
    return target if most else source


@inline
def _clear(graph: GraphView, group: Group) -> None:
    for index, node in enumerate(group.nodes[: group.tally[_NODES]]):
        group.indexes.entries[natural(group.indexes.named[index])] = 0
        for word in range(words(graph.replicas) if node.member else 0):
            for part in set_bits(word, graph.replicas.bits[node.vertex, HEAD + word]):
                group.shared[part] = 0


@inline
def _gain(graph: GraphView, group: Group, costs: Array, source: int, target: int, terms: CostTerms) -> int:
    """What moving the group saves in all. With plain costs and no prices, that is the paper's gain."""
    replicas, size, moves = graph.replicas, group.tally[_EDGES], 0
    for edge in group.edges[:size]:
        moves += added_moves(source, graph.edges.rows[edge].published, target)
    gain = -moves_cost(graph.edges, terms, moves)
    gain -= load_cost(replicas, terms, source, -size) + load_cost(replicas, terms, target, size)
    leaving, coming = surcharge(replicas, terms, source), surcharge(replicas, terms, target)
    for node in group.nodes[: group.tally[_NODES]]:
        if node.member:
            inside = edges_on(replicas, node.vertex, source) - node.outside
            gain += replica_cost(costs, leaving, node.outside, inside)
            gain -= replica_cost(costs, coming, edges_on(replicas, node.vertex, target), inside)
    return gain


@inline
def group_work(group: Group) -> int:
    """The work of the last search, in units that take about as long as one edge of a set cover."""
    return 2 + group.tally[_LINKS] + group.tally[_SCANNED] // 4


@subroutine
def propose_group(
    graph: GraphView,
    group: Group,
    costs: Array,
    seed: int,
    source: int,
    terms: CostTerms,
    proposals: Proposals,
    at: int,
) -> int:
    """Search from a vertex on a part, and propose the first group with a gain. Returns its moves' end."""
    group.tally[:] = 0
    index, target, hubs, found = _node_of(graph, group, seed, source, seed), source, 0, False
    if _is_hub(graph, group.nodes[index]) or group.nodes[index].outside == 0:
        index = -1
    while index >= 0:
        _join(graph, group, index, source)
        target = _share(graph, group, group.nodes[index].vertex, source, target, terms.cap)
        shared = group.shared[target] if target != source else 0
        hubs += group.nodes[index].hub
        if shared > group.tally[_INTERNAL]:
            found = _gain(graph, group, costs, source, target, terms) >= terms.threshold
        full = group.tally[_EDGES] >= GROUP_LIMIT or group.tally[_LINKS] + HUB_EDGES > _MOST_LINKS
        hopeless = hubs > shared or group.tally[_INTERNAL] - shared > _MOST_DEFICIT
        index = -1 if found or full or hopeless else _next_node(group)
    _clear(graph, group)
    for edge in group.edges[: group.tally[_EDGES] if found else 0]:
        at = propose(proposals, at, edge, source, target)
    return at
