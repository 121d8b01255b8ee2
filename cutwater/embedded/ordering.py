"""Sorts edges by their ids, so that a result does not depend on how the caller happens to hold them."""

import numpy as np
import pyarrow.compute as pc

from cutwater.consumers.tables import strings
from cutwater.graph_io.chunk import Ids
from cutwater.jit import Array
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import EventBatch
from cutwater.state.graph import CHUNK
from cutwater.state.vertices import Vertices

_RANK_BITS = 31


def ranking(ids: Ids) -> Array:
    """Return the positions of distinct ids in sorted order: numbers first, and then others by their bytes."""
    numbers, texts = np.flatnonzero(ids.encoded >= 0), np.flatnonzero(ids.encoded < 0)
    numbers = numbers[np.argsort(ids.encoded[numbers])]
    if len(texts):
        texts = texts[pc.sort_indices(strings(ids.encoded[texts], ids.text)).to_numpy()]
    return np.append(numbers, texts)


def sorted_order(inserts: EventBatch, undirected: bool) -> Array:
    """Return the positions of the inserts in sorted order, or None if they are sorted already."""
    src, dst = _ranks(inserts.text, inserts.src, inserts.dst)
    bits = int(max(src.max(initial=0), dst.max(initial=0))).bit_length()
    keys = (np.minimum(src, dst) if undirected else src) << bits
    keys |= np.maximum(src, dst) if undirected else dst
    if (inserts.label != ABSENT).any():
        return np.lexsort([*_ranks(inserts.text, np.where(inserts.label == ABSENT, 0, inserts.label)), keys])
    return stable_order(keys) if (keys[1:] < keys[:-1]).any() else None


def stable_order(keys: Array) -> Array:
    """Sort non-negative int64 keys as a stable `np.argsort` does, but several times as fast on millions.

    It is a radix sort. Each pass is an `np.sort` of words with a digit of the key above the key's position.
    """
    low, order = len(keys).bit_length(), None
    for shift in range(0, max(int(keys.max(initial=0)).bit_length(), 1), 64 - low):
        words = (keys if order is None else keys[order]) >> shift << low | np.arange(len(keys))
        words.view(np.uint64).sort()
        words &= (1 << low) - 1
        order = words if order is None else order[words]
    return order


def _ranks(text: Array, *columns: Array) -> list[Array]:
    """Replace each encoded id by a number of _RANK_BITS bits that sorts as `ranking` sorts the ids."""
    if all(each.min(initial=0) >= 0 and each.max(initial=0) >> _RANK_BITS == 0 for each in columns):
        return list(columns)
    table = Vertices(1)
    slots = [
        np.concatenate([table.slots_of_ids(each[at : at + CHUNK], text) for at in range(0, len(each), CHUNK)])
        for each in columns
    ]
    ranks = np.argsort(ranking(Ids(*table.ids_at(np.arange(table.ids.slots.top, dtype=np.int32)))))
    return [ranks[each] for each in slots]
