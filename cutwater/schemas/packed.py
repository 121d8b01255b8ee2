"""Records that only workers read: MessagePack, with whole arrays as fields."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Self

import msgspec
import numpy as np

from cutwater.jit import Array, kernel
from cutwater.schemas.encoded_ids import copy_id, text_bytes
from cutwater.schemas.events import EventBatch
from cutwater.schemas.versions import decode_versioned

VERSION = 1
RECORD_BYTES = 768 << 10
"""The size at which a record is closed. With one more row, it is still within Kafka's default of 1 MB."""


class Packed(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    columns: dict[str, memoryview]

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @classmethod
    def decode(cls, value: bytes | None, place: str) -> Self:
        return decode_versioned(msgspec.msgpack.decode, value, cls, VERSION, place, "a worker's record")


def pack(arrays: object, types: Mapping[str, str]) -> dict[str, memoryview]:
    """Serialise the array attributes that `types` names, each as bytes of its given dtype."""
    return {name: np.ascontiguousarray(getattr(arrays, name), kind).data for name, kind in types.items()}


def unpack(columns: Mapping[str, memoryview], types: Mapping[str, str]) -> dict[str, Array]:
    """Read packed columns as arrays. They are copies, since numba recompiles a kernel for a read-only one."""
    return {name: np.frombuffer(columns[name], kind).copy() for name, kind in types.items()}


def record_slices(row_bytes: Array) -> list[slice]:
    """Split rows of these sizes, in order, into the ranges of records that each fit in RECORD_BYTES."""
    starts = np.flatnonzero(np.diff(np.cumsum(row_bytes) // RECORD_BYTES, prepend=-1)).tolist()
    return [slice(*each) for each in itertools.pairwise([*starts, len(row_bytes)])]


def trimmed_events(events: EventBatch) -> EventBatch:
    (src, dst, label, props), text = trimmed(events[1:-1], events.text)
    return EventBatch(events.op, src, dst, label, props, text)


def trimmed(columns: Sequence[Array], text: Array) -> tuple[list[Array], Array]:
    """Copy columns of encoded ids, with a new text buffer that holds only what they refer to."""
    copies = [column.copy() for column in columns]
    own = np.empty(text_bytes(*copies), np.uint8)
    at = 0
    for column in copies if len(own) else ():
        at = copy_text(column, text, own, at)
    return copies, own


@kernel
def copy_text(encoded_ids: Array, text: Array, out: Array, at: int) -> int:
    """Copy the ids' text to `out[at:]`, point them there, and return where it ends."""
    for i in range(len(encoded_ids)):
        encoded_ids[i], at = copy_id(encoded_ids[i], text, out, at)
    return at
