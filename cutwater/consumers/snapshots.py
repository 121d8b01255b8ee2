"""`snapshot`: reads the graph at one commit, as arrays."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cutwater.consumers.part_view import checked_part, chosen_parts
from cutwater.consumers.resets import guarded_reader
from cutwater.consumers.tables import SCHEMA, table_of
from cutwater.kafka.cluster import Cluster
from cutwater.schemas.topics import Topics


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
        commit_set = reader.require_commit_set()
        chosen = chosen_parts(commit_set, parts)
        tables = [table_of(checked_part(reader, commit_set, part)) for part in chosen]
    edges = pa.concat_tables([SCHEMA.empty_table(), *tables])
    src, dst = (edges[end].cast(pa.large_string()) for end in ("src", "dst"))
    ids = pc.unique(pa.chunked_array(src.chunks + dst.chunks, pa.large_string())).sort()
    return Snapshot(
        commit_set.number,
        commit_set.settings.undirected,
        ids=ids.to_numpy(zero_copy_only=False),
        src=np.array(pc.index_in(src, ids), np.int32),
        dst=np.array(pc.index_in(dst, ids), np.int32),
        part=np.repeat(np.array(chosen, np.int16), [len(table) for table in tables]),
        label=edges["label"].to_numpy(),
        props=edges["props"].to_numpy(),
    )
