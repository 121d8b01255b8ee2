"""Which shard an edge or a vertex belongs to. The rule is part of the stored format.

A vertex's hash is the CRC-32 of its id, and its shard is that modulo W. An edge goes with the end whose hash
is lower. So half of a vertex's edges stay together, and can move as a group.
"""

import zlib

import numpy as np

from cutwater.jit import Array, inline, kernel
from cutwater.schemas.encoded_ids import ABSENT, MAX_DIGITS, span_length, span_start, write_text
from cutwater.schemas.record_batch import crc32


def shard_of(shards: int, *ids: str) -> int:
    """The shard of a vertex, given one id, or of an edge, given two."""
    return min(zlib.crc32(each.encode()) for each in ids) % shards


def shards_of(shards: int, src: Array, dst: Array, text: Array) -> Array:
    """`shard_of` for columns of encoded ids. A row whose `dst` is ABSENT is a vertex."""
    found = np.empty(len(src), np.int16)
    _find_shards(shards, src, dst, text, np.empty(MAX_DIGITS, np.uint8), found)
    return found


@inline
def id_hash(encoded: int, text: Array, digits: Array) -> int:
    """The CRC-32 of an encoded id. `digits` is scratch space for MAX_DIGITS bytes."""
    if encoded >= 0:
        return crc32(digits, 0, write_text(encoded, text, digits, 0))
    return crc32(text, span_start(encoded), span_start(encoded) + span_length(encoded))


@kernel
def _find_shards(shards: int, src: Array, dst: Array, text: Array, digits: Array, found: Array) -> None:
    for i in range(len(src)):
        lower = id_hash(src[i], text, digits)
        if dst[i] != ABSENT:
            lower = min(lower, id_hash(dst[i], text, digits))
        found[i] = lower % shards
