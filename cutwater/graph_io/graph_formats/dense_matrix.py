"""An adjacency matrix as a table. Each cell that is neither zero nor empty is an edge from row to column.

Rows and columns go by their names, or without names are numbered from 0.
"""

from collections.abc import Callable, Iterator

import numpy as np

from cutwater.graph_io.chunk import Chunk, Ids, Reading, Unreadable, excerpt
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.sides import SIDES, on_side
from cutwater.graph_io.tables.dialect import recognise_delimiter, split
from cutwater.graph_io.tables.values import NUMBER, Row
from cutwater.graph_io.text import FirstLines, Lines, parse_lines
from cutwater.schemas.encoded_ids import append_text
from cutwater.schemas.events import batch_of_pairs
from cutwater.schemas.limits import MAX_ID_BYTES

_LOOKED_AT = 5


def is_named_matrix(sample: FirstLines) -> bool:
    """Whether the rows have the names of the columns, in their order, and numbers follow."""
    lines = [line for _, line in sample.content()[: 1 + _LOOKED_AT]]
    if len(lines) < 4:
        return False
    delimiter = recognise_delimiter(lines)
    header, *rows = (split(line, delimiter) for line in lines)
    if not all(rows) or not all(NUMBER.fullmatch(cell) for row in rows for cell in row[1:] if cell):
        return False
    heads = [row[0] for row in rows]
    return header[1:][: len(rows)] == heads and not NUMBER.fullmatch(header[0])


def read_dense_matrix(
    blocks: Callable[[], Iterator[bytes]], sample: FirstLines, options: ReadOptions
) -> Reading:
    if not (content := sample.content()):
        raise Unreadable("expected the rows of a matrix. Check --format.")
    delimiter = options.delimiter or recognise_delimiter([line for _, line in content[: 1 + _LOOKED_AT]])
    top, *body = (split(line, delimiter) for _, line in content[: 1 + _LOOKED_AT])
    is_numbered = len(top) > 2 and top == [str(at) for at in range(len(top))]
    has_header = (
        not all(map(NUMBER.fullmatch, top)) or is_numbered if options.header is None else options.header
    )
    has_names = has_header and any(
        row and (len(row) > len(top) or not NUMBER.fullmatch(row[0])) for row in body
    )
    has_names |= has_header and not NUMBER.fullmatch(top[0]) and all(map(NUMBER.fullmatch, top[1:]))
    has_corner = has_names and all(len(row) <= len(top) for row in body)
    names = top[has_corner:] if has_header else [str(at) for at in range(len(top))]
    text = bytearray()
    columns = Ids(np.array([_encoded(name, text) for name in names], np.int64), np.array(text, np.uint8))

    def chunks() -> Iterator[Chunk]:
        done = 0

        def parse(lines: Lines) -> tuple[Chunk, int]:
            nonlocal done
            own, sources, targets = bytearray(text), [], [np.empty(0, np.int64)]
            for number, line in enumerate(lines.text.tobytes().split(b"\n"), lines.first):
                if row := split(line.decode(errors="replace"), delimiter):
                    linked = _linked(row[has_names:], len(names), has_names, number)
                    name = row[0] if has_names else names[done] if done < len(names) else str(done)
                    sources.append((_encoded(name, own), len(linked)))
                    targets.append(columns.encoded[linked])
                    done += 1
            heads, counts = np.array(sources, np.int64).reshape(-1, 2).T
            events = batch_of_pairs(heads.repeat(counts), np.concatenate(targets))
            return Chunk(events._replace(text=np.array(own, np.uint8))), len(lines.text)

        yield from parse_lines(blocks(), parse, content[0][0] + has_header)
        if done != len(names) and not has_names and not options.bipartite:
            raise Unreadable(
                f"a matrix with no row names must be square, but it is {done:,} by {len(names):,}. "
                "If its rows and its columns are two kinds of thing, pass --bipartite."
            )

    facts = [f"adjacency matrix with {len(names):,} columns", "named" if has_header else "numbered from 0"]
    if options.bipartite:
        return Reading("matrix", facts, chunks, sides=SIDES, vertices=lambda: on_side(columns, SIDES[1]))
    return Reading("matrix", facts, chunks, vertices=lambda: columns)


def _linked(cells: Row, width: int, may_be_short: bool, line: int) -> np.ndarray:
    try:
        numbers = np.strings.replace(np.array([*cells, ""]), ",", ".")
        numbers = np.where(numbers == "", "0", numbers)[:-1].astype(float)
    except ValueError:
        numbers = np.array([np.nan])
    if np.isnan(numbers).any() or len(cells) > width or (len(cells) < width and not may_be_short):
        raise Unreadable(f"line {line}: expected {width:,} numbers, found {excerpt(' '.join(cells))}.")
    return np.flatnonzero(numbers)


def _encoded(name: str, text: bytearray) -> int:
    if not 0 < len(name.encode()) <= MAX_ID_BYTES or "\ufffd" in name:
        raise Unreadable(f"the name {excerpt(name)} is empty, too long, or not text in this encoding.")
    return append_text(name.encode(), text)
