"""Learns which shards this worker owns. The consumer group decides, by assigning `NAME.control`'s partitions.

Ownership only says who should write. The fence in `commit.transaction` makes sure that no one else can. So
no commit waits for the group's coordinator: the group's offsets, which serve only lag monitors, follow later.
"""

import hashlib
import logging
import math
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import ACL_ADVICE, REQUEST_SECONDS, Config, Consumer, one_line
from cutwater.kafka.ownership import OFFSET_MARK
from cutwater.kafka.reader import Record
from cutwater.schemas.records.commits import Offsets
from cutwater.streams.config import WorkerConfig

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.05
_SESSION, _INSTANCE = "session.timeout.ms", "group.instance.id"
_SHORT_SESSION = {_SESSION: 6000}  # the brokers' default minimum
SETTLING_SECONDS = 1.5
"""How long an assignment must last. A worker learns of a group rebalance within a shorter heartbeat."""
_OFFSET_SECONDS, _SAME_OFFSET_SECONDS = 0.5, 5.0
"""How often new offsets go to the group, and how often the same ones do, in case they were refused."""
_NOTICE_SECONDS, _CLOSE_SECONDS = 60.0, 5.0
_SHARED_ID_FENCINGS, _SHARED_ID_SECONDS = 3, 15.0
"""So many fencings in so short a time show two workers with one id, who fence at every heartbeat."""

_REFUSALS = {
    KafkaError.GROUP_AUTHORIZATION_FAILED: ACL_ADVICE,
    KafkaError.TOPIC_AUTHORIZATION_FAILED: ACL_ADVICE,
    KafkaError.INVALID_SESSION_TIMEOUT: f"Pass -X {_SESSION}=N, from the brokers' group.min.{_SESSION} to "
    f"their group.max.{_SESSION}.",
    KafkaError.INCONSISTENT_GROUP_PROTOCOL: "Give the other program in that group a group of its own.",
    KafkaError._FATAL: "Check its ACLs, that the cluster has its group.protocol, and that no other worker "
    "has the same host name and --state-dir.",
}


class Membership:
    """The worker's group membership. Its own thread polls, however long the engine works or compiles."""

    def __init__(self, config: WorkerConfig, folder: Path) -> None:
        self.control_end = 0
        """The offset after the newest command on `NAME.control`, for the worker that has the first shard."""
        self.input_offsets: Offsets = ()
        """What the last shard has committed, for the worker that has it to report to the group."""
        self._cluster, self._topics, self._last_shard = config.cluster, config.topics, config.shards - 1
        self._shards: frozenset[int] = frozenset()
        self._lost: frozenset[int] = frozenset()
        self._is_assigned = False
        self._lost_at = self._reported_at = -math.inf
        self._fenced_at = deque([-math.inf], maxlen=_SHARED_ID_FENCINGS)
        self._reported: Offsets = ()
        self._noticed_at: dict[int, float] = {}
        self._refusal: Exception | None = None
        self._consumer: Consumer | None = None  # the callbacks of any earlier one are ignored
        self._leaving = threading.Event()
        self._identity = hashlib.sha256(
            f"{socket.gethostname()}:{folder}".encode(errors="replace")
        ).hexdigest()
        self._session: Config = {} if _SESSION in self._cluster.settings else _SHORT_SESSION

    def join(self) -> None:
        self._leaving.clear()
        self._thread = threading.Thread(target=self._run, name="membership")
        self._thread.start()

    def leave(self) -> None:
        self._leaving.set()
        self._thread.join()
        self._shards = self._lost = frozenset()

    def owns(self, shard: int) -> bool:
        """Whether the group has assigned the shard to this worker. Only then may it fence another."""
        if self._refusal:
            raise self._refusal
        return shard in self._shards

    def keeps(self, shard: int) -> bool:
        """Whether the worker may go on with a shard: it owns it, or its session expired a moment ago.

        When the coordinator's broker dies, the session expires before a new coordinator is elected.
        """
        return self.owns(shard) or (
            shard in self._lost and time.monotonic() - self._lost_at < REQUEST_SECONDS
        )

    def may_own(self, shard: int) -> bool:
        """Whether the worker owns the shard, or has had no assignment yet."""
        return not self._is_assigned or self.owns(shard)

    def _on_assign(self, consumer: object, partitions: list[TopicPartition]) -> None:
        if consumer is self._consumer:
            self._shards |= {each.partition for each in partitions}
            self._lost, self._is_assigned = frozenset(), True

    def _on_revoke(self, consumer: object, partitions: list[TopicPartition]) -> None:
        if consumer is self._consumer:
            self._shards -= {each.partition for each in partitions}
            self.input_offsets = self.input_offsets if self._last_shard in self._shards else ()

    def _on_lost(self, consumer: object, _: object = None) -> None:
        if consumer is self._consumer:
            self._lost_at, self._lost = time.monotonic(), self._lost | self._shards
            self._shards, self.input_offsets = frozenset(), ()

    def _run(self) -> None:
        try:
            while not self._leaving.is_set():
                consumer = self._consumer = self._subscribe()
                try:
                    self._poll(consumer)
                finally:
                    self._on_lost(consumer)
                    self._consumer = None
                    # Closing waits for the coordinator's answers, which a zombie is slow to give.
                    (closing := threading.Thread(target=consumer.close, name="leaving", daemon=True)).start()
                    closing.join(0 if consumer.is_outdated else _CLOSE_SECONDS)
        except Exception as failure:
            self._refusal = failure

    def _subscribe(self) -> Consumer:
        rules, tuning = {"auto.offset.reset": "earliest"}, {}
        # Under the newer protocol the brokers choose all of these, and refuse a static member's successor.
        if self._cluster.settings.get("group.protocol", "").lower() != "consumer":
            # A sticky assignor leaves a shard with its owner when another worker joins. A static member that
            # was killed gets its shards back at once, with no wait for its session to end.
            rules["partition.assignment.strategy"] = "cooperative-sticky"
            instance = f"cutwater-{self._identity[:16]}"
            tuning = {**self._session, "heartbeat.interval.ms": 1000, _INSTANCE: instance}
        consumer = self._cluster.consumer(self._topics.group, rules, tuning)
        consumer.subscribe([self._topics.control], self._on_assign, self._on_revoke, self._on_lost)
        return consumer

    def _poll(self, consumer: Consumer) -> None:
        """Poll until told to leave, or until the worker must join again with a new client."""
        while not self._leaving.is_set():
            if consumer.is_outdated:
                return
            message: Record = consumer.poll(_POLL_SECONDS)
            self._report_offsets(consumer, _OFFSET_SECONDS)
            if message is None:
                continue
            if not (error := message.error()):
                self.control_end = message.offset() + 1 if message.partition() == 0 else self.control_end
            elif error.code() == KafkaError.INVALID_SESSION_TIMEOUT and self._session:
                log.warning(
                    "The brokers refuse a session of 6 seconds, so a dead worker is replaced after 45."
                )
                self._session = {}
                return
            elif error.code() == KafkaError._FATAL and _INSTANCE in error.str() and not self._is_id_shared():
                return
            else:
                self._note_error(error)
        self._report_offsets(consumer, 0)
        consumer.unsubscribe()  # closing alone would keep a static member in the group
        consumer.poll(_POLL_SECONDS)

    def _is_id_shared(self) -> bool:
        """Note that the group fenced this static member, and say whether another worker must have its id.

        Once, it may be a late request of its own from a session that has ended.
        """
        self._fenced_at.append(time.monotonic())
        return self._fenced_at[-1] - self._fenced_at[0] < _SHARED_ID_SECONDS

    def _note_error(self, error: KafkaError) -> None:
        group, now = self._topics.group, time.monotonic()
        if advice := _REFUSALS.get(error.code()):
            raise CutwaterError(
                f"Kafka keeps this worker out of the group {group}: {one_line(error)}. {advice}"
            )
        if now - self._noticed_at.get(error.code(), -math.inf) > _NOTICE_SECONDS:
            self._noticed_at[error.code()] = now
            log.warning("The consumer group %s: %s.", group, one_line(error))

    def _report_offsets(self, consumer: Consumer, period: float) -> None:
        offsets, now = self.input_offsets, time.monotonic()
        is_due = now - self._reported_at > (period if offsets != self._reported else _SAME_OFFSET_SECONDS)
        if offsets and is_due and self._last_shard in self._shards:
            self._reported, self._reported_at = offsets, now
            marked = [TopicPartition(self._topics.events, *each, OFFSET_MARK) for each in enumerate(offsets)]
            with suppress(KafkaException):
                consumer.commit(offsets=marked)
