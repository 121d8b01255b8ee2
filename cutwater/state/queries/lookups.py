"""Reading vertices and edges by the user's ids. Nothing here changes the graph, which must be at rest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, kernel
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.encoded_ids import append_text, text_of
from cutwater.schemas.events import DELETE
from cutwater.state.arrays import NO_SLOT
from cutwater.state.edges import Edges, find_edge
from cutwater.state.graph import Graph
from cutwater.state.id_table import UNKNOWN, IdTable, resolve
from cutwater.state.replicas import DEGREE, HEAD


class Vertex(NamedTuple):
    slot: int
    id: str
    degree: int
    parts: list[int]


class Edge(NamedTuple):
    """An empty label means that there is none."""

    src: str
    dst: str
    label: str = ""


def find_vertices(graph: Graph, ids: Sequence[str]) -> list[Vertex | None]:
    """None for an id that no edge has."""
    slots = _slots(graph.ids, ids, 1).ravel().tolist()
    return [vertex_at(graph, slot) if slot >= 0 else None for slot in slots]


def find_parts(graph: Graph, edges: Sequence[Edge]) -> list[int | None]:
    """Each edge's part, or None if the graph lacks it."""
    ends = [end for edge in edges for end in (sorted(edge[:2]) if graph.undirected else edge[:2])]
    pairs, labels = _slots(graph.ids, ends, 2), _slots(graph.labels, [edge.label for edge in edges], 1)
    parts = np.empty(len(edges), np.int16)
    _read_parts(graph.edges, pairs, labels, parts)
    return [None if part == NOWHERE else part for part in parts.tolist()]


def vertex_at(graph: Graph, slot: int) -> Vertex:
    bits, parts = int.from_bytes(graph.replicas.bits[slot, HEAD:].tobytes(), "little"), []
    while bits:
        parts.append((bits & -bits).bit_length() - 1)
        bits &= bits - 1
    return Vertex(slot, id_at(graph, slot), int(graph.replicas.fields[slot, DEGREE]), parts)


def id_at(graph: Graph, slot: int) -> str:
    return text_of(graph.ids.encoded_ids[slot], graph.ids.text).decode()


def encode_ids(names: Sequence[str]) -> tuple[Array, Array]:
    """Their tokens, and the text that those refer to."""
    text = bytearray()
    encoded_ids = np.array([append_text(name.encode(), text) for name in names], np.int64)
    return encoded_ids, np.array(text, np.uint8)


def _slots(names: IdTable, wanted: Sequence[str], columns: int) -> Array:
    encoded_ids, text = encode_ids(wanted)
    encoded_ids = encoded_ids.reshape(-1, columns)
    ops = np.full(len(encoded_ids), DELETE, np.uint8)  # an insert would add the names that are missing
    slots = np.empty(encoded_ids.shape, np.int32)
    resolve(names, ops, encoded_ids, text, np.empty_like(encoded_ids), slots)
    return slots


@kernel
def _read_parts(edges: Edges, pairs: Array, labels: Array, parts: Array) -> None:
    for i in range(len(parts)):
        src, dst, label = pairs[i, 0], pairs[i, 1], labels[i, 0]
        edge = find_edge(edges, src, dst, label) if min(src, dst) >= 0 and label != UNKNOWN else NO_SLOT
        parts[i] = NOWHERE if edge == NO_SLOT else edges.rows[edge].part
