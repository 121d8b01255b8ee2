"""Records that only workers read: MessagePack, with whole arrays as fields."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import msgspec
import numpy as np

from cutwater.jit import Array, kernel
from cutwater.schemas.encoded_ids import span, span_length, span_start
from cutwater.schemas.versions import decode_versioned

VERSION = 1
RECORD_BYTES = 768 << 10
"""With a last row on top, that is inside the million bytes that Kafka takes by default."""


class Packed(msgspec.Struct, frozen=True, kw_only=True):
    version: int = VERSION
    columns: dict[str, memoryview]


Kind = TypeVar("Kind", bound=Packed)


def encode_packed(record: Packed) -> bytes:
    return msgspec.msgpack.encode(record)


def decode_packed(value: bytes | None, kind: type[Kind], place: str) -> Kind:
    return decode_versioned(msgspec.msgpack.decode, value, kind, VERSION, place, "a worker's record")


def pack(arrays: object, types: Mapping[str, str]) -> dict[str, memoryview]:
    """The attributes that `types` names, as bytes of those types."""
    return {name: np.ascontiguousarray(getattr(arrays, name), kind).data for name, kind in types.items()}


def unpack(columns: Mapping[str, memoryview], types: Mapping[str, str]) -> dict[str, Array]:
    """Copies, since numba compiles a kernel anew for a read-only array."""
    return {name: np.frombuffer(columns[name], kind).copy() for name, kind in types.items()}


def trimmed(columns: Sequence[Array], text: Array) -> tuple[list[Array], Array]:
    """The same tokens, into a text that has only what they refer to."""
    copies = [column.copy() for column in columns]
    own = np.empty(sum(int(np.sum(span_length(column[column < 0]))) for column in copies), np.uint8)
    at = 0
    for column in copies if len(own) else ():
        at = copy_text(column, text, own, at)
    return copies, own


@kernel
def copy_text(encoded_ids: Array, text: Array, out: Array, at: int) -> int:
    """Copy the tokens' text to `out[at:]`, point them there, and return where it ends."""
    for i in range(len(encoded_ids)):
        if encoded_ids[i] < 0:
            start, length = span_start(encoded_ids[i]), span_length(encoded_ids[i])
            for j in range(length):
                out[at + j] = text[start + j]
            encoded_ids[i] = span(at, length)
            at += length
    return at
