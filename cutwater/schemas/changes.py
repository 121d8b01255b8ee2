"""Changes, the engine's output: the net effect of a commit on each edge that it touched."""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array

NOWHERE = -1
"""The part of an edge that is on none."""

HAS_PROPS = 1
"""The edge has props after this change."""
HAD_PROPS = 2
"""It had props when it was last published."""
NEW_PROPS = 4
"""An insert since then gave it props, or took them away. They may equal the ones that it had."""


class ChangeBatch(NamedTuple):
    """A row for each edge, which goes from part `old` to part `new`. Either may be NOWHERE.

    They are the same part only with NEW_PROPS. Ids and labels are tokens into `text`, with the ends in the
    order of the edge's key. The batch shares no memory with the engine.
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


def no_changes() -> ChangeBatch:
    types = np.int64, np.int64, np.int64, np.int16, np.int16, np.uint8, np.int32, np.uint8
    return ChangeBatch(*(np.empty(0, dtype) for dtype in types))
