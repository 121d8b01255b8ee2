"""Sorts edges by their ids, so that a result does not depend on how the caller happens to hold them."""

import numpy as np
import pyarrow.compute as pc

from cutwater.consumers.tables import strings
from cutwater.graph_io.chunk import Ids
from cutwater.jit import Array, kernel
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import EventBatch
from cutwater.state.graph import CHUNK
from cutwater.state.vertices import Vertices

_RANK_BITS = 31


def ranking(ids: Ids) -> Array:
    """The positions of distinct ids in sorted order: numbers first, and then any other by its bytes."""
    numbers, texts = np.flatnonzero(ids.encoded >= 0), np.flatnonzero(ids.encoded < 0)
    numbers = numbers[np.argsort(ids.encoded[numbers])]
    if len(texts):
        texts = texts[pc.sort_indices(strings(ids.encoded[texts], ids.text)).to_numpy()]
    return np.append(numbers, texts)


def sorted_order(inserts: EventBatch, undirected: bool) -> Array:
    """The positions of the inserts in sorted order, or None if they are sorted already."""
    src, dst = _ranks(inserts.text, inserts.src, inserts.dst)
    bits = int(max(src.max(initial=0), dst.max(initial=0))).bit_length()
    keys = np.empty(inserts.size, np.int64)
    is_sorted = _write_keys(src, dst, undirected, bits, keys)
    if (inserts.label != ABSENT).any():
        return np.lexsort([*_ranks(inserts.text, np.where(inserts.label == ABSENT, 0, inserts.label)), keys])
    return None if is_sorted else stable_order(keys)


def stable_order(keys: Array) -> Array:
    """A stable `np.argsort` of non-negative int64 keys, but faster: a radix sort whose passes are `np.sort`.

    Each pass sorts words that hold a digit of the key, and the key's position in their low bits.
    """
    low, order = len(keys).bit_length(), None
    for shift in range(0, max(int(keys.max(initial=0)).bit_length(), 1), 64 - low):
        words = np.empty(len(keys), np.uint64)
        _write_words(keys if order is None else keys[order], shift, low, words)
        words.sort()
        words &= np.uint64((1 << low) - 1)
        order = words.view(np.int64) if order is None else order[words.view(np.int64)]
    return order


@kernel
def _write_keys(src: Array, dst: Array, undirected: bool, bits: int, keys: Array) -> bool:
    """Each edge as one number, with `bits` for its second end. Returns whether they are sorted."""
    is_sorted, last = True, 0
    for i in range(len(keys)):
        first, second = (min(src[i], dst[i]), max(src[i], dst[i])) if undirected else (src[i], dst[i])
        keys[i] = first << bits | second
        is_sorted, last = is_sorted & (keys[i] >= last), keys[i]
    return is_sorted


@kernel
def _write_words(keys: Array, shift: int, low: int, words: Array) -> None:
    for i in range(len(keys)):
        words[i] = np.uint64(keys[i] >> shift) << np.uint64(low) | np.uint64(i)


def _ranks(text: Array, *columns: Array) -> list[Array]:
    """Each encoded id as a number of _RANK_BITS that sorts as `ranking` has it."""
    if all(each.min(initial=0) >= 0 and each.max(initial=0) >> _RANK_BITS == 0 for each in columns):
        return list(columns)
    table = Vertices(1)
    slots = [
        np.concatenate([table.slots_of_ids(each[at : at + CHUNK], text) for at in range(0, len(each), CHUNK)])
        for each in columns
    ]
    ranks = np.argsort(ranking(Ids(*table.ids_at(np.arange(table.ids.slots.top, dtype=np.int32)))))
    return [ranks[each] for each in slots]
