"""The edges to restore, in memory without their props: they give the figures of the graph's first commit."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from cutwater.jit import Array
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.changes import NOWHERE, ChangeBatch, no_changes
from cutwater.schemas.records.commits import CHECKSUM_MODULUS, Part
from cutwater.schemas.records.part_records import keys_of
from cutwater.schemas.records.replica_deltas import ReplicaDeltas
from cutwater.schemas.records.vertex_records import VertexRecords
from cutwater.schemas.settings import Settings
from cutwater.schemas.shards import shards_of
from cutwater.state.graph import CHUNK
from cutwater.state.replica_deltas import deltas_since
from cutwater.streams.commit.vertex_topic import VertexTopic


class PlacedGraph:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        # No algorithm has a say here. One that places vertices is needed to keep their own parts.
        places_vertices = ALGORITHMS[settings.algorithm].places_vertices
        self.engine = Engine(settings if places_vertices else replace(settings, algorithm="hash", options={}))

    def shards_of(self, edges: ChangeBatch) -> Array:
        return shards_of(self.settings.shards, edges.src, edges.dst, edges.text)

    def parts(self) -> list[tuple[Part, ...]]:
        """Count each shard's edges on each part, and sum their checksum."""
        sums = np.zeros((self.settings.shards, self.settings.k, 2), np.int64)
        for edges in self.engine.graph.assignment():
            place = self.shards_of(edges), edges.new
            np.add.at(sums[..., 0], place, 1)
            np.add.at(sums[..., 1], place, keys_of(edges).hashes)
            sums[..., 1] %= CHECKSUM_MODULUS
        return [tuple(Part(0, edges, checksum) for edges, checksum in own) for own in sums.tolist()]

    def replicas(self) -> Iterator[ReplicaDeltas]:
        """Yield each shard's replicas, as the deltas since an empty graph."""
        graph = self.engine.graph
        owners = np.full(len(graph.parts), -1, np.int16)
        for edges in self.engine.graph.assignment():
            owners[edges.slot] = self.shards_of(edges)
        for shard in range(self.settings.shards):
            yield deltas_since(graph, np.where(owners == shard, np.int16(NOWHERE), graph.parts))

    def vertex_records(self) -> Iterator[VertexRecords]:
        """Yield `NAME.vertices`'s records for an algorithm that places vertices, once it has their parts."""
        topic = VertexTopic(self.settings, self.engine.graph.assignment())
        topic.track(self.engine)
        while topic.pending:
            yield topic.records(no_changes(), CHUNK)
