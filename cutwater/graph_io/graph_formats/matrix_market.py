"""Matrix Market's coordinate format. Each entry is an edge from its row to its column, counted from 1."""

import re

from cutwater.graph_io.chunk import Reading, Unreadable, counted, excerpt
from cutwater.graph_io.sides import as_matrix
from cutwater.graph_io.tables.columns import Columns
from cutwater.graph_io.tables.dialect import recognise_delimiter
from cutwater.graph_io.tables.schema import TableSchema
from cutwater.graph_io.tables.table import Table
from cutwater.graph_io.text import FirstLines, InputFile

_BANNER = re.compile(r"\W*%MatrixMarket", re.IGNORECASE)
_SIZES = re.compile(r"\W*(\d{1,18})[\s,;\"]+(\d{1,18})[\s,;\"]+(\d{1,18})\W*")
_COMPLEX_WIDTH = 4


def is_matrix_market(sample: FirstLines, suffix: str) -> bool:
    """Whether the file has the banner, or else the suffix and a line of sizes that fits its rows."""
    if _banner(sample):
        return True
    content = sample.content()
    if suffix != ".mtx" or not content or not (sizes := _SIZES.fullmatch(content[0][1])):
        return False
    return int(sizes[3]) == len(content) - 1 if sample.is_whole else int(sizes[3]) >= len(content) - 1


def read_matrix_market(file: InputFile) -> Reading:
    content, words = file.sample.content(), re.findall(r"[\w-]+", _banner(file.sample).lower())
    if "array" in words:
        raise Unreadable("it is a dense Matrix Market array. Save it in the coordinate format.")
    at, line = next(iter(content), (0, ""))
    if not (sizes := _SIZES.fullmatch(line)):
        raise Unreadable(
            f"expected Matrix Market's rows, columns and entries, found {excerpt(line)}. "
            "If that line is missing, pass --format edges."
        )
    rows, columns, entries = map(int, sizes.groups())
    delimiter = recognise_delimiter([entry for _, entry in content[1:100]]).replace("\t", " ")
    table = Table(delimiter, TableSchema(Columns(0, 1)), _COMPLEX_WIDTH, skip=at + 1)
    promise = f"line {at + 1} promises {entries:,} entries"
    facts = [f"Matrix Market, {rows:,} by {columns:,} with {entries:,} entries"]
    reading = Reading("mtx", facts, lambda: counted(table.chunks(file.blocks()), [entries], promise))
    if {"symmetric", "skew-symmetric", "hermitian"} & set(words):
        return reading._replace(undirected=True, declared=[range(1, rows + 1)])
    return as_matrix(reading, rows, columns, 1, file.options.bipartite)


def _banner(sample: FirstLines) -> str:
    return first if _BANNER.match(first := next(filter(str.strip, sample.lines), "")) else ""
