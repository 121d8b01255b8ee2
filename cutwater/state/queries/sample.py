"""A sample of the graph for the live page to draw: a few dense neighbourhoods, and the edges among them.

Random edges would share no vertex. So each neighbourhood grows from a random vertex, by adding the vertices
with most edges to it. Parts play no role, so the picture does not flatter the algorithm. Members change
slowly, which lets a viewer see the same edges move.
"""

import math
import random
from collections import Counter
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, kernel
from cutwater.state.arrays import NO_SLOT, slots_top
from cutwater.state.edges import Edges
from cutwater.state.graph import Graph
from cutwater.state.queries.lookups import FoundVertex, vertex_at
from cutwater.state.replicas import DEGREE

NEIGHBOURHOODS, MEMBERS = 8, 28
_MOST_INNER_EDGES, _MOST_OUTER_EDGES = 2_500, 6_000
_FIRST_ROUNDS = 5
"""The rounds of growth before the first drawing. A neighbourhood can double in each, so these fill it."""
_SWAP_GAIN = 1.5
"""How many times closer an outsider must be to replace the least close member."""
_SEED_TRIES = 100


class Drawn(NamedTuple):
    vertices: list[FoundVertex]
    edges: list[tuple[int, int, int, int]]
    """Each edge as (source's index, target's index, part, slot). The slot tells parallel edges apart."""


class Sample:
    """The sampled vertices of one graph. A member whose slot is reused is soon replaced."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._groups: list[list[int]] = [[] for _ in range(NEIGHBOURHOODS)]
        self._random = random.Random(0)

    def draw(self) -> Drawn:
        """Return the sample's edges and update its members. It scans the edge table, at first repeatedly."""
        for _ in range(0 if any(self._groups) else _FIRST_ROUNDS):
            self._regroup(*self._edges())
        inner, outer = self._edges()
        slots = sorted({end for src, dst, *_ in inner for end in (src, dst)})
        place = {slot: i for i, slot in enumerate(slots)}
        self._regroup(inner, outer)
        edges = [(place[src], place[dst], part, edge) for src, dst, part, edge in inner]
        return Drawn([vertex_at(self.graph, slot) for slot in slots], edges)

    def _edges(self) -> tuple[list[list[int]], list[list[int]]]:
        """The edges with both ends in the sample, and those with one."""
        chosen = np.zeros(self.graph.ids.slots.top, np.uint8)
        chosen[[member for group in self._groups for member in group]] = 1
        inner, outer = (np.empty((most, 4), np.int32) for most in (_MOST_INNER_EDGES, _MOST_OUTER_EDGES))
        inners, outers = _collect(self.graph.edges, chosen, inner, outer)
        return inner[:inners].tolist(), outer[:outers].tolist()

    def _regroup(self, inner: list[list[int]], outer: list[list[int]]) -> None:
        ties: list[Counter[int]] = [Counter() for _ in self._groups]
        ties_of = {member: ties[i] for i, group in enumerate(self._groups) for member in group}
        for src, dst, _, _ in inner + outer:
            if src in ties_of:
                ties_of[src][dst] += 1
            if dst in ties_of:
                ties_of[dst][src] += 1
        taken = set(ties_of)
        for i, group in enumerate(self._groups):
            self._groups[i] = self._improved(group, ties[i], taken) or self._seed(taken)
            taken.update(self._groups[i])

    def _improved(self, group: list[int], ties: Counter[int], taken: set[int]) -> list[int]:
        """The group with more members, or with one swapped. Empty if it is tiny and cannot grow."""
        degrees = self.graph.replicas.fields[:, DEGREE]

        def closeness(vertex: int) -> float:  # ties alone would fill it with hubs
            return ties[vertex] / math.sqrt(degrees.item(vertex) or 1)

        members = sorted(filter(degrees.item, group), key=closeness, reverse=True)
        outsiders = sorted(ties.keys() - taken, key=closeness, reverse=True)
        if not outsiders:
            return members if len(members) > 2 or self.graph.vertex_count <= NEIGHBOURHOODS * MEMBERS else []
        if len(members) == MEMBERS and closeness(outsiders[0]) > _SWAP_GAIN * closeness(members[-1]):
            members.pop()
        return members + outsiders[: min(len(members) + 1, MEMBERS - len(members))]

    def _seed(self, taken: set[int]) -> list[int]:
        """Start a neighbourhood from the source of a random edge. Empty if no try finds a new vertex."""
        for _ in range(_SEED_TRIES if self.graph.edge_count else 0):
            vertex = int(self._random.choice(self.graph.rows["src"]))
            if vertex != NO_SLOT and vertex not in taken:
                return [vertex]
        return []


@kernel
def _collect(edges: Edges, chosen: Array, inner: Array, outer: Array) -> tuple[int, int]:
    inners = outers = 0
    for edge in range(slots_top(edges.slots)):
        row = edges.rows[edge]
        ends = 0 if row.src == NO_SLOT else chosen[row.src] + chosen[row.dst]
        if ends == 2 and inners < len(inner):
            inner[inners, 0], inner[inners, 1] = row.src, row.dst
            inner[inners, 2], inner[inners, 3] = row.part, edge
            inners += 1
        elif ends == 1 and outers < len(outer):
            outer[outers, 0], outer[outers, 1] = row.src, row.dst
            outers += 1
    return inners, outers
