"""One run of `evaluate`: reads an assignment into arrays, checks it, and measures it."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.partitioners.offline import measures
from cutwater.producers.files import EventFile, ReadOptions, read_events
from cutwater.producers.files.options import NO_COLUMN
from cutwater.producers.files.vertex_parts import read_vertex_parts
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.encoded_ids import text_of
from cutwater.schemas.events import INSERT, EventBatch
from cutwater.schemas.settings import MAX_PARTS
from cutwater.state.vertices import Vertices

_FLAGS_ADVISED = re.compile(r"\. (If it has both|To ignore the rest|Name the right one|--skip-bad)[^\"]*$")
"""The reader's advice names flags that this command does not have."""
_ANOTHER_TABLE = ". Lines must be src, dst and part with tabs between them, unless --part names a column."


def measure_files(
    file: str, k: int | None, part_column: str | None, vertex_parts: str | None, triangles: bool
) -> dict[str, Any]:
    table, events = Vertices(1), _open(file, part_column)
    pairs, parts = _gather(table, _edges(events, part_column))
    if not len(pairs):
        raise CutwaterError(f"{events.name} has no edges, so there is nothing to measure.")
    vertices = table.ids.slots.top
    if part_column != NO_COLUMN:
        _check_parts(parts, k, f"{events.name} edge")
    if vertex_parts is None:
        k = k or int(parts.max()) + 1
        part_of = measures.implied_vertex_parts(pairs, parts, vertices, k)
    else:
        part_of = _read_vertex_parts(table, vertex_parts, k)
        parts = part_of[pairs[:, 0]] if part_column == NO_COLUMN else parts
        k = k or int(max(parts.max(), part_of.max())) + 1
    found = {
        "k": k,
        "edges": len(pairs),
        "vertices": vertices,
        "rf": measures.count_replicas(pairs, parts, k) / vertices,
        "imbalance": measures.imbalance_of(parts, k),
        **measures.measure_cut(pairs, part_of, k)._asdict(),
    }
    return found | measures.count_triangles(pairs, parts)._asdict() if triangles else found


def _open(file: str, part_column: str | None) -> EventFile:
    if part_column is None:
        options = ReadOptions(format="export")
    elif part_column == NO_COLUMN:
        options = ReadOptions()
    else:  # a label that is a number is read as that number
        options = ReadOptions(label=part_column, op=NO_COLUMN)
    return read_events(file, options, once=True)


def _edges(events: EventFile, part_column: str | None) -> Iterator[tuple[EventBatch, Array]]:
    if part_column is None:
        try:
            yield from events.with_extra()
        except CutwaterError as error:
            raise CutwaterError(_FLAGS_ADVISED.sub(_ANOTHER_TABLE, str(error))) from None
        return
    for batch in events:
        if (batch.op != INSERT).any():
            raise CutwaterError(f"{events.name} has deletes. Evaluate what `partition` or `export` wrote.")
        yield batch, batch.label


def _gather(table: Vertices, batches: Iterable[tuple[EventBatch, Array]]) -> tuple[Array, Array]:
    pairs, parts = [np.empty((0, 2), np.int32)], [np.empty(0, np.int32)]
    for batch, numbers in batches:
        pairs.append(table.slots_of(batch, False)[0])
        parts.append(np.clip(numbers, NOWHERE, MAX_PARTS).astype(np.int32))
    return np.concatenate(pairs), np.concatenate(parts)


def _check_parts(parts: Array, k: int | None, place: str) -> None:
    limit = k or MAX_PARTS
    if len(wrong := np.flatnonzero((parts < 0) | (parts >= limit))):
        hint = " Check -k." if k else ""
        raise CutwaterError(f"{place} {wrong[0] + 1}: its part is no number from 0 to {limit - 1:,}.{hint}")


def _read_vertex_parts(table: Vertices, path: str, k: int | None) -> Array:
    """The part of each vertex that has an edge, and then of each that only this file names."""
    loops, parts = _gather(table, read_vertex_parts(path))
    _check_parts(parts, k, f"{path} vertex")
    slots, part_of = loops[:, 0], np.full(table.ids.slots.top, NOWHERE, np.int32)
    part_of[slots] = parts
    repeated, missing = slots[part_of[slots] != parts], np.flatnonzero(part_of < 0)
    for wrong, fault in (repeated, "two parts"), (missing, "no part"):
        if len(wrong):
            name = text_of(table.ids.encoded_ids[wrong[0]], table.ids.text).decode()
            raise CutwaterError(f"{path} gives the vertex {name!r} {fault}. Each needs exactly one.")
    return part_of
