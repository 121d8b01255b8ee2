"""Finds how a text table is laid out, from its first lines: the delimiter, any title, and the header."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from cutwater.graph_io.chunk import Unreadable, excerpt
from cutwater.graph_io.fields import are_twins, find_roles, named, plain, words_in
from cutwater.graph_io.options import NO_COLUMN, ReadOptions
from cutwater.graph_io.tables.ends import is_better
from cutwater.graph_io.tables.values import INTEGER, NUMBER, Row, sampled, shape, style, values
from cutwater.graph_io.text import FirstLines, nearly_all

DELIMITERS = {
    "\t": "tabs",
    ";": "semicolons",
    ",": "commas",
    "|": "bars",
    " ": "spaces",
    "::": "double colons",
}
"""In order of precedence: each is likelier to be within the fields of those before it than to split them."""

_MAX_TITLE_LINES = 10
_VOTING_LINES = _MOST_NAMES = 200
_RARE = 0.1
"""A first row is in doubt if fewer than this share of the rows are like it. A doubt only costs a flag."""
_SPACED_FIELD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|([^ \t]+)')
_HEADER_WORD = re.compile(
    r"(?:node|vertex|user|person|account|actor|friend|member|author|page|item|parent|child|head|tail|id|name"
    r"|col|column|left|right|first|second|from|to|src|dst|source|target|entity)+[ab12]?|u|v"
    r"|weight|type|label|time|date|note|link"
)


class Dialect(NamedTuple):
    delimiter: str
    skip: int  # the lines up to and with the header
    header: Row | None
    title: str | None
    rows: list[Row]  # a sample of those after the header
    width: int


def split(line: str, delimiter: str) -> Row:
    """Split a line into its fields, without the empty ones at its end."""
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _SPACED_FIELD.findall(line.strip())]
    if len(delimiter) > 1:
        line, delimiter = line.replace(delimiter, "\t"), "\t"
    try:
        fields = list(map(str.strip, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))))
    except csv.Error:
        fields = line.split(delimiter)
    while fields and not fields[-1]:
        fields.pop()
    return fields


def recognise_delimiter(lines: Sequence[str]) -> str:
    """Of the marks that split nearly every line, take one that gives integers, or else ids with no mark."""
    present = [mark for mark in DELIMITERS if mark == " " or any(mark in line for line in lines)]
    tables = {mark: [row for line in lines if len(row := split(line, mark)) > 1] for mark in present}
    most = max(map(len, tables.values()))
    likely = [mark for mark, rows in tables.items() if len(rows) >= 0.8 * most]
    if "::" in likely and nearly_all(INTEGER, values(tables["::"][-1:], 0)):
        return "::"
    if " " in likely and nearly_all(INTEGER, _ids(tables[" "])):
        return "\t" if "\t" in likely and all(" " not in row[0] for row in tables["\t"][1:]) else " "
    for mark in likely:
        ends, others = _ids(tables[mark]), set(likely) - {mark, " ", "::"}
        clean = sum(not any(other in end for other in others) for end in ends) > 0.9 * len(ends)
        if mark == "\t" or (clean and mark != " "):
            return mark if mark != "::" else likely[0]
    return next((mark for mark in likely if mark != "|"), "|")


def recognise_dialect(sample: FirstLines, options: ReadOptions) -> Dialect:
    content, skip, delimiter = sample.content(), 0, options.delimiter
    if options.comments is not None:
        firsts = ((at, line.lstrip()[:1]) for at, line in enumerate(sample.lines))
        content = [(at, sample.lines[at]) for at, first in firsts if first not in options.comments]
    if content and (excel := re.fullmatch(r'"?sep=([\t,;|])"?[\s,;]*', content[0][1])):
        delimiter, skip = delimiter or excel[1], content.pop(0)[0] + 1
    delimiter = delimiter or recognise_delimiter([line for _, line in content[:_VOTING_LINES]])
    rows = [split(line, delimiter) for _, line in content]
    counts = Counter(len(row) for row in rows if len(row) > 1)
    width = max(counts, key=lambda width: (counts[width], width), default=2)
    start, has_header = _find_start(content, rows, delimiter, width, options)
    title, first = content[0][1] if start else None, content[start][0] if content else len(sample.lines)
    if has_header:
        header, body = rows[start], rows[start + 1 :]
        if {len(row) for row in body} == {len(header) + 1} and _has_row_names(content[start:], body, options):
            header = ["", *header]
        elif len(header) < width and nearly_all(INTEGER, _ids(body)):  # or an id may have the delimiter in it
            header = [*header, *[""] * (width - len(header))]
        return Dialect(delimiter, first + 1, header, title, body, len(header))
    comment = next((line for line in reversed(sample.lines[:first]) if line.strip()), "")
    names = split(comment.lstrip("#% \t"), delimiter)  # SNAP names the columns in its last comment
    if options.header is None and len(names) == width and _names_columns(names, rows, ReadOptions()):
        return Dialect(delimiter, first, names, title, rows[start:], width)
    return Dialect(delimiter, first if start else skip, None, title, rows[start:], width)


def _find_start(
    content: Sequence[tuple[int, str]], rows: Sequence[Row], delimiter: str, width: int, options: ReadOptions
) -> tuple[int, bool]:
    """Return how many rows are a title, and whether a header follows them."""
    if options.header is False or not rows:
        return 0, False
    for at, row in enumerate(rows[:_MAX_TITLE_LINES]):
        above, body = _ids(rows[:at]), rows[at + 1 :]
        has_edges_above = nearly_all(INTEGER, above) or not set(above).isdisjoint(_ids(body))
        if not has_edges_above and _names_columns(row, [*rows[:at], *body], options):
            return at, True
    widths = {width} if delimiter == " " else {width, content[-1][1].count(delimiter) + 1}  # with empty ones
    gaps = [below - at > 1 for (at, _), (below, _) in itertools.pairwise(content[: _MAX_TITLE_LINES + 1])]
    start = int(gaps[:2] == [True, False] and _is_header(rows[1], rows[2:]) is True)
    while (
        start < len(gaps)
        and len(rows[start]) not in widths
        and not any(map(NUMBER.fullmatch, rows[start][:2]))
    ):
        start += 1
    is_header = _is_header(rows[start], rows[start + 1 :])
    if start and is_header is False and not gaps[start - 1] and 1 < len(row := rows[start - 1]) < width:
        is_prose = " " in delimiter + "".join(row) and not re.search('[_"0-9]', content[start - 1][1])
        if options.header or _are_header_words(row) or (not is_prose and _is_header(row, rows[start:])):
            return start - 1, True  # a header with fewer names than there are columns
    if is_header is None and not options.header:
        first = excerpt(" ".join(rows[start]))
        raise Unreadable(f"the first row, {first}, may be a header or an edge. Pass --header or --no-header.")
    if options.header or is_header:
        return start, True
    is_prose = (start == 1 and gaps[0]) or all(len(" ".join(row).split()) > 2 for row in rows[:start])
    return start if is_prose and nearly_all(INTEGER, _ids(rows[start:])) else 0, False


def _ids(rows: Sequence[Row]) -> list[str]:
    return values(rows, 0) + values(rows, 1)


def _names_columns(row: Row, body: Sequence[Row], options: ReadOptions) -> bool:
    """Whether a row has a name that a flag gives, or else the names of both ends."""
    given = options.source, options.target, options.op, options.label, options.time
    if asked := {plain(name) for name in given if name and name != NO_COLUMN and not name.isdecimal()}:
        return not asked.isdisjoint(map(plain, row))
    if not all(ends := find_roles(row[:_MOST_NAMES])[:2]):
        return False
    others = [other for other in body if other != row]  # `src_1,dst_1` is an edge if `src_2,dst_2` follows
    is_new = row[ends[0][0]] not in _ids(others) and not any(all(find_roles(each)[:2]) for each in others[:1])
    return is_new or bool(named("source", row) and named("target", row))


def _is_header(row: Row, body: Sequence[Row]) -> bool | None:
    """Whether a row of unknown names is a header, by how unlike the rows below it is. None is a doubt."""
    if len(row) > 2 and not row[0] and len(values(body, 0)) == len(body) > 0:
        return True  # pandas leaves its index without a name
    if len(row) > 1 and list(row) == [str(at) for at in range(len(row))]:  # and numbers unnamed columns
        cells = [values(body, at) for at in range(len(row))]
        unlike = [bool(texts) and not any(map(INTEGER.fullmatch, texts)) for texts in cells]
        return all(unlike[:2]) or (None if any(unlike) and len(body) > 1 else False)
    others = [other for other in body if other != row]
    uses = Counter(_ids(others))
    if len(row) < 2 or any(map(NUMBER.fullmatch, row)) or not uses.keys().isdisjoint(row[:2]):
        return False
    is_alien, stem = set(map(style, uses)).isdisjoint(map(style, row[:2])), row[0].rstrip("12")
    is_numbered = stem != row[0] and any(each.startswith(stem) for each in uses)  # user1 above user3
    is_pair = are_twins(*sorted(row[:2])) and not is_numbered
    if (is_pair and is_alien and others) or any(_is_above_digits(row, others, at) for at in range(len(row))):
        return True
    is_worded = (is_pair and len(stem) > 1) or (_are_header_words(row) and not is_numbered)
    return None if is_worded or (is_alien and len(others) > 2) or _is_outlier(row, others, uses) else False


def _are_header_words(row: Row) -> bool:
    return sum(bool(_HEADER_WORD.fullmatch(plain(name))) or "id" in words_in(name) for name in row) > 1


def _is_above_digits(row: Row, body: Sequence[Row], at: int) -> bool:
    """Whether nearly all of a column's values have digits, and none has the shape of its first cell."""
    shapes = list(map(shape, values(body[:_VOTING_LINES], at)))
    is_name = (own := shape(row[at])) not in shapes and own.count("9") < 2  # hashes all differ in shape
    return is_name and sum("9" in each for each in shapes) > 0.9 * len(shapes)


def _is_outlier(row: Row, body: Sequence[Row], uses: Counter[str]) -> bool:
    """Whether a row of words would be a rare edge: few others have new ids, or a new letter or length."""
    alike = sum(all(uses[end] == 1 for end in other[:2]) for other in body)
    for traits_of in "".join, lambda ends: map(len, ends):
        traits = [set(traits_of(each[:2])) for each in (row, *body)]
        counts = Counter(itertools.chain(*traits))
        is_novel, *novel = (1 in map(counts.get, each) for each in traits)
        alike = min(alike, sum(novel)) if is_novel else alike
    return (alike + 1) / (len(body) + 2) < _RARE and not re.search(r"\d", "".join(row))


def _has_row_names(lines: Sequence[tuple[int, str]], body: Sequence[Row], options: ReadOptions) -> bool:
    """Whether the field that the header lacks is the first. R writes a table so, and names each row there."""
    names = values(body, 0)
    if all((name or "").isdecimal() for name in (options.source, options.target)) or len(set(names)) < len(
        body
    ):
        return False
    are_quoted = all(line.lstrip().startswith('"') for _, line in lines)
    first, second, third = (sampled(body, at) for at in range(3))
    if first.counts_rows and (are_quoted or is_better((second, third), (first, second))):
        return True
    if are_quoted and not lines[1][1].rstrip().endswith('"'):  # R quotes names, and no numbers
        return True
    raise Unreadable(
        "each row has one field more than the header. Pass --source 2 --target 3 if the first names the row, "
        "as R's does, or else name the ends by their numbers, as in --source 1 --target 2."
    )
