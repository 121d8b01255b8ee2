"""The graph at one commit as Parquet, with a folder for each part, named as Hive, Spark and Arrow expect.

Only one part's keys are in memory at a time. Props are read in a second pass, and written as they come.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from cutwater.consumers.part_view import ChecksumMismatch, Edges
from cutwater.consumers.tables import SCHEMA, table_of
from cutwater.kafka.reader import Reader, keys_and_values
from cutwater.schemas.commit_set import CommitSet
from cutwater.schemas.commits import Commit, encode_commit
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.part_records import checksum
from cutwater.schemas.progress import Progress
from cutwater.state.backups import edges_file

_NO_PROPS = -1


def write_parquet(reader: Reader, commit_set: CommitSet, folder: Path, progress: Progress) -> None:
    write_edges(reader, commit_set, folder, progress)
    # Readers of such folders ignore a name that starts with an underscore.
    (folder / "_commit.json").write_bytes(b"".join(encode_commit(c) + b"\n" for c in commit_set.commits))


def write_edges(reader: Reader, commit_set: CommitSet, folder: Path, progress: Progress) -> None:
    """Raises ChecksumMismatch if a part does not hold what the commits say."""
    done = 0
    with progress("Exporting", commit_set.edges, "edges") as report:
        for part in range(commit_set.settings.k):
            (path := folder / edges_file(part)).parent.mkdir(exist_ok=True)
            with parquet_writer(path, SCHEMA) as writer:
                for edges in _row_groups(_live_records(reader, commit_set, part)):
                    writer.write_table(table_of(edges))
                    report(done := done + len(edges))


def parquet_writer(path: Path, schema: pa.Schema) -> pyarrow.parquet.ParquetWriter:
    return pyarrow.parquet.ParquetWriter(path, schema, write_page_checksum=True)


def _live_records(reader: Reader, commit_set: CommitSet, part: int) -> Iterator[tuple[bytes, bytes]]:
    for commit in (commit for commit in commit_set.commits if part < len(commit.parts)):
        offsets = _live_offsets(reader, commit, part)
        if (len(offsets), checksum(offsets)) != (commit.parts[part].edges, commit.parts[part].checksum):
            raise ChecksumMismatch(reader.topics, part, commit_set)
        yield from ((key, key) for key, offset in offsets.items() if offset == _NO_PROPS)
        unread = set(offsets.values()) - {_NO_PROPS}
        del offsets
        for record in itertools.chain.from_iterable(
            reader.read_part(commit, part, min(unread)) if unread else ()
        ):
            if record.offset() in unread:
                unread.remove(record.offset())
                yield record.key(), record.value()
        if unread:
            raise ChecksumMismatch(reader.topics, part, commit_set)


def _live_offsets(reader: Reader, commit: Commit, part: int) -> dict[bytes, int]:
    """Each live key, with the offset of its last record if that has props."""
    offsets: dict[bytes, int] = {}
    for records in reader.read_part(commit, part):
        keys, values = keys_and_values(records)
        if keys == values and None not in keys:
            offsets.update(dict.fromkeys(keys, _NO_PROPS))
            continue
        for key, value, record in zip(keys, values, records, strict=True):
            if key is None or value is None:
                offsets.pop(key, None)
            else:
                offsets[key] = _NO_PROPS if value == key else record.offset()
    return offsets


def _row_groups(records: Iterator[tuple[bytes, bytes]]) -> Iterator[Edges]:
    group, room = {}, BATCH_BYTES
    for key, value in records:
        group[key] = value
        if (room := room - len(value)) <= 0:
            yield group
            group, room = {}, BATCH_BYTES
    if group:
        yield group
