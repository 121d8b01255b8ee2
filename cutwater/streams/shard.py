"""The state of a shard that this worker owns: its engine, its RocksDB store and its publisher."""

from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from cutwater.jit import Array
from cutwater.kafka.provisioning import add_parts
from cutwater.kafka.reader import Reader
from cutwater.partitioners.engine import Engine
from cutwater.schemas.events import EventBatch
from cutwater.schemas.records.commits import Offsets, padded
from cutwater.schemas.settings import Settings
from cutwater.state.replica_deltas import pending_deltas
from cutwater.state.rocksdb.store import Store
from cutwater.state.snapshot import prefaulted_columns
from cutwater.streams.commit.publisher import Amendment, Publisher, target_of
from cutwater.streams.config import WorkerConfig
from cutwater.streams.input.batches import Batch
from cutwater.streams.input.order_watch import OrderWatch
from cutwater.streams.input.reading import Input
from cutwater.streams.sharded.paced_source import PacedSource
from cutwater.streams.sharded.sharding import Sharding
from cutwater.streams.topic_guard import TopicGuard


@dataclass(eq=False)
class Shard:
    """A shard that has been taken over. It works on the engine thread, and is discarded after a failure."""

    config: WorkerConfig
    number: int
    engine: Engine
    store: Store
    publisher: Publisher
    sharding: Sharding | None
    """The link to the graph's other shards, or None if it has no other."""
    reader: Reader
    guard: TopicGuard
    input_ends: Offsets
    """The end offsets of the input at the takeover."""
    needs_commit: bool
    """Whether this run has changed stored settings, or skipped a gap, which a commit must record."""
    order_watch: OrderWatch
    exit_stack: ExitStack
    """Closes the shard's Kafka clients and threads."""
    can_improve: bool = True
    """Whether idle work may still gain something. A change of the graph sets it again."""

    def open_source(self) -> Input | PacedSource:
        """Open the input at the last commit's offsets. Any thread may call this while the agent is idle."""
        last = self.publisher.committed
        if self.sharding:
            batch_size = min(self.config.request.batch_size, self.publisher.limit // 2)
            return PacedSource(self.sharding.buffer, self.sharding.peers, last, batch_size)
        return Input(self.config, padded(last.input_offsets, len(self.input_ends)), self.exit_stack)

    def apply(self, batch: Batch) -> None:
        """Apply a batch's inserts and deletes in the engine, which places and migrates edges."""
        self.stage(batch.events)
        self.note_origin(batch)
        self.engine.partitioner.spare_bytes = self.config.memory.spare_bytes
        self.engine.assign_parts()
        self.can_improve = True

    @property
    def is_migrating(self) -> bool:
        """Whether a plan is half published. That can be worse than none, so --until-idle finishes it."""
        return self.can_improve and self.engine.partitioner.is_migrating

    def plan_jointly(self, events: int | None = None) -> None:
        """Take a step of the shards' joint plan, after a commit of `events`, or else while there are none."""
        if not self.sharding:
            return
        plans, planner = self.sharding.plans, self.engine.partitioner
        if events:
            plans.begin_if_due(self.engine, is_idle=False)
        if planned := plans.step(self.engine, events):
            planner.follow(planned)
            self.can_improve = True

    def stage(self, events: EventBatch) -> None:
        """Give events to the engine, and their props to the publisher."""
        self.publisher.props.note(events, self.engine.stage(events))

    def note_origin(self, batch: Batch) -> None:
        """Note the events' Kafka partitions, where they were routed, and which another shard counts."""
        self.order_watch.note(batch)
        if self.sharding:
            self.sharding.writer.routed_offset = batch.routed_offset
            self.engine.exclude_events(batch.counted_elsewhere)

    def improve(self) -> None:
        """Do one bounded step of idle work, and publish its moves, if any."""
        self.publisher.wait()
        self.engine.partitioner.spare_bytes = self.config.memory.spare_bytes
        if self.sharding and not self.config.until_idle:
            self.sharding.plans.begin_if_due(self.engine, is_idle=True)
        self.can_improve = self.engine.improve()
        self.publish(skip_empty=True)
        self.plan_jointly()

    def publish(
        self, batch: Batch | None = None, amend: Amendment | None = None, *, skip_empty: bool = False
    ) -> None:
        """Publish the engine's changes. The commit covers the batch, or else no new input."""
        offsets = batch.offsets if batch else self.publisher.wait().input_offsets
        rejects = batch.rejects if batch else []
        self.queue_deltas()
        self.publisher.publish(self.engine, target_of(offsets), rejects, amend, skip_empty=skip_empty)

    def reconfigure(self, settings: Settings, **fields: object) -> None:
        """Change k or the algorithm, and these other fields, in a commit that has no changes."""
        last, k = self.publisher.wait(), settings.k
        added = add_parts(self.reader, last, k)
        self.guard.admit(k, last)
        self.publisher.committer.refresh_metadata()
        self.engine.reconfigure(settings)
        self.publish(
            amend=lambda draft: replace(draft, settings=settings, parts=(*draft.parts, *added)[:k], **fields)
        )
        self.publisher.wait()
        if self.publisher.vertices:
            self.publisher.vertices.masters.set_parts(k)
        if k < last.settings.k:  # a checkpoint that has dropped parts cannot be caught up
            self.checkpoint()
        self.can_improve = True

    def checkpoint_if_due(self) -> None:
        """Start a checkpoint if one is due. None starts while a plan is made, as both need much memory."""
        if not self.store.wants_checkpoint or self.config.memory.reached:
            return
        if self.engine.partitioner.is_planning:
            return
        graph = self.engine.graph
        if buffers := self.store.prepare(partial(prefaulted_columns, len(graph.edges.rows), len(graph.rows))):
            self.checkpoint(buffers)

    def checkpoint(self, buffers: list[Array] | None = None) -> None:
        """Copy the engine's arrays, and have the store write them to RocksDB in the background."""
        arrays = self.engine.snapshot(buffers)  # copied while the commit that it belongs to is in flight
        if self.publisher.vertices:
            arrays |= self.publisher.vertices.snapshot()
        self.store.checkpoint(self.publisher.wait(), arrays)

    def flush(self) -> None:
        """Wait until readers see the last commit, and write a checkpoint for a quick restart."""
        self.publisher.wait()
        self.publisher.committer.await_visibility()
        if self.store.journal_bytes and not self.config.memory.reached:
            self.checkpoint()
        self.store.await_checkpoint()

    def queue_deltas(self) -> None:
        if self.sharding:
            self.sharding.queue_deltas(pending_deltas(self.engine.graph))
