"""Tells a reader that its graph was reset, which would otherwise look like silence or like damage."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from confluent_kafka import KafkaException

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.metadata import TopicMetadata
from cutwater.kafka.reader import Reader
from cutwater.schemas.topics import Topics

_CHECK_SECONDS = 1.0
"""How often a waiting reader checks, and how long it waits for the answer."""


class GraphReset(CutwaterError):
    def __init__(self, topics: Topics) -> None:
        super().__init__(
            f"The graph {topics.name} was reset while it was being read. Drop what you have read of it, and "
            "read it again once its agent has made a commit."
        )


class ResetGuard:
    """Watches the id of `NAME.commits`, which a reset deletes first. `graph_id` is by default today's."""

    def __init__(self, cluster: Cluster, topics: Topics, graph_id: str | None = None) -> None:
        self._metadata, self._topics, self._checked_at = TopicMetadata(cluster), topics, time.monotonic()
        self._ids = self._metadata.ids([topics.commits]) if graph_id is None else {topics.commits: graph_id}

    def check(self) -> None:
        """Raise GraphReset if the graph is gone, or is another one of the same name."""
        with suppress(KafkaException):  # an unreachable broker says nothing about the graph
            if self._metadata.changed_among(self._ids, _CHECK_SECONDS):
                raise GraphReset(self._topics) from None
        self._checked_at = time.monotonic()

    def check_if_due(self) -> None:
        if time.monotonic() - self._checked_at > _CHECK_SECONDS:
            self.check()

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Raise GraphReset in place of an error that a reset caused, which might advise resetting again."""
        try:
            yield
        except (CutwaterError, KafkaException) as failure:
            if not isinstance(failure, GraphReset):
                self.check()
            raise


@contextmanager
def guarded_reader(cluster: Cluster, topics: Topics) -> Iterator[Reader]:
    """Open a Reader whose Kafka errors become CutwaterError, or GraphReset if the graph was reset."""
    with (
        cluster.connected(),
        ResetGuard(cluster, topics).explaining(),
        Reader.open(cluster, topics) as reader,
    ):
        yield reader
