"""Reads `id<TAB>part` lines, as `partition --vertex-output` writes them, or METIS's partition file."""

import codecs
import re

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.graph_io.assignments import check_parts
from cutwater.graph_io.chunk import naming
from cutwater.graph_io.source import Source
from cutwater.graph_io.tables.columns import Columns
from cutwater.graph_io.tables.schema import TableSchema
from cutwater.graph_io.tables.table import EXPORT
from cutwater.jit import Array
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.events import EventBatch
from cutwater.state.vertices import Vertices

_TABLE = EXPORT._replace(schema=TableSchema(Columns(0, 1, time=1)), width=2)


def read_vertex_parts(table: Vertices, path: str, k: int | None) -> Array:
    """Read the part of each of the table's vertices, and then of each that only this file names."""
    events, parts = _read(Source.open(path, once=True))
    named = table.slots_of(events._replace(dst=events.src), False)[0][:, 0]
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


def _read(source: Source) -> tuple[EventBatch, Array]:
    """Return an event from each vertex, and its part. Lines with a part alone are numbered from 1."""
    data = b"".join(source.blocks())
    if data.startswith(codecs.BOM_UTF16_LE):  # as PowerShell saves it. --encoding is for the other file
        data = data.decode("utf-16", "replace").encode()
    data = re.sub(rb"\r\n?", b"\n", data.removeprefix(codecs.BOM_UTF8)).rstrip()  # ids have theirs escaped
    if re.match(rb" *[0-9]+ *(?:\n|$)", data):
        data = b"\n".join(b"%d\t%b" % (at, line.strip()) for at, line in enumerate(data.split(b"\n"), 1))
    with naming(source.name):
        [(events, faults, parts, _)] = _TABLE.chunks([data + b"\n"])
    for line, _ in faults:
        raise CutwaterError(f"{source.name} line {line}: expected a vertex id, a tab and a part.")
    return events, parts
