"""Stops at a table that may be no list of edges: an adjacency list, a matrix, or two rows of ids.

Each can be mistaken for edges with more columns, so only a flag settles it.
"""

import re
from collections.abc import Sequence

from cutwater.graph_io.chunk import Unreadable
from cutwater.graph_io.fields import AMBIGUOUS_WORDS, OP_WORDS
from cutwater.graph_io.tables.dialect import Dialect
from cutwater.graph_io.tables.numeric_ids import MEANT_AS_INTEGER, WHOLE_FLOAT
from cutwater.graph_io.tables.values import NUMBER, Row, nearly_all, values

_SMALL_ID = re.compile(rf"[0-9]{{1,8}}|{WHOLE_FLOAT.pattern}")
"""An integer that is neither a sign nor a Unix time."""
_LIST_MARKS = re.compile(r"""(?:[\s,;|\[\]{}"']|->|:(?!\S))+""")
_NUMBERED_LIST = re.compile(r"[0-9]+(?:\s*(?::|->)[\s\[]*|[\s\[]+)[0-9]*\]?")
_MOSTLY = 0.6


def refuse_other_layouts(dialect: Dialect, is_whole: bool) -> None:
    rows = dialect.rows
    for is_it, layout, flag in (
        (_is_edge_index, "a row of sources and a row of targets", "edge-index"),
        (_is_matrix, "an adjacency matrix", "matrix"),
        (_is_adjacency, "an adjacency list, with a vertex and its neighbours on each line", "adjacency"),
    ):
        if len(rows) > 1 and is_it(dialect, is_whole):
            raise Unreadable(
                f"it may be {layout}. If so, pass --format {flag}. "
                "If each line is one edge, name its ends with --source and --target."
            )


def _is_edge_index(dialect: Dialect, _is_whole: bool) -> bool:
    first, second, *more = dialect.rows
    if more or len(first) != len(second) or not all(map(_SMALL_ID.fullmatch, (*first, *second))):
        return False
    is_walk = sorted(first) == sorted(second) or first[1:] == second[:-1]
    return len(first) > 3 or (len(first) == 3 and is_walk and not dialect.header)


def _is_matrix(dialect: Dialect, is_whole: bool) -> bool:
    rows, width = dialect.rows, len(dialect.rows[0])
    names, columns = set(dialect.header or ()), (set(values(rows, at)) for at in (0, 1, width - 1))
    if any(len(column & names) > max(_MOSTLY * len(column), 2) for column in columns):
        return True
    if width < 3 or any(len(row) != width or not all(map(NUMBER.fullmatch, row[1:])) for row in rows):
        return False
    cells = [[float(cell.replace(",", ".")) for cell in row[1:]] for row in rows]
    flat = [cell for row in cells for cell in row]
    if len(rows) > 2 and set(flat) == {0, 1} and {row[0] for row in cells} == {0, 1}:
        return True
    if is_whole and len(rows) > 2 and len(rows) in (width, width - 1):
        skipped = len(rows) - (width - 1)  # with no row names, the first column was a cell too
        if not any(cells[at + skipped][at] for at in range(width - 1)):
            return True
    return width > 4 and 2 * flat.count(0) > len(flat) and 2 * [row[0] for row in cells].count(0) > len(rows)


def _is_adjacency(dialect: Dialect, _is_whole: bool) -> bool:
    heads = values(dialect.rows, 0)
    if {head.lower() for head in heads} & (OP_WORDS.keys() - AMBIGUOUS_WORDS):
        return False
    if _has_lists(dialect.rows, set(heads)):
        return True
    rows = [[field for field in row if field != "->"] for row in dialect.rows]
    heads = [head.removesuffix(":") for head in heads]
    widths, extras = {len(row) for row in rows}, [field for row in rows for field in row[2:]]
    if all(head.endswith(":") for head in values(rows, 0)):
        return True
    if not extras or (dialect.header and len(dialect.header) >= max(widths)):
        return False
    are_numbers = all(_SMALL_ID.fullmatch(field) for field in (*heads, *extras))
    if len(set(heads)) < len(heads):
        return are_numbers and len(widths) > 3
    known = sum(map({*heads, *values(rows, 1)}.__contains__, extras)) / len(extras)
    if len(widths) > 1:
        return are_numbers or known > _MOSTLY or (len(widths) > 2 and known > 0)
    is_simple = all(len(set(row)) == len(row) for row in rows)
    return len(rows) > 3 and is_simple and 2 * len(set(extras)) > len(rows) and known == 1


def _has_lists(rows: Sequence[Row], heads: set[str]) -> bool:
    """Whether the second field, or the rest of the first, holds several of the ids."""
    if nearly_all(_NUMBERED_LIST, values(rows, 0)):
        return True
    lasts = [row[1] for row in rows if len(row) == 2 and row[1] not in heads]
    lists = {text: ids for text in lasts if len(ids := list(filter(None, _LIST_MARKS.split(text)))) > 1}
    listed = [each for ids in lists.values() for each in ids]
    are_numbers = all(map(_SMALL_ID.fullmatch, (*heads, *listed)))
    if are_numbers and not all(MEANT_AS_INTEGER.fullmatch(text) or NUMBER.fullmatch(text) for text in lists):
        return True
    return len(lists) > are_numbers and sum(each in heads for each in listed) > _MOSTLY * len(listed)
