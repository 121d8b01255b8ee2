"""Matrix Market's coordinate format. Each entry is an edge from its row to its column, counted from 1."""

import re
from collections.abc import Callable, Iterator

from cutwater.graph_io.chunk import Chunk, Reading, Unreadable, counted, excerpt, numbered
from cutwater.graph_io.sides import SIDES, both_sides
from cutwater.graph_io.tables.columns import Columns
from cutwater.graph_io.tables.dialect import recognise_delimiter
from cutwater.graph_io.tables.table import Table
from cutwater.graph_io.text import FirstLines

_BANNER = re.compile(r"\W*%MatrixMarket(.*)", re.IGNORECASE)
_SIZES = re.compile(r"\W*(\d{1,18})[\s,;\"]+(\d{1,18})[\s,;\"]+(\d{1,18})\W*")
_COMPLEX_WIDTH = 4


def is_matrix_market(sample: FirstLines, suffix: str) -> bool:
    """Whether the file has the banner, or else the suffix and a line of sizes that fits its rows."""
    if _banner(sample) is not None:
        return True
    content = sample.content()
    if suffix != ".mtx" or not content or not (sizes := _SIZES.fullmatch(content[0][1])):
        return False
    return int(sizes[3]) == len(content) - 1 if sample.is_whole else int(sizes[3]) >= len(content) - 1


def read_matrix_market(
    blocks: Callable[[], Iterator[bytes]], sample: FirstLines, bipartite: bool | None
) -> Reading:
    words = re.findall(r"[\w-]+", (_banner(sample) or "").lower())
    if "array" in words:
        raise Unreadable("it is a dense Matrix Market array. Save it in the coordinate format.")
    at, line = next(iter(sample.content()), (0, ""))
    if not (sizes := _SIZES.fullmatch(line)):
        raise Unreadable(
            f"expected Matrix Market's rows, columns and entries, found {excerpt(line)}. "
            "If that line is missing, pass --format edges."
        )
    rows, columns, entries = map(int, sizes.groups())
    delimiter = recognise_delimiter([entry for _, entry in sample.content()[1:100]]).replace("\t", " ")
    offset = rows if rows != columns and bipartite is None else 0
    table = Table(delimiter, Columns(0, 1), _COMPLEX_WIDTH, skip=at + 1, target_offset=offset)

    def chunks() -> Iterator[Chunk]:
        return counted(table.chunks(blocks()), [entries], f"line {at + 1} promises {entries:,} entries")

    facts = [f"Matrix Market, {rows:,} by {columns:,} with {entries:,} entries"]
    if offset:
        facts.append(f"bipartite, so {offset} is added to each column")
    is_symmetric = bool({"symmetric", "skew-symmetric", "hermitian"} & set(words))
    if bipartite and not is_symmetric:
        return Reading(
            "mtx", facts, chunks, sides=SIDES, vertices=lambda: both_sides(numbered(rows), numbered(columns))
        )
    return Reading("mtx", facts, chunks, is_symmetric, vertices=lambda: numbered(max(rows, offset + columns)))


def _banner(sample: FirstLines) -> str | None:
    banner = _BANNER.match(next((line for line in sample.lines if line.strip()), ""))
    return banner[1] if banner else None
