"""Reads edges that have their parts already: from a backup, or as another tool assigned them."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.graph_io.event_file import EventFile, read_events
from cutwater.graph_io.options import NO_COLUMN, ReadOptions
from cutwater.graph_io.tables.arrow_events import events_of, with_props
from cutwater.jit import Array
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import INSERT, EventBatch
from cutwater.schemas.settings import MAX_PARTS
from cutwater.state.backups import Backup

Placed = tuple[EventBatch, Array]
"""Inserts, and the part of each."""

_FLAGS_ADVISED = re.compile(r"\. (If it has both|To ignore the rest|Name the right one|--skip-bad)[^\"]*$")
"""The reader's advice names flags that these commands do not have."""
_ANOTHER_TABLE = ". Lines must be src, dst and part with tabs between them, unless --part names a column."


def open_assignment(
    file: str, part_column: str | None, once: bool, bipartite: bool | None = None
) -> EventFile:
    """Recognise a file in the format of `export`, or a table with its parts in a column, or in none."""
    if part_column is None:
        options = ReadOptions(format="export", bipartite=bipartite)
    elif part_column == NO_COLUMN:
        options = ReadOptions(bipartite=bipartite)
    else:  # a label that is a number is read as that number
        options = ReadOptions(label=part_column, op=NO_COLUMN, bipartite=bipartite)
    return read_events(file, options, once=once)


def assigned_edges(events: EventFile, part_column: str | None) -> Iterator[Placed]:
    """Yield the file's edges and their unchecked parts, which mean nothing if they are in no column."""
    if part_column is None:
        try:
            yield from events.with_extra()
        except CutwaterError as error:
            raise CutwaterError(_FLAGS_ADVISED.sub(_ANOTHER_TABLE, str(error))) from None
        return
    for batch in events:
        if (batch.op != INSERT).any():
            raise CutwaterError(f"{events.name} has deletes. Use what `partition` or `export` wrote.")
        unlabelled = batch._replace(label=np.full(batch.size, ABSENT, np.int64))
        yield batch if part_column == NO_COLUMN else unlabelled, batch.label


def check_parts(parts: Array, k: int | None, place: str, before: int = 0) -> None:
    """Raise if a part is out of range. `place` names the rows, of which `before` came earlier."""
    limit = k or MAX_PARTS
    if len(wrong := np.flatnonzero((parts < 0) | (parts >= limit))):
        row, hint = before + wrong[0] + 1, " Check -k." if k else ""
        raise CutwaterError(f"{place} {row}: its part is no number from 0 to {limit - 1:,}.{hint}")


def backup_edges(backup: Backup) -> Iterable[Placed]:
    for table, part in backup.edges():
        events, faults = events_of(table["src"], table["dst"], INSERT, table["label"])
        events, bad_props = with_props(events, table["props"])
        for cause in (faults | bad_props).values():
            raise backup.damaged(f"on part {part}, {cause}")
        yield events, np.full(events.size, part, np.int16)
