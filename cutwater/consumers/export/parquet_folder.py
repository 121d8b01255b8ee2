"""The graph at one commit as Parquet, with a folder for each part, named as Hive, Spark and Arrow expect."""

from pathlib import Path

import pyarrow.parquet

from cutwater.consumers.part_view import checked_part
from cutwater.consumers.tables import table_of
from cutwater.kafka.reader import Reader
from cutwater.schemas.commit_set import CommitSet
from cutwater.schemas.commits import encode_commit
from cutwater.schemas.progress import Progress


def write_parquet(reader: Reader, commit_set: CommitSet, folder: Path, progress: Progress) -> None:
    done = 0
    with progress("Exporting", commit_set.edges, "edges") as report:
        for part in range(commit_set.settings.k):
            table = table_of(checked_part(reader, commit_set, part))
            (own := folder / f"part={part}").mkdir()
            pyarrow.parquet.write_table(table, own / "edges.parquet")
            report(done := done + len(table))
    # Readers of such folders ignore a name that starts with an underscore.
    (folder / "_commit.json").write_bytes(b"".join(encode_commit(c) + b"\n" for c in commit_set.commits))
