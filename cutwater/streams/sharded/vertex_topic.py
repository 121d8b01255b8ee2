"""A shard's share of `NAME.vertices`: the vertices that hash to it, with their parts on all the shards.

It follows every shard's replica deltas, this one's too. Those may have advanced since the last commit, so
after a restart the topic is read whole, and the stale records are written again.
"""

import zlib

import numpy as np

from cutwater.jit import Array
from cutwater.kafka.reader import CHUNK_RECORDS, Reader, keys_and_values
from cutwater.schemas.changes import ChangeBatch
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.records.commits import CHECKSUM_MODULUS, Commit, VertexTopicState
from cutwater.schemas.records.part_records import ForeignRecord
from cutwater.schemas.records.replica_deltas import ReplicaDeltas
from cutwater.schemas.records.vertex_records import VertexRecords, read_masters, write_vertices
from cutwater.schemas.shards import shards_of
from cutwater.state.arrays import union
from cutwater.streams.commit.vertex_topic import VertexTopic, foreign_vertices


class SharedVertexTopic(VertexTopic):
    def __init__(self, last: Commit) -> None:
        super().__init__(last.settings, ())
        self._last = last
        self._is_restored = False

    @property
    def pending(self) -> int:
        return len(self._pending) if self._is_restored else 0

    def apply_deltas(self, deltas: ReplicaDeltas) -> None:
        owners = shards_of(self._last.settings.shards, deltas.id, np.full(deltas.size, ABSENT), deltas.text)
        wanted = (owners == self._last.shard) & (deltas.part < len(self.masters.replicas.loads))
        self._pending = union(self._pending, self.masters.apply_deltas(deltas.rows(wanted)))

    def records(self, changes: ChangeBatch, limit: int) -> VertexRecords:
        if not self._is_restored:
            return VertexRecords([], [], self._last.vertex_topic or VertexTopicState())
        vertices, self._pending = self._pending[:limit], self._pending[limit:]
        return self._encode(vertices)

    def snapshot(self) -> dict[str, Array]:
        return {}

    def restore(self, reader: Reader) -> None:
        """Read the topic back, the first time only. Call it once every shard's deltas are applied."""
        if self._is_restored:
            return
        try:
            for records in reader.read_vertices(self._last):
                self._restore_records(*keys_and_values(records))
        except ForeignRecord:
            raise foreign_vertices(reader.topics, self._last) from None
        self._checksum, self._count = int(self._hashes.sum()), int(np.count_nonzero(self._present))
        state = self._last.vertex_topic or VertexTopicState()
        if (self._count, self._checksum % CHECKSUM_MODULUS) != (state.vertices, state.checksum):
            raise foreign_vertices(reader.topics, self._last)
        ids = self.masters.ids
        known = np.flatnonzero(ids.encoded_ids[: ids.slots.top] != ABSENT).astype(np.int32)
        self._reserve()
        chunks = np.array_split(known, len(known) // CHUNK_RECORDS + 1)
        self._pending = np.concatenate([chunk[~self._are_written(chunk)] for chunk in chunks])
        self._is_restored = True

    def _restore_records(self, keys: list[bytes], values: list[bytes | None]) -> None:
        ids, text, masters, own_parts = read_masters(keys, values)
        vertices = self.masters.slots_of_ids(ids, text)
        self.masters.restore(ids, text, masters, own_parts)
        self._reserve()
        self._hashes[vertices] = [zlib.crc32(value or b"") for value in values]
        self._present[vertices] = list(map(bool, values))

    def _are_written(self, vertices: Array) -> Array:
        values = write_vertices(self.masters.rows(vertices))[1]
        hashes = np.fromiter(map(zlib.crc32, values), np.uint32, len(values))
        return (hashes == self._hashes[vertices]) & self._present[vertices]
