"""A shard's side of the exchange by which all the shards make one plan. `plan_records` has the records.

It runs on the engine thread, a bounded step at a time, and events go on meanwhile. The records have a
consumer of their own, as that of the routed chunks can be far behind the routers.
"""

import logging
import math
import secrets
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain

import psutil

from cutwater.kafka.reader import PartitionConsumer, Reader, location_of
from cutwater.partitioners.cg_dgp.plus import CgDgpPlus
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.planning.background import Background
from cutwater.partitioners.planning.joint import BYTES_PER_EDGE, edges_to_send, joint_plan
from cutwater.partitioners.planning.planner import Goal
from cutwater.schemas.records.plan_records import KEY, Kind, PlanRecord, answer_columns, edge_columns
from cutwater.schemas.records.replica_deltas import ReplicaDeltas, concatenate_deltas
from cutwater.streams.config import WorkerConfig
from cutwater.streams.sharded.reorder_buffer import TIMEOUT_SECONDS
from cutwater.streams.sharded.router import RoutedWriter

log = logging.getLogger(__name__)

_REPEAT_SECONDS = 1.0
_RECORDS_PER_STEP = 16
_RULES, _TUNING = {"auto.offset.reset": "latest"}, {"queued.max.messages.kbytes": 16 << 10}
_FREE_SHARE = 0.5
"""A joint plan may take this share of the machine's free memory, if the worker's own limit allows."""


class _PlanSeries:
    """The records that have come of one series."""

    def __init__(self) -> None:
        self.records: list[PlanRecord] = []
        self.is_whole = False

    def add(self, record: PlanRecord) -> None:
        """A restarted sender begins again at index 0. After a gap, the series is never whole."""
        if not self.is_whole:
            self.records = self.records if record.index else []
            if record.index == len(self.records):
                self.records += [record] * bool(record.columns)
                self.is_whole = not record.columns


class _Round:
    """The first shard's plan under way."""

    def __init__(self, goal: Goal, budget: float, share: float, shards: int, is_backlog: bool) -> None:
        self.goal, self.budget, self.share, self.is_backlog = goal, budget, share, is_backlog
        self.plan, self.edges = secrets.randbits(62), [_PlanSeries() for _ in range(shards)]
        self.planning: Background[ReplicaDeltas | None] | None = None
        self.requested_at, self.heard_at = -math.inf, time.monotonic()


class JointPlans:
    """The scheduler calls `fetch` on its own thread, and other threads read the properties."""

    def __init__(self, config: WorkerConfig, reader: Reader, shard: int, stack: ExitStack) -> None:
        self._config, self._shard, self._inbox = config, shard, deque[PlanRecord]()
        self._consumer = PartitionConsumer(config.cluster, config.topics, _TUNING, _RULES)
        stack.callback(self._consumer.close)
        self._consumer.assign(
            {(config.topics.routed, shard): reader.watermarks(config.topics.routed, shard)[1]}
        )
        self._writer = RoutedWriter(config, config.raise_if_stopped)
        stack.callback(self._writer.close)
        self.has_backlog = False
        self._round: _Round | None = None
        self._outbox: deque[Iterator[tuple[int, PlanRecord]]] = deque()
        self._request: PlanRecord | None = None  # one that it has yet to send edges for
        self._asked: tuple[int, object] | None = None
        """The plan that it was last asked for, and the partitioner that it then had."""
        self._answer, self._heard_at = _PlanSeries(), -math.inf

    @property
    def is_busy(self) -> bool:
        """Whether a plan may yet come. If a shard stopped before it, the others' moves would do harm."""
        return (
            bool(self._round or self._outbox or self._inbox)
            or time.monotonic() - self._heard_at < TIMEOUT_SECONDS
        )

    @property
    def has_work(self) -> bool:
        own = self._round
        is_due = own and (own.planning or time.monotonic() - own.requested_at > _REPEAT_SECONDS)
        return bool(self._inbox or self._outbox or is_due)

    def fetch(self, seconds: float) -> None:
        """Fetch all the records that have come, or wait so long for one."""
        while records := self._consumer.fetch(_RECORDS_PER_STEP, seconds):
            self._inbox += (
                PlanRecord.decode(each.value(), location_of(each)) for each in records if each.key() == KEY
            )
            seconds = 0

    def begin_if_due(self, engine: Engine, is_idle: bool) -> None:
        planner, budget = engine.partitioner, engine.totals.budget
        if self._shard or self.is_busy or not isinstance(planner, CgDgpPlus):
            return
        if goal := planner.due_goal(budget, is_idle):
            if self._affordable_share(engine) == 1:
                self._round = _Round(goal, budget * self._config.shards, 1.0, self._config.shards, False)
            else:
                planner.skip_for_memory(BYTES_PER_EDGE * engine.graph.edge_count * self._config.shards)

    def begin_backlog(self, engine: Engine) -> None:
        """On the first shard, begin to plan a staged backlog, or as much of it as there is memory for."""
        if not self._shard and isinstance(planner := engine.partitioner, CgDgpPlus):
            self._round = _Round(
                planner.backlog_goal, math.inf, self._affordable_share(engine), self._config.shards, True
            )

    def abandon(self) -> None:
        if own := self._round:
            self._send_answer(own, None)

    def step(self, engine: Engine, events: int | None = None) -> ReplicaDeltas | None:
        """Read and send some records, and advance a plan as so many `events` do. Returns a plan that came."""
        planned = None
        while self._inbox:
            planned = self._receive(engine, self._inbox.popleft()) or planned
        if (request := self._request) and not engine.partitioner.is_migrating:  # half a plan would mislead
            self._request, columns = None, edge_columns(edges_to_send(engine.graph, request.share))
            self._outbox.append(self._series("edges", request.plan, columns, [0]))
        if self._round and isinstance(planner := engine.partitioner, CgDgpPlus):
            self._lead(engine, self._round, planner.work_for(events and events * self._config.shards))
        else:
            self.abandon()
        for _ in range(_RECORDS_PER_STEP * bool(self._outbox)):
            if (sent := next(self._outbox[0], None)) is None:
                self._outbox.popleft()
                break
            self._writer.send(sent[0], sent[1].encode(), KEY)
        return planned

    def _affordable_share(self, engine: Engine) -> float:
        free = min(self._config.memory.spare_bytes, _FREE_SHARE * psutil.virtual_memory().available)
        needed = BYTES_PER_EDGE * engine.graph.edges.slots.taken * self._config.shards
        return min(max(free, 0) / max(needed, 1), 1.0)

    def _receive(self, engine: Engine, record: PlanRecord) -> ReplicaDeltas | None:
        is_known = self._asked is not None and self._asked[0] == record.plan
        if record.kind == "edges":
            if (own := self._round) and own.plan == record.plan and not own.planning:
                own.edges[record.shard].add(record)
                own.heard_at = time.monotonic()
        elif record.kind == "request":
            if record.backlog != self.has_backlog:
                return None
            self._heard_at = time.monotonic()
            if not is_known:
                self._asked, self._answer = (record.plan, engine.partitioner), _PlanSeries()
                self._request = record
        elif is_known and not self._answer.is_whole:
            self._request = None
            self._answer.add(record)
            self._heard_at = -math.inf if self._answer.is_whole else time.monotonic()
            if self._answer.is_whole and self._asked and self._asked[1] is engine.partitioner:
                records, self._answer.records = self._answer.records, []
                return concatenate_deltas([each.deltas() for each in records]) if records else None
        return None

    def _lead(self, engine: Engine, own: _Round, work: int) -> None:
        now = time.monotonic()
        if now - own.requested_at > _REPEAT_SECONDS:
            own.requested_at = now
            request = PlanRecord(
                kind="request", plan=own.plan, shard=0, share=own.share, backlog=own.is_backlog, columns={}
            ).encode()
            for shard in range(self._config.shards):
                self._writer.send(shard, request, KEY)
        if not own.planning and all(each.is_whole for each in own.edges):
            batches = [each.records.pop().edges() for each in own.edges for _ in range(len(each.records))]
            if all((each.part < engine.settings.k).all() for each in batches):  # or a resize has begun
                own.planning = Background(joint_plan(batches, engine.settings, own.goal, own.budget))
                return
            self._send_answer(own, None)
        elif own.planning and own.planning.wait_for(work):
            self._send_answer(own, planned := own.planning.result())
            if not planned:
                engine.partitioner.follow(None)
        elif not (own.planning or own.is_backlog) and now - own.heard_at > TIMEOUT_SECONDS:
            log.info("Making no plan this time, as a shard has not sent its edges.")
            engine.partitioner.follow(None)
            self._send_answer(own, None)

    def _send_answer(self, own: _Round, planned: ReplicaDeltas | None) -> None:
        self._round = None
        self._outbox.append(
            self._series("answer", own.plan, answer_columns(planned), range(self._config.shards))
        )

    def _series(
        self, kind: Kind, plan: int, columns: Iterator[dict[str, memoryview]], shards: Sequence[int]
    ) -> Iterator[tuple[int, PlanRecord]]:
        for index, own in enumerate(chain(columns, [{}])):
            record = PlanRecord(kind=kind, plan=plan, shard=self._shard, index=index, columns=own)
            yield from ((shard, record) for shard in shards)
