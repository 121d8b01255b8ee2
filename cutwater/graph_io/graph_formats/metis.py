"""METIS's graph format: after a header, line i lists the neighbours of vertex i, counted from 1.

The file has each edge twice. It is read once, from its lower end.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cutwater.graph_io.chunk import Chunk, Reading, Unreadable, excerpt, numbered
from cutwater.graph_io.text import NEWLINE, FirstLines, Lines, parse_lines
from cutwater.jit import Array, kernel, scramble, wrapping_add, wrapping_mul
from cutwater.schemas.encoded_ids import MAX_DIGITS
from cutwater.schemas.events import batch_of, batch_of_pairs
from cutwater.schemas.json_scan import ZERO

SUFFIXES = ".graph", ".metis", ".chaco"
_HEADER = re.compile(r"\s*(\d{1,18})\s+(\d{1,18})(?:\s+([01]{1,3})(?:\s+(\d{1,4}))?)?\s*", re.ASCII)
_NUMBERS = re.compile(r"\s*(?:\d{1,18}(?:\s+|$))*", re.ASCII)
_PERCENT, _SPACE = b"% "
_VERTEX, _LISTED, _LOOPS, _MISMATCH = _TALLIES = range(4)
_ENOUGH_EVIDENCE = 10
"""So many neighbours that each list their vertex back, with no exception, do not occur by chance."""


class _Header(NamedTuple):
    line: int  # from 1
    vertices: int
    edges: int
    lead: int  # the numbers before the first neighbour: the vertex's size and weights
    stride: int  # 2 if each neighbour is followed by a weight


def _header(sample: FirstLines) -> _Header | None:
    at, line = next(iter(sample.content()), (0, ""))
    if not (match := _HEADER.fullmatch(line)):
        return None
    sizes, weights, edge_weights = map(int, (match[3] or "").zfill(3))
    lead = sizes + weights * int(match[4] or 1)
    return _Header(at + 1, int(match[1]), int(match[2]), lead, 1 + edge_weights)


def _adds_up(header: _Header, listed: int, loops: int) -> bool:
    """The format has no self loops, but real files do, listed once or twice."""
    return 2 * header.edges in (listed, listed + loops)


def is_metis(sample: FirstLines, suffix: str) -> bool:
    """Whether the sample's lines, taken as lists of neighbours, agree with each other and the header."""
    if (header := _header(sample)) is None:
        return False
    lines = _lines(sample, header)
    widths = {len(line.split()) for line in lines} - {0}
    if suffix in SUFFIXES and widths - {2, 3}:
        return True
    if any(map(str.strip, lines[header.vertices :])) or not all(map(_NUMBERS.fullmatch, lines)):
        return False
    lists = _lists(lines, header)
    listed = [(vertex, other) for vertex, others in enumerate(lists, 1) for other in others]
    if not listed or not all(0 < other <= header.vertices for _, other in listed):
        return False
    answered = [vertex in lists[other - 1] for vertex, other in listed if vertex != other <= len(lists)]
    loops = sum(vertex == other for vertex, other in listed)
    is_closed = sample.is_whole and all(other <= len(lists) for _, other in listed)
    adds_up = is_closed and _adds_up(header, len(listed), loops)
    likely = adds_up or len(answered) >= _ENOUGH_EVIDENCE or (not sample.is_whole and len(widths) > 2)
    is_counted = sample.is_whole and len(lines) == header.vertices > 2
    is_flawed = is_counted and (adds_up or (bool(widths - {2}) and (suffix in SUFFIXES or len(widths) > 1)))
    if not ((likely and all(answered)) or is_flawed):
        return False
    if widths == {2} and suffix not in SUFFIXES:
        raise Unreadable("it may be METIS or an edge list. Pass --format metis or --format edges.")
    return True


def _lines(sample: FirstLines, header: _Header) -> list[str]:
    return [line for line in sample.lines[header.line :] if not line.lstrip().startswith("%")]


def _lists(lines: list[str], header: _Header) -> list[set[int]]:
    return [set(map(int, line.split()[header.lead :: header.stride])) for line in lines]


def _one_way_edge(sample: FirstLines, header: _Header) -> str:
    """An example for the message, if the sample has one."""
    lists = _lists(list(itertools.takewhile(_NUMBERS.fullmatch, _lines(sample, header))), header)
    for vertex, others in enumerate(lists, 1):
        for other in sorted(others):
            if 0 < other <= len(lists) and vertex not in lists[other - 1]:
                return f": {vertex} lists {other}, but {other} does not list {vertex}"
    return ""


def read_metis(blocks: Callable[[], Iterator[bytes]], sample: FirstLines) -> Reading:
    if (header := _header(sample)) is None:
        raise Unreadable("expected METIS's header, with the numbers of vertices and edges. Check --format.")
    facts = [f"METIS, {header.vertices:,} vertices numbered from 1 and {header.edges:,} edges"]
    reading = Reading("metis", facts, lambda: _chunks(blocks(), sample, header), undirected=True)
    return reading._replace(vertices=lambda: numbered(header.vertices))


def _chunks(blocks: Iterator[bytes], sample: FirstLines, header: _Header) -> Iterator[Chunk]:
    tally = np.zeros(len(_TALLIES), np.int64)

    def parse(lines: Lines) -> tuple[Chunk, int]:
        src, dst = np.empty((2, len(lines.text) // 2), np.int64)
        bad = np.empty((lines.size, 3), np.int64)
        size, count = _read_lists(lines.text, header, tally, src, dst, bad)
        expected = f"expected the neighbours of one of {header.vertices:,} vertices"
        faults = [
            (lines.first + line, f"{expected}, found {excerpt(lines.text[start:end].tobytes())}")
            for line, start, end in bad[:count].tolist()
        ]
        return Chunk(batch_of_pairs(src[:size], dst[:size]), faults), len(lines.text)

    is_intact = True
    for chunk in parse_lines(blocks, parse, header.line):
        is_intact &= not chunk.faults
        yield chunk
    if is_intact and header.edges == tally[_LISTED] > 0 == tally[_MISMATCH]:
        raise Unreadable(
            f"its METIS header counts each edge twice, once at each end. Change its {header.edges} to "
            f"{(header.edges + tally[_LOOPS]) // 2}."
        )
    if is_intact and not _adds_up(header, tally[_LISTED], tally[_LOOPS]):
        raise Unreadable(
            f"its METIS header promises {header.edges:,} edges, each listed twice, but it lists "
            f"{tally[_LISTED]:,} neighbours. Get a whole copy, or pass --format edges if it is an edge list."
        )
    if is_intact and tally[_MISMATCH]:
        raise Unreadable(
            f"some edge is not listed at both its ends, as METIS requires{_one_way_edge(sample, header)}. "
            "A blank line is a vertex with no neighbours, so look for a stray one."
        )
    if (lines := int(tally[_VERTEX])) + 1 < header.vertices:  # a last line that is empty needs no newline
        cause = f"the header promises {header.vertices:,} vertices, a line for each, but {lines:,} follow"
        yield Chunk(batch_of([]), [(header.line, cause)])


@kernel
def _read_lists(
    text: Array, header: _Header, tally: Array, src: Array, dst: Array, bad: Array
) -> tuple[int, int]:
    """Returns the number of edges and of bad lines. An edge's two listings cancel in `tally[_MISMATCH]`."""
    at = line = size = faults = 0
    while at < len(text):
        start, first, fields, good = at, size, 0, True
        vertex = tally[_VERTEX] + 1
        while text[at] != NEWLINE and text[at] <= _SPACE:
            at += 1
        is_comment = text[at] == _PERCENT
        while text[at] != NEWLINE:
            if is_comment or text[at] <= _SPACE:
                at += 1
                continue
            other, begin = 0, at
            while text[at] > _SPACE:
                good &= ZERO <= text[at] <= ZERO + 9 and at - begin < MAX_DIGITS - 1
                other, at = (other * 10 + text[at] - ZERO if good else 0), at + 1
            if fields >= header.lead and (fields - header.lead) % header.stride == 0:
                good &= 0 < other <= header.vertices
                pair = scramble(wrapping_add(scramble(min(vertex, other)), max(vertex, other)))
                sign = (other > vertex) - (other < vertex)
                tally[_MISMATCH] = wrapping_add(tally[_MISMATCH], wrapping_mul(pair, sign))
                tally[_LISTED] += 1
                tally[_LOOPS] += other == vertex
                src[size], dst[size] = vertex, other
                size += other >= vertex
            fields += 1
        tally[_VERTEX] += not is_comment
        if not good or (fields and vertex > header.vertices):
            bad[faults, 0], bad[faults, 1], bad[faults, 2] = line, start, at
            size, faults = first, faults + 1
        at, line = at + 1, line + 1
    return size, faults
