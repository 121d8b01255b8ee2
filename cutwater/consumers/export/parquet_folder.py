"""The graph at one commit as Parquet, with a folder for each part, named as Hive, Spark and Arrow expect.

Only one part's keys are in memory at a time. Props are read in a second pass, and written as they come.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from confluent_kafka import Message

from cutwater.consumers.export.output import whole_folder
from cutwater.consumers.parts import ChecksumMismatch, as_arrays
from cutwater.consumers.tables import SCHEMA, pairs_of, table_of
from cutwater.kafka.reader import Reader, Record, keys_and_values
from cutwater.schemas.progress import Progress
from cutwater.schemas.record_batch import SAME_AS_KEY, Records, records_of
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.commits import encode_commit
from cutwater.state.backups import edges_file
from cutwater.state.last_values import LastValues


def write_parquet(reader: Reader, commit_set: CommitSet, out: str, progress: Progress) -> None:
    """Write the folder `out`, with the commits in a file that readers ignore for its leading underscore."""
    with whole_folder(out) as folder:
        write_edges(reader, commit_set, folder, progress)
        (folder / "_commit.json").write_bytes(b"".join(encode_commit(c) + b"\n" for c in commit_set.commits))


def write_edges(reader: Reader, commit_set: CommitSet, folder: Path, progress: Progress) -> None:
    """Write each part's edges to its folder. Raises ChecksumMismatch if they differ from the commits."""
    done = 0
    with progress("Exporting", commit_set.edges, "edges") as report:
        for part in range(commit_set.settings.k):
            (path := folder / edges_file(part)).parent.mkdir(exist_ok=True)
            with parquet_writer(path, SCHEMA) as writer:
                for edges in _live_records(reader, commit_set, part):
                    writer.write_table(table_of(edges))
                    report(done := done + edges.size)


def parquet_writer(path: Path, schema: pa.Schema) -> pyarrow.parquet.ParquetWriter:
    return pyarrow.parquet.ParquetWriter(path, schema, write_page_checksum=True)


def _live_records(reader: Reader, commit_set: CommitSet, part: int) -> Iterator[Records]:
    for commit in (commit for commit in commit_set.commits if part < len(commit.parts)):
        totals = commit.parts[part].edges, commit.parts[part].checksum
        edges = LastValues.of(map(_with_offsets_for_props, reader.read_part(commit, part)), totals[0])
        if edges.totals != totals:
            raise ChecksumMismatch(reader.topics, reader.topics.part(part), commit_set)
        live = edges.live()
        yield from live.rows(live.value == SAME_AS_KEY).chunks()
        unread = set(map(int, pairs_of(live.rows(live.value != SAME_AS_KEY))[1]))
        del edges, live
        for records in reader.read_part(commit, part, min(unread)) if unread else ():
            if last := [record for record in records if record.offset() in unread]:
                unread.difference_update(map(Message.offset, last))
                yield as_arrays(last)
        if unread:
            raise ChecksumMismatch(reader.topics, reader.topics.part(part), commit_set)


def _with_offsets_for_props(records: list[Record]) -> Records:
    """Return records as arrays, in which a record's offset stands in for any value that has props."""
    arrays = as_arrays(records)
    if not len(rows := np.flatnonzero(arrays.value < 0)):
        return arrays
    keys, values = keys_and_values(records)
    for row in rows.tolist():
        values[row] = b"%d" % records[row].offset()
    return records_of(keys, values)
