"""Hashes each event's edge to 64 bits. A replay's stored window holds these hashes, so they cannot change."""

import numpy as np

from cutwater.jit import Array, kernel, scramble
from cutwater.schemas.events import EventBatch
from cutwater.state.id_table import key_of


def edge_hashes(events: EventBatch, undirected: bool) -> Array:
    hashes = np.empty(events.size, np.int64)
    _hash_edges(events, undirected, hashes)
    return hashes


@kernel
def _hash_edges(events: EventBatch, undirected: bool, hashes: Array) -> None:
    for i in range(len(hashes)):
        src, dst = key_of(events.src[i], events.text), key_of(events.dst[i], events.text)
        if undirected and dst < src:
            src, dst = dst, src
        hashes[i] = scramble(scramble(scramble(src) ^ dst) ^ key_of(events.label[i], events.text))
