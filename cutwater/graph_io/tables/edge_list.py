"""Recognises an edge list: CSV and TSV, and the forms of SNAP, KONECT and Graphalytics."""

import re
from collections.abc import Iterator
from dataclasses import replace

from cutwater.graph_io.chunk import Reading, excerpt
from cutwater.graph_io.options import NO_COLUMN, ReadOptions
from cutwater.graph_io.sides import SIDES, with_offset
from cutwater.graph_io.tables.dialect import DELIMITERS, Dialect, recognise_dialect
from cutwater.graph_io.tables.layouts import refuse_counts
from cutwater.graph_io.tables.schema import TableSchema, find_schema
from cutwater.graph_io.tables.table import Table
from cutwater.graph_io.tables.values import MEANT_AS_INTEGER, WHOLE_FLOAT, values
from cutwater.graph_io.text import FirstLines, InputFile, nearly_all

_KONECT = re.compile(
    r"^[^\w\n]*%[^\w\n]*(?P<structure>sym|asym|bip)[^\w\n]+(?P<weights>\w+)[^\w\n]*$"
    r"(?:\n[^\w\n]*%[^\w\n]*\d+[^\w\n]+(?P<sources>\d{1,18})[^\w\n]+\d+[^\w\n]*$)?",
    re.MULTILINE,
)
"""KONECT's first comment, and the next if it counts the edges and each side's vertices."""
_KONECT_WIDTH = 4


def read_edge_list(file: InputFile) -> Reading:
    sample, options = file.sample, file.options
    konect = _KONECT.search("\n".join(line[:200].lower() for line in sample.preamble() if line.strip()))
    dialect = recognise_dialect(sample, options)
    if konect:
        options = _with_konect_columns(options, konect["weights"])
    elif not (options.format or options.picks_columns or dialect.header) and options.header is None:
        refuse_counts(dialect.rows, sample.is_whole)
    schema = find_schema(dialect.header, dialect.rows, options, file.timed, sample.is_whole, bool(konect))
    table = _table(sample, dialect, schema, options)
    table = table._replace(width=max(table.width, _KONECT_WIDTH)) if konect else table
    kind = f"KONECT edge list ({konect['structure']} {konect['weights']})" if konect else "edge list"
    facts = [kind, *_facts(dialect, table)]
    reading = schema.reading("edges", facts, lambda: table.chunks(file.blocks()), "line")
    reading.facts.extend(["other columns ignored"] * (dialect.width > len(schema.positions)))
    if konect and konect["structure"] == "bip" and file.options.bipartite is options.format is None:
        offset = int(konect["sources"] or 0)
        return with_offset(reading, offset) if offset else reading._replace(sides=SIDES)
    return reading._replace(undirected=bool(konect and konect["structure"] == "sym"))


def _with_konect_columns(options: ReadOptions, weights: str) -> ReadOptions:
    """KONECT's third column is the op of a dynamic network, or a weight, and its fourth is the time."""
    options = replace(options, bipartite=False)  # its header tells the sides, so the rows need not
    if options.source or options.target:
        return options
    has_signs = weights.removeprefix("multi") in ("signed", "weighted")
    op = "3" if weights == "dynamic" else NO_COLUMN if has_signs else None
    time = None if "4" in (options.op, options.label) else "4"
    return replace(options, op=options.op or op, time=options.time or time)


def _table(sample: FirstLines, dialect: Dialect, schema: TableSchema, options: ReadOptions) -> Table:
    """Tell the parser what is suspect: a field too many, an id that is no integer, a footer or a comment."""
    rows, columns = dialect.rows, schema.columns
    ends = values(rows, columns.source), values(rows, columns.target)
    floats = [nearly_all(WHOLE_FLOAT, end) for end in ends]
    numeric = all(whole or nearly_all(MEANT_AS_INTEGER, end) for whole, end in zip(floats, ends, strict=True))
    table = Table(dialect.delimiter, schema, skip=dialect.skip)
    if not (options.source and options.target):
        table = table._replace(integer_ids=numeric, from_floats=numeric and any(floats), may_have_footer=True)
        has_networkx_data = dialect.delimiter == " " and any(each[0] == "{" for each in values(rows, 2))
        if not has_networkx_data:
            table = table._replace(width=max(dialect.width, max(columns) + 1))
    if dialect.header and dialect.skip:
        table = table._replace(header=sample.lines[dialect.skip - 1].strip())
    if options.comments is not None:
        table = table._replace(comments=options.comments)
    elif numeric:
        quoted = [at + 1 for at, line in enumerate(sample.preamble()) if line.startswith('"')]
        table = table._replace(skip=max([table.skip, *quoted]))  # comments, as a spreadsheet saves them
    else:
        table = table._replace(comments="", maybe_comments="#%")
    if numeric and options.delimiter is None and dialect.delimiter == "\t" and table.width == 2:
        table = table._replace(delimiter=" ")  # such files often mix tabs and spaces
    return table


def _facts(dialect: Dialect, table: Table) -> Iterator[str]:
    yield f"split at {DELIMITERS.get(dialect.delimiter) or excerpt(dialect.delimiter)}"
    if dialect.title:
        yield f"title {excerpt(dialect.title)}"
    if not dialect.header:
        first = " ".join(dialect.rows[0][:2] if dialect.rows else ())
        yield f"no header, so {excerpt(first)} is an edge" if re.fullmatch(r"\D+", first) else "no header"
    if table.from_floats:
        yield "ids such as 12.0 are read as 12"
