"""`snapshot`: reads the graph at one commit, as arrays."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cutwater.consumers.parts import chosen_parts, map_parts
from cutwater.consumers.positions import newest_position
from cutwater.consumers.resets import guarded_reader
from cutwater.consumers.tables import PLACED_SCHEMA, objects, require_utf8, strings
from cutwater.jit import Array
from cutwater.kafka.cluster import Cluster
from cutwater.schemas.encoded_ids import ABSENT, text_bytes
from cutwater.schemas.records.part_records import read_records
from cutwater.schemas.topics import Topics
from cutwater.state.id_table import empty_id_table, reserve_ids, resolve
from cutwater.state.last_values import LastValues


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Edge i goes from `ids[src[i]]` to `ids[dst[i]]`, and is on `part[i]`. The ids are sorted strings.

    `label[i]` is a string and `props[i]` is JSON text, or None where the edge has none.
    """

    commit: int
    undirected: bool
    ids: NDArray[np.object_] = field(repr=False)
    src: NDArray[np.int32] = field(repr=False)
    dst: NDArray[np.int32] = field(repr=False)
    part: NDArray[np.int16] = field(repr=False)
    label: NDArray[np.object_] = field(repr=False)
    props: NDArray[np.object_] = field(repr=False)
    position: str = field(default="", repr=False)
    """The position from which `follow_arrow` goes on after this snapshot."""

    def to_arrow(self) -> Any:
        """A `pyarrow.Table` with the columns `src`, `dst`, `label`, `props` and `part`."""
        ids = pa.chunked_array(pa.array(self.ids, pa.string()))
        columns = [ids.take(self.src), ids.take(self.dst), self.label, self.props, self.part]
        return pa.Table.from_arrays(columns, schema=PLACED_SCHEMA)

    def to_scipy(self) -> Any:
        """A `csr_array` that counts the edges from row to column. An undirected graph's is symmetric."""
        import scipy.sparse

        back = (self.src != self.dst) & self.undirected
        rows, columns = np.append(self.src, self.dst[back]), np.append(self.dst, self.src[back])
        return scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(self.ids),) * 2)

    def to_networkx(self) -> Any:
        """A Graph or DiGraph whose edges have `part`, and `props` if any.

        If any edge has a label, it is a MultiGraph or MultiDiGraph, with the label or "" as the edge's key.
        """
        import networkx as nx

        ends = [self.ids[self.src], self.ids[self.dst]]
        if any(self.label):
            graph = nx.MultiGraph() if self.undirected else nx.MultiDiGraph()
            ends.append(np.array([label or "" for label in self.label], object))
        else:
            graph = nx.Graph() if self.undirected else nx.DiGraph()
        attributes = (
            {"part": part, "props": json.loads(props)} if props else {"part": part}
            for part, props in zip(self.part.tolist(), self.props, strict=True)
        )
        graph.add_nodes_from(self.ids)
        graph.add_edges_from(zip(*ends, attributes, strict=True))
        return graph


def snapshot(
    name: str,
    bootstrap: str,
    settings: Mapping[str, str] | None = None,
    *,
    parts: Iterable[int] | None = None,
) -> Snapshot:
    """Some or all of the parts, at the newest complete commit. `settings` are librdkafka's."""
    topics, cluster = Topics(name), Cluster(bootstrap, settings or {})
    with guarded_reader(cluster, topics) as reader:
        commit_set = (position := newest_position(reader)).commit_set
        chosen = chosen_parts(commit_set, parts)
        loads = [commit_set.loads[part] for part in chosen]
        edges = _SnapshotArrays(sum(loads))
        map_parts(reader, commit_set, chosen, edges.add_part)
    ids = edges.sort_ids()
    return Snapshot(
        commit_set.number,
        commit_set.settings.undirected,
        ids=ids,
        src=edges.src,
        dst=edges.dst,
        part=np.repeat(np.array(chosen, np.int16), loads),
        label=edges.label,
        props=edges.props,
        position=position.encode(),
    )


class _SnapshotArrays:
    """A snapshot's arrays while they are filled. Until `sort_ids`, an end is a slot of the id table."""

    def __init__(self, size: int) -> None:
        self.src, self.dst = np.empty(size, np.int32), np.empty(size, np.int32)
        self._ids, self._filled = empty_id_table(), 0

    # Each is made when it is first needed, which for most graphs is after the parts are freed.
    @cached_property
    def label(self) -> Array:
        return np.empty(len(self.src), object)

    @cached_property
    def props(self) -> Array:
        return np.empty(len(self.src), object)

    def add_part(self, part: LastValues) -> None:
        for edges in map(read_records, part.live().chunks()):
            rows = slice(self._filled, self._filled + edges.size)
            ends = np.column_stack((edges.src, edges.dst))
            self._ids = reserve_ids(self._ids, ends.size, text_bytes(ends))
            self.src[rows], self.dst[rows] = resolve(self._ids, ends, edges.text, edges.op).T
            if (edges.label != ABSENT).any():
                labels = strings(edges.label, edges.text).dictionary_encode(null_encoding="encode")
                self.label[rows] = objects(labels.dictionary)[np.from_dlpack(labels.indices)]
            if (edges.props != ABSENT).any():
                self.props[rows] = objects(require_utf8(strings(edges.props, edges.text)))
            self._filled = rows.stop

    def sort_ids(self) -> Array:
        """Return the ids as sorted strings, and make each end a position among them."""
        ids = strings(self._ids.encoded_ids[: self._ids.slots.top], self._ids.text)
        del self._ids
        order = pc.sort_indices(ids)
        rank: Array = np.empty(len(ids), np.int32)
        rank[np.from_dlpack(order)] = np.arange(len(ids), dtype=np.int32)
        self.src, self.dst = rank[self.src], rank[self.dst]
        return objects(ids.take(order))
