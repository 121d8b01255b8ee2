"""Recognises an edge list: CSV and TSV, and the forms of SNAP, KONECT and Graphalytics."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from cutwater.graph_io.chunk import Reading, Unreadable, excerpt
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.tables.columns import Columns, pick_columns
from cutwater.graph_io.tables.dialect import DELIMITERS, Dialect, recognise_dialect, split
from cutwater.graph_io.tables.layouts import refuse_other_layouts
from cutwater.graph_io.tables.numeric_ids import MEANT_AS_INTEGER, WHOLE_FLOAT
from cutwater.graph_io.tables.table import ANY_WIDTH, Table
from cutwater.graph_io.tables.values import INTEGER, NUMBER, nearly_all, values
from cutwater.graph_io.text import FirstLines
from cutwater.graph_io.times import NO_TIME_COLUMN, recognise_time_format

_KONECT = re.compile(r"\W*%\W*(sym|asym|bip)\W+(\w+)\W*", re.IGNORECASE)
_KONECT_COUNTS = re.compile(r"\W*%\W*(\d+)\W+(\d+)\W+(\d+)\W*")
_KONECT_WIDTH = 4
_MIN_COUNTED_ROWS = 10
"""In a shorter file, the first edge's target equals the number of rows too often by chance."""


class _Konect(NamedTuple):
    structure: str
    weights: str
    left_vertices: int | None


def read_edge_list(
    blocks: Callable[[], Iterator[bytes]], sample: FirstLines, options: ReadOptions, timed: bool
) -> Reading:
    konect = _recognise_konect(sample)
    dialect = recognise_dialect(sample, options)
    if not (konect or options.format or options.source or options.target or options.op or options.label):
        refuse_other_layouts(dialect, sample.is_whole)
    columns = pick_columns(dialect.header, dialect.rows, _with_konect_columns(options, konect), bool(konect))
    table = _table(sample, dialect, columns, konect, options)
    facts = _facts(dialect, columns, konect, timed)
    if table.from_floats:
        facts.append("ids such as 12.0 are read as 12")
    if konect and konect.structure == "bip" and options.format is None:
        if konect.left_vertices is None:
            raise Unreadable(
                "it is bipartite, but does not say how large its sides are. "
                "To take the same number on both sides as one vertex, pass --format edges."
            )
        table = table._replace(target_offset=konect.left_vertices)
        facts.append(f"bipartite, so {konect.left_vertices} is added to each target")
    if timed:
        if columns.time < 0:
            raise Unreadable(NO_TIME_COLUMN)
        name = "".join((dialect.header or ())[columns.time : columns.time + 1])
        time_format = recognise_time_format(values(dialect.rows, columns.time), options.time_format, name)
        table = table._replace(time_format=time_format)
        facts.append(f"times in {time_format.name}")
    return Reading(
        "edges",
        facts,
        lambda: table.chunks(blocks()),
        undirected=bool(konect and konect.structure == "sym"),
        header=dialect.header,
        columns=columns,
        read_time=table.time_format.seconds if table.time_format else None,
    )


def _table(
    sample: FirstLines, dialect: Dialect, columns: Columns, konect: _Konect | None, options: ReadOptions
) -> Table:
    ends = values(dialect.rows, columns.source), values(dialect.rows, columns.target)
    ends_given = options.source is not None and options.target is not None
    floats = [nearly_all(WHOLE_FLOAT, end) for end in ends]
    numeric = all(whole or nearly_all(MEANT_AS_INTEGER, end) for whole, end in zip(floats, ends, strict=True))
    table = Table(dialect.delimiter, columns, _width(dialect, columns, konect, ends_given), dialect.skip)
    if not ends_given:
        table = table._replace(integer_ids=numeric, from_floats=numeric and any(floats), may_have_footer=True)
        _refuse_counts(dialect, sample, options)
        if not numeric:
            _refuse_values(*ends)
    if dialect.header and dialect.skip:
        table = table._replace(header=sample.lines[dialect.skip - 1].strip())
    if options.comments is not None:
        table = table._replace(comments=options.comments)
    elif numeric:
        quoted = [at + 1 for at, line in enumerate(sample.preamble()) if line.startswith('"')]
        table = table._replace(skip=max([table.skip, *quoted]))  # comments, as a spreadsheet saves them
    else:
        table = table._replace(comments="", maybe_comments="#%")
        if dialect.delimiter == " " and dialect.rows:  # any comment of two words would be in doubt
            ids = {*ends[0], *ends[1]}
            comments = itertools.takewhile(lambda line: _is_no_edge(line, ids), sample.preamble())
            table = table._replace(skip=max(table.skip, len(list(comments))))
    if numeric and options.delimiter is None and dialect.delimiter == "\t" and table.width == 2:
        table = table._replace(delimiter=" ")  # such files often mix tabs and spaces
    if options.op is None and columns.op < 0 and not dialect.header:
        table = table._replace(sign=_sign_column(dialect, columns, konect))
    return table


def _is_no_edge(comment: str, ids: set[str]) -> bool:
    return (
        ids.isdisjoint(split(comment, " ")[:2]) and not any(each.startswith(("#", "%")) for each in ids)
    ) or bool(re.match(r"\s*\W+(?:\s|$)", comment))


def _recognise_konect(sample: FirstLines) -> _Konect | None:
    comments = [line for line in sample.preamble() if line.strip()]
    for line, following in zip(comments, [*comments[1:], ""], strict=False):
        if kind := _KONECT.fullmatch(line[:200]):
            counts = _KONECT_COUNTS.fullmatch(following[:40])
            return _Konect(kind[1].lower(), kind[2].lower(), int(counts[2]) if counts else None)
    return None


def _with_konect_columns(options: ReadOptions, konect: _Konect | None) -> ReadOptions:
    """KONECT's third column is the op of a dynamic network, and its fourth is the time."""
    if konect is None or options.source or options.target:
        return options
    taken = options.op, options.label, options.time
    op = "3" if konect.weights == "dynamic" else "none" if _has_signs(konect) else None
    return replace(options, op=options.op or op, time=options.time or (None if "4" in taken else "4"))


def _has_signs(konect: _Konect) -> bool:
    return konect.weights.removeprefix("multi") in ("signed", "weighted")


def _width(dialect: Dialect, columns: Columns, konect: _Konect | None, ends_given: bool) -> int:
    """The most fields that a line may have. More are suspect, as an id may contain the delimiter."""
    has_networkx_data = any(value.startswith("{") for value in values(dialect.rows, 2))
    if ends_given or (dialect.delimiter == " " and has_networkx_data):
        return ANY_WIDTH
    return max(dialect.width, max(columns) + 1, _KONECT_WIDTH if konect else 0)


def _sign_column(dialect: Dialect, columns: Columns, konect: _Konect | None) -> int:
    if konect and _has_signs(konect):
        return -1
    ones = (at for at in range(dialect.width) if set(values(dialect.rows, at)) <= {"1", "-1"})
    return next((at for at in ones if at not in columns), -1)


def _refuse_values(sources: list[str], targets: list[str]) -> None:
    for one, other in (sources, targets), (targets, sources):
        if nearly_all(INTEGER, one) and nearly_all(NUMBER, other) and not any(map(INTEGER.fullmatch, other)):
            raise Unreadable(
                f"{excerpt(other[0])} looks like a value and not a vertex id. "
                "Name the ids' columns with --source and --target."
            )


def _refuse_counts(dialect: Dialect, sample: FirstLines, options: ReadOptions) -> None:
    rows = dialect.rows
    is_telling = len(rows) > _MIN_COUNTED_ROWS or (len(rows) > 2 and all(len(row) > 2 for row in rows[1:]))
    counts_edges = sample.is_whole and is_telling and rows[0][1:] == [str(len(rows) - 1)]
    if counts_edges and options.header is None and not dialect.header:
        ids = [value for row in rows for value in row[:2]]
        are_small = all(value.isdecimal() and len(value) < 10 for value in ids)
        if are_small and max(map(int, ids[2:])) <= int(ids[0]):
            raise Unreadable(
                f"the first row, {excerpt(' '.join(rows[0]))}, may count the vertices and edges. "
                "Pass --no-header or --header."
            )


def _facts(dialect: Dialect, columns: Columns, konect: _Konect | None, timed: bool) -> list[str]:
    kind = f"KONECT edge list ({konect.structure} {konect.weights})" if konect else "edge list"
    facts = [kind, f"split at {DELIMITERS.get(dialect.delimiter) or excerpt(dialect.delimiter)}"]
    if dialect.title:
        facts.append(f"title {excerpt(dialect.title)}")
    if not dialect.header:
        first = dialect.rows[0][:2] if dialect.rows else ()
        could_be_one = first and not any(character.isdigit() for character in "".join(first))
        facts.append(f"no header, so {excerpt(' '.join(first))} is an edge" if could_be_one else "no header")
    facts.append(columns.describe(dialect.header, timed))
    if dialect.width > sum(at >= 0 for at in (columns if timed else columns[:-1])):
        facts.append("other columns ignored")
    return facts
