"""The binary edge list of the partitioning papers: pairs of little-endian 32-bit ids, and no header."""

from collections.abc import Iterable, Iterator

import numpy as np

from cutwater.graph_io.chunk import Unreadable
from cutwater.jit import Array

PAIR_BYTES = 8
_SAMPLE_BYTES = 1 << 16
_CONTROL_SHARE = 0.1
"""Ids spread over all of 31 bits have 14% of control bytes, smaller ones have more, and text has none."""


def look_like_pairs(head: bytes) -> bool:
    """Whether these first bytes look like pairs. Ids that use the 32nd bit look like noise, and fail this."""
    sample = np.frombuffer(head, np.uint8, min(len(head), _SAMPLE_BYTES) // PAIR_BYTES * PAIR_BYTES)
    controls = np.count_nonzero((sample < ord("\t")) | ((sample > ord("\r")) & (sample < ord(" "))))
    return bool(controls > _CONTROL_SHARE * len(sample) and sample.view("<i4").min() >= 0)


def refuse_wider_ids(head: bytes) -> None:
    words = np.frombuffer(head, "<u4", len(head) // 4)
    if len(words) > 4 and not words[1::2].any():
        raise Unreadable(
            "every second word is zero, as if the ids had 64 bits. If they have 32, pass --format pairs."
        )


def pair_arrays(blocks: Iterable[bytes]) -> Iterator[Array]:
    """Yield the pairs as writable uint32[n, 2] arrays."""
    rest = b""
    for block in blocks:
        data = bytearray(rest + block)
        count = len(data) // PAIR_BYTES
        rest = bytes(data[count * PAIR_BYTES :])
        if count:
            yield np.frombuffer(data, "<u4", 2 * count).reshape(count, 2)
    if rest:
        raise Unreadable(f"it ends {len(rest)} bytes into a pair of 32-bit ids. Get a whole copy.")
