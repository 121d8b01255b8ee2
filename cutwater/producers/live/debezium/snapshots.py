"""Follows the connector's snapshots, so that the rows which a new one lacks can be deleted.

A snapshot has no record for a row that went while the connector was not listening. So once its first and
last rows have come, its stretch of the topic is read again, and every key that is not there is dropped.
"""

import json
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import msgspec

from cutwater.kafka.reader import Reader
from cutwater.producers.live.debezium.changes import RowChange, changes_of
from cutwater.producers.live.decoding.decoder import Decoder
from cutwater.schemas.records.commits import padded
from cutwater.state.rocksdb.database import Database

_LOG_POSITION = "txId", "lsn", "file", "pos", "gtid", "scn", "commit_lsn"
"""The fields of `source` that all the rows of one snapshot share, in one database or another."""


class TableSnapshot(msgspec.Struct, frozen=True):
    """The newest snapshot, as far as it has been read. This is part of the stored position."""

    id: str
    starts: list[int]
    began_empty: bool
    """Whether no key was known before the snapshot, so that none can be missing from it."""
    first_table: str | None = None
    """The table of its first row, once that has come."""
    has_last: bool = False

    @property
    def is_whole(self) -> bool:
        return self.has_last and self.first_table is not None


def newest_snapshot(
    newest: TableSnapshot | None, source: Mapping[str, Any], offsets: list[int], began_empty: bool
) -> TableSnapshot | None:
    """The newest snapshot, after one more row that was read by a snapshot, and is at these offsets.

    On several Kafka partitions, the rows that are marked first and last may come anywhere among the others.
    """
    mark, table = str(source.get("snapshot")).lower(), str(source.get("table"))
    is_first, is_last = mark.startswith("first"), mark.startswith("last")
    if not (is_first or is_last or mark == "true"):  # an incremental one marks no start and no end
        return newest
    id = json.dumps([source.get(field) for field in _LOG_POSITION], default=str)
    if newest is None or newest.id != id or (is_first and newest.first_table == table):
        # The only row of a table is marked last, and not first.
        is_first = is_first or (is_last and (newest is None or newest.has_last))
        newest = TableSnapshot(id, offsets.copy(), began_empty)
    first_table = table if is_first and newest.first_table is None else newest.first_table
    return msgspec.structs.replace(newest, first_table=first_table, has_last=newest.has_last or is_last)


@contextmanager
def keys_since(
    reader: Reader, topic: str, starts: list[int], decoder: Decoder, folder: Path
) -> Iterator[Callable[[bytes], object] | None]:
    """Gives a test of whether a key was written from these offsets on, or None if those records are gone."""
    bounds = reader.metadata.ranges(topic).values()
    ranges = list(zip(padded(tuple(starts), len(bounds)), bounds, strict=True))
    if any(not first <= start <= end for start, (first, end) in ranges):
        yield None
        return
    try:
        with closing(Database(folder)) as seen:
            for number, (start, (_, end)) in enumerate(ranges):
                for records in reader.read_range(topic, number, start, end):
                    changes = (each for each in changes_of(records, decoder) if isinstance(each, RowChange))
                    seen.write((each.new_key, b"1") for each in changes if each.after)
            yield seen.get
    finally:
        shutil.rmtree(folder, ignore_errors=True)
