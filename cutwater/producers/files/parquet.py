"""Parquet, whose columns are picked as those of a CSV file are."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cutwater.producers.files.arrow_events import encode_ids, events_of
from cutwater.producers.files.chunk import Chunk, Reading, Unreadable, without
from cutwater.producers.files.columns import pick_columns, values
from cutwater.producers.files.options import ReadOptions
from cutwater.producers.files.source import Source
from cutwater.producers.files.times import NO_TIME_COLUMN, TimeFormat, recognise_time_format, with_times
from cutwater.schemas.events import INSERT

_BATCH_ROWS = 1 << 16
_SAMPLE_ROWS = 200


def read_parquet(source: Source, options: ReadOptions, timed: bool) -> Reading:
    with _reported():
        file = pq.ParquetFile(source.seekable(), buffer_size=1 << 20, pre_buffer=False)
        names, total = file.schema_arrow.names, file.metadata.num_rows
        sample = [_texts(column) for column in next(file.iter_batches(_SAMPLE_ROWS), ())]
    rows = list(zip(*sample, strict=True))
    columns = pick_columns(names, rows, options)
    if max(columns) >= len(names):
        raise Unreadable(f"it has only {len(names)} columns. Check --source, --target and the like.")
    facts, time_format = [f"Parquet, {total:,} rows", columns.describe(names, timed)], None
    if not timed:
        columns = columns._replace(time=-1)
    elif columns.time < 0:
        raise Unreadable(NO_TIME_COLUMN)
    else:
        is_moment = _is_moment(file.schema_arrow.types[columns.time])
        given = "us" if is_moment else options.time_format
        time_format = recognise_time_format(values(rows, columns.time), given, names[columns.time])
        facts += [] if is_moment else [f"times in {time_format.name}"]

    def chunks() -> Iterator[Chunk]:
        done = 0
        with _reported():
            wanted = [names[at] for at in columns if at >= 0]
            for batch in file.iter_batches(_BATCH_ROWS, columns=wanted, use_threads=False):
                arrays = [batch[names[at]] if at >= 0 else None for at in columns]
                chunk = _chunk(arrays, done + 1, time_format)
                done += batch.num_rows
                source.position = (source.size or 0) * done // max(done, total)
                yield chunk

    return Reading("parquet", facts, chunks, unit="row")


def _chunk(arrays: list[pa.Array], first: int, time_format: TimeFormat | None) -> Chunk:
    src, dst, op, label, time = arrays
    events, faults = events_of(src, dst, INSERT if op is None else op, label)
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
def _reported() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        cause = "".join(filter(str.isprintable, " ".join(str(error).split()))).rstrip(".")
        raise Unreadable(
            f"cannot read it as Parquet: {cause}. Get a whole copy, or check --source and --target."
        ) from None
