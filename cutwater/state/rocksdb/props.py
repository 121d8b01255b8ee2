"""Holds props until they are published, and attaches them to changes. The engine never holds props."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array
from cutwater.schemas.changes import HAD_PROPS, HAS_PROPS, NEW_PROPS, NOWHERE, ChangeBatch
from cutwater.schemas.encoded_ids import ABSENT, span_length, span_start
from cutwater.schemas.events import EventBatch
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.records.part_records import Keys
from cutwater.state.rocksdb.store import PropsWrite, Store

HELD_BYTES = 2 * BATCH_BYTES
"""The most bytes of unpublished props to hold in memory. Beyond that they spill to RocksDB."""
_ENTRY_BYTES = 120  # what Python needs to hold one, besides its text


class Attached(NamedTuple):
    """The props for one slice of a batch of changes. Row numbers count from the slice's start."""

    rows: slice
    props: dict[int, bytes]  # by row
    unchanged: list[int]  # the rows that change nothing
    writes: list[PropsWrite]  # what the store must write for this slice


class PendingProps:
    """The props that inserts gave since the last complete commit, by edge slot."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._held: dict[int, bytes] = {}
        self._held_bytes = 0
        self._spilled = False

    def note(self, events: EventBatch, slots: Array) -> None:
        """Keep each edge's last inserted props. If a later insert has none, the edge's flags hide them."""
        rows = np.flatnonzero((events.props != ABSENT) & (slots >= 0))
        if not len(rows):
            return
        starts, lengths = np.array([span_start(events.props[rows]), span_length(events.props[rows])])
        text = events.text.data
        for slot, start, end in np.column_stack([slots[rows], starts, starts + lengths]).tolist():
            self._held[slot] = bytes(text[start:end])
        self._held_bytes += int(lengths.sum()) + _ENTRY_BYTES * len(rows)
        if self._held_bytes > HELD_BYTES:
            self._store.spill(self._held)
            self._held, self._held_bytes, self._spilled = {}, 0, True

    def clear(self) -> None:
        if self._spilled:
            self._store.drop_spilled()
        self._held, self._held_bytes, self._spilled = {}, 0, False

    def attach(self, changes: ChangeBatch, keys: Keys) -> Iterator[Attached]:
        """Yield the changes' props in one or more slices of about BATCH_BYTES.

        If `reads_store(changes)`, the store must hold every earlier commit by now.
        """
        attached, room = Attached(slice(0, changes.size), {}, [], []), BATCH_BYTES
        rows = np.flatnonzero((changes.flags & (HAS_PROPS | HAD_PROPS) != 0) | (changes.old == changes.new))
        columns = rows, changes.old[rows], changes.new[rows], changes.flags[rows], changes.slot[rows]
        listed = zip(keys.take(rows), np.column_stack(columns).tolist(), strict=True)
        for key, (row, old, new, flags, slot) in listed:
            if room <= 0:
                yield attached._replace(rows=slice(attached.rows.start, row))
                attached, room = Attached(slice(row, changes.size), {}, [], []), BATCH_BYTES
            had = old != NOWHERE and flags & HAD_PROPS
            before = self._store.props(old, key) if had and new != NOWHERE else b""
            if new == NOWHERE or not flags & HAS_PROPS:
                after = b""
            elif flags & NEW_PROPS or not had:
                after = self._held.get(slot) or self._store.spilled(slot)
            else:
                after = before
            if old == new and before == after:
                attached.unchanged.append(row - attached.rows.start)
                continue
            if had:
                attached.writes.append((old, key, b""))
            if after:
                attached.props[row - attached.rows.start], room = after, room - len(after)
                attached.writes.append((new, key, after))
        yield attached


def reads_store(changes: ChangeBatch) -> bool:
    return bool(np.any((changes.flags & HAD_PROPS != 0) & (changes.new != NOWHERE)))
