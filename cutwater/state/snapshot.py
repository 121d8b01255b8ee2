"""Converts a published graph to the few plain arrays that a checkpoint stores, and back.

Only what cannot be derived is stored. Indexes, adjacency and replicas are rebuilt faster than they could be
read from disk, so their layout can change without a new version of the stored format.
"""

from collections.abc import Mapping

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array, kernel
from cutwater.schemas.changes import HAD_PROPS, HAS_PROPS, NOWHERE
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.packed import trimmed
from cutwater.state.arrays import NO_SLOT, grown, prefaulted, zeros
from cutwater.state.edges import LIVE, ROW, Edges, edges_from, label_of, labels_of, reserve_edges, with_labels
from cutwater.state.graph import Graph
from cutwater.state.id_table import IdTable, id_table_from
from cutwater.state.replicas import reserve_vertices

_EDGE_COLUMNS = ("src", "dst", "part")


def prefaulted_columns(rows: int = 0, used: int = 0) -> list[Array]:
    """The arrays that `snapshot` fills, for an edge table of so many rows. Any thread may call this."""
    return [prefaulted(rows, ROW[column], used) for column in _EDGE_COLUMNS]


def snapshot(graph: Graph, buffers: list[Array] | None = None) -> dict[str, Array]:
    """Copy the graph's arrays for a checkpoint, without any id or label that no live local edge uses."""
    top = graph.edges.slots.top
    rows, flags = graph.rows, graph.edges.flags[:top]
    columns = [grown(each, top, 0)[:top] for each in buffers or prefaulted_columns()] + [zeros(top, np.uint8)]
    on_all_cores(
        lambda own: _copy_columns(rows[own], flags[own], *(each[own] for each in columns)),
        ranges(top, top // 4),
    )
    arrays = {
        f"edges.{name}": each for name, each in zip((*_EDGE_COLUMNS, "has_props"), columns, strict=True)
    }
    no_labels = np.broadcast_to(np.int32(NO_SLOT), top)  # which takes no memory
    arrays["edges.label"] = labels_of(graph.edges, slice(top)) if len(graph.edges.labels) else no_labels
    tables = {"ids": graph.ids, "labels": graph.labels}
    uses = {kind: table.uses[: table.slots.top] for kind, table in tables.items()}
    if graph.remote_replicas:  # other shards' edges count as uses too
        uses = {kind: np.zeros_like(counts) for kind, counts in uses.items()}
        _count_uses(graph.edges, top, *uses.values())
    for kind, table in tables.items():
        used = np.where(uses[kind], table.encoded_ids[: table.slots.top], ABSENT)
        [arrays[f"{kind}.tokens"]], arrays[f"{kind}.text"] = trimmed([used], table.text)
    return arrays


def graph_from(arrays: Mapping[str, Array], k: int, undirected: bool) -> Graph:
    graph = Graph(k, undirected)
    live = arrays["edges.part"] != NOWHERE
    edges = edges_from(live)
    for column in _EDGE_COLUMNS:
        edges.rows[column] = arrays[f"edges.{column}"]
    if len(arrays["labels.tokens"]):
        edges = with_labels(edges)
        edges.labels[:] = arrays["edges.label"] + 1
    edges.rows["published"] = arrays["edges.part"]
    edges.flags[:] = live * np.uint8(LIVE) | arrays["edges.has_props"] * np.uint8(HAS_PROPS | HAD_PROPS)
    graph.edges = reserve_edges(edges, 1)

    uses = {kind: np.zeros(len(arrays[f"{kind}.tokens"]), np.int32) for kind in ("ids", "labels")}
    _count_uses(graph.edges, len(live), *uses.values())
    graph.ids, graph.labels = (_used_ids(arrays, *each) for each in uses.items())
    graph.replicas = reserve_vertices(graph.replicas, graph.ids.slots.top)
    graph.assign_rows()
    return graph


def _used_ids(arrays: Mapping[str, Array], kind: str, uses: Array) -> IdTable:
    """Rebuild an id table, without the ids that only other shards' edges used."""
    table = id_table_from(np.where(uses, arrays[f"{kind}.tokens"], ABSENT), arrays[f"{kind}.text"])
    table.uses[: len(uses)] = uses
    return table


@kernel
def _copy_columns(rows: Array, flags: Array, src: Array, dst: Array, part: Array, has_props: Array) -> None:
    for edge, row in enumerate(rows):
        src[edge], dst[edge], part[edge] = row.src, row.dst, row.part
        if flags[edge] & HAS_PROPS:  # so that the column takes no memory in a graph without props
            has_props[edge] = HAS_PROPS


@kernel
def _count_uses(edges: Edges, top: int, id_uses: Array, label_uses: Array) -> None:
    for edge, row in enumerate(edges.rows[:top]):
        if row.part != NOWHERE:
            id_uses[row.src] += 1
            id_uses[row.dst] += 1
            if label_of(edges, edge) != NO_SLOT:
                label_uses[label_of(edges, edge)] += 1
