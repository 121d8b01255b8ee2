"""A shard's link to the other shards of its graph: its routed input, and the exchange of replica deltas."""

from collections.abc import Iterator
from contextlib import ExitStack

from msgspec.structs import replace

from cutwater.kafka.reader import Reader
from cutwater.partitioners.engine import Engine
from cutwater.schemas.records.commits import Commit, Offsets, Target, Task, covers
from cutwater.schemas.records.replica_deltas import ReplicaDeltas
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE
from cutwater.state.replica_deltas import deltas_since
from cutwater.streams.commit.publisher import Publisher, target_of
from cutwater.streams.config import WorkerConfig
from cutwater.streams.input.batches import Batch
from cutwater.streams.sharded.delta_reader import DeltaReader, deltas_at
from cutwater.streams.sharded.delta_writer import DeltaWriter
from cutwater.streams.sharded.joint_plans import JointPlans
from cutwater.streams.sharded.paced_source import POLL_SECONDS
from cutwater.streams.sharded.reorder_buffer import ReorderBuffer
from cutwater.streams.sharded.vertex_topic import SharedVertexTopic
from cutwater.web.listener import advertised_url

BACKLOG_ROUNDS = 3
"""In the first round the shards place a backlog. In each later one they all refine it."""


class Sharding:
    """Exchanges deltas on the engine thread. A `PacedSource` reads `buffer` and `peers` on a fetch thread."""

    def __init__(
        self,
        config: WorkerConfig,
        reader: Reader,
        last: Commit,
        ends: Offsets,
        engine: Engine,
        vertices: SharedVertexTopic | None,
        stack: ExitStack,
    ) -> None:
        """Connect a restored shard to the others, until the stack closes."""
        self._config, self._reader, self._vertices = config, reader, vertices
        self.buffer, self.peers = ReorderBuffer(config, last, ends, stack), DeltaReader(reader, last, stack)
        self.writer = DeltaWriter(last, advertised_url(config.listener) if config.listener else None)
        self.plans = JointPlans(config, reader, last.shard, stack)
        self.applied_commits: dict[int, Commit] = {}
        """The newest commit of each other shard whose deltas the engine has."""
        sent = deltas_at(reader, last) if last.target or vertices else []
        for deltas in sent:
            self._note_in_vertex_topic(deltas)
        # After a crash in a multi-commit batch, deltas may be ahead of the edges: retract and resend them.
        for deltas in reversed(sent) if last.target else ():
            self.queue_deltas(deltas._replace(edges=-deltas.edges))
        if last.target and not last.target.backlog:
            self.queue_deltas(deltas_since(engine.graph))

    def read_until(self, ends: Offsets) -> Iterator[Batch]:
        """Yield the shard's events up to these offsets, without keeping pace with the other shards."""
        while not covers(self.buffer.offsets, ends):
            self._config.raise_if_stopped()
            if batch := self.buffer.read(DEFAULT_BATCH_SIZE, POLL_SECONDS, until=ends):
                yield batch

    def poll(self) -> None:
        """Wait briefly for other shards' commits and deltas."""
        self.peers.poll(POLL_SECONDS)

    def apply_updates(self, engine: Engine, tasks_begun: int) -> Task | None:
        """Apply the other shards' deltas that have been read.

        It stops at a commit of a task that this shard has not begun, as its deltas may be of new parts.
        Returns that task: begin it, and call this again.
        """
        while self.peers.updates:
            commit, batches = self.peers.updates[0]
            if commit.task and commit.tasks > tasks_begun:
                return commit.task
            self.peers.updates.popleft()
            for deltas in batches:
                engine.apply_deltas(deltas)
                self._note_in_vertex_topic(deltas)
            self.applied_commits[commit.shard] = commit
            self.writer.applied[commit.shard] = commit.heard[commit.shard]
        if self._vertices:
            self._vertices.restore(self._reader)
            self.writer.needs_commit |= bool(self._vertices.pending)
        return None

    def queue_deltas(self, deltas: ReplicaDeltas) -> None:
        """Have the next commit send this shard's deltas."""
        self.writer.queue(deltas)
        self._note_in_vertex_topic(deltas)

    def _note_in_vertex_topic(self, deltas: ReplicaDeltas) -> None:
        if self._vertices:
            self._vertices.apply_deltas(deltas)

    def agree_on_backlog(self, own: Target | None, last: Commit) -> Target | None:
        """The first shard decides whether there is a backlog, and how far it goes. `own` is its choice."""
        others = self.peers.commits
        if last.shard == 0:
            return None if any(each.totals.events or each.task for each in others.values()) else own
        target = others[0].target if 0 in others else None
        if target and target.backlog and not _is_past(last, target):
            return target_of(target.input_offsets, backlog=True)
        return None

    def place_backlog(self, engine: Engine, publisher: Publisher) -> None:
        """Place a staged backlog in rounds, and exchange deltas with the other shards after each."""
        last, sent = publisher.wait(), None
        target, others = last.target, [each for each in range(self._config.shards) if each != last.shard]
        assert target
        with self._config.progress("Placing, with the other shards", BACKLOG_ROUNDS, "rounds") as report:
            for done in range(BACKLOG_ROUNDS):
                if done:
                    self._await_rounds(engine, publisher, others, target, done)
                    engine.refine_backlog()
                else:
                    self.plans.has_backlog = True
                    self._place_first(engine, publisher, target, others[: last.shard][-1:])
                    self.plans.has_backlog = False
                self.queue_deltas(deltas_since(engine.graph, sent))
                sent = engine.graph.parts.copy()
                target = publisher.announce(engine, replace(target, rounds=max(target.rounds, done + 1)), [])
                report(done + 1)

    def _place_first(
        self, engine: Engine, publisher: Publisher, backlog: Target, previous: list[int]
    ) -> None:
        """Place a backlog by a joint plan. If a shard has placed its own already, each follows the last."""
        planned = None
        engine.graph.drop_unpublished()
        if not backlog.rounds:
            self.plans.begin_backlog(engine)
        while not planned:
            placed = [shard for shard, commit in self.peers.commits.items() if _has_sent(commit, backlog, 1)]
            if placed:
                self.plans.abandon()
            if not self.plans.is_busy and set(previous) <= set(placed):
                self._await_rounds(engine, publisher, previous, backlog, 1)
                return engine.assign_parts(backlog=True)
            self._config.raise_if_stopped()
            publisher.raise_if_failed()
            self.peers.poll(0)
            self.plans.fetch(0 if self.plans.has_work else POLL_SECONDS)
            planned = self.plans.step(engine)
        while self.plans.has_work:  # the first shard's own answer may come before it has sent the others'
            self.plans.step(engine)
        return engine.assign_planned_backlog(planned)

    def _await_rounds(
        self, engine: Engine, publisher: Publisher, shards: list[int], backlog: Target, rounds: int
    ) -> None:
        """Apply deltas until these shards have sent so many rounds. No task begins during a backlog."""
        while True:
            self.apply_updates(engine, publisher.committed.tasks)
            if all(_has_sent(self.applied_commits.get(shard), backlog, rounds) for shard in shards):
                return
            self._config.raise_if_stopped()
            publisher.raise_if_failed()
            self.poll()


def _is_past(commit: Commit, backlog: Target) -> bool:
    return commit.totals.events > 0 or covers(commit.input_offsets, backlog.input_offsets)


def _has_sent(commit: Commit | None, backlog: Target, rounds: int) -> bool:
    return bool(commit and (_is_past(commit, backlog) or (commit.target and commit.target.rounds >= rounds)))
