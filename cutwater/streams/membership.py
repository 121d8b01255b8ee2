"""Learns which shards this worker owns. The consumer group decides, by assigning `NAME.control`'s partitions.

Ownership only says who should write. The fence in `commit.transaction` makes sure that no one else can.
"""

import hashlib
import socket
import threading
from pathlib import Path

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from cutwater.errors import CutwaterError
from cutwater.kafka.reader import Record
from cutwater.streams.config import WorkerConfig

_POLL_SECONDS = 0.05
_TUNING = {"session.timeout.ms": 6000, "heartbeat.interval.ms": 1000}  # 6 s is the brokers' default minimum
# A sticky assignor leaves a shard with its owner when another worker joins.
_RULES = {"partition.assignment.strategy": "cooperative-sticky", "auto.offset.reset": "earliest"}
SETTLING_SECONDS = 1.5
"""Longer than a heartbeat interval, within which a worker learns of a group rebalance."""
_REFUSALS = KafkaError.GROUP_AUTHORIZATION_FAILED, KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError._FATAL


class Membership:
    """The worker's group membership. Its own thread polls, however long the engine works or compiles."""

    def __init__(self, config: WorkerConfig, folder: Path) -> None:
        self.control_end = 0
        """The offset after the newest command on `NAME.control`, for the worker that has the first shard."""
        self._shards: frozenset[int] = frozenset()
        self._is_assigned = False
        self._refusal: KafkaError | None = None
        self._leaving = threading.Event()
        # A static member that was killed gets its shards back at once, with no wait for its session to end.
        identity = hashlib.sha256(f"{socket.gethostname()}:{folder}".encode(errors="replace")).hexdigest()
        self._tuning = {**_TUNING, "group.instance.id": f"cutwater-{identity[:16]}"}
        self._cluster, self._topics = config.cluster, config.topics

    def join(self) -> None:
        self._leaving.clear()
        self._consumer = self._cluster.consumer(self._topics.group, _RULES, self._tuning)
        self._consumer.subscribe([self._topics.control], on_assign=self._on_assign, on_revoke=self._on_revoke)
        self._thread = threading.Thread(target=self._poll, name="membership")
        self._thread.start()

    def leave(self) -> None:
        self._leaving.set()
        self._thread.join()
        self._shards = frozenset()

    def owns(self, shard: int) -> bool:
        if self._refusal:
            raise CutwaterError(
                f"Kafka keeps this worker out of the group {self._topics.group}: {self._refusal.str()}. "
                "Check its ACLs, and that no other worker has the same host name and --state-dir."
            )
        return shard in self._shards

    def may_own(self, shard: int) -> bool:
        """Whether the worker owns the shard, or has had no assignment yet."""
        return not self._is_assigned or self.owns(shard)

    def _on_assign(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._shards |= {each.partition for each in partitions}
        self._is_assigned = True

    def _on_revoke(self, _: Consumer, partitions: list[TopicPartition]) -> None:
        self._shards -= {each.partition for each in partitions}

    def _poll(self) -> None:
        try:
            while not self._leaving.is_set():
                message: Record = self._consumer.poll(_POLL_SECONDS)
                if message is None:
                    continue
                if (error := message.error()) and error.code() in _REFUSALS:
                    raise KafkaException(error)
                if not error and message.partition() == 0:
                    self.control_end = message.offset() + 1
            self._consumer.unsubscribe()  # closing alone would keep a static member in the group
            self._consumer.poll(_POLL_SECONDS)
        except KafkaException as failure:
            self._refusal = failure.args[0]
        finally:
            self._consumer.close()
