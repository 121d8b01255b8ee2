"""How a text table is laid out, from its first lines: the delimiter, any title, and the header."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from cutwater.graph_io.chunk import Unreadable, excerpt
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.tables.columns import names_the_ends, plain
from cutwater.graph_io.tables.ends import are_row_names
from cutwater.graph_io.tables.values import INTEGER, NUMBER, Row, nearly_all, shape, style, values
from cutwater.graph_io.text import FirstLines

DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
"""In order of precedence: each is likelier to be within the fields of those before it than to split them."""

_MAX_TITLE_LINES = 10
_VOTING_LINES = 200
_RARE = 0.1
"""A first row is in doubt if fewer than this share of the rows are like it. A doubt only costs a flag."""
_SPACED_FIELD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^ \t]+)')
_HEADER_WORD = re.compile(
    r"(?:node|vertex|user|person|account|actor|friend|member|author|page|item|parent|child|head|tail|id|name"
    r"|col|column|left|right|first|second|from|to|src|dst|source|target|entity)+[ab12]?"
)


class Dialect(NamedTuple):
    delimiter: str
    skip: int  # the lines up to and with the header
    header: Row | None
    title: str | None
    rows: list[Row]  # a sample of those after the header
    width: int


def split(line: str, delimiter: str) -> Row:
    """A line's fields, without the empty ones at its end."""
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _SPACED_FIELD.findall(line.strip())]
    try:
        fields = list(map(str.strip, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))))
    except csv.Error:
        fields = line.split(delimiter)
    while fields and not fields[-1]:
        fields.pop()
    return fields


def recognise_dialect(sample: FirstLines, options: ReadOptions) -> Dialect:
    content, skip = sample.content(), 0
    if options.comments is not None:
        marks = tuple(options.comments)
        content = [(at, line) for at, line in enumerate(sample.lines) if line.strip()]
        content = [(at, line) for at, line in content if not line.lstrip().startswith(marks)]
    delimiter = options.delimiter
    if content and (excel := re.fullmatch(r'"?sep=([\t,;|])"?[\s,;]*', content[0][1])):
        delimiter, skip = delimiter or excel[1], content.pop(0)[0] + 1
    delimiter = delimiter or recognise_delimiter([line for _, line in content[:_VOTING_LINES]])
    rows = [split(line, delimiter) for _, line in content]
    width = _usual_width(rows)
    gaps = [after > at + 1 for (at, _), (after, _) in itertools.pairwise(content[: _MAX_TITLE_LINES + 1])]
    start, has_header = _find_start(rows, width, gaps, options)
    title = content[0][1] if start else None
    if has_header:
        header, body = rows[start], rows[start + 1 :]
        if all(len(row) == len(header) + 1 for row in body) and _has_row_names(
            content[start:], body, options
        ):
            header = ["", *header]
        elif len(header) < width and _has_numeric_ends(body):  # or an id may have the delimiter in it
            header = [*header, *[""] * (width - len(header))]
        return Dialect(delimiter, content[start][0] + 1, header, title, body, len(header))
    first = content[start][0] if content else len(sample.lines)
    if options.header is None and (named := _commented_header(sample.lines[:first], delimiter, width)):
        return Dialect(delimiter, first, named, title, rows[start:], width)
    return Dialect(delimiter, first if start else skip, None, title, rows[start:], width)


def recognise_delimiter(lines: Sequence[str]) -> str:
    present = [mark for mark in DELIMITERS if mark == " " or any(mark in line for line in lines)]
    tables = {mark: [row for line in lines if len(row := split(line, mark)) > 1] for mark in present}
    most = max(map(len, tables.values()))
    likely = [mark for mark, rows in tables.items() if len(rows) >= 0.8 * most]
    if " " in likely and nearly_all(INTEGER, values(tables[" "], 0) + values(tables[" "], 1)):
        return "\t" if "\t" in likely and all(" " not in row[0] for row in tables["\t"][1:]) else " "
    for mark in likely:
        ends = values(tables[mark], 0) + values(tables[mark], 1)
        others = [other for other in likely if other not in (mark, " ")]
        clean = sum(not any(other in end for other in others) for end in ends) > 0.9 * len(ends)
        if mark == "\t" or (clean and mark != " "):
            return mark
    return next((mark for mark in likely if mark != "|"), "|")


def _usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of fields. Of two that are as common, the greater."""
    counts = Counter(len(row) for row in rows if len(row) > 1)
    return max(counts, key=lambda width: (counts[width], width), default=2)


def _has_row_names(lines: Sequence[tuple[int, str]], body: Sequence[Row], options: ReadOptions) -> bool:
    """Whether the field that the header lacks is the first. R writes a table so, and names each row there."""
    names = values(body, 0)
    are_numbered = all((name or "").isdecimal() for name in (options.source, options.target))
    if are_numbered or not body or len(set(names)) < len(body):
        return False
    quoted = [line.lstrip().startswith('"') for _, line in lines]
    counts_rows = names == [str(at + 1) for at in range(len(body))]
    if (all(quoted) and (counts_rows or not lines[1][1].rstrip().endswith('"'))) or are_row_names(body):
        return True
    raise Unreadable(
        "each row has one field more than the header. Pass --source 2 --target 3 if the first names the row, "
        "as R's does, or else name the ends by their numbers, as in --source 1 --target 2."
    )


def _find_start(
    rows: Sequence[Row], width: int, gaps: Sequence[bool], options: ReadOptions
) -> tuple[int, bool]:
    """Return how many rows are a title, and whether a header follows. `gaps`: a blank line follows a row."""
    if options.header is False or not rows:
        return 0, False
    for at, row in enumerate(rows[:_MAX_TITLE_LINES]):
        above = rows[:at]
        if names_the_ends(row, options) and not any(_is_like(title, rows[at + 1 :]) for title in above):
            return at, True
    start = 0
    while start < min(_MAX_TITLE_LINES, len(rows) - 1) and _is_title(rows[start], width):
        start += 1
    if start and not gaps[start - 1] and _is_narrow_header(rows[start - 1], rows[start:], options):
        return start - 1, True
    if options.header or _is_header(rows[start], rows[start + 1 :]):
        return start, True
    prose = (start == 1 and gaps[0]) or all(len(" ".join(row).split()) > 2 for row in rows[:start])
    return start if prose and _has_numeric_ends(rows[start:]) else 0, False


def _is_narrow_header(row: Row, body: Sequence[Row], options: ReadOptions) -> bool:
    """Whether a row that has not the body's width names its columns, and is no title."""
    if len(row) < 2 or (
        len(body) > 1 and list(map(shape, body[0])) not in (list(map(shape, each)) for each in body[1:])
    ):
        return False
    if options.header:
        return not all(_HEADER_WORD.fullmatch(plain(field)) for field in body[0][:2])
    are_names = all(" " not in field for field in row) and any(
        re.search(r"[_0-9]", field) for field in row[:2]
    )
    is_worded = sum(bool(_HEADER_WORD.fullmatch(plain(field))) for field in row) > 1
    is_new = set(row).isdisjoint(field for each in body for field in each)
    has_row_names = len(row) + 1 == len(body[0]) and are_row_names(body)
    return (
        len(row) < len(body[0])
        and is_new
        and (is_worded or has_row_names or (are_names and _has_numeric_ends(body)))
    )


def _is_title(row: Row, width: int) -> bool:
    return len(row) != width and not any(NUMBER.fullmatch(field) for field in row[:2])


def _has_numeric_ends(rows: Sequence[Row]) -> bool:
    return nearly_all(INTEGER, values(rows, 0) + values(rows, 1))


def _is_like(row: Row, body: Sequence[Row]) -> bool:
    """Whether a row is one of the body's: it has their shape, and shares a vertex or is all numbers."""
    if not any(list(map(shape, row)) == list(map(shape, other)) for other in body[:_VOTING_LINES]):
        return False
    return _has_numeric_ends([row]) or not set(row[:2]).isdisjoint(values(body, 0) + values(body, 1))


def _is_header(row: Row, body: Sequence[Row]) -> bool:
    """Whether the first row is a header, though its names are not among the usual ones."""
    if len(row) > 2 and not row[0] and len(values(body, 0)) == len(body) > 0:
        return True  # pandas leaves its index without a name
    if len(row) > 1 and body and list(row) == [str(at) for at in range(len(row))]:
        return _is_numbered_header(row, body)
    if len(row) < 2 or any(NUMBER.fullmatch(field) for field in row):
        return False
    if not set(row[:2]).isdisjoint(values(body, 0) + values(body, 1)) and row not in body:
        return False
    others = [other for other in body[:_VOTING_LINES] if other != row]
    for at, name in enumerate(row):
        shapes = Counter(shape(value) for value in values(others, at))
        with_digits = sum(count for each, count in shapes.items() if "9" in each)
        if with_digits > 0.9 * shapes.total() and shape(name) not in shapes:
            return True
    names = [plain(name) for name in row[:2]]
    words = sum(bool(_HEADER_WORD.fullmatch(plain(name))) for name in row)
    worded = names == ["u", "v"] or words > 1
    stem = row[0].rstrip("12")
    numbered_alike = stem != row[0] and any(value.startswith(stem) for value in values(others, 0))
    if (worded and not numbered_alike) or _is_outlier(row, [other for other in body if other != row]):
        raise _header_or_edge(row)
    return False


def _is_numbered_header(row: Row, body: Sequence[Row]) -> bool:
    """Whether `0,1` is the header that pandas gives to unnamed columns. Above integers it is an edge."""
    unlike = [at for at in range(len(row)) if not any(map(INTEGER.fullmatch, values(body, at)))]
    unlike = [at for at in unlike if values(body, at)]
    if unlike and unlike[:2] != [0, 1] and len(body) > 1:
        raise _header_or_edge(row)
    return unlike[:2] == [0, 1]


def _header_or_edge(row: Row) -> Unreadable:
    return Unreadable(
        f"the first row, {excerpt(' '.join(row))}, may be a header or an edge. Pass --header or --no-header."
    )


def _is_outlier(row: Row, body: Sequence[Row]) -> bool:
    """Whether a row of words, which shares no vertex with the body, would be a rare kind of edge in it."""
    if any(character.isdigit() for character in "".join(row)):
        return False
    uses = Counter(values(body, 0) + values(body, 1))
    lone = sum(all(uses[end] == 1 for end in other[:2]) for other in body)
    styles = set(map(style, uses))
    unlike = len(body) >= 1 / _RARE and styles.isdisjoint(map(style, row[:2]))
    return unlike or (lone + 1) / (len(body) + 2) < _RARE


def _commented_header(comments: Sequence[str], delimiter: str, width: int) -> Row | None:
    """SNAP, among others, names the columns in the last comment before them."""
    last = next((line for line in reversed(comments) if line.strip()), "")
    row = split(last.lstrip("#% \t"), delimiter)
    return row if len(row) == width and names_the_ends(row, ReadOptions()) else None
