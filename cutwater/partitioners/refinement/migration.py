"""Moves edges between parts, and moves edges off parts that are over the cap."""

from cutwater.jit import Array, inline, kernel, natural, prefetch, subroutine
from cutwater.partitioners.one_pass.greedy import greedy_part
from cutwater.schemas.changes import NOWHERE
from cutwater.state.arrays import AHEAD, slots_top
from cutwater.state.edges import PENDING_MOVES, touch
from cutwater.state.graph import GraphView
from cutwater.state.replicas import COUNTS_START, assign, edges_on, has_replica, unassign

_FORCED_CHOICES = 16
"""A forced move takes the cheapest of this many candidate edges, which bounds its work."""


@inline
def running_cap(cap: int, edges: int, edges_at_commit: int) -> int:
    """Scale the commit's cap to the edges placed so far. Under the whole cap, parts would fill one by one."""
    return (cap * edges + edges_at_commit - 1) // edges_at_commit


@inline
def added_moves(old: int, published: int, new: int) -> int:
    """How many more moves the commit publishes if an edge goes from `old` to `new`: -1, 0 or 1."""
    return 0 if published == NOWHERE else (old == published) - (new == published)


@subroutine
def move(graph: GraphView, edge: int, part: int) -> None:
    """Put an edge on a part, and take it off its present one, if any. This ignores the cap."""
    row = graph.edges.rows[edge]
    if row.part != NOWHERE:
        unassign(graph.replicas, row.src, row.dst, row.part)
        graph.edges.tally[PENDING_MOVES] += added_moves(row.part, row.published, part)
        if len(graph.edges.flags):  # a draft has none, and lists no changes
            touch(graph.edges, edge)
    assign(graph.replicas, row.src, row.dst, part)
    row.part = part


@inline
def prefetch_ends(graph: GraphView, edges: Array, i: int) -> None:
    """Prefetch the rows, ends and replica counts of the edges a few iterations after index `i`."""
    rows, replicas, last = graph.edges.rows, graph.replicas, len(edges) - 1
    prefetch(rows, edges[min(i + 3 * AHEAD // 2, last)])
    far, near = rows[edges[min(i + AHEAD, last)]], rows[edges[min(i + AHEAD // 2, last)]]
    prefetch(replicas.bits, far.src)
    prefetch(replicas.bits, far.dst)
    prefetch(replicas.counts, replicas.fields[near.src, COUNTS_START])
    prefetch(replicas.counts, replicas.fields[near.dst, COUNTS_START])


@kernel
def move_each(graph: GraphView, edges: Array, parts: Array) -> None:
    for i, edge in enumerate(edges):
        prefetch_ends(graph, edges, i)
        move(graph, edge, natural(parts[i]))


@inline
def _added_replicas(graph: GraphView, vertex: int, old: int, new: int) -> int:
    return 1 - has_replica(graph.replicas, vertex, new) - (edges_on(graph.replicas, vertex, old) == 1)


@kernel
def enforce_cap(graph: GraphView, cap: int, cursor: Array) -> None:
    """Move edges off every part that is over the cap, and no more of them than that takes.

    Parts keep no list of their edges, so `cursor[0]` goes round the table to find them.
    """
    rows, loads, top = graph.edges.rows, graph.replicas.loads, slots_top(graph.edges.slots)
    excess = 0
    for load in loads:
        excess += max(load - cap, 0)
    edge = cursor[0]
    for _ in range(excess):
        best, best_part, best_cost, choices = 0, 0, 3, 0
        while best_cost > 0 and choices < _FORCED_CHOICES:
            edge = edge + 1 if edge + 1 < top else 0
            row = rows[edge]
            if row.part == NOWHERE or loads[row.part] <= cap:
                continue
            choices += 1
            part = greedy_part(graph.replicas, row.src, row.dst, cap)
            cost = _added_replicas(graph, row.src, row.part, part)
            cost += _added_replicas(graph, row.dst, row.part, part)
            if cost < best_cost:
                best, best_part, best_cost = edge, part, cost
        move(graph, best, best_part)
    cursor[0] = edge
