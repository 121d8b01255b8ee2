"""The engine: events in, changes out. It knows nothing of Kafka, files or clocks.

A commit is `stage` (once or more), `assign_parts`, and then `drain_changes` until nothing is pending. An
algorithm sees only the commit's net effect: first the deleted edges, and then the new ones.
"""

from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np
from msgspec.structs import replace

from cutwater.jit import Array
from cutwater.partitioners.base import Partitioner
from cutwater.partitioners.registry import ALGORITHMS, MIGRATION_BUDGET, effort_of
from cutwater.schemas.changes import HAS_PROPS, NOWHERE, ChangeBatch
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import DELETE, INSERT, EventBatch
from cutwater.schemas.records.commits import Totals
from cutwater.schemas.records.replica_deltas import ReplicaDeltas
from cutwater.schemas.scopes import further_copies
from cutwater.schemas.settings import Settings
from cutwater.state.edges import MISSING_DELETES
from cutwater.state.graph import CHUNK, Graph, records_of
from cutwater.state.replica_deltas import apply_remote
from cutwater.state.replicas import HEAD, SCRATCH
from cutwater.state.snapshot import graph_from, snapshot

_ALGORITHM_PREFIX = "algorithm."


class Engine:
    def __init__(self, settings: Settings, graph: Graph | None = None) -> None:
        self.graph = graph or Graph(settings.k, settings.undirected)
        self.totals = Totals()
        """The running totals. Moves count as they are drained, and events once all their changes are."""
        self._staged = 0
        self._create_partitioner(settings)

    def _create_partitioner(self, settings: Settings) -> None:
        algorithm = ALGORITHMS[settings.algorithm]
        self.settings = settings
        self.partitioner = algorithm.implementation()(self.graph, settings)
        self.wants_backlog, self.places_vertices = algorithm.backlog, algorithm.places_vertices
        self._earning = float(settings.options.get(MIGRATION_BUDGET.name, 0))

    def reconfigure(self, settings: Settings) -> None:
        """Change k or the algorithm. Nothing may be pending, and any part that is dropped must be empty."""
        part_of = self.vertex_parts()
        self.graph.set_parts(settings.k)
        self.graph.replicas.fields[:, SCRATCH : 2 * HEAD] = 0
        self._create_partitioner(settings)
        self._report_restored_edges()
        self._hand_over(part_of)

    def override_partitioner(self, partitioner: Partitioner) -> None:
        """Let a resize or a rebalance place edges until the next `reconfigure`. Its k sets the cap."""
        part_of = self.vertex_parts()
        self.graph.replicas.fields[:, SCRATCH : 2 * HEAD] = 0
        self.partitioner = partitioner
        self.places_vertices = ALGORITHMS[partitioner.settings.algorithm].places_vertices
        self._hand_over(part_of)

    def _hand_over(self, part_of: Array) -> None:
        placed = np.flatnonzero(part_of != NOWHERE)
        self.partitioner.restore_vertex_parts(placed, part_of[placed])

    def apply_deltas(self, deltas: ReplicaDeltas) -> None:
        """Apply another shard's replica deltas. Those of parts that a resize has dropped sum to zero."""
        deltas = deltas.rows(deltas.part < self.settings.k)
        self.partitioner.apply_deltas(apply_remote(self.graph, deltas), deltas)

    def stage(self, batch: EventBatch) -> Array:
        """Mark a batch's edges as live or deleted. Returns each insert's edge slot, or else -1."""
        self._staged += batch.size - len(further_copies(batch))
        return self.graph.stage(batch)

    def exclude_events(self, events: int) -> None:
        """Leave `events` vertex deletes out of the totals, because another shard counts them."""
        self._staged -= events

    def assign_parts(self, backlog: bool = False) -> None:
        """Give every live edge a part. A `backlog` is the whole input of an engine that has no edges yet."""
        self.partitioner.on_removed(self.graph.unassign_deleted())
        graph, is_backlog = self.graph, backlog and not self.graph.edge_count
        if is_backlog:  # then every touched edge is new, and they need no list of their own
            graph.drop_unpublished()
        added = graph.touched if is_backlog else graph.select(live=True, placed=False)
        cap = self.partitioner.settings.cap(graph.edge_count + len(added))
        if not is_backlog or not len(added):
            self.partitioner.place(added, cap, self.totals.budget + self._earning * self._staged)
        elif graph.replica_count:  # other shards have placed theirs. Shuffled edges fill the parts evenly
            self.partitioner.join_backlog(np.random.default_rng(self.settings.seed).permutation(added), cap)
        else:
            self.partitioner.place_backlog(added, cap)

    def assign_planned_backlog(self, planned: ReplicaDeltas) -> None:
        """Give a shard's backlog its parts by a joint plan, whose replicas stand in for the other shards'."""
        self.apply_deltas(planned)
        self.assign_parts(backlog=True)
        self.apply_deltas(planned._replace(edges=-planned.edges))

    def polish_backlog(self) -> None:
        """Under `--effort high`, polish a backlog that is assigned but not published."""
        if effort_of(self.settings) == "high":
            deque(self.polish(), maxlen=0)

    def refine_backlog(self) -> None:
        """Improve a backlog that is assigned but not published, given the deltas applied since."""
        self.partitioner.refine_backlog(self.settings.cap(self.graph.edge_count))

    def improve(self) -> bool:
        """Do a bounded step of idle work. False once there is no more to gain before new events come."""
        return self.partitioner.improve(self.settings.cap(self.graph.edge_count), self.totals.budget)

    def polish(self) -> Iterator[float]:
        """Improve the graph, whatever the budget, until the gains run out. Yields the share that is done."""
        return self.partitioner.polish(self.settings.cap(self.graph.edge_count))

    @property
    def pending(self) -> int:
        """An upper bound on the changes that wait to be drained."""
        return len(self.graph.touched)

    def drain_changes(self, limit: int, with_ids: bool = True) -> ChangeBatch:
        """Return up to `limit` pending changes, and mark them as published. Ids are optional, for speed."""
        changes = self.graph.drain_changes(limit, with_ids)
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

    def discard_changes(self) -> None:
        """End a commit without building its changes, for callers that do not read them."""
        self.drain_changes(CHUNK, with_ids=False)
        while self.pending:
            self.drain_changes(CHUNK, with_ids=False)

    def vertex_parts(self) -> Array:
        """The part of each vertex slot, where the algorithm places vertices, or else NOWHERE."""
        return self.partitioner.vertex_parts(np.arange(self.graph.ids.slots.top))

    def vertex_parts_of(self, ids: Array, text: Array) -> Array:
        """`vertex_parts` for encoded ids."""
        slots, part_of = self.graph.find_slots(ids, text), np.full(len(ids), NOWHERE, np.int16)
        part_of[slots >= 0] = self.partitioner.vertex_parts(slots[slots >= 0])
        return part_of

    def restore_vertex_parts(self, ids: Array, text: Array, part_of: Array) -> None:
        """Restore the vertices' published parts. The edges alone reveal only those of their first ids."""
        slots = self.graph.find_slots(ids, text)
        known = (slots >= 0) & (part_of != NOWHERE)
        self.partitioner.restore_vertex_parts(slots[known], part_of[known])

    @property
    def loads(self) -> Array:
        return self.graph.replicas.loads.copy()

    def snapshot(self, buffers: list[Array] | None = None) -> dict[str, Array]:
        """Copy the arrays from which `from_snapshot` rebuilds the engine. Nothing may be pending."""
        own = {_ALGORITHM_PREFIX + name: array for name, array in self.partitioner.arrays().items()}
        return snapshot(self.graph, buffers) | own

    @classmethod
    def from_snapshot(
        cls, settings: Settings, arrays: Mapping[str, Array], switched: bool = False
    ) -> "Engine":
        """Rebuild an engine. If the algorithm has `switched` since, its own arrays are ignored."""
        engine = cls(settings, graph_from(arrays, settings.k, settings.undirected))
        own = (name for name in arrays if name.startswith(_ALGORITHM_PREFIX) and not switched)
        if stored := {name.removeprefix(_ALGORITHM_PREFIX): arrays[name] for name in own}:
            engine.partitioner.load(stored)
        else:
            engine._report_restored_edges()
        return engine

    def _report_restored_edges(self) -> None:
        if type(self.partitioner).on_restored is not Partitioner.on_restored:  # or else skip the pass
            for edges in self.graph.placed():
                self.partitioner.on_restored(self.graph.pairs_of(edges), self.graph.edges.rows["part"][edges])

    def replay(self, changes: ChangeBatch) -> None:
        """Apply changes that an earlier engine published."""
        gone = changes.new == NOWHERE
        records = records_of(changes, np.where(gone, DELETE, INSERT).astype(np.uint8))
        parts = np.where(gone, changes.old, changes.new)
        self.graph.stage_records(records, parts, changes.flags & HAS_PROPS != 0)
        self.finish_restore()

    def restore(self, records: EventBatch, part: int) -> None:
        """Apply the next records of one part's topic. Call `finish_restore` before another part's."""
        self.graph.stage_records(records, np.full(records.size, part, np.int16), records.props != ABSENT)

    def finish_restore(self) -> None:
        for arrived, parts, left in self.graph.count_records():
            self.partitioner.on_restored(arrived, parts)
            self.partitioner.on_removed(left)
        while self.pending:
            self.graph.drain_changes(CHUNK, with_ids=False)
