"""Pajek's networks. A vertex goes by its number, as its name need not be unique.

NetworkX's reader is not used: it merges vertices of the same name, and keeps one neighbour of each list.
"""

import re

import numpy as np

from cutwater.graph_io.chunk import Chunk, Reading, Unreadable, excerpt
from cutwater.graph_io.graph_formats.id_lines import split_ids
from cutwater.graph_io.text import FirstLines, InputFile
from cutwater.schemas.events import batch_of_pairs

_START = re.compile(r"\s*\*(?:network\b.*|vertices\s+\d.*)", re.IGNORECASE)
_SECTION = re.compile(rb"(?m)^[ \t]*\*(\w*)(.*)\n")
_PAIRS, _LISTS = (b"arcs", b"edges"), (b"arcslist", b"edgeslist")


def is_pajek(sample: FirstLines) -> bool:
    return any(_START.fullmatch(line) for _, line in sample.content()[:1])


def read_pajek(file: InputFile) -> Reading:
    before, *pieces = _SECTION.split(file.whole() + b"\n")
    line, vertices, sections = before.count(b"\n") + 1, None, []
    for title, rest, body in zip(*[iter(pieces)] * 3, strict=True):
        kind, count = title.lower(), re.match(rb"\s+(\d{1,18})", rest)
        if kind == b"vertices" and vertices is None and count:
            vertices = int(count[1])
        elif kind in _PAIRS + _LISTS and vertices is not None:
            sections.append((kind.startswith(b"arcs"), _edges(body, kind in _LISTS, vertices, line + 1)))
        elif kind != b"network" or vertices is not None:
            raise Unreadable(
                f"line {line}: expected one network of arcs or edges, found {excerpt(b'*' + title + rest)}. "
                "Save the network alone, with its lines as pairs."
            )
        line += 1 + body.count(b"\n")
    if vertices is None:
        raise Unreadable("expected Pajek's line `*Vertices N`. Check --format.")
    is_directed = any(has_arcs and chunk.events.size for has_arcs, chunk in sections)
    chunks = [_both_ways(chunk) if is_directed and not has_arcs else chunk for has_arcs, chunk in sections]
    facts = [f"Pajek, {vertices:,} vertices numbered from 1"]
    return Reading("pajek", facts, lambda: iter(chunks), not is_directed, declared=[range(1, vertices + 1)])


def _both_ways(chunk: Chunk) -> Chunk:
    """Among arcs, an edge stands for one each way."""
    ends = np.column_stack([chunk.events.src, chunk.events.dst])
    return chunk._replace(events=batch_of_pairs(ends.ravel(), ends[:, ::-1].ravel()))


def _edges(body: bytes, are_lists: bool, vertices: int, first: int) -> Chunk:
    found = split_ids(body, first, " \t", "%")
    found = found if are_lists else found.where(found.places < 2)
    is_bad = (found.ids < 1) | (found.ids > vertices) | ((found.widths < 2) & (not are_lists))
    return found.without(is_bad, f"expected the numbers of vertices from 1 to {vertices:,}").edges()
