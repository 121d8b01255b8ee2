"""METIS's graph format: after a header, line i lists the neighbours of vertex i, counted from 1.

The file has each edge twice. It is read once, from its lower end. Some tools count from 0.
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cutwater.graph_io.chunk import Chunk, Reading, Unreadable
from cutwater.graph_io.graph_formats.id_lines import split_ids
from cutwater.graph_io.text import FirstLines, InputFile, Lines, parse_lines
from cutwater.schemas.events import batch_of, batch_of_pairs

SUFFIXES = ".graph", ".metis", ".chaco"
_HEADER = re.compile(r"\s*(\d{1,18})\s+(\d{1,18})(?:\s+([01]{1,3})(?:\s+(\d{1,4}))?)?\s*", re.ASCII)
_NUMBERS = re.compile(r"\s*(?:\d{1,18}(?:\s+|$))*", re.ASCII)
_MIX = 0x2545F4914F6CDD1D
"""An odd number with no pattern in its bits."""
_ENOUGH_EVIDENCE = 10
"""So many neighbours that each list their vertex back, with no exception, do not occur by chance."""


class _Header(NamedTuple):
    line: int  # from 1
    vertices: int
    edges: int
    lead: int  # the numbers before the first neighbour: the vertex's size and weights
    stride: int  # 2 if each neighbour is followed by a weight
    first: int = 1  # the first vertex's number

    @property
    def ids(self) -> range:
        return range(self.first, self.first + self.vertices)


def _header(sample: FirstLines) -> _Header | None:
    at, line = next(iter(sample.content()), (0, ""))
    if not (match := _HEADER.fullmatch(line)):
        return None
    sizes, weights, edge_weights = map(int, (match[3] or "").zfill(3))
    lead = sizes + weights * int(match[4] or 1)
    header = _Header(at + 1, int(match[1]), int(match[2]), lead, 1 + edge_weights)
    lists = _lists(sample, header)
    listed = set().union(*lists.values())
    from_zero = {vertex - 1: others for vertex, others in lists.items()}
    is_from_zero = 0 in listed or (_one_way(lists) and not _one_way(from_zero))
    return header._replace(first=0) if is_from_zero and max(listed) < header.vertices else header


def _adds_up(header: _Header, listed: int, loops: int) -> bool:
    """Whether the neighbours make the header's edges. Real files list a self loop once or twice."""
    return 2 * header.edges in (listed, listed + loops)


def is_metis(sample: FirstLines, suffix: str) -> bool:
    """Whether the sample's lines, taken as lists of neighbours, agree with each other and the header.

    A file with METIS's suffix need only look unlike an edge list, so that reading it names any flaw.
    """
    if (header := _header(sample)) is None:
        return False
    lines, lists = _lines(sample, header), _lists(sample, header)
    widths = {len(line.split()) for line in lines} - {0}
    if suffix in SUFFIXES and (widths - {2, 3} or (3 in widths and len(lines) == header.vertices)):
        return True
    listed = [(vertex, other) for vertex, others in lists.items() for other in others]
    fits = len(lists) == len(lines) and not any(map(str.strip, lines[header.vertices :]))
    fits = fits and all(other in header.ids for _, other in listed)
    answers, loops = sum(vertex != other in lists for vertex, other in listed), sum(u == v for u, v in listed)
    adds_up = sample.is_whole and answers + loops == len(listed) and _adds_up(header, len(listed), loops)
    is_likely = adds_up or answers >= _ENOUGH_EVIDENCE or (not sample.is_whole and len(widths) > 2)
    if not (listed and fits and is_likely) or _one_way(lists):
        return False
    if widths == {2} and suffix not in SUFFIXES:
        raise Unreadable("it may be METIS or an edge list. Pass --format metis or --format edges.")
    return True


def _lines(sample: FirstLines, header: _Header) -> list[str]:
    return [line for line in sample.lines[header.line :] if not line.lstrip().startswith("%")]


def _lists(sample: FirstLines, header: _Header) -> dict[int, set[int]]:
    """Return each vertex's neighbours, as far as the sample has lines of numbers."""
    lines = enumerate(itertools.takewhile(_NUMBERS.fullmatch, _lines(sample, header)), header.first)
    return {vertex: set(map(int, line.split()[header.lead :: header.stride])) for vertex, line in lines}


def _one_way(lists: dict[int, set[int]]) -> str:
    """Describe an edge that only one of its ends lists, if there is one."""
    for vertex, others in lists.items():
        for other in sorted(others):
            if other in lists and vertex not in lists[other]:
                return f": {vertex} lists {other}, but {other} does not list {vertex}"
    return ""


def read_metis(file: InputFile) -> Reading:
    if (header := _header(file.sample)) is None:
        raise Unreadable("expected METIS's header, with the numbers of vertices and edges. Check --format.")
    facts = [f"METIS, {header.vertices:,} vertices numbered from {header.first} and {header.edges:,} edges"]
    return Reading("metis", facts, lambda: _chunks(file, header), undirected=True, declared=[header.ids])


def _chunks(file: InputFile, header: _Header) -> Iterator[Chunk]:
    tally: Counter[str] = Counter()

    def parse(lines: Lines) -> tuple[Chunk, int]:
        found = split_ids(data := lines.text.tobytes(), lines.first, " \t\r", "%")
        is_list = np.ones(lines.size, np.bool_)
        if b"%" in data:
            is_list[:] = [not line.lstrip().startswith(b"%") for line in data.split(b"\n")[:-1]]
        vertices = header.first + tally["lines"] - 1 + is_list.cumsum()
        if header.lead or header.stride > 1:
            places = found.places - header.lead
            found = found.where((places >= 0) & (places & (header.stride - 1) == 0))
        is_bad = (found.ids < header.first) | (found.ids >= header.ids.stop)
        if vertices[-1] >= header.ids.stop:
            is_bad |= vertices[found.lines] >= header.ids.stop
        found = found.without(is_bad, f"expected the neighbours of one of {header.vertices:,} vertices")
        src, dst = vertices[found.lines], found.ids
        tally.update(lines=int(is_list.sum()), faults=len(found.faults), listed=len(src))
        # An edge's two listings cancel in this sum of hashes.
        unmatched = int((src * _MIX >> 17) @ dst) - int((dst * _MIX >> 17) @ src)
        tally.update(loops=int(np.count_nonzero(src == dst)), unmatched=unmatched)
        lower = np.flatnonzero(src <= dst)
        return Chunk(batch_of_pairs(src[lower], dst[lower]), found.faults), len(lines.text)

    yield from parse_lines(file.blocks(), parse, header.line)
    is_intact, is_matched = not tally["faults"], tally["unmatched"] % 2**64 == 0
    if is_intact and is_matched and header.edges == tally["listed"] > 0:
        raise Unreadable(
            f"its METIS header counts each edge twice, once at each end. Change its {header.edges} to "
            f"{(header.edges + tally['loops']) // 2}."
        )
    if is_intact and not _adds_up(header, tally["listed"], tally["loops"]):
        raise Unreadable(
            f"its METIS header promises {header.edges:,} edges, each listed twice, but it lists "
            f"{tally['listed']:,} neighbours. Get a whole copy, or pass --format edges if it is an edge list."
        )
    if is_intact and not is_matched:
        example = _one_way(_lists(file.sample, header))
        raise Unreadable(
            f"some edge is not listed at both its ends, as METIS requires{example}. "
            "A blank line is a vertex with no neighbours, so look for a stray one."
        )
    if (lines := tally["lines"]) + 1 < header.vertices:  # a last line that is empty needs no newline
        cause = f"the header promises {header.vertices:,} vertices, a line for each, but {lines:,} follow"
        yield Chunk(batch_of([]), [(header.line, cause)])
