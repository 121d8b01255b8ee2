"""Numbers the parts of a new partition so that as much as possible stays where it is."""

import numpy as np

from cutwater.jit import Array
from cutwater.schemas.changes import NOWHERE

_CANDIDATES = 16
"""Matching considers only the largest overlaps between old and new parts: this many times k."""


def matched(new: Array, old: Array, k: int, weights: Array | None = None) -> Array:
    """For each of the k new parts, the old part whose number it takes, largest overlap first.

    Items that either partition lacks, or that are on an old part from k up, count for nothing.
    """
    known = (new != NOWHERE) & (old != NOWHERE) & (old < k)
    pairs, places = np.unique((new.astype(np.int32) * k + old)[known], return_inverse=True)
    overlaps = np.bincount(places, None if weights is None else weights[known])
    parts, free = np.full(k, NOWHERE, np.int16), np.ones(k, bool)
    for pair in pairs[np.argsort(-overlaps, kind="stable")[: _CANDIDATES * k]].tolist():
        new_part, old_part = divmod(pair, k)
        if parts[new_part] == NOWHERE and free[old_part]:
            parts[new_part], free[old_part] = old_part, False
    parts[parts == NOWHERE] = np.flatnonzero(free)
    return parts
