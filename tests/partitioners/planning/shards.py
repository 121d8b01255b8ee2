"""A graph's shards in one process, which apply each other's replica deltas at once; and their resizes."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from cutwater.partitioners.engine import Engine
from cutwater.partitioners.planning.joint import edges_to_send, joint_plan
from cutwater.partitioners.tasks import Repartition, fewest_moves, repartition_for, resize_allowance
from cutwater.schemas.changes import ChangeBatch
from cutwater.schemas.events import EventBatch
from cutwater.schemas.records.replica_deltas import ReplicaDeltas
from cutwater.schemas.settings import Settings
from cutwater.schemas.shards import shards_of
from cutwater.state.replica_deltas import deltas_since, pending_deltas
from cutwater.steps import finished
from cutwater.streams.control.tasks import rounds_for
from cutwater.streams.sharded.sharding import BACKLOG_ROUNDS


class Shards:
    """`reader` is given each commit's shard and changes. They plan jointly if their settings have shards."""

    def __init__(
        self, settings: Settings, count: int, reader: Callable[[int, ChangeBatch], None] | None = None
    ) -> None:
        self.engines = [Engine(settings) for _ in range(count)]
        self.share = 0.0
        """How far a resize or a rebalance is."""
        self._limits: list[int] = []  # to which that may bring each shard's total of moves
        self._reader = reader

    @property
    def rf(self) -> float:
        """Every shard knows all the replicas."""
        return self.engines[0].graph.rf

    @property
    def moves(self) -> int:
        return sum(engine.totals.moves for engine in self.engines)

    def split(self, batch: EventBatch) -> list[EventBatch]:
        """Each shard's events."""
        shards = shards_of(len(self.engines), batch.src, batch.dst, batch.text)
        return [batch.rows(np.flatnonzero(shards == shard)) for shard in range(len(self.engines))]

    def apply(self, batches: Sequence[EventBatch], backlog: bool = False) -> None:
        """A commit on each shard."""
        if backlog and len(self.engines) > 1:
            self._place_backlog(batches)
            return
        for shard, (engine, batch) in enumerate(zip(self.engines, batches, strict=True)):
            engine.stage(batch)
            engine.assign_parts(backlog)
            self._publish(shard)
        first = self.engines[0]
        if first.settings.shards > 1 and (goal := first.partitioner.due_goal(first.totals.budget, False)):
            planned = self._plan_jointly(goal, sum(engine.totals.budget for engine in self.engines))
            for engine in self.engines:
                engine.partitioner.follow(planned)

    def finish_moving(self):
        while any(engine.partitioner.is_migrating for engine in self.engines):
            for shard, engine in enumerate(self.engines):
                if engine.partitioner.is_migrating:
                    engine.improve()
                    self._publish(shard)

    def _plan_jointly(self, goal, budget):
        edges = [each for engine in self.engines for each in edges_to_send(engine.graph, 1.0)]
        return finished(joint_plan(edges, self.engines[0].settings, goal, budget))

    def _place_backlog(self, batches: Sequence[EventBatch]) -> None:
        """As on Kafka: the shards place by a joint plan or in turn, and then all refine in rounds."""
        for engine, batch in zip(self.engines, batches, strict=True):
            engine.stage(batch)
            engine.graph.drop_unpublished()
        first = self.engines[0]
        planned = first.settings.shards > 1 and self._plan_jointly(first.partitioner.backlog_goal, np.inf)
        for engine in self.engines if planned else ():
            engine.assign_planned_backlog(planned)
        for engine in self.engines:
            if not planned:
                engine.assign_parts(backlog=True)
            self._send_deltas(engine, deltas_since(engine.graph))
        for _ in range(BACKLOG_ROUNDS - 1):
            sent = [each.graph.parts.copy() for each in self.engines]
            for engine in self.engines:
                engine.refine_backlog()
            for engine, before in zip(self.engines, sent, strict=True):
                self._send_deltas(engine, deltas_since(engine.graph, before))
        for shard in range(len(self.engines)):
            self._commit(shard)

    def fewest_moves(self, k: int) -> int:
        return sum(fewest_moves(engine.loads, replace(engine.settings, k=k)) for engine in self.engines)

    def resize(self, k: int, most: int) -> Iterator[Repartition]:
        """Yields wherever events may come. To stop reading and call it again is to be killed and resume."""
        settings = replace(self.engines[0].settings, k=k)
        for engine in self.engines:
            engine.reconfigure(replace(settings, k=max(k, engine.settings.k)))
        self._limits = self._limits or [
            engine.totals.moves + resize_allowance(engine.loads, settings) for engine in self.engines
        ]
        yield from self._take_turns("resize", settings, most)

    def rebalance(self, moves: int, most: int) -> Iterator[Repartition]:
        """Yields as `resize` does. The shards share the moves evenly."""
        self._limits = [engine.totals.moves + moves // len(self.engines) for engine in self.engines]
        settings = replace(self.engines[0].settings, algorithm="cg-dgp-plus")
        yield from self._take_turns("rebalance", settings, most)

    def _take_turns(self, kind: str, settings: Settings, most: int) -> Iterator[Repartition]:
        def override_partitioner(shard: int) -> Repartition:
            engine = self.engines[shard]
            repartition = repartition_for(
                kind, engine.graph, settings, max(self._limits[shard] - engine.totals.moves, 0)
            )
            engine.override_partitioner(repartition)
            return repartition

        count = len(self.engines)
        first_turns = [override_partitioner(shard) for shard in range(count)]
        yield first_turns[0]
        for turn in range(count * rounds_for(count)):
            shard, done = turn % count, False
            repartition = first_turns[shard] if turn < count else override_partitioner(shard)
            while not done:
                done = repartition.proceed(settings.cap(self.engines[shard].graph.edge_count), most)
                self._publish(shard)
                self.share = (turn + repartition.share) / (count * rounds_for(count))
                yield repartition
        for engine in self.engines:
            engine.reconfigure(settings)
        self._limits, self.share = [], 0.0

    def _publish(self, shard: int) -> None:
        engine = self.engines[shard]
        if len(self.engines) > 1 and engine.pending:
            self._send_deltas(engine, pending_deltas(engine.graph))
        self._commit(shard)

    def _send_deltas(self, sender: Engine, deltas: ReplicaDeltas) -> None:
        for engine in self.engines:
            if engine is not sender:
                engine.apply_deltas(deltas)

    def _commit(self, shard: int) -> None:
        engine = self.engines[shard]
        changes = engine.drain_changes(max(engine.pending, 1), with_ids=self._reader is not None)
        if self._reader:
            self._reader(shard, changes)
