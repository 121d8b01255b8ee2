"""Replica deltas, by which a shard tells the others of its replicas, and their records on `NAME.replicas`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array
from cutwater.schemas.encoded_ids import joined, span_length
from cutwater.schemas.packed import Packed, pack, record_slices, trimmed, unpack
from cutwater.schemas.records.commits import Exchange

_COLUMNS = {"id": "<i8", "part": "<i2", "edges": "<i4", "text": "u1"}
_ROW_BYTES = 14


class ReplicaDeltas(NamedTuple):
    """A row for each replica that gained or lost edges. It shares no memory with the engine."""

    id: Array  # int64: encoded ids into `text`
    part: Array  # int16
    edges: Array  # int32: how many more it has, or fewer
    text: Array  # uint8

    @property
    def size(self) -> int:
        return len(self.id)

    def rows(self, which: slice | Array) -> "ReplicaDeltas":
        return ReplicaDeltas(self.id[which], self.part[which], self.edges[which], self.text)


class DeltaRecord(Packed, frozen=True, kw_only=True):
    """A record of `NAME.replicas`. A snapshot's records repeat the sum of all the shard's earlier ones."""

    serial: int
    snapshot: bool

    def deltas(self) -> ReplicaDeltas:
        return deltas_of_columns(self.columns)


def deltas_of_columns(columns: Mapping[str, memoryview]) -> ReplicaDeltas:
    return ReplicaDeltas(**unpack(columns, _COLUMNS))


def concatenate_deltas(batches: Sequence[ReplicaDeltas]) -> ReplicaDeltas:
    ids, text = joined([(each.id, each.text) for each in batches])
    parts, edges = (np.concatenate([each[at] for each in batches]) for at in (1, 2))
    return ReplicaDeltas(ids, parts, edges, text)


def delta_columns(deltas: ReplicaDeltas) -> Iterator[dict[str, memoryview]]:
    """Split the deltas, in order, into the columns of records that each fit in a Kafka record."""
    for chunk in map(deltas.rows, record_slices(_ROW_BYTES + span_length(deltas.id) * (deltas.id < 0))):
        [ids], text = trimmed([chunk.id], chunk.text)
        yield pack(chunk._replace(id=ids, text=text), _COLUMNS)


class DeltaRecords(NamedTuple):
    """One commit's records, and the shard's `Exchange` after them, whose offset is not yet known."""

    keys: list[bytes]
    values: list[bytes | None]
    after: Exchange
