"""`--vertex-epsilon`: moves replicas off the parts that have too many, where prices have not kept them down.

A part with few replicas is often full of edges. So it gives an edge back for each that it takes, one whose
ends have many more: the replicas that this makes are shared by the edges that follow it.
"""

import math

import numpy as np

from cutwater.jit import Array, inline, kernel, subroutine
from cutwater.partitioners.refinement.migration import enforce_cap, move
from cutwater.partitioners.registry import VERTEX_EPSILON
from cutwater.schemas.settings import Settings
from cutwater.state.adjacency import list_bounds
from cutwater.state.arrays import slots_top
from cutwater.state.graph import GraphView
from cutwater.state.replicas import REPLICAS, SIZES, Replicas, edges_on, has_replica, replica_count, size_of

_CHOICES = 16
"""A forced move takes the cheapest of this many candidates."""
_MOST_TRIES = 64
"""The most vertices to move per replica over the cap. If that fails, the two caps hardly fit together."""
_GIVE_BACK_PENALTY, _OVER_CAP = 0.75, 8.0
"""The penalties, in replicas, for a target that must give an edge back, and for one over its replica cap."""
_ROUNDING = 1e-9


def vertex_epsilon_of(settings: Settings) -> float:
    return float(settings.options.get(VERTEX_EPSILON.name, math.inf))


class Caps:
    """Keeps a graph to its caps. It remembers where it last looked for an edge and for a vertex to move."""

    def __init__(self, settings: Settings) -> None:
        self._vertex_epsilon = vertex_epsilon_of(settings)
        self._cursors = np.zeros(2, np.int64)

    @property
    def bounds_replicas(self) -> bool:
        return self._vertex_epsilon < math.inf

    def enforce_on_edges(self, graph: GraphView, cap: int) -> None:
        enforce_cap(graph, cap, self._cursors)

    def enforce(self, graph: GraphView, cap: int) -> None:
        self.enforce_on_edges(graph, cap)
        if self.bounds_replicas:
            _enforce_replica_cap(graph, self._vertex_epsilon, cap, self._cursors)


@inline
def replica_cap(replicas: Replicas, vertex_epsilon: float) -> int:
    """The most replicas that a part may hold. It is at least two, one edge's worth, above the mean."""
    mean = replicas.tally[REPLICAS] / len(replicas.loads)
    return int(
        max(min((1 + vertex_epsilon) * mean - _ROUNDING, replicas.tally[REPLICAS]), math.ceil(mean) + 2)
    )


@inline
def _loosest_vertex(replicas: Replicas, part: int, cursors: Array) -> int:
    """Pick, among the part's next vertices, one with few edges there and many other parts to take them."""
    best, least, choices, vertex = 0, np.inf, 0, cursors[1]
    while choices < _CHOICES:
        vertex = vertex + 1 if vertex + 1 < len(replicas.bits) else 0
        if has_replica(replicas, vertex, part):
            cost = edges_on(replicas, vertex, part) + 1 / replica_count(replicas, vertex)
            choices += 1
            if cost < least:
                best, least = vertex, cost
    cursors[1] = vertex
    return best


@subroutine
def _best_target(graph: GraphView, edge: int, most: int, cap: int, is_return: bool) -> tuple[int, float]:
    """The cheapest other part for an edge, and its cost. An edge given back needs a part with room."""
    replicas, row = graph.replicas, graph.edges.rows[edge]
    of_src = 1 / edges_on(replicas, row.src, row.part) if is_return else 1.0
    of_dst = 1 / edges_on(replicas, row.dst, row.part) if is_return else 1.0
    best, least = row.part + 0, np.inf
    for part in range(len(replicas.loads)):
        is_full = replicas.loads[part] >= cap
        if part != row.part and not (is_full and is_return):
            lacks_src, lacks_dst = (
                1 - has_replica(replicas, row.src, part),
                1 - has_replica(replicas, row.dst, part),
            )
            size = size_of(replicas, part) + lacks_src + lacks_dst
            cost = (of_src * lacks_src + of_dst * lacks_dst) * (1 + size / most + _OVER_CAP * (size > most))
            if cost + _GIVE_BACK_PENALTY * is_full < least:
                best, least = part, cost + _GIVE_BACK_PENALTY * is_full
    return best, least


@subroutine
def _give_back(graph: GraphView, part: int, most: int, cap: int, cursors: Array) -> None:
    best, best_target, least, choices, edge = 0, 0, np.inf, 0, cursors[0]
    while choices < _CHOICES and least > 0:
        edge = edge + 1 if edge + 1 < slots_top(graph.edges.slots) else 0
        if graph.edges.rows[edge].part == part:
            target, cost = _best_target(graph, edge, most, cap, True)
            choices += 1
            if cost < least:
                best, best_target, least = edge, target, cost
    cursors[0] = edge
    move(graph, best, best_target)


@kernel
def _enforce_replica_cap(graph: GraphView, vertex_epsilon: float, cap: int, cursors: Array) -> None:
    """Move edges off the parts with too many replicas. The edge cap must hold before, and holds after."""
    replicas, tries = graph.replicas, 0
    for part in range(len(replicas.loads)):
        tries += _MOST_TRIES * max(size_of(replicas, part) - replica_cap(replicas, vertex_epsilon), 0)
    for _ in range(tries):
        part, most = replicas.tally[SIZES:].argmax(), replica_cap(replicas, vertex_epsilon)
        if size_of(replicas, part) <= most:
            return
        start, end = list_bounds(graph.adjacency, _loosest_vertex(replicas, part, cursors))
        for edge in graph.adjacency.pool[start:end]:
            if graph.edges.rows[edge].part == part:
                target = _best_target(graph, edge, most, cap, False)[0]
                move(graph, edge, target)
                if replicas.loads[target] > cap:
                    _give_back(graph, target, most, cap, cursors)
