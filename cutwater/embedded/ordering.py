"""Sorts edges by their ids, so that a result does not depend on how the caller happens to hold them."""

import numpy as np
import pyarrow.compute as pc

from cutwater.consumers.tables import strings
from cutwater.jit import Array
from cutwater.producers.files.chunk import Ids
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
    if undirected:
        src, dst = np.minimum(src, dst), np.maximum(src, dst)
    keys = src << _RANK_BITS
    keys |= dst
    if (inserts.label != ABSENT).any():
        return np.lexsort([*_ranks(inserts.text, np.where(inserts.label == ABSENT, 0, inserts.label)), keys])
    return None if (keys[1:] >= keys[:-1]).all() else np.argsort(keys)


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
