"""The DIMACS challenges' format: `p KIND VERTICES EDGES`, and then a line `a U V` or `e U V` for each edge.

The PACE challenges leave out the letter before an edge.
"""

import re
from collections.abc import Iterator

from cutwater.graph_io.chunk import Chunk, Reading, Unreadable, counted
from cutwater.graph_io.tables.columns import Columns
from cutwater.graph_io.tables.schema import TableSchema
from cutwater.graph_io.tables.table import Table
from cutwater.graph_io.text import FirstLines, InputFile

_PROBLEM = re.compile(r"\s*p\s+[A-Za-z]\w*\s+(\d{1,18})\s+(\d{1,18})\s*", re.ASCII)
_OTHER_LINES = "cndvx#%"
"""Comments, and what is said of vertices and of the geometry."""


def _content(sample: FirstLines) -> list[tuple[int, str]]:
    return [(at, line) for at, line in sample.content() if line.lstrip()[:1] not in _OTHER_LINES]


def is_dimacs(sample: FirstLines) -> bool:
    return any(_PROBLEM.fullmatch(line) for _, line in _content(sample)[:1])


def read_dimacs(file: InputFile) -> Reading:
    if not is_dimacs(file.sample):
        raise Unreadable("expected DIMACS's line `p KIND VERTICES EDGES`. Check --format.")
    (at, problem), *rest = _content(file.sample)
    vertices, edges = map(int, problem.split()[2:])
    tag = rest[0][1].lstrip()[0] if rest else "e"
    ends = Columns(tag.isalpha(), tag.isalpha() + 1)
    table = Table(" ", TableSchema(ends), skip=at + 1, comments=_OTHER_LINES)

    def chunks() -> Iterator[Chunk]:
        counts = edges, 2 * edges, edges / 2  # some files count or list each edge both ways
        for chunk in counted(table.chunks(file.blocks()), counts, f"line {at + 1} promises {edges:,} edges"):
            if any(((ids < 0) | (ids > vertices)).any() for ids in (chunk.events.src, chunk.events.dst)):
                raise Unreadable(f"line {at + 1} promises {vertices:,} vertices, but an edge has another id.")
            yield chunk

    facts = [f"DIMACS, {vertices:,} vertices numbered from 1 and {edges:,} edges"]
    return Reading("dimacs", facts, chunks, undirected=tag != "a", declared=[range(1, vertices + 1)])
