"""Reads the other shards' commits in order, each with the replica deltas that it wrote."""

from collections import defaultdict, deque
from collections.abc import Iterable
from contextlib import ExitStack, closing

from cutwater.errors import CutwaterError
from cutwater.kafka.reader import PartitionConsumer, Reader, Record, commit_in, location_of
from cutwater.schemas.records.commits import Commit, Exchange
from cutwater.schemas.records.replica_deltas import DeltaRecord, ReplicaDeltas
from cutwater.schemas.topics import Topics

_FETCHED_RECORDS = 256
_TUNING = {"queued.max.messages.kbytes": 8 << 10}


class MissingDeltas(CutwaterError):
    """Compaction removed deltas before they were read. A restarted shard needs only the newest generation."""


def deltas_at(reader: Reader, commit: Commit) -> list[ReplicaDeltas]:
    """Read the deltas that add up to a shard's replicas at this commit."""
    state = _exchange(commit)
    chunks = reader.read_range(reader.topics.replicas, commit.shard, state.first_offset, state.offset)
    return _decode(reader.topics, commit, (record for chunk in chunks for record in chunk), None)


class DeltaReader:
    """Starts with the other shards' replicas at their newest commits, and follows them from there.

    `poll` may run on one thread while another takes the `updates`.
    """

    def __init__(self, reader: Reader, last: Commit, stack: ExitStack) -> None:
        self._topics, end = reader.topics, reader.watermarks(reader.topics.commits, 0)[1]
        self.commits = {at: each for at, each in reader.newest_commits(end=end).items() if at != last.shard}
        """The newest commit of each other shard that has been put in `updates`."""
        self.updates = deque((commit, deltas_at(reader, commit)) for commit in self.commits.values())
        """The commits that the engine has yet to hear of, each with its deltas."""
        self._read_to = {shard: 0 for shard in range(last.settings.shards) if shard != last.shard}
        self._read_to |= {shard: _exchange(commit).offset for shard, commit in self.commits.items()}
        self._consumer = stack.enter_context(
            closing(PartitionConsumer(reader.cluster, self._topics, _TUNING))
        )
        starts = {(self._topics.replicas, shard): offset for shard, offset in self._read_to.items()}
        self._consumer.assign({(self._topics.commits, 0): end, **starts})
        self._waiting: deque[Commit] = deque()
        self._records: defaultdict[int, deque[Record]] = defaultdict(deque)

    def poll(self, seconds: float) -> None:
        for record in self._consumer.fetch(_FETCHED_RECORDS, seconds):
            if record.topic() == self._topics.replicas:
                self._records[record.partition()].append(record)
                self._read_to[record.partition()] = record.offset() + 1
            elif (commit := commit_in(record)) and commit.shard in self._read_to:
                self._waiting.append(commit)
        while self._waiting and self._read_to[self._waiting[0].shard] >= _exchange(self._waiting[0]).offset:
            self._deliver(self._waiting.popleft())

    def _deliver(self, commit: Commit) -> None:
        waiting, records = self._records[commit.shard], []
        while waiting and waiting[0].offset() < _exchange(commit).offset:
            records.append(waiting.popleft())
        before = self.commits.get(commit.shard)
        since = _exchange(before).serial if before else 0
        self.updates.append((commit, _decode(self._topics, commit, records, since)))
        self.commits[commit.shard] = commit


def _decode(
    topics: Topics, commit: Commit, records: Iterable[Record], since: int | None
) -> list[ReplicaDeltas]:
    """Decode the deltas from serial number `since` on, or else from the generation's snapshot.

    Of two records with one serial number the later counts: the other is an orphan (see `commit.repair`).
    """
    state = _exchange(commit)
    decoded = (DeltaRecord.decode(record.value(), location_of(record)) for record in records)
    found = {record.serial: record for record in decoded}
    wanted = range(state.first_serial if since is None else since, state.serial)
    if not all(map(found.__contains__, wanted)):
        raise MissingDeltas(
            f"{topics.replicas} lacks records of shard {commit.shard}'s commit {commit.number}. "
            f"If this happens again, something else has deleted them. {topics.lost_output_advice}"
        )
    return [found[serial].deltas() for serial in wanted if since is None or not found[serial].snapshot]


def _exchange(commit: Commit) -> Exchange:
    assert commit.exchange  # every commit of a sharded graph has one
    return commit.exchange
