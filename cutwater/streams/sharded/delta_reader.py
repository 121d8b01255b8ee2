"""Reads the other shards' commits in order, each with the replica deltas that it wrote."""

from collections import defaultdict, deque
from collections.abc import Iterable
from contextlib import ExitStack, closing
from typing import NamedTuple

from confluent_kafka import TopicPartition

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import Consumer
from cutwater.kafka.reader import Reader, Record, commit_in, fetch, location_of
from cutwater.schemas.records.commits import Commit, Exchange
from cutwater.schemas.records.replica_deltas import DeltaRecord, ReplicaDeltas
from cutwater.schemas.topics import Topics

_FETCHED_RECORDS = 256
_TUNING = {"queued.max.messages.kbytes": 8 << 10}


class MissingDeltas(CutwaterError):
    """Compaction removed deltas before they were read. A restarted shard needs only the newest generation."""


class PeerUpdate(NamedTuple):
    commit: Commit
    deltas: list[ReplicaDeltas]


def deltas_at(reader: Reader, commit: Commit) -> list[ReplicaDeltas]:
    """Read the deltas that add up to a shard's replicas at this commit."""
    state = _exchange(commit)
    chunks = reader.read_range(reader.topics.replicas, commit.shard, state.first_offset, state.offset)
    return _decode(reader.topics, commit, (record for chunk in chunks for record in chunk), None)


def open_delta_reader(reader: Reader, last: Commit, stack: ExitStack) -> "DeltaReader":
    """Read the other shards' replicas at their newest commits, and follow them from there."""
    topics, end = reader.topics, reader.watermarks(reader.topics.commits, 0)[1]
    newest = {shard: each for shard, each in reader.newest_commits(end=end).items() if shard != last.shard}
    updates = [PeerUpdate(commit, deltas_at(reader, commit)) for commit in newest.values()]
    offsets = {shard: 0 for shard in range(last.settings.shards) if shard != last.shard}
    offsets |= {shard: _exchange(commit).offset for shard, commit in newest.items()}
    consumer = stack.enter_context(closing(reader.cluster.consumer(topics.group, tuning=_TUNING)))
    partitions = [TopicPartition(topics.replicas, *each) for each in offsets.items()]
    consumer.assign([TopicPartition(topics.commits, 0, end), *partitions])
    return DeltaReader(consumer, topics, offsets, updates)


class DeltaReader:
    """`poll` may run on one thread while another takes the `updates`."""

    def __init__(
        self, consumer: Consumer, topics: Topics, offsets: dict[int, int], updates: list[PeerUpdate]
    ) -> None:
        self._consumer, self._topics, self._read_to, self.updates = consumer, topics, offsets, deque(updates)
        self.commits = {commit.shard: commit for commit, _ in updates}
        """The newest commit of each other shard that has been put in `updates`."""
        self._waiting: deque[Commit] = deque()
        self._records: defaultdict[int, deque[Record]] = defaultdict(deque)

    def poll(self, seconds: float) -> None:
        for record in fetch(self._consumer, _FETCHED_RECORDS, seconds)[0]:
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
        self.updates.append(PeerUpdate(commit, _decode(self._topics, commit, records, since)))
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
