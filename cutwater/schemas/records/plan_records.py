"""The records on `NAME.routed` by which a graph's shards make a plan together.

The first shard sends each a request, and repeats it until it has an answer. Each sends its edges back. The
answer is the planned replicas, or none. No record is needed for a correct graph, so any may be lost.
"""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from cutwater.jit import Array
from cutwater.schemas.encoded_ids import span_length
from cutwater.schemas.packed import Packed, pack, record_slices, trimmed, unpack
from cutwater.schemas.records.replica_deltas import ReplicaDeltas, delta_columns, deltas_of_columns

KEY = b"plan"
"""Tells these records from the routed chunks, which have no key."""
_COLUMNS = {"src": "<i8", "dst": "<i8", "part": "<i2", "text": "u1"}
_ROW_BYTES = 18

Kind = Literal["request", "edges", "answer"]


class ShardEdges(NamedTuple):
    """Some of a shard's edges, without their labels. It shares no memory with the engine."""

    src: Array  # int64: encoded ids into `text`
    dst: Array
    part: Array  # int16, or NOWHERE in a backlog
    text: Array


class PlanRecord(Packed, frozen=True, kw_only=True):
    """One of a series, which a record with no columns ends. A request is a series of only that."""

    kind: Kind
    plan: int
    """A random number that all the records of one plan share."""
    shard: int
    index: int = 0
    share: float = 1.0
    """In a request, the share of its edges that a shard is to send."""
    backlog: bool = False
    """Whether a request is for a backlog, which a shard can answer only once it has staged its own."""
    # With these it reads as a chunk of another input, which the reader of the chunks passes over.
    input_id: str = ""
    partition: int = 0
    start: int = 0
    end: int = 0

    def edges(self) -> ShardEdges:
        return ShardEdges(**unpack(self.columns, _COLUMNS))

    def deltas(self) -> ReplicaDeltas:
        return deltas_of_columns(self.columns)


def edge_columns(batches: Iterable[ShardEdges]) -> Iterator[dict[str, memoryview]]:
    for src, dst, part, text in batches:
        for own in record_slices(_ROW_BYTES + span_length(src) * (src < 0) + span_length(dst) * (dst < 0)):
            ends, own_text = trimmed([src[own], dst[own]], text)
            yield pack(ShardEdges(ends[0], ends[1], part[own], own_text), _COLUMNS)


def answer_columns(deltas: ReplicaDeltas | None) -> Iterator[dict[str, memoryview]]:
    return delta_columns(deltas) if deltas else iter(())
