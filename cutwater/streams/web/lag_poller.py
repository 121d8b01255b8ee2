"""Polls Kafka for the web server: the input's end offsets, and the newest commits and rejects."""

from cutwater.kafka.graphs import newest_rejects
from cutwater.kafka.reader import Reader
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.commits import Commit
from cutwater.schemas.status import Rejected, Status, status_of
from cutwater.streams.config import WorkerConfig
from cutwater.streams.monitor import Monitor
from cutwater.web.kafka_poller import KafkaPoller

KEPT_REJECTS = 50


class LagPoller(KafkaPoller):
    def __init__(self, config: WorkerConfig, monitor: Monitor) -> None:
        super().__init__(config.cluster, [config.topics.events])
        self._monitor = monitor
        self._newest: CommitSet | None = None
        self.rejects: list[Rejected] = []
        self._config, self._commits = config, dict[int, Commit]()
        self._rejected = self._read_to = 0

    @property
    def commit_set(self) -> CommitSet | None:
        """The newest known complete commits. The owner of a graph's only shard need not wait for a poll."""
        shard, *others = self._monitor.shards
        if shard and not others and not (commit := shard.publisher.committed).partial:
            self._learn(CommitSet([commit]))
        return self._newest

    @property
    def status(self) -> Status | None:
        """The graph's status, or None until a complete commit is known."""
        commit_set, topics = self.commit_set, self._config.topics
        return status_of(topics.name, commit_set, self.ends.get(topics.events)) if commit_set else None

    def _learn(self, commit_set: CommitSet) -> None:
        if self._newest is None or commit_set.number >= self._newest.number:
            self._newest = commit_set

    def _run(self) -> None:
        with Reader.open(self._config.cluster, self._config.topics) as self._reader:
            super()._run()

    def _poll(self) -> None:
        """Read only the commits since the last poll, as a backlog can make thousands of partial ones."""
        super()._poll()
        [end] = self._metadata.ends([(self._config.topics.commits, 0)])
        if end > self._read_to:
            self._commits |= self._reader.newest_commits(complete=True, start=self._read_to, end=end)
            self._read_to = end
        if len(self._commits) == self._config.shards:
            self._learn(CommitSet([self._commits[shard] for shard in range(self._config.shards)]))
        if (commit_set := self.commit_set) and commit_set.rejected != self._rejected:
            # The commit's marker may not have reached this topic yet. Then the next poll finds the rest.
            rejects = newest_rejects(self._reader, KEPT_REJECTS)
            if rejects == self.rejects:
                self._rejected = commit_set.rejected
            self.rejects = rejects
