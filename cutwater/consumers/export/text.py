"""The graph at one commit as text, read from the part topics one part at a time."""

from typing import BinaryIO

import numpy as np

from cutwater.consumers.part_view import checked_part
from cutwater.kafka.reader import CHUNK_RECORDS, Reader
from cutwater.schemas.assignment import render_edges
from cutwater.schemas.commit_set import CommitSet
from cutwater.schemas.part_records import read_keys
from cutwater.schemas.progress import Progress, no_progress


def export(reader: Reader, commit_set: CommitSet, out: BinaryIO, progress: Progress = no_progress) -> None:
    done = 0
    with progress("Exporting", commit_set.edges, "edges") as report:
        for part in range(commit_set.settings.k):
            keys = list(checked_part(reader, commit_set, part))
            for start in range(0, len(keys), CHUNK_RECORDS):
                edges = read_keys(keys[start : start + CHUNK_RECORDS])
                parts = np.full(edges.size, part, np.int16)
                out.write(render_edges(edges.src, edges.dst, edges.label, parts, edges.text))
                report(done := done + edges.size)
