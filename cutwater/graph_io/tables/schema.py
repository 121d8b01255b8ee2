"""Finds what a table's columns mean, from its header and its first rows, whichever form the table has."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from cutwater.graph_io.chunk import Chunk, Reading, Unreadable, excerpt
from cutwater.graph_io.fields import named, op_words
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.tables.columns import Columns, pick_columns
from cutwater.graph_io.tables.layouts import refuse_other_layouts
from cutwater.graph_io.tables.two_sides import find_sides
from cutwater.graph_io.tables.values import Row, values
from cutwater.graph_io.times import NO_TIME_COLUMN, TimeFormat, recognise_time_format

_JSON_OBJECT = re.compile(r'\s*\{\s*(?:".*)?\}\s*', re.DOTALL)
"""pandas writes a dictionary to CSV as Python spells it, with single quotes, and that is no JSON."""


class TableSchema(NamedTuple):
    columns: Columns
    header: Row | None = None
    props: int = -1
    sign: int = -1  # a column of ones with no name, in which a -1 may be a delete or a weight
    time_format: TimeFormat | None = None  # if the times are wanted
    sides: tuple[str, str] | None = None

    @property
    def positions(self) -> dict[str, int]:
        """The position of each column that is read, by its role."""
        roles = self.columns._asdict() | {"props": self.props}
        return {role: at for role, at in roles.items() if at >= 0 and (self.time_format or role != "time")}

    @property
    def op_words(self) -> dict[str, int]:
        return op_words(self.name_at(self.columns.op))

    def name_at(self, at: int) -> str:
        return self.header[at] if self.header and 0 <= at < len(self.header) else ""

    def reading(
        self, kind: str, facts: list[str], chunks: Callable[[], Iterator[Chunk]], unit: str
    ) -> Reading:
        places = (
            f"{role} {excerpt(name) if (name := self.name_at(at)) else f'in column {at + 1}'}"
            for role, at in self.positions.items()
        )
        facts = [*facts, ", ".join(places), f"times in {self.time_format.name}" if self.time_format else ""]
        reading = Reading(kind, facts, chunks, unit=unit, header=self.header, columns=self.columns)
        return reading._replace(read_time=self.time_format and self.time_format.seconds, sides=self.sides)


def find_schema(
    header: Row | None, rows: Sequence[Row], options: ReadOptions, timed: bool, is_whole: bool, is_sure: bool
) -> TableSchema:
    """Find the role of each column. The rows must look like edges, unless the format `is_sure` of that."""
    if not (is_sure or options.format or options.picks_columns):
        refuse_other_layouts(header or (), rows, is_whole)
    columns, sign = pick_columns(header, rows, options, is_sure), -1
    if not (header or options.op) and columns.op < 0:
        others = (at for at in range(max(map(len, rows), default=0)) if at not in columns)
        signs = [at for at in others if set(values(rows, at)) <= {"1", "-1"}]
        for at in (at for at in signs if "-1" in values(rows, at)):
            raise Unreadable(f"a -1 may be a delete or a weight. Pass --op {at + 1} or --op none.")
        sign = min(signs, default=-1)
    props = next((at for at in named("props", header or ()) if at not in columns), -1)
    objects = [text for text in values(rows, props) if text.lstrip().startswith("{")]
    if not all(map(_JSON_OBJECT.fullmatch, objects or values(rows, props))):
        props = -1
    schema = TableSchema(columns, header, props, sign, sides=find_sides(header, rows, columns, options))
    if not timed:
        return schema
    if columns.time < 0:
        raise Unreadable(NO_TIME_COLUMN)
    texts, name = values(rows, columns.time), schema.name_at(columns.time)
    return schema._replace(time_format=recognise_time_format(texts, options.time_format, name))
