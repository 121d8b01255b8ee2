"""`follow`: reads a graph commit by commit, as the edges that each one adds and removes."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from confluent_kafka import KafkaException

from cutwater.consumers.commit_feed import CommitFeed
from cutwater.consumers.forks import in_one_process
from cutwater.consumers.part_view import Difference, PartView
from cutwater.consumers.parts import ChecksumMismatch
from cutwater.consumers.resets import ResetGuard
from cutwater.consumers.tables import objects, table_of
from cutwater.errors import Overtaken
from cutwater.kafka.cluster import Cluster, timed_out
from cutwater.kafka.reader import OffsetOutOfRange, Reader
from cutwater.kafka.retries import Backoff, is_outage
from cutwater.schemas.record_batch import Records
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.topics import Topics


class Edge(NamedTuple):
    """An edge on a part. `props` is JSON text, as it was sent."""

    src: str
    dst: str
    label: str | None
    props: str | None
    part: int


@dataclass(frozen=True)
class Update:
    """Remove `removed` and then add `added`, and the parts are those of this commit.

    An edge that moved, or whose props changed, is in both. `partial` marks a large batch that continues in a
    later commit. `k` is the number of parts, which a resize changes.
    """

    commit: int
    partial: bool
    removed: list[Edge]
    added: list[Edge]
    k: int


@in_one_process
def follow(
    name: str,
    bootstrap: str,
    settings: Mapping[str, str] | None = None,
    *,
    parts: Iterable[int] | None = None,
    timeout: float | None = None,
) -> Iterator[Update]:
    """The newest complete commit as one update that adds every edge, and then each commit after it.

    It ends after `timeout` seconds with no commit, if that is given, and otherwise waits out any outage. A
    reader that compaction overtakes gets one update that skips to the newest commit. A reset of the graph
    raises CutwaterError. `settings` are librdkafka's.
    """
    topics, cluster = Topics(name), Cluster(bootstrap, settings or {})
    wanted, backoff = None if parts is None else set(parts), Backoff()
    shown: PartView | None = None
    with cluster.connected(), (guard := ResetGuard(cluster, topics)).explaining():
        while True:
            try:
                with Reader.open(cluster, topics) as reader:
                    view = PartView(reader, wanted)
                guard.check()
                if shown and view.position.commit_set.number < (number := shown.position.commit_set.number):
                    raise timed_out(f"{topics.commits} has no complete commit after {number}")
                yield _update(view.position.commit_set, view.since(shown))
                shown = view
                for step in CommitFeed(cluster, view.position, wanted, is_counted=False).steps(timeout):
                    yield _update(step.position.commit_set, view.advance(step))
                    backoff.reset()
                return
            except (ChecksumMismatch, KafkaException, OffsetOutOfRange, Overtaken) as failure:
                if not shown or (timeout is not None and is_outage(failure)):
                    raise
                guard.check()
                backoff.wait(failure, "Reading the parts again.")


def _update(commit_set: CommitSet, difference: Difference) -> Update:
    removed, added = (_edges(parts) for parts in difference)
    return Update(commit_set.number, commit_set.partial, removed, added, commit_set.settings.k)


def _edges(parts: Mapping[int, Records]) -> list[Edge]:
    """Decode the records as edges. A part's edges share one string for each id, and for each label."""
    edges: list[Edge] = []
    for part, records in parts.items():
        if records.size:
            *named, props = table_of(records).columns
            column = pa.chunked_array([chunk for each in named for chunk in each.chunks])
            codes = column.dictionary_encode(null_encoding="encode")
            names = objects(codes.chunk(0).dictionary)
            numbers = np.concatenate([np.from_dlpack(each.indices) for each in codes.chunks]).reshape(3, -1)
            rows = zip(*names[numbers].tolist(), props.to_pylist(), itertools.repeat(part))
            edges += map(tuple.__new__, itertools.repeat(Edge), rows)  # as `Edge._make`, with no Python frame
    return edges
