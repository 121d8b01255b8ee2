"""Recognises an edge list: CSV and TSV, and the forms of SNAP, KONECT and Graphalytics."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from cutwater.graph_io.chunk import Reading, Unreadable, excerpt
from cutwater.graph_io.fields import op_words
from cutwater.graph_io.options import NO_COLUMN, ReadOptions
from cutwater.graph_io.sides import SIDES
from cutwater.graph_io.tables.columns import Columns, pick_columns
from cutwater.graph_io.tables.dialect import DELIMITERS, Dialect, recognise_dialect
from cutwater.graph_io.tables.layouts import refuse_counts, refuse_other_layouts
from cutwater.graph_io.tables.table import ANY_WIDTH, Table
from cutwater.graph_io.tables.two_sides import find_sides
from cutwater.graph_io.tables.values import MEANT_AS_INTEGER, WHOLE_FLOAT, nearly_all, values
from cutwater.graph_io.text import FirstLines
from cutwater.graph_io.times import NO_TIME_COLUMN, recognise_time_format

_KONECT = re.compile(
    r"^[^\w\n]*%[^\w\n]*(?P<structure>sym|asym|bip)[^\w\n]+(?P<weights>\w+)[^\w\n]*$"
    r"(?:\n[^\w\n]*%[^\w\n]*\d+[^\w\n]+(?P<sources>\d{1,18})[^\w\n]+\d+[^\w\n]*$)?",
    re.MULTILINE,
)
"""KONECT's first comment, and the next if it counts the edges and each side's vertices."""
_KONECT_WIDTH = 4


def read_edge_list(
    blocks: Callable[[], Iterator[bytes]], sample: FirstLines, options: ReadOptions, timed: bool
) -> Reading:
    konect = _KONECT.search("\n".join(line[:200].lower() for line in sample.preamble() if line.strip()))
    dialect = recognise_dialect(sample, options)
    header, rows = dialect.header, dialect.rows
    if konect and not (options.source or options.target):
        options = _with_konect_columns(options, konect["weights"])
    elif not (options.format or options.source or options.target or options.op or options.label):
        if not header and options.header is None:
            refuse_counts(rows, sample.is_whole)
        refuse_other_layouts(header or (), rows, sample.is_whole)
    columns = pick_columns(header, rows, options, is_sure=bool(konect))
    table, sides = _table(sample, dialect, columns, options), None
    kind = f"KONECT edge list ({konect['structure']} {konect['weights']})" if konect else "edge list"
    facts = [kind, *_facts(dialect, columns, timed), *["ids such as 12.0 are read as 12"] * table.from_floats]
    if not konect:
        sides = find_sides(header, rows, columns, options)
    else:
        table = table._replace(width=max(table.width, _KONECT_WIDTH))
        if konect["structure"] == "bip" and options.bipartite is options.format is None:
            table = table._replace(target_offset=int(konect["sources"] or 0))
            sides = None if table.target_offset else SIDES
            facts += [] if sides else [f"bipartite, so {table.target_offset} is added to each target"]
    if timed:
        if columns.time < 0:
            raise Unreadable(NO_TIME_COLUMN)
        name = "".join((header or ())[columns.time : columns.time + 1])
        time_format = recognise_time_format(values(rows, columns.time), options.time_format, name)
        table = table._replace(time_format=time_format)
        facts.append(f"times in {time_format.name}")
    return Reading(
        "edges",
        facts,
        lambda: table.chunks(blocks()),
        undirected=bool(konect and konect["structure"] == "sym"),
        header=header,
        columns=columns,
        read_time=table.time_format.seconds if table.time_format else None,
        sides=sides,
    )


def _with_konect_columns(options: ReadOptions, weights: str) -> ReadOptions:
    """KONECT's third column is the op of a dynamic network, or a weight, and its fourth is the time."""
    has_signs = weights.removeprefix("multi") in ("signed", "weighted")
    op = "3" if weights == "dynamic" else NO_COLUMN if has_signs else None
    time = None if "4" in (options.op, options.label) else "4"
    return replace(options, op=options.op or op, time=options.time or time)


def _table(sample: FirstLines, dialect: Dialect, columns: Columns, options: ReadOptions) -> Table:
    """Tell the parser what is suspect: a field too many, an id that is no integer, a comment, or a sign."""
    rows, header = dialect.rows, dialect.header
    ends = values(rows, columns.source), values(rows, columns.target)
    floats = [nearly_all(WHOLE_FLOAT, end) for end in ends]
    numeric = all(whole or nearly_all(MEANT_AS_INTEGER, end) for whole, end in zip(floats, ends, strict=True))
    table = Table(dialect.delimiter, columns, ANY_WIDTH, dialect.skip)
    if not (options.source and options.target):
        table = table._replace(integer_ids=numeric, from_floats=numeric and any(floats), may_have_footer=True)
        has_networkx_data = dialect.delimiter == " " and any(each[0] == "{" for each in values(rows, 2))
        if not has_networkx_data:
            table = table._replace(width=max(dialect.width, max(columns) + 1))
    if header and dialect.skip:
        table = table._replace(header=sample.lines[dialect.skip - 1].strip())
    if header and 0 <= columns.op < len(header):
        table = table._replace(op_words=op_words(header[columns.op]))
    if options.comments is not None:
        table = table._replace(comments=options.comments)
    elif numeric:
        quoted = [at + 1 for at, line in enumerate(sample.preamble()) if line.startswith('"')]
        table = table._replace(skip=max([table.skip, *quoted]))  # comments, as a spreadsheet saves them
    else:
        table = table._replace(comments="", maybe_comments="#%")
    if numeric and options.delimiter is None and dialect.delimiter == "\t" and table.width == 2:
        table = table._replace(delimiter=" ")  # such files often mix tabs and spaces
    if options.op is None and columns.op < 0 and not header:
        ones = (at for at in range(dialect.width) if set(values(rows, at)) <= {"1", "-1"})
        table = table._replace(sign=next((at for at in ones if at not in columns), -1))
    return table


def _facts(dialect: Dialect, columns: Columns, timed: bool) -> Iterator[str]:
    yield f"split at {DELIMITERS.get(dialect.delimiter) or excerpt(dialect.delimiter)}"
    if dialect.title:
        yield f"title {excerpt(dialect.title)}"
    if not dialect.header:
        first = " ".join(dialect.rows[0][:2] if dialect.rows else ())
        yield f"no header, so {excerpt(first)} is an edge" if re.fullmatch(r"\D+", first) else "no header"
    yield columns.describe(dialect.header, timed)
    if dialect.width > sum(at >= 0 for at in (columns if timed else columns[:-1])):
        yield "other columns ignored"
