"""Keeps `NAME.vertices`: makes each commit's records, and restores the masters after a restart.

A vertex's parts follow from the edges. Its master does not, nor does its own part, where the algorithm places
vertices. So those are read back: from the last checkpoint, and from the topic after it.
"""

import logging
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.kafka.provisioning import COMPACTED, provide_topics
from cutwater.kafka.reader import CHUNK_RECORDS, keys_and_values
from cutwater.partitioners.base import Partitioner
from cutwater.partitioners.engine import Engine
from cutwater.schemas.changes import NOWHERE, ChangeBatch
from cutwater.schemas.records.commits import CHECKSUM_MODULUS, Commit, VertexTopicState
from cutwater.schemas.records.part_records import ForeignRecord
from cutwater.schemas.records.vertex_records import VertexRecords, read_masters, write_vertices
from cutwater.schemas.settings import Settings
from cutwater.schemas.topics import Topics
from cutwater.state.arrays import grown, union, zeros
from cutwater.state.masters import Masters
from cutwater.state.replicas import DEGREE
from cutwater.streams.recovery import StateRestorer

log = logging.getLogger(__name__)

_ARRAYS = "masters.id", "masters.text", "masters.master"
_OWN_PARTS = "masters.home"
"""The array of the vertices' own parts, which the checkpoints of release 0.1 lack."""


class VertexTopic:
    """A copy of what the topic will hold, once the records that `records` has returned are committed."""

    def __init__(self, settings: Settings, assignment: Iterable[ChangeBatch]) -> None:
        self.masters = Masters(settings.k)
        for changes in assignment:
            self.masters.apply(changes)
        self._hashes = zeros(0, np.uint32)  # of each vertex's value
        self._present = zeros(0, np.bool_)  # whether it has one
        self._checksum = self._count = 0
        self._pending = self.masters.select(mastered=False)
        self._engine: Engine | None = None
        self._tracked: Partitioner | None = None

    @property
    def pending(self) -> int:
        """An upper bound on the vertices whose record is missing or stale, as when the topic is turned on."""
        return len(self._pending)

    @property
    def is_behind(self) -> bool:
        """Whether the topic lacks own parts, or has other masters than those, as earlier releases left it."""
        return bool(self._placing_engine and self.pending)

    @property
    def _placing_engine(self) -> Engine | None:
        """The tracked engine, if its algorithm places vertices."""
        return self._engine if self._engine and self._engine.places_vertices else None

    def track(self, engine: Engine) -> None:
        """Read own parts from this engine. Those that it has moved are compared again, or all if its
        algorithm is a new one.
        """
        if engine.partitioner is not self._tracked:
            self._engine, self._tracked = engine, engine.partitioner
            mastered = self.masters.select(mastered=True)
            has_moved = self._engine_parts(mastered) != self.masters.own_parts(mastered)
            stale = mastered[has_moved | self.masters.mastered_elsewhere(mastered)]
            self._pending = union(self._pending, stale)
        if len(moved := engine.partitioner.take_moved_vertices()):
            known = self.masters.find_slots(*engine.graph.ids_at(moved))
            self._pending = union(self._pending, known[known >= 0])

    def records(self, changes: ChangeBatch, limit: int) -> VertexRecords:
        """The records for a commit of these changes, and for up to `limit` of the pending vertices."""
        pairs, vertices = self.masters.apply(changes)
        pending, self._pending = self._pending[:limit], self._pending[limit:]
        if len(pending):
            vertices = union(vertices, self.masters.select(mastered=False, among=pending))
        if len(pending) or self._placing_engine:
            # A vertex that loses all its edges and gains others may change its own part, and keep its parts.
            vertices = union(vertices, self._copy_own_parts(union(pairs, pending)))
        return self._encode(vertices)

    def _engine_parts(self, vertices: Array) -> Array:
        """The own parts in the engine. It is ahead of a partial commit, so a vertex that it lacks keeps its
        own.
        """
        if not (engine := self._placing_engine):
            return np.full(len(vertices), NOWHERE, np.int16)
        own_parts = engine.vertex_parts_of(*self.masters.ids_at(vertices))
        return np.where(own_parts == NOWHERE, self.masters.own_parts(vertices), own_parts)

    def _copy_own_parts(self, vertices: Array) -> Array:
        """Copy these vertices' own parts from the engine, and return those whose record that changes."""
        vertices = vertices[self.masters.replicas.fields[vertices, DEGREE] > 0]
        before, own_parts = self.masters.own_parts(vertices), self._engine_parts(vertices)
        self.masters.set_own_parts(vertices, own_parts)
        return vertices[(before != own_parts) | self.masters.mastered_elsewhere(vertices)]

    def _encode(self, vertices: Array) -> VertexRecords:
        self.masters.elect(vertices)
        keys, values = self._write(vertices)
        self.masters.forget_gone(vertices)
        return VertexRecords(keys, [value or None for value in values], self._state(0))

    def snapshot(self) -> dict[str, Array]:
        rows = self.masters.rows(self.masters.select(mastered=True))
        arrays = rows.id, rows.text, rows.master, rows.own_part
        return dict(zip((*_ARRAYS, _OWN_PARTS), arrays, strict=True))

    def agrees(self, state: VertexTopicState) -> bool:
        """Whether the restored masters give the count and the checksum that a commit has for the topic."""
        mastered = self.masters.select(mastered=True)
        for start in range(0, len(mastered), CHUNK_RECORDS):
            self._write(mastered[start : start + CHUNK_RECORDS])
        self._pending = self.masters.select(mastered=False)
        return self._state(state.offset) == state

    def _write(self, vertices: Array) -> tuple[list[bytes], list[bytes]]:
        keys, values = write_vertices(self.masters.rows(vertices))
        hashes = np.fromiter(map(zlib.crc32, values), np.uint32, len(values))  # 0 for a vertex that is gone
        present = np.fromiter(map(bool, values), np.bool_, len(values))
        self._reserve()
        self._checksum += int(hashes.sum()) - int(self._hashes[vertices].sum())
        self._count += int(np.count_nonzero(present) - np.count_nonzero(self._present[vertices]))
        self._hashes[vertices], self._present[vertices] = hashes, present
        return keys, values

    def _reserve(self) -> None:
        top = self.masters.ids.slots.top
        self._hashes, self._present = grown(self._hashes, top), grown(self._present, top)

    def _state(self, offset: int) -> VertexTopicState:
        return VertexTopicState(offset, self._count, self._checksum % CHECKSUM_MODULUS)


def open_vertex_topic(restorer: StateRestorer, last: Commit, engine: Engine) -> VertexTopic | None:
    """Restore or create an unsharded graph's topic, and give the engine its own parts. None if it is off."""
    if not wants_vertex_topic(restorer, last, by_default=engine.places_vertices):
        return None
    if last.vertex_topic:
        vertices = _recover(restorer, last, engine)
    else:
        vertices = VertexTopic(last.settings, engine.graph.assignment())
    if engine.places_vertices:
        mastered = vertices.masters.select(mastered=True)
        engine.restore_vertex_parts(*vertices.masters.ids_at(mastered), vertices.masters.own_parts(mastered))
    vertices.track(engine)
    return vertices


def wants_vertex_topic(restorer: StateRestorer, last: Commit, by_default: bool = False) -> bool:
    """Whether this run keeps `NAME.vertices`. Creates the topic if a flag or the default turns it on.

    If only the default asks for it and it cannot be had, a graph that has lacked it so far goes on.
    """
    config, topic = restorer.config, restorer.config.topics.vertices
    if last.vertex_topic or not (by_default if config.vertices is None else config.vertices):
        return bool(last.vertex_topic) and config.vertices is not False
    try:
        provide_topics(config.cluster, config.topics, {topic: COMPACTED}, last.settings.shards)
        if restorer.reader.has_records(topic, last.shard):
            advice = ", or leave --vertices out" if config.vertices else " to turn it on again"
            raise CutwaterError(f"{topic} holds records that no commit covers. Delete it{advice}.")
    except CutwaterError as refusal:
        if config.vertices:
            raise
        if last.number < 0:
            raise CutwaterError(f"{refusal} Or run without that topic, by --no-vertices.") from None
        log.warning("%s Without it, a vertex that is no edge's first id has an elected master.", refusal)
        return False
    return True


def _recover(restorer: StateRestorer, last: Commit, engine: Engine) -> VertexTopic:
    """Restore the topic's state at the last commit: from the checkpoint if that agrees, or else from offset
    0.
    """
    stored, arrays = restorer.store.last_checkpoint() or (None, {})
    beginnings: list[tuple[int, Mapping[str, Array]]] = [(0, {})]
    if stored and stored.vertex_topic and _ARRAYS[0] in arrays:
        beginnings.insert(0, (stored.vertex_topic.offset, arrays))
    for start, saved in beginnings:
        vertices = VertexTopic(last.settings, engine.graph.assignment())
        if saved:
            ids, text, masters = (np.array(saved[name]) for name in _ARRAYS)
            own_parts = np.array(saved[_OWN_PARTS]) if _OWN_PARTS in saved else np.full_like(masters, NOWHERE)
            vertices.masters.restore(ids, text, masters, own_parts)
        with suppress(ForeignRecord):
            for records in restorer.reader.read_vertices(last, start):
                restorer.config.raise_if_stopped()
                vertices.masters.restore(*read_masters(*keys_and_values(records)))
            if last.vertex_topic and vertices.agrees(last.vertex_topic):
                return vertices
    raise foreign_vertices(restorer.config.topics, last)


def foreign_vertices(topics: Topics, last: Commit) -> CutwaterError:
    return CutwaterError(
        f"{topics.vertices} does not hold what commit {last.number} says: something else has changed it. "
        + topics.lost_vertices_advice
    )
