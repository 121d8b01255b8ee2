"""`LivePartitioner`: the agent's engine in the caller's own process."""

import pickle
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from cutwater.cores import limited_to
from cutwater.embedded.arguments import checking_arguments, settings_for, thread_count
from cutwater.embedded.changes import Changes
from cutwater.embedded.measures import measures_of
from cutwater.embedded.pickling import dumps
from cutwater.errors import BadArgument, CutwaterError
from cutwater.graph_io.graphs import events_for
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import DEFAULT_ALGORITHM
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.encoded_ids import ABSENT
from cutwater.schemas.events import DELETE, INSERT, Event, EventBatch, batch_of
from cutwater.schemas.records.event_record import parse_record, record_of
from cutwater.schemas.records.part_records import EdgeKey
from cutwater.schemas.settings import DEFAULT_EPSILON, DEFAULT_PARTS
from cutwater.state.graph import CHUNK
from cutwater.state.queries.lookups import find_masters, find_parts, find_vertices

Id = str | int


class Vertex(NamedTuple):
    id: str
    degree: int
    parts: list[int]
    """The parts that have an edge of the vertex."""
    part: int | None
    """The vertex's own part, if the algorithm places vertices."""


class LivePartitioner:
    """Keeps a changing graph partitioned in memory. Use it from one thread at a time.

    Inserts and deletes wait until `commit`, and lookups answer for the last commit. As on Kafka, ids are
    text: 42 and "42" are one vertex. The arguments are those of `partition`. A bad one, or a bad event,
    raises BadArgument and changes nothing. A copy, by pickle or by fork, goes on as the original does.
    """

    def __init__(
        self,
        k: int = DEFAULT_PARTS,
        algorithm: str = DEFAULT_ALGORITHM,
        *,
        undirected: bool = False,
        epsilon: float = DEFAULT_EPSILON,
        seed: int = 0,
        threads: int | None = None,
        **options: Any,
    ) -> None:
        with checking_arguments():
            self._engine = Engine(settings_for(k, algorithm, epsilon, undirected, seed, options))
        self._threads = thread_count(threads)
        self._batches: list[EventBatch] = []
        self._events: list[Event] = []  # those that follow the batches

    def __repr__(self) -> str:
        graph, settings = self._engine.graph, self._engine.settings
        return (
            f"<LivePartitioner: {graph.edge_count:,} edges and {graph.vertex_count:,} vertices on "
            f"{settings.k:,} parts, by {settings.algorithm}, RF {graph.rf:.3f}>"
        )

    def __getstate__(self) -> tuple[str, bytes]:
        return version("cutwater"), dumps(vars(self))

    def __setstate__(self, state: tuple[str, bytes]) -> None:
        if (pickled_by := state[0]) != (this := version("cutwater")):
            raise CutwaterError(
                f"This LivePartitioner was pickled by Cutwater {pickled_by}, and this is {this}. "
                f"Load it with {pickled_by}, or insert its edges into a new one."
            )
        vars(self).update(pickle.loads(state[1]))

    def insert(self, src: Id, dst: Id, label: str | None = None) -> None:
        self._events.append(_event(op="insert", src=src, dst=dst, label=label))

    def delete(self, src: Id, dst: Id, label: str | None = None) -> None:
        self._events.append(_event(op="delete", src=src, dst=dst, label=label))

    def delete_vertex(self, id: Id) -> None:
        """Delete every edge of a vertex."""
        self._events.append(_event(op="delete_vertex", id=id))

    def insert_many(self, edges: Any, **reading: Any) -> None:
        """Insert the edges of any graph that `partition` takes. A row with an op has that op."""
        self._add_many(edges, INSERT, reading)

    def delete_many(self, edges: Any, **reading: Any) -> None:
        """Delete the edges that `insert_many` would insert."""
        self._add_many(edges, DELETE, reading)

    def commit(self, backlog: bool = False) -> Changes:
        """Apply the waiting events. With `backlog`, an empty graph's are partitioned as a whole."""
        self._batch_events()
        with limited_to(self._threads):
            for batch in self._batches:
                self._engine.stage(batch)
            self._batches = []
            backlog = backlog and self._engine.wants_backlog and not self._engine.graph.edge_count
            self._engine.assign_parts(backlog)
            if backlog:
                self._engine.polish_backlog()
            return self._drain()

    def improve(self) -> Iterator[Changes]:
        """Do the agent's idle work, as a commit for each short step, until it gains no more. Stop at will."""
        may_gain = True
        while may_gain:
            with limited_to(self._threads):
                may_gain = self._engine.improve()
            yield self._drain()

    def edge(self, src: Id, dst: Id, label: str | None = None) -> int | None:
        """Look up an edge's part. Returns None if the graph lacks it."""
        event = _event(op="delete", src=src, dst=dst, label=label)
        return find_parts(self._engine.graph, [EdgeKey(event.src, event.dst, event.label)])[0]

    def vertex(self, id: Id) -> Vertex | None:
        """Look up a vertex. Returns None if no edge has this id."""
        [found] = find_vertices(self._engine.graph, [_event(op="delete_vertex", id=id).src])
        if found is None:
            return None
        part = int(self._engine.partitioner.vertex_parts(np.array([found.slot]))[0])
        return Vertex(found.id, found.degree, found.parts, None if part == NOWHERE else part)

    def master(self, id: Id) -> int | None:
        """Look up the part that represents a vertex. Returns None if no edge has this id."""
        [found] = find_vertices(self._engine.graph, [_event(op="delete_vertex", id=id).src])
        if found is None:
            return None
        slots = np.array([found.slot])
        return int(find_masters(self._engine.graph, slots, self._engine.partitioner.vertex_parts(slots))[0])

    @property
    def rf(self) -> float:
        """The replication factor: on how many parts a vertex has edges, in the mean."""
        return self._engine.graph.rf

    def measures(self) -> dict[str, Any]:
        """Measure the graph as `partition --json` does, but for the time. A cut takes a pass over edges."""
        return measures_of(self._engine, False)

    def _add_many(self, edges: Any, op: int, reading: dict[str, Any]) -> None:
        with checking_arguments():
            batches = events_for(edges, op, reading)
        self._batch_events()
        self._batches += [batch._replace(props=np.full(batch.size, ABSENT, np.int64)) for batch in batches]

    def _batch_events(self) -> None:
        if self._events:
            self._batches.append(batch_of(self._events))
            self._events = []

    def _drain(self) -> Changes:
        batches = [self._engine.drain_changes(CHUNK)]
        while self._engine.pending:
            batches.append(self._engine.drain_changes(CHUNK))
        return Changes(batches)


def _event(**fields: Any) -> Event:
    try:
        return parse_record(record_of(fields))
    except ValueError as error:
        raise BadArgument(str(error)) from None
