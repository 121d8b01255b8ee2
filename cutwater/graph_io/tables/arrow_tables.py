"""Tables in Arrow's form, from Parquet or from NumPy's files. Columns are picked as a CSV file's are."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from cutwater.graph_io.chunk import Chunk, Reading, Unreadable, one_line, without
from cutwater.graph_io.options import ReadOptions
from cutwater.graph_io.source import Source
from cutwater.graph_io.tables.arrow_events import encode_ids, events_of, with_props
from cutwater.graph_io.tables.columns import pick_columns
from cutwater.graph_io.tables.values import values
from cutwater.graph_io.times import NO_TIME_COLUMN, TimeFormat, recognise_time_format, with_times
from cutwater.schemas.events import INSERT

_BATCH_ROWS = 1 << 16
_SAMPLE_ROWS = 200
_EXPORTED = ["src", "dst", "label", "props"]
"""The columns of `cutwater export`. Only there is `props` known to hold an edge's props."""

Batches = Callable[[int, list[str]], Iterable[pa.RecordBatch]]
"""Starts a pass over these columns, in batches of so many rows."""


def read_parquet(source: Source, options: ReadOptions, timed: bool) -> Reading:
    import pyarrow.parquet

    with _reported("Parquet"):
        file = pyarrow.parquet.ParquetFile(source.seekable(), buffer_size=1 << 20, pre_buffer=False)
        schema, total = file.schema_arrow, file.metadata.num_rows

    def batches(size: int, names: list[str]) -> Iterator[pa.RecordBatch]:
        done = 0
        for batch in file.iter_batches(size, columns=names, use_threads=False):
            done += batch.num_rows
            source.position = (source.size or 0) * done // max(done, total)
            yield batch

    reading = _read(schema, batches, "Parquet", options, timed, has_header=True)
    return reading._replace(format="parquet", facts=[f"Parquet, {total:,} rows", *reading.facts[1:]])


def read_table(
    table: pa.Table, title: str, options: ReadOptions, timed: bool, has_header: bool = True
) -> Reading:
    return _read(table.schema, lambda size, _: table.to_batches(size), title, options, timed, has_header)


def _read(
    schema: pa.Schema, batches: Batches, title: str, options: ReadOptions, timed: bool, has_header: bool
) -> Reading:
    names, header = schema.names, schema.names if has_header else None
    with _reported(title):
        sample = [_texts(column) for column in next(iter(batches(_SAMPLE_ROWS, names)), ())]
    rows = list(zip(*sample, strict=True))
    columns = pick_columns(header, rows, options)
    if max(columns) >= len(names):
        raise Unreadable(f"it has only {len(names)} columns. Check --source, --target and the like.")
    facts, time_format = [title, columns.describe(header, timed)], None
    if not timed:
        columns = columns._replace(time=-1)
    elif columns.time < 0:
        raise Unreadable(NO_TIME_COLUMN)
    else:
        is_moment = _is_moment(schema.types[columns.time])
        given = "us" if is_moment else options.time_format
        time_format = recognise_time_format(values(rows, columns.time), given, names[columns.time])
        facts += [] if is_moment else [f"times in {time_format.name}"]
    has_props = names[:4] == _EXPORTED and pa.types.is_string(schema.types[3])
    wanted = [*(names[at] if at >= 0 else None for at in columns), "props" if has_props else None]

    def chunks() -> Iterator[Chunk]:
        done = 0
        with _reported(title):
            for batch in batches(_BATCH_ROWS, [name for name in dict.fromkeys(wanted) if name is not None]):
                yield _chunk(
                    [None if name is None else batch[name] for name in wanted], done + 1, time_format
                )
                done += batch.num_rows

    read_time = time_format.seconds if time_format else None
    return Reading("edges", facts, chunks, unit="row", header=header, columns=columns, read_time=read_time)


def _chunk(arrays: list[pa.Array], first: int, time_format: TimeFormat | None) -> Chunk:
    src, dst, op, label, time, props = arrays
    events, faults = events_of(src, dst, INSERT if op is None else op, label)
    if props is not None:
        events, bad_props = with_props(events, props)
        faults |= bad_props
    chunk = Chunk(events)
    if time_format:
        if _is_moment(time.type):
            time = time.cast(pa.timestamp("us"), safe=False).cast(pa.int64())
        text = bytearray(events.text)
        encoded_ids = encode_ids(time if pa.types.is_integer(time.type) else time.cast(pa.string()), text)
        chunk = Chunk(events._replace(text=np.frombuffer(text, np.uint8)), extra=encoded_ids)
    chunk, rows = without(chunk, np.arange(first, first + events.size), faults)
    return with_times(chunk, rows, time_format) if time_format else chunk


def _is_moment(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind))


def _texts(column: pa.Array) -> list[str]:
    try:
        return [text or "" for text in column.cast(pa.string()).to_pylist()]
    except (pa.ArrowException, ValueError):
        return [""] * len(column)


@contextmanager
def _reported(title: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        raise Unreadable(
            f"cannot read it as {title}: {one_line(error)}. Get a whole copy, or check --source and --target."
        ) from None
