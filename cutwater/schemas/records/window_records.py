"""The records of `NAME.source.replay`: the sliding window that one replay stores for the next to resume.

An edge is stored as a hash, so that a deleted account's id does not wait there for another replay.
"""

from collections.abc import Callable
from typing import NamedTuple

import msgspec
import numpy as np

from cutwater.jit import Array
from cutwater.schemas.packed import RECORD_BYTES, Packed, pack, unpack
from cutwater.schemas.versions import decode_versioned

SOURCE = "replay"
VERSION = 1
_HEAD_KEY = b"window"
_COLUMNS = {"hashes": "<i8", "times": "<f8"}
_CHUNK_EDGES = RECORD_BYTES // 16

WindowRecords = dict[bytes, bytes | None]


class SeenEdges(NamedTuple):
    """Edges, and when each was last inserted."""

    hashes: Array = np.empty(0, np.int64)
    times: Array = np.empty(0)

    def rows(self, which: slice | Array) -> "SeenEdges":
        return SeenEdges(self.hashes[which], self.times[which])


class WindowHead(msgspec.Struct, frozen=True):
    """A stored window's header, written after its chunks in the same transaction."""

    version: int
    input_id: str
    undirected: bool
    clock: float | None  # the latest event time so far, or None before any
    chunks: int


def encode_window(
    input_id: str, undirected: bool, clock: float | None, edges: SeenEdges, before: WindowHead | None
) -> WindowRecords:
    """Encode a window as records that replace the stored one, whose header is `before`."""
    starts = range(0, len(edges.hashes), _CHUNK_EDGES)
    records: WindowRecords = dict.fromkeys(map(_chunk_key, range(before.chunks if before else 0)))
    for number, start in enumerate(starts):
        columns = pack(edges.rows(slice(start, start + _CHUNK_EDGES)), _COLUMNS)
        records[_chunk_key(number)] = Packed(columns=columns).encode()
    head = WindowHead(VERSION, input_id, undirected, clock, len(starts))
    return records | {_HEAD_KEY: msgspec.json.encode(head)}


def decode_head(value_of: Callable[[bytes], bytes | None], topic: str) -> WindowHead | None:
    if (value := value_of(_HEAD_KEY)) is None:
        return None
    return decode_versioned(msgspec.json.decode, value, WindowHead, VERSION, topic, "a replay's window")


def decode_edges(head: WindowHead, value_of: Callable[[bytes], bytes | None], topic: str) -> SeenEdges:
    chunks = (Packed.decode(value_of(_chunk_key(number)), topic) for number in range(head.chunks))
    return joined([SeenEdges(**unpack(chunk.columns, _COLUMNS)) for chunk in chunks])


def joined(pieces: list[SeenEdges]) -> SeenEdges:
    return SeenEdges(*map(np.concatenate, zip(SeenEdges(), *pieces, strict=True)))


def _chunk_key(number: int) -> bytes:
    return b"%b:%d" % (_HEAD_KEY, number)
