"""A shard of several: it hears the others before each step, and tells them of each commit."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any

from msgspec.structs import replace

from cutwater.schemas.commits import Commit, Offsets, Reject, Target, covers
from cutwater.schemas.hints import HintBatch
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE, Settings
from cutwater.state.hints import hints_since, pending_hints
from cutwater.streams.input import Batch, Source
from cutwater.streams.job import settings_on_kafka
from cutwater.streams.publisher import target_of
from cutwater.streams.shard import Shard
from cutwater.streams.sharded.feed import POLL_SECONDS, Feed
from cutwater.streams.sharded.intake import Intake
from cutwater.streams.sharded.peers import Peers, hints_at
from cutwater.streams.sharded.teller import Teller
from cutwater.streams.sharded.vertices import SharedVertexTopic
from cutwater.streams.vertex_topic import VertexTopic, wants_vertex_topic
from cutwater.streams.web.listener import advertised_url

BACKLOG_ROUNDS = 3
"""In the first round the shards place a backlog, one after another. In each later one they all revise it."""
_REFRESH_SECONDS = 0.3
"""What a shard has heard gets a commit of its own once there has been no other for so long."""


class SharedShard(Shard):
    def __init__(self, *arguments: Any) -> None:
        self._vertices: SharedVertexTopic | None = None
        super().__init__(*arguments)
        job, last = self._job, self.publisher.committed
        self._teller = Teller(last, advertised_url(job.listener) if job.listener else None)
        self.publisher.tell = lambda draft: self._teller.records(draft, self.engine.graph)
        self._intake = self._held.enter_context(closing(Intake(job, last, self.input_ends)))
        self._peers = self._held.enter_context(closing(Peers(job, self._reader, self.number)))
        self._heard: dict[int, Commit] = {}
        self._published_at = 0.0
        if last.target or self._vertices:
            self._go_on_from(hints_at(self._reader, last), last.target)

    def _stored(self) -> tuple[Commit | None, Settings]:
        """The first shard settles the settings of a new graph."""
        self._reader.await_commits()
        model = newest = self._reader.newest_commit(self.number)
        while self.number and not (model := model or self._reader.newest_commit(0)):
            self._job.heed_stop()
            time.sleep(5 * POLL_SECONDS)
        return newest, settings_on_kafka(self._job.request, model, self._job.shards)

    def _open_vertices(self, last: Commit) -> VertexTopic | None:
        self._vertices = (
            SharedVertexTopic(last) if wants_vertex_topic(self._job, self._reader, last) else None
        )
        return self._vertices

    def _go_on_from(self, told: list[HintBatch], target: Target | None) -> None:
        """In the middle of large work, what was told is not what was published. So all is told anew."""
        for hints in told if self._vertices else ():
            self._note_vertices(hints)
        for hints in reversed(told) if target else ():
            self._tell(hints.negated())
        if target and not target.backlog:
            self._tell(hints_since(self.engine.graph))

    def begin(self) -> None:
        # A backlog hears with an engine of its own. And news of a task has to wait for the end of large work.
        target = self.publisher.committed.target or self._backlog()
        has_task_waiting = any(other.tasks > self.tasks.begun for other in self._peers.commits.values())
        if not (target and (target.backlog or has_task_waiting)):
            self._hear()
        super().begin()
        self._hear()

    def source(self) -> Source:
        return Feed(
            self._intake,
            self._peers,
            self.publisher.committed,
            min(self._job.request.batch_size, self.publisher.limit // 2),
        )

    def handle(self, batch: Batch) -> None:
        self._hear()
        self._teller.routed_offset = batch.routed_offset
        super().handle(batch)

    @property
    def has_chores(self) -> bool:
        return bool(self._peers.news) or self._is_stale or self.tasks.can_go_on(self._heard)

    def tend(self) -> None:
        if self.number and self._backlog():  # the first shard was slower to start than this one
            self.begin()
        self._hear()
        self.tasks.go_on(self._heard)
        if self._is_stale:
            self.commit()

    def finish(self) -> None:
        self._peers.poll(POLL_SECONDS)
        if not self._backlog():
            self._hear()
        if self._teller.has_news:
            self.commit()
        super().finish()

    @property
    def _is_stale(self) -> bool:
        return self._teller.has_news and time.monotonic() - self._published_at > _REFRESH_SECONDS

    def _hear(self) -> None:
        while self._peers.news:
            commit, batches = self._peers.news.popleft()
            if commit.task and commit.tasks > self.tasks.begun:  # first, as the hints may be of its new parts
                self.tasks.begin(commit.task)
            for hints in batches:
                self.engine.hear(hints)
                self._note_vertices(hints)
            self._heard[commit.shard] = commit
            self._teller.heard[commit.shard] = commit.heard[commit.shard]
        if self._vertices:
            self._vertices.restore(self._reader)
            self._teller.is_owing |= bool(self._vertices.pending)

    def _tell(self, hints: HintBatch) -> None:
        self._teller.note(hints)
        self._note_vertices(hints)

    def _note_vertices(self, hints: HintBatch) -> None:
        if self._vertices:
            self._vertices.hear(hints)

    def _publish(self, target: Target, rejects: list[Reject], **fields: Any) -> None:
        if not target.backlog:  # whose rounds have told all
            self._tell(pending_hints(self.engine.graph))
        before = self.publisher.newest
        super()._publish(target, rejects, **fields)
        if self.publisher.newest is not before:
            self._published_at = time.monotonic()

    def _backlog(self) -> Target | None:
        """The first shard decides whether there is one, and how far it goes."""
        others, last = self._peers.commits, self.publisher.committed
        if self.number == 0:
            return (
                None
                if any(each.totals.events or each.task for each in others.values())
                else super()._backlog()
            )
        target = others[0].target if 0 in others else None
        if target and target.backlog and not _is_past(last, target):
            return target_of(target.input_offsets, backlog=True)
        return None

    def _batches(self, starts: Offsets, ends: Offsets) -> Iterator[Batch]:
        while not covers(self._intake.offsets, ends):
            self._job.heed_stop()
            if batch := self._intake.read(DEFAULT_BATCH_SIZE, ends, POLL_SECONDS):
                self._teller.routed_offset = batch.routed_offset
                yield batch

    def _settle_backlog(self) -> None:
        target, graph, told = self.publisher.wait().target, self.engine.graph, None
        assert target
        others = [each for each in range(self._job.shards) if each != self.number]
        with self._job.progress("Placing, with the other shards", BACKLOG_ROUNDS, "rounds") as report:
            for done in range(BACKLOG_ROUNDS):
                self._await(others if done else others[: self.number][-1:], _has_told(target, max(done, 1)))
                if done:
                    self.engine.revise()
                else:
                    self.engine.settle(backlog=True)
                self._tell(hints_since(graph, told))
                told = graph.parts.copy()
                target = self.publisher.announce(replace(target, rounds=max(target.rounds, done + 1)), [])
                report(done + 1)

    def _await(self, shards: list[int], condition: Callable[[Commit], bool]) -> None:
        self._hear()
        while not all(each in self._heard and condition(self._heard[each]) for each in shards):
            self._job.heed_stop()
            self.publisher.check()
            self._peers.poll(POLL_SECONDS)
            self._hear()


def _is_past(commit: Commit, backlog: Target) -> bool:
    return commit.totals.events > 0 or covers(commit.input_offsets, backlog.input_offsets)


def _has_told(backlog: Target, rounds: int) -> Callable[[Commit], bool]:
    return lambda commit: _is_past(commit, backlog) or bool(commit.target and commit.target.rounds >= rounds)
