"""METIS's graph format: after a header, line i lists the neighbours of vertex i, counted from 1.

The file has each edge twice. It is read once, from its lower end. Some tools count from 0.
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
    first: int = 1  # the first vertex's number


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
    ids = range(header.first, header.first + header.vertices)
    fits = len(lists) == len(lines) and not any(map(str.strip, lines[header.vertices :]))
    answers, loops = sum(vertex != other in lists for vertex, other in listed), sum(u == v for u, v in listed)
    adds_up = sample.is_whole and answers + loops == len(listed) and _adds_up(header, len(listed), loops)
    is_likely = adds_up or answers >= _ENOUGH_EVIDENCE or (not sample.is_whole and len(widths) > 2)
    if not (listed and fits and is_likely and all(other in ids for _, other in listed)) or _one_way(lists):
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


def read_metis(blocks: Callable[[], Iterator[bytes]], sample: FirstLines) -> Reading:
    if (header := _header(sample)) is None:
        raise Unreadable("expected METIS's header, with the numbers of vertices and edges. Check --format.")
    facts = [f"METIS, {header.vertices:,} vertices numbered from {header.first} and {header.edges:,} edges"]
    reading = Reading("metis", facts, lambda: _chunks(blocks(), sample, header), undirected=True)
    return reading._replace(vertices=lambda: numbered(header.vertices, header.first))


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
            f"some edge is not listed at both its ends, as METIS requires{_one_way(_lists(sample, header))}. "
            "A blank line is a vertex with no neighbours, so look for a stray one."
        )
    if (lines := int(tally[_VERTEX])) + 1 < header.vertices:  # a last line that is empty needs no newline
        cause = f"the header promises {header.vertices:,} vertices, a line for each, but {lines:,} follow"
        yield Chunk(batch_of([]), [(header.line, cause)])


@kernel
def _read_lists(
    text: Array, header: _Header, tally: Array, src: Array, dst: Array, bad: Array
) -> tuple[int, int]:
    """Read lists of neighbours, and count edges and bad lines. An edge's two listings cancel in `tally`."""
    at = line = size = faults = 0
    while at < len(text):
        start, first, fields, good = at, size, 0, True
        vertex, end = tally[_VERTEX] + header.first, header.vertices + header.first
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
                good &= header.first <= other < end
                pair = scramble(wrapping_add(scramble(min(vertex, other)), max(vertex, other)))
                sign = (other > vertex) - (other < vertex)
                tally[_MISMATCH] = wrapping_add(tally[_MISMATCH], wrapping_mul(pair, sign))
                tally[_LISTED] += 1
                tally[_LOOPS] += other == vertex
                src[size], dst[size] = vertex, other
                size += other >= vertex
            fields += 1
        tally[_VERTEX] += not is_comment
        if not good or (fields and vertex >= end):
            bad[faults, 0], bad[faults, 1], bad[faults, 2] = line, start, at
            size, faults = first, faults + 1
        at, line = at + 1, line + 1
    return size, faults
