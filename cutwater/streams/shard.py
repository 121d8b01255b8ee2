"""A shard while this worker owns it: the engine, and the steps that lead from one commit to the next.

Every method runs on the engine's thread, one at a time. After any failure the shard is thrown away.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from msgspec.structs import replace

from cutwater.partitioners.engine import Engine
from cutwater.schemas.changes import no_changes
from cutwater.schemas.commits import Commit, Exchange, Offsets, Part, Reject, Target, padded
from cutwater.schemas.events import EventBatch, rebatch
from cutwater.schemas.limits import BATCH_BYTES
from cutwater.schemas.reader import Reader
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE, Settings
from cutwater.state.store import Store
from cutwater.streams import topics
from cutwater.streams.input import Batch, Input, Source, decode
from cutwater.streams.job import Job, changed_flags, settings_on_kafka, with_settings
from cutwater.streams.mending import mending_records, mending_vertices, stray_keys
from cutwater.streams.publisher import Publisher, target_of
from cutwater.streams.recovery import Follower
from cutwater.streams.tasks import Tasks
from cutwater.streams.transaction import Committer, Output
from cutwater.streams.vertex_topic import VertexTopic, open_vertex_topic
from cutwater.streams.watch import Watch

log = logging.getLogger(__name__)

_HELD_REJECTS = 10_000
"""A backlog's rejects are written whenever so many have gathered, or a batch's worth of bytes."""


class Shard:
    """The only one of its graph. `sharded.shard` adds what one of several does."""

    def __init__(
        self, job: Job, reader: Reader, store: Store, watch: Watch, follower: Follower, held: ExitStack
    ) -> None:
        """Fence the earlier owner, and recover what it committed. `held` gets whatever must be closed."""
        self._job, self._reader, self._store, self._watch, self._held = job, reader, store, watch, held
        self.number = follower.shard
        committer = Committer(job, self.number, store, watch)
        committer.fence()
        newest, settings = self._stored()
        watch.admit(settings.k, newest)
        starts, self.input_ends = reader.input_bounds()
        strays = stray_keys(reader, newest) if newest else {}
        self._unstored_flags = changed_flags(newest.settings, settings) if newest else []
        if newest:
            last = with_settings(newest, settings)
            self.engine = follower.take(last)
            log.info("Resumed at %s, with %s edges.", last.title, f"{last.edges:,}")
        else:
            last, self.engine = self._create(settings, starts), Engine(settings)
        vertices = self._open_vertices(last)
        committer.find_topics()
        last = replace(last, input_id=watch.input_id)
        if strays:
            records = mending_records(strays, self.engine, store)
            output = Output(
                records, [], no_changes(), [], mending_vertices(reader, last) if vertices else None
            )
            last = committer.commit(replace(last, number=last.number + 1), output)
        self.publisher = Publisher(committer, store, last, job.request.batch_size, vertices)
        held.callback(self.publisher.close)
        self.tasks = Tasks(self, reader)
        held.callback(self.tasks.close)
        self.can_improve = True
        self.recovered_at = time.monotonic()

    def _stored(self) -> tuple[Commit | None, Settings]:
        newest = self._reader.newest_commit(self.number)
        return newest, settings_on_kafka(self._job.request, newest, self._job.shards)

    def _create(self, settings: Settings, starts: Offsets) -> Commit:
        """Make the part topics, and return what stands for the commit before the first."""
        topics.create_parts(self._job.cluster, self._reader, settings, self.number)
        self._watch.admit(settings.k, None)
        self._store.clear(self._watch.origin())
        shared: dict[str, Any] = (
            {"exchange": Exchange(heard=(-1,) * settings.shards)} if settings.shards > 1 else {}
        )
        parts = (Part(),) * settings.k
        return Commit(
            shard=self.number, number=-1, settings=settings, input_offsets=starts, parts=parts, **shared
        )

    def _open_vertices(self, last: Commit) -> VertexTopic | None:
        return open_vertex_topic(self._job, self._reader, self._store, last, self.engine)

    def begin(self) -> None:
        """Do what must come before the live events."""
        last, vertices = self.publisher.committed, self.publisher.vertices
        flags, self._unstored_flags = self._unstored_flags, []
        if flags:
            log.info("Changing %s.", ", and ".join(flags))
        has_vertices_to_write = bool(last.vertex_topic) != bool(vertices) or (vertices and vertices.is_behind)
        if last.target:
            self._work_through(last.target)
        elif backlog := self._backlog():
            self._work_through(self.publisher.announce(backlog, []))
        elif last.number < 0 or flags or has_vertices_to_write:
            # This commit stores the settings. A first one also shows readers an empty graph.
            self.engine.settle()
            self.commit()
        self.publisher.wait()

    def source(self) -> Source:
        """The events after those that `begin` has seen to."""
        offsets = padded(self.publisher.committed.input_offsets, len(self.input_ends))
        return self._held.enter_context(Input(self._job, offsets))

    def handle(self, batch: Batch) -> None:
        self._stage(batch.events)
        self.engine.disown(batch.borrowed)
        self.engine.settle()
        self._publish(target_of(batch.offsets), batch.rejects)
        self.can_improve = True
        if self._store.wants_checkpoint:
            self.checkpoint()

    def improve(self) -> None:
        """One bounded step of idle work."""
        self.publisher.wait()
        self.can_improve = self.engine.improve()
        self.commit(always=False)

    @property
    def has_chores(self) -> bool:
        """Whether `tend` has anything to do. Any thread may ask."""
        return self.tasks.can_go_on({})

    def tend(self) -> None:
        """One bounded step of the work that no event brings."""
        self.tasks.go_on({})

    def commit(self, **fields: Any) -> None:
        """Publish what the engine has done with no new event. `Publisher.publish` takes the fields."""
        self._publish(target_of(self.publisher.wait().input_offsets), [], **fields)
        if self._store.wants_checkpoint:
            self.checkpoint()

    def switch(self, settings: Settings, **fields: Any) -> None:
        """Go on with another k or algorithm, in a commit that has no changes."""
        last = self.publisher.wait()
        parts = topics.widened_parts(self._job.cluster, self._reader, last, settings.k)[: settings.k]
        self._watch.admit(settings.k, last)
        self.publisher.find_topics()
        self.engine.switch(settings)
        self.commit(settings=settings, parts=parts, **fields)
        self.publisher.wait()
        if self.publisher.vertices:
            self.publisher.vertices.masters.switch(settings)
        if settings.k < last.settings.k:  # a checkpoint with parts that are gone cannot be caught up
            self.checkpoint()
        self.can_improve = True

    def checkpoint(self) -> None:
        arrays = self.engine.snapshot()  # copied while the commit that it belongs to is in flight
        if self.publisher.vertices:
            arrays |= self.publisher.vertices.snapshot()
        self._store.checkpoint(self.publisher.wait(), arrays)

    def finish(self) -> None:
        """See the last commit through to its readers, and leave a checkpoint for a quick restart."""
        self.publisher.await_markers()
        if self._store.has_journal:
            self.checkpoint()
        self._store.await_checkpoint()

    def _backlog(self) -> Target | None:
        last = self.publisher.committed
        is_first = (
            last.totals.events == 0 and sum(self.input_ends) > sum(last.input_offsets) and not last.task
        )
        is_wanted = self.engine.wants_backlog and not self._job.request.live
        return target_of(self.input_ends, backlog=True) if is_first and is_wanted else None

    def _work_through(self, target: Target) -> None:
        """Take the input up to the target as one piece of work, some of which may be published already.

        Applying events again does no harm: an edge ends as the last event on it says, whatever it was before.
        """
        last, published = self.publisher.wait(), self.engine
        if target.backlog:  # its passes must start from an empty graph
            self.engine = Engine(last.settings)
            self.engine.totals = last.totals
        rejects: list[Reject] = []
        for events in rebatch(self._read(last, target, rejects), DEFAULT_BATCH_SIZE):
            self._stage(events)
        if target.backlog:
            self._settle_backlog()
            for changes in published.assignment():
                self.engine.inherit(changes)
        else:
            self.engine.settle()
        del published
        with self._job.progress("Publishing", total := self.engine.pending, "edges") as report:
            target = self.publisher.wait().target or target
            self._publish(target, rejects, on_commit=lambda left: report(total - left))
        self.checkpoint()

    def _settle_backlog(self) -> None:
        self.engine.settle(backlog=True)

    def _read(self, last: Commit, target: Target, rejects: list[Reject]) -> Iterator[EventBatch]:
        """The events up to the target. The rejects that are yet to be written gather in `rejects`."""
        starts, ends = padded(last.input_offsets, len(target.input_offsets)), target.input_offsets
        with self._job.progress("Reading", sum(ends) - sum(starts), "events") as report:
            for batch in self._batches(starts, ends):
                self._job.heed_stop()
                rejects += [
                    each for each in batch.rejects if each.offset >= target.rejected_offsets[each.partition]
                ]
                held_bytes = sum(len(each.value or b"") for each in rejects)
                if len(rejects) >= _HELD_REJECTS or held_bytes > BATCH_BYTES:
                    target = self.publisher.announce(target, rejects.copy())
                    rejects.clear()
                report(sum(batch.offsets) - sum(starts))
                self.engine.disown(batch.borrowed)
                yield batch.events

    def _batches(self, starts: Offsets, ends: Offsets) -> Iterator[Batch]:
        offsets = list(starts)
        for partition, span in enumerate(zip(starts, ends, strict=True)):
            for records in self._reader.span(self._job.topics.events, partition, *span):
                offsets[partition] = records[-1].offset() + 1
                yield Batch(*decode(records), tuple(offsets))

    def _stage(self, events: EventBatch) -> None:
        self.publisher.props.note(events, self.engine.stage(events))

    def _publish(self, target: Target, rejects: list[Reject], **fields: Any) -> None:
        self.publisher.publish(self.engine, target, rejects, **fields)
