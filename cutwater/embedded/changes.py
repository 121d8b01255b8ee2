"""What a commit of the `LivePartitioner` changed."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cutwater.consumers.tables import strings
from cutwater.jit import Array
from cutwater.schemas.changes import NOWHERE, ChangeBatch

_SCHEMA = pa.schema(
    dict.fromkeys(("src", "dst", "label"), pa.string()) | dict.fromkeys(("old", "new"), pa.int16())
)


class Change(NamedTuple):
    """An edge that went from part `old` to part `new`. An insert has no `old`, and a delete no `new`."""

    src: str
    dst: str
    label: str | None
    old: int | None
    new: int | None


class Changes:
    """The net effect of a commit: a `Change` for each edge that came, went or moved."""

    def __init__(self, batches: Sequence[ChangeBatch]) -> None:
        self._batches = batches

    def __len__(self) -> int:
        return sum(batch.size for batch in self._batches)

    def __iter__(self) -> Iterator[Change]:
        for batch in map(_as_arrow, self._batches):
            yield from map(Change, *(column.to_pylist() for column in batch.columns))

    def __repr__(self) -> str:
        added = sum(int((batch.old == NOWHERE).sum()) for batch in self._batches)
        removed = sum(int((batch.new == NOWHERE).sum()) for batch in self._batches)
        return f"<Changes: {added:,} added, {removed:,} removed, {len(self) - added - removed:,} moved>"

    def to_arrow(self) -> Any:
        """Convert the changes to a `pyarrow.Table` whose columns are the fields of `Change`."""
        return pa.Table.from_batches(map(_as_arrow, self._batches), _SCHEMA)


def _as_arrow(batch: ChangeBatch) -> pa.RecordBatch:
    ids = [strings(column, batch.text).cast(pa.string()) for column in batch[:3]]
    return pa.RecordBatch.from_arrays([*ids, _parts(batch.old), _parts(batch.new)], schema=_SCHEMA)


def _parts(column: Array) -> pa.Array:
    """Convert parts to Arrow, with null for NOWHERE. `pa.array` would first import pandas."""
    buffers = np.packbits(column != NOWHERE, bitorder="little"), np.ascontiguousarray(column, np.int16)
    return pa.Array.from_buffers(pa.int16(), len(column), list(map(pa.py_buffer, buffers)))
