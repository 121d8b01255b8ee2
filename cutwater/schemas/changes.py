"""Changes, the engine's output: the net effect of a commit on each edge that it touched."""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array

NOWHERE = -1
"""The part number of an edge or a vertex that is on no part."""

HAS_PROPS = 1
"""A change's flag: the edge has props after this change."""
HAD_PROPS = 2
"""A change's flag: the edge had props when it was last published."""
NEW_PROPS = 4
"""A change's flag: an insert has set or removed the props since then. They may equal the old ones."""


class ChangeBatch(NamedTuple):
    """A row for each edge that goes from part `old` to part `new`, either of which may be NOWHERE.

    They are equal only with NEW_PROPS. Ids and labels are encoded ids into `text`, with the ends in the order
    of the edge's key. The batch shares no memory with the engine.
    """

    src: Array  # int64, like the next two
    dst: Array
    label: Array
    old: Array  # int16, like the next
    new: Array
    flags: Array  # uint8
    slot: Array  # int32: the edge's row in the engine's table, as `Engine.stage` reported it
    text: Array  # uint8

    @property
    def size(self) -> int:
        return len(self.src)

    def rows(self, which: slice) -> "ChangeBatch":
        src, dst, label, old, new, flags, slot = (column[which] for column in self[:-1])
        return ChangeBatch(src, dst, label, old, new, flags, slot, self.text)

    @property
    def moves(self) -> int:
        return int(((self.old != self.new) & (self.old != NOWHERE) & (self.new != NOWHERE)).sum())


def placements(src: Array, dst: Array, label: Array, parts: Array, text: Array) -> ChangeBatch:
    """Changes that put new edges, with no props and no slots, on these parts."""
    old, flags = np.full_like(parts, NOWHERE), np.zeros(len(parts), np.uint8)
    return ChangeBatch(src, dst, label, old, parts, flags, np.full(len(parts), -1, np.int32), text)


def no_changes() -> ChangeBatch:
    return placements(*(np.empty(0, dtype) for dtype in (np.int64, np.int64, np.int64, np.int16, np.uint8)))
