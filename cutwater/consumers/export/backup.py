"""Takes a backup: the graph at its newest complete commit, from the topics alone, while events flow."""

from pathlib import Path

import msgspec
import pyarrow as pa
from confluent_kafka import KafkaException

from cutwater.consumers.export.output import whole_folder
from cutwater.consumers.export.parquet_folder import parquet_writer, write_edges
from cutwater.consumers.parts import ChecksumMismatch, checked_vertices
from cutwater.kafka.reader import CHUNK_RECORDS, OffsetOutOfRange, Reader
from cutwater.kafka.retries import Backoff
from cutwater.schemas.progress import Progress
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.state.backups import VERTICES, seal

_ATTEMPTS = 3
_VERTEX_SCHEMA = pa.schema(
    [("id", pa.string()), ("master", pa.int16()), ("part", pa.int16()), ("parts", pa.list_(pa.int16()))]
)


def write_backup(reader: Reader, out: str, progress: Progress) -> CommitSet:
    """Write the folder `out`. If compaction or an outage gets in the way, start again at a newer commit."""
    backoff = Backoff()
    for attempts_left in reversed(range(_ATTEMPTS)):
        try:
            with whole_folder(out) as folder:
                write_edges(reader, commit_set := reader.require_commit_set(), folder, progress)
                if any(commit.vertex_topic for commit in commit_set.commits):
                    _write_vertices(reader, commit_set, folder / VERTICES)
                seal(folder, reader.topics.name, commit_set)
            break
        except (ChecksumMismatch, OffsetOutOfRange, KafkaException) as failure:
            if not attempts_left:
                raise
            backoff.wait(failure, "Starting again.")
    return commit_set


def _write_vertices(reader: Reader, commit_set: CommitSet, path: Path) -> None:
    with parquet_writer(path, _VERTEX_SCHEMA) as writer:
        for records in checked_vertices(reader, commit_set):
            values = list(records.values())
            for start in range(0, len(values), CHUNK_RECORDS):
                rows = msgspec.json.decode(b"[%b]" % b",".join(values[start : start + CHUNK_RECORDS]))
                writer.write_table(pa.Table.from_pylist(rows, _VERTEX_SCHEMA))
