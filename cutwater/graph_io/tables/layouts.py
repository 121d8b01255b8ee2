"""Stops at a table that may be no list of edges: an adjacency list, a matrix, or two rows of ids.

Each can be mistaken for edges with more columns, so only a flag settles it.
"""

import re
from collections.abc import Sequence

from cutwater.graph_io.chunk import Unreadable, excerpt
from cutwater.graph_io.fields import AMBIGUOUS_WORDS, OP_WORDS
from cutwater.graph_io.tables.values import MEANT_AS_INTEGER, NUMBER, WHOLE_FLOAT, Row, values
from cutwater.graph_io.text import nearly_all

HYPERGRAPH = (
    "a hypergraph of hMETIS. Save a line with the net and the vertex for each pin, and pass --bipartite"
)
_SMALL_ID = re.compile(rf"[0-9]{{1,8}}|{WHOLE_FLOAT.pattern}")
"""An integer that is neither a sign nor a Unix time."""
_COUNTS = re.compile(r"[0-9]{1,18} [0-9]{1,18}(?: [01]{1,3}(?: [0-9])?)?")
_LIST_MARKS = re.compile(r"""(?:[\s,;|\[\]{}"']|->|:(?!\S))+""")
_NUMBERED_LIST = re.compile(r"[0-9]+(?:\s*(?::|->)[\s\[]*|[\s\[]+)[0-9]*\]?|.*:")
_MOSTLY = 0.6
_FEWEST_COUNTED = 10
"""In a shorter file, the first edge's target equals the number of rows too often by chance."""


def refuse_counts(rows: Sequence[Row], is_whole: bool) -> None:
    """Stop if the first row may count the others, and bounds their ids, as in METIS and hMETIS."""
    ids = values(rows[1:], 1)
    if len(ids) < 2 or not _COUNTS.fullmatch(" ".join(rows[0])) or not all(map(_SMALL_ID.fullmatch, ids)):
        return
    (one, other), below, widths = map(int, rows[0][:2]), len(rows) - 1, {len(row) for row in rows}
    if len(widths) > 1:
        is_counted, top = below in (one, other, one + other) if is_whole else len(widths) > 2, max(one, other)
    else:
        is_counted, top = is_whole and below == other >= _FEWEST_COUNTED, one
    if is_counted and one > 1 and max(map(float, ids)) <= top:
        raise Unreadable(
            f"the first row, {excerpt(' '.join(rows[0]))}, may count the rows below. If each is an edge, "
            "pass --header, or --no-header if the first is one too. If it is METIS, pass --format metis. "
            f"Or it is {HYPERGRAPH}."
        )


def refuse_other_layouts(header: Row, rows: Sequence[Row], is_whole: bool) -> None:
    if len(rows) < 2 or {head.lower() for head in values(rows, 0)} & (OP_WORDS.keys() - AMBIGUOUS_WORDS):
        return
    is_uneven, has_relations = len({len(row) for row in rows}) > 1, not header and _has_relations(rows)
    if not header and _is_edge_index(rows):
        layout, flag = "a row of sources and a row of targets", "edge-index"
    elif _is_matrix(header, rows, is_whole):
        layout, flag = "an adjacency matrix", "matrix"
    elif has_relations and (is_uneven or (len(rows[0]) > 3 and _has_more_neighbours(rows))):
        layout, flag = "SIF, with a source, a relation and its targets on each line", "sif"
    elif has_relations or len(header) >= max(3, *map(len, rows)):
        return
    elif _has_lists(rows) or _has_more_neighbours(rows):
        layout, flag = "an adjacency list, with a vertex and its neighbours on each line", "adjacency"
    else:
        return
    raise Unreadable(
        f"it may be {layout}. If so, pass --format {flag}. "
        "If each line is one edge, name its ends with --source and --target."
    )


def _is_edge_index(rows: Sequence[Row]) -> bool:
    first, second, *more = rows
    if more or len(first) != len(second) or not all(map(_SMALL_ID.fullmatch, (*first, *second))):
        return False
    is_walk = sorted(first) == sorted(second) or first[1:] == second[:-1]
    return len(first) > 3 or (len(first) == 3 and is_walk)


def _is_matrix(header: Row, rows: Sequence[Row], is_whole: bool) -> bool:
    """Whether the header has the rows' names, or the cells are bits or mostly zero, or the diagonal is."""
    width = len(rows[0])
    columns = (set(values(rows, at)) for at in (0, 1, width - 1))
    if any(len(column & set(header)) > max(_MOSTLY * len(column), 2) for column in columns):
        return True
    if width < 3 or any(len(row) != width or not all(map(NUMBER.fullmatch, row[1:])) for row in rows):
        return False
    cells = [[float(cell.replace(",", ".")) for cell in row[1:]] for row in rows]
    flat, targets = [cell for row in cells for cell in row], [row[0] for row in cells]
    if len(rows) > 2 and set(flat) == set(targets) == {0, 1}:
        return True
    skipped = len(rows) - (width - 1)  # with no row names, the first column was a cell too
    is_square = is_whole and len(rows) > 2 and skipped in (0, 1)
    if is_square and not any(cells[at + skipped][at] for at in range(width - 1)):
        return True
    return width > 4 and 2 * flat.count(0) > len(flat) and 2 * targets.count(0) > len(rows)


def _has_relations(rows: Sequence[Row]) -> bool:
    """Whether each second field is one of a few words that are no ids, and has more fields after it."""
    relations, ids = set(values(rows, 1)), {field for row in rows for field in (row[0], *row[2:])}
    are_words = relations.isdisjoint(ids) and all(re.search(r"[^\W\d]", each) for each in relations)
    return are_words and 0 < 2 * len(relations) <= len(rows) + 1 and all(len(row) != 2 for row in rows)


def _has_lists(rows: Sequence[Row]) -> bool:
    """Whether the second field, or the rest of the first, holds several of the ids."""
    if nearly_all(_NUMBERED_LIST, values(rows, 0)):
        return True
    heads = set(values(rows, 0))
    lasts = [row[1] for row in rows if len(row) == 2 and row[1] not in heads]
    lists = {text: ids for text in lasts if len(ids := list(filter(None, _LIST_MARKS.split(text)))) > 1}
    listed = [each for ids in lists.values() for each in ids]
    are_numbers = all(map(_SMALL_ID.fullmatch, (*heads, *listed)))
    if are_numbers and not all(MEANT_AS_INTEGER.fullmatch(text) or NUMBER.fullmatch(text) for text in lists):
        return True
    return len(lists) > are_numbers and sum(each in heads for each in listed) > _MOSTLY * len(listed)


def _has_more_neighbours(rows: Sequence[Row]) -> bool:
    """Whether the fields after the second are ids too."""
    rows = [[field for field in row if field != "->"] for row in rows]
    heads, widths = values(rows, 0), {len(row) for row in rows}
    if not (extras := [field for row in rows for field in row[2:]]):
        return False
    are_numbers = all(_SMALL_ID.fullmatch(field) for field in (*heads, *extras))
    if len(set(heads)) < len(heads):
        return are_numbers and len(widths) > 3
    known = sum(map({*heads, *values(rows, 1)}.__contains__, extras)) / len(extras)
    if len(widths) > 1:
        return are_numbers or known > _MOSTLY or (len(widths) > 2 and known > 0)
    is_simple = all(len(set(row)) == len(row) for row in rows)
    return len(rows) > 3 and is_simple and 2 * len(set(extras)) > len(rows) and known == 1
