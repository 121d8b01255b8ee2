"""The binary edge list of the partitioning papers: pairs of little-endian 32-bit ids, and no header."""

from collections.abc import Iterable, Iterator

import numpy as np

from cutwater.graph_io.chunk import Chunk, Reading, Unreadable
from cutwater.graph_io.text import InputFile
from cutwater.jit import Array
from cutwater.schemas.events import batch_of_pairs

PAIR_BYTES = 8
_SAMPLE_BYTES = 1 << 16
_CONTROL_SHARE = 0.1
"""Ids spread over all of 31 bits have 14% of control bytes, smaller ones have more, and text has none."""


def require_pairs(head: bytes) -> None:
    """Stop unless the first bytes look like pairs. Ids that use the 32nd bit look like noise."""
    sample = np.frombuffer(head, np.uint8, min(len(head), _SAMPLE_BYTES) // PAIR_BYTES * PAIR_BYTES)
    controls = np.count_nonzero((sample < ord("\t")) | ((sample > ord("\r")) & (sample < ord(" "))))
    if controls <= _CONTROL_SHARE * len(sample) or (ids := sample.view("<i4")).min() < 0:
        raise Unreadable(
            "it is neither text nor a binary format that is known. "
            "Pass --format pairs for pairs of 32-bit ids, or name a text's encoding with --encoding."
        )
    if len(ids) > 4 and not np.frombuffer(head, "<u4", len(head) // 4)[1::2].any():
        raise Unreadable(
            "every second word is zero, as if the ids had 64 bits. If they have 32, pass --format pairs."
        )


def read_pairs(file: InputFile) -> Reading:
    def chunks() -> Iterator[Chunk]:
        return (Chunk(batch_of_pairs(*each.T)) for each in pair_arrays(file.source.blocks()))

    return Reading("pairs", ["binary pairs of 32-bit ids"], chunks)


def pair_arrays(blocks: Iterable[bytes]) -> Iterator[Array]:
    """Yield the pairs as writable uint32[n, 2] arrays. Mapping the file would crash if it were truncated."""
    rest = b""
    for block in blocks:
        data = bytearray(rest + block)
        count = len(data) // PAIR_BYTES
        rest = bytes(data[count * PAIR_BYTES :])
        if count:
            yield np.frombuffer(data, "<u4", 2 * count).reshape(count, 2)
    if rest:
        raise Unreadable(f"it ends {len(rest)} bytes into a pair of 32-bit ids. Get a whole copy.")
