"""Polls the end offsets of the topics that a process reads. They give its lag, and show that Kafka is up."""

import logging
import threading
import time
from collections.abc import Iterable
from typing import Self

from confluent_kafka import KafkaException

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.metadata import TopicMetadata
from cutwater.schemas.records.commits import Offsets

log = logging.getLogger(__name__)

_PERIOD_SECONDS, _SILENCE_SECONDS, _LEAVING_SECONDS = 0.5, 5.0, 1.0


class KafkaPoller:
    """Polls on a thread and a client of its own, so that the lag is right even when the reader is stuck."""

    def __init__(self, cluster: Cluster, topics: Iterable[str]) -> None:
        self._metadata, self._topics = TopicMetadata(cluster), list(topics)
        self._ends: dict[str, Offsets] = {}
        self._answered_at, self._leaving = time.monotonic(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="kafka-poller", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving.set()
        self._thread.join(_LEAVING_SECONDS)  # a call to a broker that is down must not hold up the exit

    @property
    def kafka_answers(self) -> bool:
        return time.monotonic() - self._answered_at < _SILENCE_SECONDS

    @property
    def ends(self) -> dict[str, Offsets]:
        """Each topic's end offsets. There are none before the first poll, or while Kafka is silent."""
        return self._ends if self.kafka_answers else {}

    def _run(self) -> None:
        while not self._leaving.is_set():
            try:
                self._poll()
            except (KafkaException, CutwaterError) as failure:  # the reader meets it too, and says so
                log.debug("Cannot read the topics for the web server: %s", failure)
            self._leaving.wait(_PERIOD_SECONDS)

    def _poll(self) -> None:
        self._ends = {topic: self._metadata.ends_of(topic, _SILENCE_SECONDS) for topic in self._topics}
        self._answered_at = time.monotonic()
