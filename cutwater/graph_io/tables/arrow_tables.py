"""Tables of typed values: Parquet, JSON, and what a program holds. Columns are picked as a CSV file's are."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from numbers import Integral
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cutwater.graph_io.chunk import Chunk, Ids, Reading, Unreadable, reading_as, without
from cutwater.graph_io.fields import find_roles
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.tables.arrow_events import as_arrow, as_text, encode_ids, events_of, ops_of, with_props
from cutwater.graph_io.tables.columns import Columns
from cutwater.graph_io.tables.schema import TableSchema, find_schema
from cutwater.graph_io.text import InputFile
from cutwater.graph_io.times import recognise_time_format, with_times
from cutwater.jit import Array
from cutwater.schemas.events import INSERT

_SAMPLE_ROWS = 200
_BATCH_ROWS = 1 << 16
_OWN_HEADERS = ["src", "dst"], ["src", "dst", "label"]
"""Under these no value can change a column's role, so none is looked at."""
_ALSO_LABELS = {"follow", "followed", "create", "created"}
"""These are words for an insert, but a third column that has no others names the edges' relation."""
_PARQUET = "Parquet", "Get a whole copy, or check --source and --target."


def typed_schema(
    header: Sequence[str] | None, sample: Sequence[Any], options: ReadOptions, timed: bool
) -> TableSchema:
    """Find the role of each column from the names, if there are any, and from the columns' first values."""
    rows = list(zip(*(as_text(column[:_SAMPLE_ROWS]).to_pylist() for column in sample), strict=True))
    is_sure = len(sample) == 2 or {"src", "dst"} <= set(header or ())
    try:
        schema = find_schema(header, rows, options, timed, len(rows) < _SAMPLE_ROWS, is_sure)
    except Unreadable as error:  # the flags for other layouts read only text
        raise Unreadable(re.sub(r"pass --format \S+", "give each edge a row.", str(error))) from None
    if max(schema.columns) >= len(sample):
        raise Unreadable(f"it has only {len(sample)} columns. Check --source, --target and the like.")
    return schema


def typed_positions(schema: TableSchema) -> dict[str, int]:
    """Return the position of each column that is read. Cutwater's own vertex deletes have theirs in `id`."""
    names = schema.header or ()
    return schema.positions | ({"vertex": names.index("id")} if "id" in names else {})


def typed_chunk(schema: TableSchema, columns: Mapping[str, Any], numbers: Array | int) -> Chunk:
    """Read a batch, given each role's column. In messages its rows have these numbers, or count from this."""
    ops = ops_of(columns["op"], schema.op_words) if "op" in columns else INSERT
    src, dst = columns["source"], columns["target"]
    events, faults = events_of(src, dst, ops, columns.get("label"), columns.get("vertex"))
    if "props" in columns:
        events, bad_props = with_props(events, columns["props"])
        faults = bad_props | faults
    if not (faults or schema.time_format):
        return Chunk(events)
    numbers = np.arange(numbers, numbers + events.size) if isinstance(numbers, int) else numbers
    if not schema.time_format:
        return without(Chunk(events), numbers, faults)[0]
    text, kind, time_format = bytearray(events.text), "", schema.time_format
    with suppress(pa.ArrowException, OverflowError, TypeError):
        kind = str(as_arrow(columns["time"]).type)
    if kind.startswith(("timestamp", "date")):
        micros = as_arrow(columns["time"]).cast(pa.timestamp("us"), safe=False).cast(pa.int64())
        times, time_format = encode_ids(micros, text), recognise_time_format([], "us")
    else:
        times = encode_ids(columns["time"] if kind == "int64" else as_text(columns["time"]), text)
    chunk = Chunk(events._replace(text=np.frombuffer(text, np.uint8)), extra=times)
    return with_times(*without(chunk, numbers, faults), time_format)


class HeldGraph(NamedTuple):
    """A graph's edges as columns, in the caller's order."""

    columns: Sequence[Any]
    header: Sequence[Any] = ()
    vertices: Array = None
    """The caller's own vertices, with those that have no edge, if the object tells them."""
    declared: Sequence[range | Ids] = ()
    """The id that each of those goes by, or else the ids on each side of a bipartite matrix."""

    def schema(self, options: ReadOptions, timed: bool) -> TableSchema:
        """Find the role of each column, as if the rows were in a file."""
        is_numbered = all(isinstance(name, Integral) for name in self.header)
        header = None if is_numbered else list(map(str, self.header))
        is_plain = header in _OWN_HEADERS if header else len(self.columns) == 2
        if is_plain and not (timed or options.picks_columns):
            return TableSchema(Columns(0, 1, label=2 if len(self.columns) > 2 else -1), header)
        return typed_schema(header, self.columns, options, timed)

    def with_label_by_order(self, schema: TableSchema) -> TableSchema:
        """Take a third column of strings for the label, where no name says what the columns are."""
        source, target, op, _, time = schema.columns
        if (source, target, len(self.columns)) != (0, 1, 3) or find_roles(schema.header or ()).source:
            return schema
        head = self.columns[2][:_SAMPLE_ROWS]
        words = {word.lower() for word in as_text(head).to_pylist()} - {""}
        is_free = time < 0 and schema.props < 0 and (op < 0 or (not schema.header and words <= _ALSO_LABELS))
        if is_free and (not words or any(isinstance(each, str | pa.StringScalar) for each in head)):
            return schema._replace(columns=Columns(0, 1, label=2))
        return schema

    def reading(self, schema: TableSchema, title: str, first: int = 1) -> Reading:
        """Read the columns as one chunk. `first` is the number of the first row in messages."""
        columns = {role: self.columns[at] for role, at in typed_positions(schema).items()}
        reading = schema.reading("edges", [title], lambda: iter([typed_chunk(schema, columns, first)]), "row")
        return reading._replace(declared=self.declared)


def of_rows(rows: list[Any]) -> HeldGraph:
    """Take the columns and any header from dictionaries, named tuples, or sequences."""
    if not (kinds := set(map(type, rows))):
        return HeldGraph(list(np.empty((2, 0), np.int64)))
    if all(issubclass(kind, Mapping) for kind in kinds):
        keys = list(dict.fromkeys(itertools.chain.from_iterable(rows)))
        return HeldGraph([[row.get(key) for row in rows] for key in keys], keys)
    if any(issubclass(kind, str | bytes | Mapping) or not hasattr(kind, "__len__") for kind in kinds):
        raise ValueError("expected rows of src, dst and perhaps more, and found a string or another value")
    if len(widths := set(map(len, rows))) > 1:
        raise ValueError(f"the rows have from {min(widths)} to {max(widths)} fields. Fill the gaps with None")
    rows = rows if all(hasattr(kind, "__getitem__") for kind in kinds) else list(map(tuple, rows))
    header = getattr(rows[0], "_fields", ())
    if not header and len(rows) > 1 and all(isinstance(each, str) for each in rows[0]):
        header, rows = (rows[0], rows[1:]) if all(find_roles(rows[0])[:2]) else ((), rows)
    return HeldGraph([list(map(itemgetter(at), rows)) for at in range(min(widths))], header)


def read_parquet(file: InputFile) -> Reading:
    import pyarrow.parquet

    with reading_as(*_PARQUET):
        table = pyarrow.parquet.ParquetFile(file.source.seekable(), buffer_size=1 << 20, pre_buffer=False)
        header, total = table.schema_arrow.names, table.metadata.num_rows
        head = next(table.iter_batches(_SAMPLE_ROWS, use_threads=False), table.schema_arrow.empty_table())
        schema = typed_schema(header, head.columns, file.options, file.timed)
    names = {role: header[at] for role, at in typed_positions(schema).items()}

    def chunks() -> Iterator[Chunk]:
        done = 0
        with reading_as(*_PARQUET):
            for batch in table.iter_batches(_BATCH_ROWS, columns=list({*names.values()}), use_threads=False):
                first, done = done + 1, done + batch.num_rows
                file.source.position = (file.source.size or 0) * done // max(done, total)
                yield typed_chunk(schema, {role: batch[name] for role, name in names.items()}, first)

    return schema.reading("parquet", [f"Parquet, {total:,} rows"], chunks, "row")
