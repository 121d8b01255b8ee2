"""Tables of typed values: Parquet, JSON, and what a program holds. Columns are picked as a CSV file's are."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from cutwater.graph_io.chunk import Chunk, Reading, Unreadable, one_line, without
from cutwater.graph_io.fields import find_roles, named
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.source import Source
from cutwater.graph_io.tables.arrow_events import as_arrow, as_text, encode_ids, events_of, ops_of, with_props
from cutwater.graph_io.tables.columns import Columns, pick_columns
from cutwater.graph_io.tables.layouts import refuse_other_layouts
from cutwater.graph_io.tables.two_sides import find_sides
from cutwater.graph_io.tables.values import values
from cutwater.graph_io.times import NO_TIME_COLUMN, TimeFormat, recognise_time_format, with_times
from cutwater.jit import Array
from cutwater.schemas.events import INSERT

SAMPLE_ROWS = 200
_BATCH_ROWS = 1 << 16
_MOMENTS = "timestamp", "date"


class TypedTable(NamedTuple):
    """How to read a table's rows. `props` and `vertex` are positions as those in `columns` are."""

    header: Sequence[str] | None
    columns: Columns
    props: int = -1
    vertex: int = -1  # the `id` of Cutwater's own vertex deletes
    time_format: TimeFormat | None = None
    sides: tuple[str, str] | None = None

    def reading(self, title: str, chunks: Callable[[], Iterator[Chunk]], kind: str = "edges") -> Reading:
        facts = [title, self.columns.describe(self.header, timed=bool(self.time_format))]
        facts += [f"times in {self.time_format.name}"] if self.time_format else []
        reading = Reading(kind, facts, chunks, unit="row", header=self.header, columns=self.columns)
        return reading._replace(read_time=self.time_format and self.time_format.seconds, sides=self.sides)

    @property
    def wanted(self) -> list[int]:
        """The positions of the source, target, op, label, time, props and vertex, or -1 for one not read."""
        return [*self.columns[:-1], self.columns.time if self.time_format else -1, self.props, self.vertex]

    def chunk(self, column_at: Callable[[int], Any], numbers: Array | int) -> Chunk:
        """Read a batch of rows. In messages they have these numbers, or count up from this one."""
        src, dst, op, label, time, props, vertex = (None if at < 0 else column_at(at) for at in self.wanted)
        ops = INSERT if op is None else ops_of(op, self.header[self.columns.op] if self.header else "")
        events, faults = events_of(src, dst, ops, label, vertex)
        if props is not None:
            events, bad_props = with_props(events, props)
            faults = bad_props | faults
        if not (faults or self.time_format):
            return Chunk(events)
        numbers = np.arange(numbers, numbers + events.size) if isinstance(numbers, int) else numbers
        if not self.time_format:
            return without(Chunk(events), numbers, faults)[0]
        text, kind = bytearray(events.text), _type_of(time)
        if kind.startswith(_MOMENTS):
            time, kind = as_arrow(time).cast(pa.timestamp("us"), safe=False).cast(pa.int64()), "int64"
        times = encode_ids(time if kind == "int64" else as_text(time), text)
        chunk = Chunk(events._replace(text=np.frombuffer(text, np.uint8)), extra=times)
        return with_times(*without(chunk, numbers, faults), self.time_format)


def recognise_table(
    header: Sequence[str] | None, sample: Sequence[Any], options: ReadOptions, timed: bool
) -> TypedTable:
    """Find the role of each column from the names, if there are any, and from the columns' first values."""
    names = list(header or ())
    rows = list(zip(*(as_text(column[:SAMPLE_ROWS]).to_pylist() for column in sample), strict=True))
    is_sure = len(sample) == 2 or {"src", "dst"} <= set(names)
    if not (is_sure or options.format or options.source or options.target or options.op or options.label):
        try:
            refuse_other_layouts(names, rows, is_whole=len(rows) < SAMPLE_ROWS)
        except Unreadable as error:  # the flags for those layouts read only text
            raise Unreadable(re.sub(r"pass --format \S+", "give each edge a row.", str(error))) from None
    columns = pick_columns(header, rows, options, is_sure)
    if max(columns) >= len(sample):
        raise Unreadable(f"it has only {len(sample)} columns. Check --source, --target and the like.")
    for at in range(len(sample)) if not (header or options.op) and columns.op < 0 else ():
        if at not in columns and {"-1"} <= set(values(rows, at)) <= {"1", "-1"}:
            raise Unreadable(f"a -1 may be a delete or a weight. Pass --op {at + 1} or --op none.")
    props = next((at for at in named("props", names) if at not in columns), -1)
    if (texts := values(rows, props)) and not any(text.lstrip().startswith("{") for text in texts):
        props = -1
    vertex = names.index("id") if "id" in names else -1
    table = TypedTable(header, columns, props, vertex, sides=find_sides(header, rows, columns, options))
    if not timed:
        return table
    if columns.time < 0:
        raise Unreadable(NO_TIME_COLUMN)
    given = "us" if _type_of(sample[columns.time][:SAMPLE_ROWS]).startswith(_MOMENTS) else options.time_format
    name = names[columns.time] if names else ""
    return table._replace(time_format=recognise_time_format(values(rows, columns.time), given, name))


def columns_of(rows: list[Any]) -> tuple[list[Any], list[Any]]:
    """The columns and any header of dictionaries, of named tuples, or of sequences."""
    kinds = set(map(type, rows))
    if not rows:
        return list(np.empty((2, 0), np.int64)), []
    if all(issubclass(kind, Mapping) for kind in kinds):
        keys = list(dict.fromkeys(itertools.chain.from_iterable(rows)))
        return [[row.get(key) for row in rows] for key in keys], keys
    if any(issubclass(kind, str | bytes | Mapping) or not hasattr(kind, "__len__") for kind in kinds):
        raise ValueError("expected rows of src, dst and perhaps more, and found a string or another value")
    if len(widths := set(map(len, rows))) > 1:
        raise ValueError(f"the rows have from {min(widths)} to {max(widths)} fields. Fill the gaps with None")
    rows = rows if all(hasattr(kind, "__getitem__") for kind in kinds) else list(map(tuple, rows))
    header = getattr(rows[0], "_fields", ())
    if not header and len(rows) > 1 and all(isinstance(each, str) for each in rows[0]):
        header, rows = (rows[0], rows[1:]) if all(find_roles(rows[0])[:2]) else ((), rows)
    return [list(map(itemgetter(at), rows)) for at in range(min(widths))], list(header)


def read_columns(table: TypedTable, columns: Sequence[Any], title: str, first: int = 1) -> Reading:
    """Read columns that are in memory as one chunk. `first` is the number of the first row in messages."""
    return table.reading(title, lambda: iter([table.chunk(columns.__getitem__, first)]))


def read_parquet(source: Source, options: ReadOptions, timed: bool) -> Reading:
    import pyarrow.parquet

    with _reported():
        file = pyarrow.parquet.ParquetFile(source.seekable(), buffer_size=1 << 20, pre_buffer=False)
        names, total = file.schema_arrow.names, file.metadata.num_rows
        head = next(file.iter_batches(SAMPLE_ROWS, use_threads=False), file.schema_arrow.empty_table())
        table = recognise_table(names, head.columns, options, timed)
    wanted = list(dict.fromkeys(names[at] for at in table.wanted if at >= 0))

    def chunks() -> Iterator[Chunk]:
        done = 0
        with _reported():
            for batch in file.iter_batches(_BATCH_ROWS, columns=wanted, use_threads=False):
                first, done = done + 1, done + batch.num_rows
                source.position = (source.size or 0) * done // max(done, total)
                yield table.chunk(lambda at: batch[names[at]], first)  # noqa: B023 (it is called at once)

    return table.reading(f"Parquet, {total:,} rows", chunks, "parquet")


def _type_of(column: Any) -> str:
    """The name of a column's type in Arrow, or an empty string if its values have several."""
    with suppress(pa.ArrowException, OverflowError, TypeError):
        return str(as_arrow(column).type)
    return ""


@contextmanager
def _reported() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        raise Unreadable(
            f"cannot read it as Parquet: {one_line(error)}. Get a whole copy, or check --source and --target."
        ) from None
