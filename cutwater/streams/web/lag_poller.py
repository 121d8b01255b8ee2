"""Polls Kafka for the web server: the input's end offsets, the newest rejects, and other workers' commits."""

import logging
import threading
import time
from typing import Self

from confluent_kafka import KafkaException

from cutwater.errors import CutwaterError
from cutwater.kafka.graphs import newest_rejects
from cutwater.kafka.reader import Reader
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.commits import Commit, Offsets
from cutwater.schemas.status import Rejected, Status, status_of
from cutwater.streams.config import WorkerConfig
from cutwater.streams.monitor import Monitor

log = logging.getLogger(__name__)

KEPT_REJECTS = 50
_PERIOD_SECONDS = 0.5
_STALE_SECONDS = 5.0
_LEAVING_SECONDS = 1.0


class LagPoller:
    """Reads on a thread and a client of its own, so that the lag is right even when the agent is stuck."""

    def __init__(self, config: WorkerConfig, monitor: Monitor) -> None:
        self.rejects: list[Rejected] = []
        self._config, self._monitor = config, monitor
        self._rejected = self._read_to = 0
        self._commits: dict[int, Commit] = {}
        self._ends: Offsets | None = None
        self._answered_at = time.monotonic()
        self._leaving = threading.Event()
        self._thread = threading.Thread(target=self._run, name="lag-poller", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving.set()
        self._thread.join(_LEAVING_SECONDS)  # a call to a broker that is down must not hold up the exit

    @property
    def kafka_answers(self) -> bool:
        return time.monotonic() - self._answered_at < _STALE_SECONDS

    @property
    def status(self) -> Status | None:
        """The graph's status, or None until a complete commit is known."""
        commit_set, ends = self._monitor.commit_set, self._ends if self.kafka_answers else None
        return status_of(self._config.topics.name, commit_set, ends) if commit_set else None

    def _run(self) -> None:
        with Reader.open(self._config.cluster, self._config.topics) as reader:
            while not self._leaving.is_set():
                try:
                    self._poll(reader)
                except (KafkaException, CutwaterError) as failure:  # the agent meets it too, and says so
                    log.debug("Cannot read the topics for the page: %s", failure)
                self._leaving.wait(_PERIOD_SECONDS)

    def _read_commits(self, reader: Reader) -> None:
        """Read the commits since the last poll, and no older ones: a backlog can make thousands of partial
        ones.
        """
        end = reader.watermarks(reader.topics.commits, 0)[1]
        self._commits |= reader.newest_commits(complete=True, start=self._read_to, end=end)
        self._read_to = end
        if len(self._commits) == self._config.shards:
            self._monitor.learn(CommitSet([self._commits[shard] for shard in range(self._config.shards)]))

    def _poll(self, reader: Reader) -> None:
        _, self._ends = reader.input_watermarks()
        self._answered_at = time.monotonic()
        if self._monitor.only_shard is None:
            self._read_commits(reader)
        commit_set = self._monitor.commit_set
        if commit_set and commit_set.rejected != self._rejected:
            # The commit's marker may not have reached this topic yet. Then the next poll finds the rest.
            rejects = newest_rejects(reader, KEPT_REJECTS)
            if rejects == self.rejects:
                self._rejected = commit_set.rejected
            self.rejects = rejects
