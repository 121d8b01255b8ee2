"""Reads a text table whose layout is known, and turns the kernel's fault codes into messages."""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cutwater.graph_io.chunk import Chunk, excerpt, without
from cutwater.graph_io.fields import EXPECTED_OPS
from cutwater.graph_io.tables import table_kernel as table
from cutwater.graph_io.tables.columns import Columns
from cutwater.graph_io.tables.footer import rejecting_footer
from cutwater.graph_io.tables.numeric_ids import with_checked_ids
from cutwater.graph_io.tables.schema import TableSchema
from cutwater.graph_io.text import Lines, parse_lines
from cutwater.graph_io.times import with_times
from cutwater.jit import Array
from cutwater.schemas.encoded_ids import ABSENT, text_of
from cutwater.schemas.events import EventBatch
from cutwater.schemas.limits import MAX_ID_BYTES

ANY_WIDTH = 2**62

_CAUSES = {
    table.FEW_FIELDS: "expected two vertex ids, found {line}. If it has both, check --delimiter",
    table.MANY_FIELDS: (
        "expected {width} fields, found more in {line}. "
        "To ignore the rest, name the ids' columns with --source and --target. "
        "If they are more neighbours, pass --format adjacency"
    ),
    table.BAD_QUOTES: "a quote is not closed at the end of its field in {line}",
    table.BAD_OP: f"unknown op in {{line}}: {EXPECTED_OPS}. If column {{op}} is no op, pass --op none",
    table.BAD_TEXT: "{line} is not text in this encoding. Name the right one, as in --encoding cp1252",
    table.LONG_ID: f"an id or label is over the limit of {MAX_ID_BYTES:,} bytes in {{line}}",
    table.SIGNED: "the -1 in {line} may be a delete or a weight. Pass --op {sign} or --op none",
    table.HASH_MARK: "{line} may be a comment or an edge. Pass --comments '#%' or --comments ''",
}


class Table(NamedTuple):
    """How to parse the lines of a table, and what is suspect in them."""

    delimiter: str
    schema: TableSchema
    width: int = ANY_WIDTH
    skip: int = 0
    header: str = ""
    comments: str = "#%"
    maybe_comments: str = ""
    integer_ids: bool = False
    from_floats: bool = False
    may_have_footer: bool = False
    is_export: bool = False  # and then the column of times is the part

    def chunks(self, blocks: Iterable[bytes]) -> Iterator[Chunk]:
        parse = functools.partial(self._parse, self._layout())
        checked = rejecting_footer(parse) if self.may_have_footer else parse
        return parse_lines(blocks, checked, self.skip, self.is_export)

    def _layout(self) -> table.LineLayout:
        source, target, op, label, time = self.schema.columns
        extra = time if self.schema.time_format or self.is_export else -1
        marks = np.full(256, table.TEXT, np.uint8)
        marks[list(self.comments.encode())] = table.COMMENT
        marks[list(self.maybe_comments.encode())] = table.MAYBE_COMMENT
        roles = np.array([source, target, label, extra, self.schema.props, op, self.schema.sign], np.int64)
        header = self._shortened(np.array(list(self.header.encode()), np.uint8))
        words = [[op, len(word), *word.encode().ljust(16)] for word, op in self.schema.op_words.items()]
        delimiter = ord(self.delimiter if len(self.delimiter) == 1 else "\t")
        return table.LineLayout(
            delimiter, roles, self.width, marks, header, np.array(words, np.uint8), self.is_export
        )

    def _shortened(self, text: Array) -> Array:
        """Turn a delimiter such as `::` into a tab and padding, so that every offset stays the same."""
        if len(long := self.delimiter.encode()) == 1:
            return text
        return np.frombuffer(bytearray(text).replace(long, b"\t".ljust(len(long))), np.uint8)

    def _parse(self, layout: table.LineLayout, lines: Lines) -> tuple[Chunk, int]:
        room = lines.size
        encoded = np.empty((table.PROPS + 1, room), np.int64)  # one block, which malloc keeps for reuse
        src, dst, label, extra, props = encoded
        props.fill(ABSENT)
        events = EventBatch(np.empty(room, np.uint8), src, dst, label, props, self._shortened(lines.text))
        numbers, scratch = np.empty(room, np.int64), np.empty((table.ROLES, 3), np.int64)
        rows = table.ParsedRows(events, encoded, numbers, np.empty((room, 4), np.int64), scratch)
        size, fault_count, used = table.read_rows(layout, rows, lines.first, lines.is_last)
        faults = [
            (line, self._cause(code, lines.text[start:end].tobytes()))
            for line, code, start, end in rows.faults[:fault_count].tolist()
        ]
        has_extra = layout.roles[table.EXTRA] >= 0
        chunk = Chunk(events.rows(slice(size)), faults, extra[:size] if has_extra else None)
        return self._finished(chunk, numbers[:size]), used

    def _finished(self, chunk: Chunk, lines: Array) -> Chunk:
        if self.integer_ids:
            chunk, lines = with_checked_ids(chunk, lines, self.from_floats)
        if self.schema.props >= 0 and (chunk.events.props != ABSENT).any():
            from cutwater.graph_io.tables.arrow_events import with_props  # pyarrow is slow to import

            texts = [text_of(each, chunk.events.text) for each in chunk.events.props.tolist()]
            events, faults = with_props(chunk.events, texts)
            chunk, lines = without(chunk._replace(events=events), lines, faults)
        if self.schema.time_format:
            return with_times(chunk, lines, self.schema.time_format)
        if self.is_export:
            partless = np.flatnonzero(chunk.extra < 0).tolist()
            return without(chunk, lines, dict.fromkeys(partless, "expected a part in column 3"))[0]
        return chunk

    def _cause(self, code: int, line: bytes) -> str:
        shown, op, sign = excerpt(line.rstrip(b"\r")), self.schema.columns.op + 1, self.schema.sign + 1
        return _CAUSES[code].format(line=shown, width=self.width, op=op, sign=sign)


EXPORT = Table("\t", TableSchema(Columns(0, 1, label=3, time=2)), width=4, comments="", is_export=True)
"""What `export` and `partition` write."""
