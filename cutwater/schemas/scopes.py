"""Which Kafka partition of the input a key belongs on, and the scope that limits a vertex delete to one.

Kafka orders records only within a Kafka partition, and a vertex has edges on all of them. So a producer
writes a vertex delete to each, and each copy deletes only the edges whose keys belong there. Every event of
an edge is then on one Kafka partition, and the graph does not depend on how those are merged.
"""

import functools
from typing import Annotated, Literal

import msgspec
import numpy as np

from cutwater.jit import Array, inline, kernel, wrapping_mul
from cutwater.schemas.encoded_ids import ABSENT, text_of
from cutwater.schemas.events import DELETE_VERTEX, EventBatch
from cutwater.schemas.record_batch import crc32

KeyHash = Literal["crc32", "murmur2", "fnv1a"]

_CRC32, _MURMUR2, _FNV1A = range(3)
_KINDS = {"crc32": _CRC32, "murmur2": _MURMUR2, "fnv1a": _FNV1A}
_WORD, _SIGN = 0xFFFFFFFF, 0x80000000
_MURMUR_SEED, _MURMUR_FACTOR = 0x9747B28C, 0x5BD1E995
_FNV_SEED, _FNV_FACTOR = 0x811C9DC5, 0x01000193


class Scope(msgspec.Struct, frozen=True):
    """Limits a vertex delete to the edges whose keys `hash` sends to `partition`, out of `of` partitions."""

    partition: Annotated[int, msgspec.Meta(ge=0)]
    of: Annotated[int, msgspec.Meta(lt=_SIGN)]
    hash: KeyHash

    def __post_init__(self) -> None:
        if self.partition >= self.of:
            raise ValueError("partition must be less than of")


@functools.lru_cache(4096)
def parse_scope(text: bytes) -> Scope:
    return msgspec.json.decode(text, type=Scope)


def scopes_of(events: EventBatch) -> dict[int, Scope]:
    """The scope of each vertex delete that has one, by row."""
    rows = np.flatnonzero(events.op == DELETE_VERTEX)
    rows = rows[events.props[rows] != ABSENT].tolist()
    return {row: parse_scope(text_of(events.props[row], events.text)) for row in rows}


def further_copies(events: EventBatch) -> list[int]:
    """The rows of vertex deletes' copies after the first, which are not counted as events of their own."""
    return [row for row, scope in scopes_of(events).items() if scope.partition]


def key_hashes(kind: KeyHash, text: Array, starts: Array, ends: Array) -> Array:
    """Hash each key in the text as a Kafka producer does, before it takes that modulo the partitions."""
    hashes = np.empty(len(starts), np.int64)
    _hash_all(_KINDS[kind], text, starts, ends, hashes)
    return hashes


@kernel
def _hash_all(kind: int, text: Array, starts: Array, ends: Array, hashes: Array) -> None:
    for row in range(len(hashes)):
        if kind == _CRC32:
            hashes[row] = crc32(text, starts[row], ends[row])
        elif kind == _MURMUR2:
            hashes[row] = _murmur2(text, starts[row], ends[row])
        else:
            hashes[row] = _fnv1a(text, starts[row], ends[row])


@inline
def _times_factor(word: int) -> int:
    return wrapping_mul(word, _MURMUR_FACTOR) & _WORD


@inline
def _murmur2(text: Array, start: int, end: int) -> int:
    """Appleby's MurmurHash2, with the seed and the 31 bits of Kafka's Java client."""
    state = _MURMUR_SEED ^ (end - start)
    for at in range(start, end, 4):
        word = 0
        for i in range(min(end - at, 4)):
            word |= int(text[at + i]) << 8 * i
        if at + 4 > end:
            state = _times_factor(state ^ word)
        else:
            word = _times_factor(word)
            state = _times_factor(state) ^ _times_factor(word ^ word >> 24)
    state = _times_factor(state ^ state >> 13)
    return (state ^ state >> 15) & _WORD >> 1


@inline
def _fnv1a(text: Array, start: int, end: int) -> int:
    """The magnitude of FNV-1a's 32 bits as a signed number, as librdkafka and Sarama take it."""
    state = _FNV_SEED
    for at in range(start, end):
        state = (state ^ text[at]) * _FNV_FACTOR & _WORD
    return state if state < _SIGN else 2 * _SIGN - state
