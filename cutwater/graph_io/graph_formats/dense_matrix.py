"""An adjacency matrix as a table. Each cell that is neither zero nor empty is an edge from row to column.

Rows and columns go by their names, or without names are numbered from 0.
"""

import itertools
from contextlib import suppress

import numpy as np

from cutwater.graph_io.chunk import Chunk, Ids, Reading, Unreadable, excerpt
from cutwater.graph_io.tables.dialect import recognise_delimiter, split
from cutwater.graph_io.tables.values import NUMBER, Row
from cutwater.graph_io.text import FirstLines, InputFile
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


def read_dense_matrix(file: InputFile) -> Reading:
    options = file.options
    if not (content := file.sample.content()):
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
    heads, linked, lines = [], [], enumerate(file.whole().decode(errors="replace").split("\n"), 1)
    for number, line in itertools.islice(lines, content[0][0] + has_header, None):
        if row := split(line, delimiter):
            heads.append(row[0])
            linked.append(_linked(row[has_names:], len(names), has_names, number))
    if not has_names:
        if len(heads) != len(names) and not options.bipartite:
            raise Unreadable(
                f"a matrix with no row names must be square, but it is {len(heads):,} by {len(names):,}. "
                "If its rows and its columns are two kinds of thing, pass --bipartite."
            )
        heads = [*names] if len(heads) == len(names) else list(map(str, range(len(heads))))
    text = bytearray()
    rows, columns = (np.array([_encoded(name, text) for name in side], np.int64) for side in (heads, names))
    events = batch_of_pairs(rows.repeat(list(map(len, linked))), columns[list(itertools.chain(*linked))])
    chunk = Chunk(events._replace(text=np.array(text, np.uint8)))
    declared = [
        Ids(side, chunk.events.text) for side in ((rows, columns) if options.bipartite else [columns])
    ]
    facts = [f"adjacency matrix with {len(names):,} columns", "named" if has_header else "numbered from 0"]
    return Reading("matrix", facts, lambda: iter([chunk]), declared=declared)


def _linked(cells: Row, width: int, may_be_short: bool, line: int) -> list[int]:
    """Return the positions of the cells that are neither zero nor empty."""
    with suppress(ValueError):
        numbers = np.array([cell.replace(",", ".") or "0" for cell in cells], float)
        if (len(cells) <= width if may_be_short else len(cells) == width) and not np.isnan(numbers).any():
            return np.flatnonzero(numbers).tolist()
    raise Unreadable(f"line {line}: expected {width:,} numbers, found {excerpt(' '.join(cells))}.")


def _encoded(name: str, text: bytearray) -> int:
    if not 0 < len(name.encode()) <= MAX_ID_BYTES or "\ufffd" in name:
        raise Unreadable(f"the name {excerpt(name)} is empty, too long, or not text in this encoding.")
    return append_text(name.encode(), text)
