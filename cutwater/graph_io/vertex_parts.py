"""Reads `id<TAB>part` lines, as `partition --vertex-output` writes them, or METIS's partition file."""

import codecs
from collections.abc import Iterator
from itertools import chain

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.graph_io.assignments import check_parts
from cutwater.graph_io.chunk import Unreadable
from cutwater.graph_io.source import Source
from cutwater.graph_io.tables.columns import Columns
from cutwater.graph_io.tables.schema import TableSchema
from cutwater.graph_io.tables.table import EXPORT
from cutwater.graph_io.text import as_utf8
from cutwater.jit import Array
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.events import EventBatch
from cutwater.state.vertices import Vertices

_TABLE = EXPORT._replace(schema=TableSchema(Columns(0, 1, time=1)), width=2)


def _as_written(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Undo what saving on Windows adds. A carriage return within an id is escaped, so none is lost."""
    head = next(blocks, b"")
    is_marked = head.startswith(codecs.BOM_UTF16_LE)  # --encoding is for the other file
    text = as_utf8(chain([head], blocks), "utf-16" if is_marked else None)
    for block in chain([next(text, b"").removeprefix(codecs.BOM_UTF8)], text):
        if block := block.replace(b"\r", b""):
            yield block


def read_vertex_parts(table: Vertices, path: str, k: int | None) -> Array:
    """The part of each of the table's vertices, and then of each that only this file names."""
    slots, numbers = [np.empty(0, np.int32)], [np.empty(0, np.int64)]
    for loops, own in _read(path):
        slots.append(table.slots_of(loops, False)[0][:, 0])
        numbers.append(own)
    named, parts = np.concatenate(slots), np.concatenate(numbers)
    check_parts(parts, k, f"{path} vertex")
    part_of = np.full(table.ids.slots.top, NOWHERE, np.int32)
    part_of[named] = parts
    for wrong, fault in (
        (named[part_of[named] != parts], "two parts"),
        (np.flatnonzero(part_of < 0), "no part"),
    ):
        if len(wrong):
            name = table.name_at(wrong[0])
            raise CutwaterError(f"{path} gives the vertex {name!r} {fault}. Each needs exactly one.")
    return part_of


def _read(path: str) -> Iterator[tuple[EventBatch, Array]]:
    """Batches in which each vertex is a self loop, with their parts."""
    source = Source.open(path, once=True)
    source.last_pass()
    try:
        for events, faults, parts, _ in _TABLE.chunks(_with_ids(_as_written(source.blocks()))):
            if faults:
                raise Unreadable(f"line {faults[0][0]}: expected a vertex id, a tab and a part.")
            yield events._replace(dst=events.src), parts
    except Unreadable as error:
        raise CutwaterError(f"{source.name} {error}") from None


def _with_ids(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Number the lines from 1, if the first is a part alone."""
    head = next(blocks, b"")
    if not head.partition(b"\n")[0].strip(b" ").isdigit():
        return chain([head], blocks)
    lines = b"".join(chain([head], blocks)).rstrip().split(b"\n")
    return iter([b"".join(b"%d\t%b\n" % (number, line.strip(b" ")) for number, line in enumerate(lines, 1))])
