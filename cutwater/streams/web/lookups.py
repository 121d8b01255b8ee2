"""The routes /v1/vertex and /v1/edge, which a query router calls: their parameters and their answers."""

import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import parse_qsl

import numpy as np
from aiohttp import web

from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.limits import MAX_ID_BYTES
from cutwater.schemas.records.commits import Commit
from cutwater.schemas.records.part_records import EdgeKey
from cutwater.schemas.shards import shard_of
from cutwater.state.queries.lookups import (
    FoundVertex,
    find_masters,
    find_parts,
    find_vertices,
    revealed_parts,
)
from cutwater.streams.shard import Shard
from cutwater.streams.web.query_client import QueryClient
from cutwater.streams.web.relay import Relay
from cutwater.web.middleware import Malformed, json_response

_QUOTED_CHARACTERS = 40
_STRAY_PERCENT = re.compile(r"%(?![0-9A-Fa-f]{2})")
_NOT_ENCODED = "The query is not percent-encoded UTF-8."


def parameters(query: str, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> Mapping[str, str]:
    """Parse a query string strictly, because a misread id would be answered for another vertex."""
    if _STRAY_PERCENT.search(query):
        raise Malformed(_NOT_ENCODED)
    try:
        query.encode()
        pairs = parse_qsl(query, keep_blank_values=True, errors="strict")
    except UnicodeError:
        raise Malformed(_NOT_ENCODED) from None
    given: dict[str, str] = {}
    for name, value in pairs:
        if name not in required + optional:
            known = ", ".join(required + optional)
            raise Malformed(f"Unknown parameter {name[:_QUOTED_CHARACTERS]!r}. This route takes {known}.")
        if name in given:
            raise Malformed(f"The parameter {name} is given twice.")
        if len(value.encode()) > MAX_ID_BYTES:
            raise Malformed(f"The parameter {name} is over the limit of {MAX_ID_BYTES:,} bytes.")
        given[name] = value
    for name in required:
        if not given.get(name):
            raise Malformed(f"The parameter {name} is {'empty' if name in given else 'missing'}.")
    return given


class Lookups:
    """Answers lookups, or has the worker answer that owns the vertex's or the edge's shard."""

    def __init__(self, queries: QueryClient, relay: Relay, shards: int) -> None:
        self._queries, self._relay, self._shards = queries, relay, shards

    async def vertex(self, request: web.Request) -> web.Response:
        wanted = parameters(request.rel_url.raw_query_string, ("id",))["id"]
        shard = shard_of(self._shards, wanted)
        if (reply := await self._relay.forward(request, "/v1/vertex", shard)) is not None:
            return reply
        found, commit = await self._queries.ask(_read_vertices, wanted, shard)
        if found is None:
            return json_response(404, {**_as_of(commit), "id": wanted, "error": "No edge has this vertex."})
        return json_response(200, {**_as_of(commit), **found})

    async def edge(self, request: web.Request) -> web.Response:
        given = parameters(request.rel_url.raw_query_string, ("src", "dst"), ("label",))
        shard = shard_of(self._shards, given["src"], given["dst"])
        if (reply := await self._relay.forward(request, "/v1/edge", shard)) is not None:
            return reply
        part, commit = await self._queries.ask(_read_parts, EdgeKey(**given), shard)
        if part is None:
            return json_response(404, {**_as_of(commit), **given, "error": "The graph has no such edge."})
        return json_response(200, {**_as_of(commit), **given, "part": part})


def _as_of(commit: Commit) -> dict[str, int]:
    return {"commit": commit.number} | ({"shard": commit.shard} if commit.exchange else {})


def _read_vertices(shard: Shard, ids: list[str]) -> list[dict[str, Any] | None]:
    found = find_vertices(shard.engine.graph, ids)
    answers = _answers(shard, list(filter(None, found)))
    return [vertex and next(answers) for vertex in found]


def _answers(shard: Shard, vertices: list[FoundVertex]) -> Iterator[dict[str, Any]]:
    """Each vertex's JSON, with the master that a reader of the topics finds."""
    engine, topic, graph = shard.engine, shard.publisher.vertices, shard.engine.graph
    slots = np.array([vertex.slot for vertex in vertices], np.int32)
    own_parts = engine.partitioner.vertex_parts(slots)
    if topic:
        masters = find_masters(graph, slots, own_parts, topic.masters.masters_of(*graph.ids_at(slots)))
    else:
        masters = find_masters(
            graph, slots, revealed_parts(graph, slots) if engine.places_vertices else own_parts
        )
    for vertex, master, own_part in zip(vertices, masters.tolist(), own_parts.tolist(), strict=True):
        answer = {"id": vertex.id, "parts": vertex.parts, "master": master, "degree": vertex.degree}
        yield answer if own_part == NOWHERE else answer | {"part": own_part}


def _read_parts(shard: Shard, edges: list[EdgeKey]) -> list[int | None]:
    return find_parts(shard.engine.graph, edges)
