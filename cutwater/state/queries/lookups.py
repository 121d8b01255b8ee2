"""Looks up vertices and edges by the user's ids. The graph must not change meanwhile."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, kernel
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.encoded_ids import append_text
from cutwater.schemas.records.part_records import EdgeKey
from cutwater.state.adjacency import Adjacency, list_bounds
from cutwater.state.arrays import NO_SLOT
from cutwater.state.edges import Edges, find_edge
from cutwater.state.graph import Graph
from cutwater.state.id_table import UNKNOWN, IdTable, resolve
from cutwater.state.masters import elect_masters
from cutwater.state.replicas import DEGREE, HEAD


class FoundVertex(NamedTuple):
    slot: int
    id: str
    degree: int
    parts: list[int]


def find_vertices(graph: Graph, ids: Sequence[str]) -> list[FoundVertex | None]:
    """The vertex of each id, or None if no edge has that id."""
    slots = _slots(graph.ids, ids, 1).ravel().tolist()
    return [vertex_at(graph, slot) if slot >= 0 else None for slot in slots]


def find_parts(graph: Graph, edges: Sequence[EdgeKey]) -> list[int | None]:
    """Each edge's part, or None if the graph lacks it."""
    ends = [end for edge in edges for end in (sorted if graph.undirected else list)((edge.src, edge.dst))]
    pairs, labels = _slots(graph.ids, ends, 2), _slots(graph.labels, [edge.label for edge in edges], 1)
    parts = np.empty(len(edges), np.int16)
    graph.reserve(0)
    _read_parts(graph.edges, pairs, labels, parts)
    return [None if part == NOWHERE else part for part in parts.tolist()]


def find_masters(graph: Graph, vertices: Array, own_parts: Array, published: Array | int = NOWHERE) -> Array:
    """`elect_masters` for an engine's graph, which may not have counted its replicas' edges yet."""
    graph.need_counts()
    return elect_masters(graph, vertices, own_parts, published)


def revealed_parts(graph: Graph, vertices: Array) -> Array:
    """Infer each vertex's own part from an edge whose first id it is. NOWHERE if it has no such edge."""
    graph.need_adjacency()
    parts = np.full(len(vertices), NOWHERE, np.int16)
    _reveal_parts(graph.edges, graph.adjacency, vertices, parts)
    return parts


def vertex_at(graph: Graph, slot: int) -> FoundVertex:
    parts = np.unpackbits(graph.replicas.bits[slot, HEAD:].view(np.uint8), bitorder="little").nonzero()[0]
    return FoundVertex(slot, graph.name_at(slot), int(graph.replicas.fields[slot, DEGREE]), parts.tolist())


@kernel
def _read_parts(edges: Edges, pairs: Array, labels: Array, parts: Array) -> None:
    for i in range(len(parts)):
        src, dst, label = pairs[i, 0], pairs[i, 1], labels[i, 0]
        edge = find_edge(edges, src, dst, label) if min(src, dst) >= 0 and label != UNKNOWN else NO_SLOT
        parts[i] = NOWHERE if edge == NO_SLOT else edges.rows[edge].part


@kernel
def _reveal_parts(edges: Edges, adjacency: Adjacency, vertices: Array, parts: Array) -> None:
    for i, vertex in enumerate(vertices):
        start, end = list_bounds(adjacency, vertex)
        for edge in adjacency.pool[start:end]:
            if edges.rows[edge].src == vertex and edges.rows[edge].part != NOWHERE:
                parts[i] = edges.rows[edge].part
                break


def _slots(table: IdTable, ids: Sequence[str], columns: int) -> Array:
    text = bytearray()
    encoded_ids = np.array([append_text(id.encode(), text) for id in ids], np.int64)
    return resolve(table, encoded_ids.reshape(-1, columns), np.array(text, np.uint8))
