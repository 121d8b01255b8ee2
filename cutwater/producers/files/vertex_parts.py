"""Reads `id<TAB>part` lines, as `partition --vertex-output` writes them."""

import codecs
from collections.abc import Iterator
from itertools import chain

from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.producers.files.chunk import Unreadable
from cutwater.producers.files.columns import Columns
from cutwater.producers.files.source import Source
from cutwater.producers.files.table import EXPORT
from cutwater.producers.files.text import as_utf8, recognise_encoding
from cutwater.schemas.events import EventBatch

_TABLE = EXPORT._replace(columns=Columns(0, 1, op=-1, label=-1, time=1), width=2)


def _as_written(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Undo what saving on Windows adds. A carriage return within an id is escaped, so none is lost."""
    head = next(blocks, b"")
    encoding = recognise_encoding(head) or ""
    text = as_utf8(chain([head], blocks), encoding if encoding.startswith("utf") else "utf-8")
    for block in chain([next(text, b"").removeprefix(codecs.BOM_UTF8)], text):
        if block := block.replace(b"\r", b""):
            yield block


def read_vertex_parts(path: str) -> Iterator[tuple[EventBatch, Array]]:
    """Batches in which each vertex is a self loop, with their parts."""
    source = Source.open(path, once=True)
    source.last_pass()
    try:
        for events, faults, parts in _TABLE.chunks(_as_written(source.blocks())):
            if faults:
                raise Unreadable(f"line {faults[0][0]}: expected a vertex id, a tab and a part.")
            yield events._replace(dst=events.src), parts
    except Unreadable as error:
        raise CutwaterError(f"{source.name} {error}") from None
