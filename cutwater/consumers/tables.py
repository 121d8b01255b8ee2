"""Part records as Arrow tables, and as Python objects."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from cutwater.jit import Array, kernel
from cutwater.schemas.encoded_ids import ABSENT, MAX_DIGITS, text_bytes, write_text
from cutwater.schemas.record_batch import SAME_AS_KEY, Records
from cutwater.schemas.records.part_records import ForeignRecord, read_records

SCHEMA = pa.schema([(name, pa.string()) for name in ("src", "dst", "label", "props")])
PLACED_SCHEMA = SCHEMA.append(pa.field("part", pa.int16()))


def table_of(records: Records) -> pa.Table:
    """A row for each record. Props are JSON text. A label or props that an edge lacks is null."""
    batches = []
    for _, *columns, text in map(read_records, records.chunks()):
        src, dst, label, props = (strings(column, text).cast(pa.string()) for column in columns)
        batches.append(pa.RecordBatch.from_arrays([src, dst, label, require_utf8(props)], schema=SCHEMA))
    return pa.Table.from_batches(batches, SCHEMA)


def placed_table(parts: Mapping[int, Records]) -> pa.Table:
    """`table_of` the records of several parts, with a column `part`."""
    return with_parts({part: table_of(records) for part, records in parts.items()})


def with_parts(tables: Mapping[int, pa.Table]) -> pa.Table:
    """The parts' tables as one, with a column `part`."""
    batches = []
    for part, table in tables.items():
        for batch in table.to_batches():
            numbers = pa.py_buffer(np.full(len(batch), part, np.int16))  # `pa.array` would import pandas
            column = pa.Array.from_buffers(pa.int16(), len(batch), [None, numbers])
            batches.append(batch.append_column("part", column))
    return pa.Table.from_batches(batches, PLACED_SCHEMA)


def pairs_of(records: Records) -> tuple[list[bytes], list[bytes]]:
    """The keys and the values of live records, as bytes."""
    keys = objects(strings(records.key, records.text, as_bytes=True).fill_null(b""))
    values, own = keys.copy(), records.value != SAME_AS_KEY
    values[own] = objects(strings(records.value[own], records.text, as_bytes=True).fill_null(b""))
    return keys.tolist(), values.tolist()


def strings(encoded_ids: Array, text: Array, as_bytes: bool = False) -> pa.Array:
    """Encoded ids or props as an array of large strings, or of large binaries. ABSENT is null."""
    size, is_present = len(encoded_ids), encoded_ids != ABSENT
    offsets = np.empty(size + 1, np.int64)
    out = np.empty(text_bytes(encoded_ids) + MAX_DIGITS * np.count_nonzero(encoded_ids >= 0), np.uint8)
    _write_texts(encoded_ids, text, offsets, out)
    out.resize(offsets[-1], refcheck=False)
    buffers = np.packbits(is_present, bitorder="little"), offsets, out
    kind = pa.large_binary() if as_bytes else pa.large_string()
    return pa.Array.from_buffers(kind, size, list(map(pa.py_buffer, buffers)))


def objects(column: pa.Array | pa.ChunkedArray) -> Array:
    """An array of Python objects, with None for null."""
    return np.fromiter(column.to_pylist(), object, len(column))


def require_utf8(props: pa.Array) -> pa.Array:
    try:
        props.validate(full=True)
    except pa.ArrowInvalid:
        raise ForeignRecord("A part has props that are not UTF-8, so no agent wrote them.") from None
    return props


@kernel
def _write_texts(encoded_ids: Array, text: Array, offsets: Array, out: Array) -> None:
    offsets[0] = 0
    for row in range(len(encoded_ids)):
        offsets[row + 1] = write_text(encoded_ids[row], text, out, offsets[row])
