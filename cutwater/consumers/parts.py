"""Reads the parts as any consumer does: the last value of each key, up to the offsets of a commit."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import TypeVar

import numpy as np

from cutwater.consumers.tables import pairs_of
from cutwater.errors import CutwaterError, UsageError
from cutwater.kafka.reader import Reader, Record, keys_and_values
from cutwater.schemas.changes import ChangeBatch, placements
from cutwater.schemas.progress import Progress
from cutwater.schemas.record_batch import PackedRecords, Records, records_of
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.commits import Commit
from cutwater.schemas.records.part_records import checksum, read_records
from cutwater.schemas.topics import Topics
from cutwater.state.last_values import LastValues
from cutwater.thread_pool import ThreadPool

Result = TypeVar("Result")

_WAITING_BYTES, _CHUNK_BYTES = 8 << 20, 100_000
"""About how much is fetched ahead of the second thread, and what a chunk's arrays take beside its text."""


class ChecksumMismatch(CutwaterError):
    def __init__(self, topics: Topics, topic: str, commit_set: CommitSet) -> None:
        super().__init__(
            f"{topic} does not hold what commit {commit_set.number} says. If compaction overtook "
            f"the reading, start again. Otherwise `cutwater verify {topics.name}` shows what differs."
        )


def as_arrays(records: list[Record]) -> Records:
    return records_of(*keys_and_values(records))


def last_values(chunks: Iterable[list[Record]], expected: int) -> LastValues:
    return LastValues.of(map(as_arrays, chunks), expected)


def read_vertex_records(reader: Reader, commit: Commit) -> dict[bytes, bytes]:
    """Read the live keys and values that one shard has on `NAME.vertices`, without checking them."""
    expected = commit.vertex_topic.vertices if commit.vertex_topic else 0
    return dict(zip(*pairs_of(last_values(reader.read_vertices(commit), expected).live()), strict=True))


def checked_vertices(reader: Reader, commit_set: CommitSet) -> Iterator[dict[bytes, bytes]]:
    """Yield each shard's records of vertices. Raises ChecksumMismatch if they differ from its commit."""
    for commit in commit_set.commits:
        live, state = read_vertex_records(reader, commit), commit.vertex_topic
        if state and (len(live), checksum(live.values())) != (state.vertices, state.checksum):
            raise ChecksumMismatch(reader.topics, reader.topics.vertices, commit_set)
        yield live


def map_parts(
    reader: Reader, commit_set: CommitSet, parts: Iterable[int], use: Callable[[LastValues], Result]
) -> dict[int, Result]:
    """Read and `use` each part of all the shards. Raises ChecksumMismatch if it is not what the commits say.

    Fetching holds the interpreter's lock and kernels do not, so all else runs on a second thread, in order.
    """
    results: dict[int, Result] = {}
    waiting: deque[Future[None]] = deque()

    def apply(packed: PackedRecords, edges: LastValues) -> None:
        edges.apply(packed.unpack())

    def finish(part: int, edges: LastValues) -> None:
        if edges.totals != commit_set.part_totals(part):
            raise ChecksumMismatch(reader.topics, reader.topics.part(part), commit_set)
        results[part] = use(edges)

    with ThreadPool(1, "parts") as thread:
        for part in parts:
            edges = LastValues(commit_set.part_totals(part)[0])
            for commit in commit_set.commits:
                for records in reader.read_part(commit, part):
                    packed = PackedRecords.of(*keys_and_values(records))
                    waiting.append(thread.submit(apply, packed, edges))
                    while len(waiting) > max(_WAITING_BYTES // (packed.nbytes + _CHUNK_BYTES), 1):
                        waiting.popleft().result()
            waiting.append(thread.submit(finish, part, edges))
        for work in waiting:
            work.result()
    return results


def checked_part(reader: Reader, commit_set: CommitSet, part: int) -> LastValues:
    return map_parts(reader, commit_set, [part], lambda edges: edges)[part]


def read_assignment(reader: Reader, commit_set: CommitSet, progress: Progress) -> Iterator[ChangeBatch]:
    """Yield every edge as a change that puts it on its part, one checked part after another."""
    done = 0
    with progress("Exporting", commit_set.edges, "edges") as report:
        for part in range(commit_set.settings.k):
            for records in checked_part(reader, commit_set, part).live().chunks():
                _, src, dst, label, _, text = read_records(records)
                yield placements(src, dst, label, np.full(len(src), part, np.int16), text)
                report(done := done + len(src))


def chosen_parts(commit_set: CommitSet, parts: Iterable[int] | None) -> list[int]:
    """The parts that a reader asked for, sorted, or else all. Raises UsageError if one does not exist."""
    every = range(commit_set.settings.k)
    chosen = set(every if parts is None else parts)
    for part in chosen.difference(every):
        raise UsageError(f"There is no part {part!r}. The graph's parts are numbered from 0 to {every[-1]}.")
    return [part for part in every if part in chosen]
