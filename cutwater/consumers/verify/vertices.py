"""Checks `NAME.vertices` against the parts, in plain dictionaries."""

import json
from collections import defaultdict
from collections.abc import Iterable

import msgspec

from cutwater.consumers.parts import read_vertex_records
from cutwater.consumers.verify.verdict import WRONG_FIGURES, Verdict, shown
from cutwater.kafka.reader import Reader
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.part_records import checksum


class _PublishedVertex(msgspec.Struct, gc=False):
    id: str
    master: int
    parts: list[int]
    part: int | None = None


_VERTEX = msgspec.json.Decoder(_PublishedVertex)
_OLD_MASTERS = "vertices whose master is not their own part, which the next `cutwater run` corrects"


class VertexCheck:
    """Gathers each vertex's parts, and compares the topic with them. It does nothing if the topic is off."""

    def __init__(self, commit_set: CommitSet) -> None:
        self._is_whole = commit_set.is_in_sync and all(commit.vertex_topic for commit in commit_set.commits)
        algorithm = ALGORITHMS.get(commit_set.settings.algorithm)
        self._places_vertices = bool(algorithm and algorithm.places_vertices)
        self._parts: defaultdict[str, list[int]] = defaultdict(list)
        self._first_on: defaultdict[str, set[int]] = defaultdict(set)

    def note(self, part: int, vertices: Iterable[str], first_ids: Iterable[str]) -> None:
        """Note a part's vertices, and those that are an edge's first id there. Call it for each part."""
        if self._is_whole:
            for vertex in vertices:
                self._parts[vertex].append(part)
        if self._is_whole and self._places_vertices:
            for vertex in first_ids:
                self._first_on[vertex].add(part)

    def compare(self, reader: Reader, verdict: Verdict) -> None:
        """Add the topic's faults to the verdict, once every part is noted."""
        for commit in verdict.commit_set.commits:
            live, state = read_vertex_records(reader, commit), commit.vertex_topic
            if state and (len(live), checksum(live.values())) != (state.vertices, state.checksum):
                verdict.add(WRONG_FIGURES, f"the count or checksum of {reader.topics.vertices}")
            for key, value in live.items():
                if kind := self._fault(key, value):
                    verdict.add(kind, shown(value))
        for vertex in self._parts:
            verdict.add("vertices with no record", json.dumps(vertex[:200]))

    def _fault(self, key: bytes, value: bytes) -> str | None:
        try:
            vertex = _VERTEX.decode(value)
        except ValueError:
            return "records that are no vertex"
        if key != msgspec.json.encode({"id": vertex.id}):
            return "vertices under a wrong key"
        if self._is_whole and vertex.parts != self._parts.pop(vertex.id, None):
            return "vertices with wrong parts"
        if vertex.part is None:
            return None if vertex.master in vertex.parts else "vertices whose master is none of their parts"
        if self._first_on.get(vertex.id, set()) - {vertex.part}:
            return "vertices whose edges are not on their own part"
        return None if vertex.master == vertex.part else _OLD_MASTERS
