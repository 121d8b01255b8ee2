"""Computes this shard's replica deltas, and applies those of the other shards.

Deltas go into the same bitsets, counts and degrees as local edges, so every algorithm sees them with no code
of its own. To a search they are edges that it cannot move. The loads count this shard's edges alone.
"""

import numpy as np

from cutwater.jit import Array, kernel, prefetch
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.records.replica_deltas import ReplicaDeltas
from cutwater.state.arrays import AHEAD, grown, zeros
from cutwater.state.bitsets import set_bits
from cutwater.state.graph import Graph
from cutwater.state.id_table import IdTable, release_id
from cutwater.state.replicas import HEAD, Replicas, add_edges, edges_on, words

_PART_BITS = 16
_SORTED_EDGES, _MOST_PASSES = 1 << 18, 32
"""`deltas_of` sorts about this many edges in a pass, to bound its memory, and takes at most 32 passes."""


def apply_remote(graph: Graph, deltas: ReplicaDeltas) -> Array:
    """Add another shard's deltas to the graph's replicas, and return the slot of each row's vertex."""
    vertices = graph.slots_of_ids(deltas.id, deltas.text)
    graph.remote_replicas = graph.replica_count + deltas.size
    graph.need_counts()
    graph.grow_adjacency()
    graph.remote_edges = grown(graph.remote_edges, len(graph.ids.keys))
    _apply(graph.replicas, graph.ids, graph.remote_edges, vertices, deltas)
    return vertices


def deltas_of(graph: Graph, pairs: Array, old: Array, new: Array) -> ReplicaDeltas:
    """The replica deltas of moving these edges from their `old` parts to their `new` ones."""
    passes = min(1 << (len(pairs) // _SORTED_EDGES).bit_length(), _MOST_PASSES)
    room, found = zeros(4 * len(pairs), np.int64), []
    for turn in range(passes):
        steps = room[: _list_steps(pairs, old, new, passes - 1, turn, room)]
        steps.sort()
        columns = [np.empty(len(steps), kind) for kind in (np.int32, np.int16, np.int32)]
        size = _sum_steps(steps, *columns)
        found.append([column[:size].copy() for column in columns])
    vertices, parts, edges = map(np.concatenate, zip(*found, strict=True))
    ids, text = graph.ids_at(vertices)
    return ReplicaDeltas(ids, parts, edges, text)


def pending_deltas(graph: Graph) -> ReplicaDeltas:
    """The replica deltas of the changes that wait to be published."""
    edges, rows = graph.touched, graph.edges.rows
    return deltas_of(graph, graph.pairs_of(edges), rows["published"][edges], rows["part"][edges])


def deltas_since(graph: Graph, before: Array | None = None) -> ReplicaDeltas:
    """The replica deltas since `before`, a copy of the edges' parts, or else since the graph was empty."""
    parts = graph.parts
    before = np.full(len(parts), NOWHERE, np.int16) if before is None else before
    edges = np.flatnonzero(parts != before).astype(np.int32)
    return deltas_of(graph, graph.pairs_of(edges), before[edges], parts[edges])


def deltas_of_replicas(graph: Graph) -> ReplicaDeltas:
    """A row for each replica of a graph that has its counts."""
    vertices, parts, edges = (np.empty(graph.replica_count, kind) for kind in (np.int32, np.int16, np.int32))
    _list_replicas(graph.replicas, vertices, parts, edges)
    ids, text = graph.ids_at(vertices)
    return ReplicaDeltas(ids, parts, edges, text)


@kernel
def _list_replicas(replicas: Replicas, vertices: Array, parts: Array, edges: Array) -> None:
    at = 0
    for vertex in range(len(replicas.bits)):
        for word in range(words(replicas)):
            for part in set_bits(word, replicas.bits[vertex, HEAD + word]):
                vertices[at], parts[at], edges[at] = vertex, part, edges_on(replicas, vertex, part)
                at += 1


@kernel
def _apply(replicas: Replicas, ids: IdTable, remote: Array, vertices: Array, deltas: ReplicaDeltas) -> None:
    for i, vertex in enumerate(vertices):
        prefetch(replicas.bits, vertices[min(i + AHEAD, len(vertices) - 1)])
        add_edges(replicas, vertex, deltas.part[i], deltas.edges[i])
        ids.uses[vertex] += 1 + (remote[vertex] == 0)  # the extra use keeps the id until the last row
        remote[vertex] += deltas.edges[i]
        ids.uses[vertex] -= remote[vertex] == 0
    for vertex in vertices:
        release_id(ids, vertex)


@kernel
def _list_steps(pairs: Array, old: Array, new: Array, mask: int, turn: int, steps: Array) -> int:
    """Encode each edge end that leaves or joins a part as an int64: vertex, part, and 1 if it joins."""
    size = 0
    for i in range(len(pairs)):
        for vertex in pairs[i, : 0 if old[i] == new[i] else 1 if pairs[i, 0] == pairs[i, 1] else 2]:
            if vertex & mask != turn:
                continue
            if old[i] != NOWHERE:
                steps[size] = (np.int64(vertex) << _PART_BITS | old[i]) << 1
                size += 1
            if new[i] != NOWHERE:
                steps[size] = (np.int64(vertex) << _PART_BITS | new[i]) << 1 | 1
                size += 1
    return size


@kernel
def _sum_steps(steps: Array, vertices: Array, parts: Array, edges: Array) -> int:
    size = total = 0
    for i, step in enumerate(steps):
        total += 2 * (step & 1) - 1
        if i + 1 == len(steps) or steps[i + 1] >> 1 != step >> 1:
            vertices[size], parts[size], edges[size] = step >> _PART_BITS + 1, step >> 1 & 0xFFFF, total
            size, total = size + (total != 0), 0
    return size
