"""The engine: events in, changes out. It knows nothing of Kafka, files or clocks.

A commit is `stage` (once or more), `settle`, and then `publish` until nothing is pending. An algorithm sees
only the commit's net effect: first the edges that are gone, and then the new ones.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from msgspec.structs import replace

from cutwater.jit import Array
from cutwater.partitioners.base import Partitioner
from cutwater.partitioners.table import ALGORITHMS, MIGRATION_BUDGET
from cutwater.schemas.changes import HAS_PROPS, NOWHERE, ChangeBatch
from cutwater.schemas.events import DELETE, INSERT, EventBatch
from cutwater.schemas.hints import HintBatch
from cutwater.schemas.settings import Settings
from cutwater.schemas.tokens import ABSENT
from cutwater.schemas.totals import Totals
from cutwater.state.edges import MISSING_DELETES
from cutwater.state.graph import CHUNK, Graph, records_of
from cutwater.state.hints import Hints
from cutwater.state.replicas import HEAD, NOTES
from cutwater.state.snapshot import graph_from, snapshot

_ALGORITHM_PREFIX = "algorithm."


class Engine:
    def __init__(self, settings: Settings, graph: Graph | None = None) -> None:
        self.graph = graph or Graph(settings.k, settings.undirected)
        self.totals = Totals()
        """Moves count as they are published, and events once all their changes are."""
        self._hints = Hints(self.graph)
        self._staged = 0
        self._take_up(settings)

    def _take_up(self, settings: Settings) -> None:
        algorithm = ALGORITHMS[settings.algorithm]
        self.settings = settings
        self.partitioner = algorithm.implementation()(self.graph, settings)
        self.wants_backlog = algorithm.backlog
        self._earning = float(settings.options.get(MIGRATION_BUDGET.name, 0))

    def switch(self, settings: Settings) -> None:
        """Go on with another k or algorithm. Nothing may be pending, and any part that goes must be empty."""
        homes = self.homes()
        self.graph.set_parts(settings.k)
        self.graph.replicas.fields[:, NOTES : 2 * HEAD] = 0
        self._take_up(settings)
        self._adopt_all()
        placed = np.flatnonzero(homes != NOWHERE)
        self.partitioner.restore_homes(placed, homes[placed])

    def stand_in(self, partitioner: Partitioner) -> None:
        """Let another place the edges until the next `switch`. Its own k sets the cap."""
        self.graph.replicas.fields[:, NOTES : 2 * HEAD] = 0
        self.partitioner = partitioner

    def hear(self, hints: HintBatch) -> None:
        """Take another shard's hints. Those on parts that a resize has dropped add up to nothing."""
        hints = hints.rows(hints.part < self.settings.k)
        self.partitioner.hear(self._hints.take(hints), hints)

    def stage(self, batch: EventBatch) -> Array:
        """Take events in, and return the slot of each insert's edge, or -1 for another event."""
        self._staged += batch.size
        return self.graph.stage(batch)

    def disown(self, events: int) -> None:
        """So many of this commit's events are vertex deletes that another shard counts."""
        self._staged -= events

    def settle(self, backlog: bool = False) -> None:
        """Give every live edge a part. A `backlog` is the whole input of an engine that has no edges yet."""
        self.partitioner.forget(self.graph.lift_deleted())
        added = self.graph.select(live=True, placed=False)
        cap = self.partitioner.settings.cap(self.edges + len(added))
        if not backlog or not len(added) or self.edges:
            self.partitioner.place(added, cap, self.totals.budget + self._earning * self._staged)
        elif self.replicas:  # other shards'. In a random order, parts fill evenly as edges follow them
            np.random.default_rng(self.settings.seed).shuffle(added)
            self.partitioner.join_backlog(added, cap)
        else:
            self.partitioner.place_backlog(added, cap)

    def revise(self) -> None:
        """Improve a backlog that is settled but not published, by what has been heard since."""
        self.partitioner.revise(self.settings.cap(self.edges))

    def improve(self) -> bool:
        """Do a bounded step of idle work. False once there is no more to gain before new events come."""
        return self.partitioner.improve(self.settings.cap(self.edges), self.totals.budget)

    def polish(self) -> Iterator[float]:
        """Improve the graph, whatever the budget, until the gains run out. Yields the share that is done."""
        return self.partitioner.polish(self.settings.cap(self.edges))

    @property
    def pending(self) -> int:
        """At most so many changes wait to be published."""
        return len(self.graph.touched)

    def publish(self, limit: int, named: bool = True) -> ChangeBatch:
        """Up to `limit` of the waiting changes. A caller that reads no ids can spare them with `named`."""
        changes = self.graph.publish(limit, named)
        totals = self.totals.after_moves(changes.moves)
        if not self.pending:
            tally = self.graph.edges.tally
            totals = replace(
                totals,
                events=totals.events + self._staged,
                missing_deletes=totals.missing_deletes + int(tally[MISSING_DELETES]),
                budget=totals.budget + self._earning * self._staged,
            )
            self._staged = tally[MISSING_DELETES] = 0
        self.totals = totals
        return changes

    def publish_unread(self) -> None:
        """End a commit whose changes nobody reads."""
        self.publish(CHUNK, named=False)
        while self.pending:
            self.publish(CHUNK, named=False)

    def assignment(self) -> Iterator[ChangeBatch]:
        """Every live edge, as a change that puts it on its part."""
        return self.graph.assignment()

    def homes(self) -> Array:
        """The part of each vertex slot, where the algorithm places vertices, or else NOWHERE."""
        return self.partitioner.homes(np.arange(self.graph.ids.slots.top))

    def homes_of(self, ids: Array, text: Array) -> Array:
        """The same for ids, which are tokens."""
        slots, homes = self.graph.find_slots(ids, text), np.full(len(ids), NOWHERE, np.int16)
        homes[slots >= 0] = self.partitioner.homes(slots[slots >= 0])
        return homes

    def restore_homes(self, ids: Array, text: Array, homes: Array) -> None:
        """Take back the vertices' parts that were published, since the edges tell only those of first ids."""
        slots = self.graph.find_slots(ids, text)
        known = (slots >= 0) & (homes != NOWHERE)
        self.partitioner.restore_homes(slots[known], homes[known])

    @property
    def places_vertices(self) -> bool:
        """False too while a resize or a rebalance stands in for such an algorithm."""
        return type(self.partitioner).homes is not Partitioner.homes

    @property
    def loads(self) -> Array:
        return self.graph.replicas.loads.copy()

    @property
    def edges(self) -> int:
        return self.graph.edge_count

    @property
    def vertices(self) -> int:
        return self.graph.vertex_count

    @property
    def replicas(self) -> int:
        return self.graph.replica_count

    @property
    def rf(self) -> float:
        return self.graph.rf

    @property
    def imbalance(self) -> float:
        return self.graph.imbalance

    def snapshot(self) -> dict[str, Array]:
        """Copies of the arrays that make the engine again. Nothing may be pending."""
        own = {_ALGORITHM_PREFIX + name: array for name, array in self.partitioner.arrays().items()}
        return snapshot(self.graph) | own

    @classmethod
    def from_snapshot(
        cls, settings: Settings, arrays: Mapping[str, Array], switched: bool = False
    ) -> "Engine":
        """If it has `switched` since, the algorithm's own arrays are passed over."""
        engine = cls(settings, graph_from(arrays, settings.k, settings.undirected))
        own = (name for name in arrays if name.startswith(_ALGORITHM_PREFIX) and not switched)
        if stored := {name.removeprefix(_ALGORITHM_PREFIX): arrays[name] for name in own}:
            engine.partitioner.load(stored)
        else:
            engine._adopt_all()
        return engine

    def _adopt_all(self) -> None:
        if type(self.partitioner).adopt is not Partitioner.adopt:  # which spares a pass over the table
            for edges in self.graph.placed():
                self.partitioner.adopt(self.graph.pairs_of(edges), self.graph.edges.rows["part"][edges])

    def replay(self, changes: ChangeBatch) -> None:
        """Apply changes that an earlier engine published."""
        gone = changes.new == NOWHERE
        records = records_of(changes, np.where(gone, DELETE, INSERT).astype(np.uint8))
        parts = np.where(gone, changes.old, changes.new)
        self.graph.stage_records(records, parts, changes.flags & HAS_PROPS != 0)
        self.restored()

    def restore(self, records: EventBatch, part: int) -> None:
        """Apply the next records of one part's topic. Call `restored` before going on to another part."""
        self.graph.stage_records(records, np.full(records.size, part, np.int16), records.props != ABSENT)

    def restored(self) -> None:
        for arrived, parts, left in self.graph.count_records():
            self.partitioner.adopt(arrived, parts)
            self.partitioner.forget(left)
        while self.pending:
            self.graph.publish(CHUNK, named=False)

    def inherit(self, published: ChangeBatch) -> None:
        """After `settle`, note edges that an earlier attempt at the same backlog has published."""
        self.graph.inherit(published)
