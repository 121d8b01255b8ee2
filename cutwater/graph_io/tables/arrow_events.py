"""Events from columns of typed values, which is how Parquet, JSON, data frames, arrays and lists come in.

A column is an Arrow array, a Polars series, a NumPy array or a list. A value gives the id that it would be
written as in a CSV file, so `12`, `12.0` and `"12"` are one vertex.
"""

from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cutwater.graph_io.fields import EXPECTED_OPS
from cutwater.jit import Array, kernel
from cutwater.schemas.encoded_ids import ABSENT, encode_id, joined
from cutwater.schemas.events import DELETE_VERTEX, INSERT, EventBatch
from cutwater.schemas.limits import MAX_ID_BYTES
from cutwater.schemas.records.event_json import decode
from cutwater.schemas.records.event_record import record_of

Faults = dict[int, str]
"""Why each invalid row is so, by its position from 0."""

_TOO_LONG = np.iinfo(np.int64).min
_UNFIT = _TOO_LONG + 1
"""In place of an encoded id: the value's type holds no ids."""
_NO_OP = 255
_MIXED = pa.ArrowException, OverflowError, TypeError
"""What Arrow raises for Python values of several types, and for integers beyond 64 bits."""
_PRINTABLE_UTF8 = (
    r"^(?:[\t-~]|(?:[\xc2-\xdf]|\xe0[\xa0-\xbf]|\xed[\x80-\x9f]|[\xe1-\xec\xee\xef][\x80-\xbf]"
    r"|(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf])[\x80-\xbf])*$"
)
_UUID_BYTES, _UUID_DASHES = 16, (8, 13, 18, 23)
_NO_PROPS = {"''", "b''", "nan", "<NA>"}
"""The `repr` of the empty texts, and of the two values that pandas has for a gap."""
_JSON_VALUE = msgspec.json.Decoder(msgspec.Raw)


def events_of(
    src: Any, dst: Any, op: Array | int = INSERT, label: Any = None, vertex: Any = None
) -> tuple[EventBatch, Faults]:
    """Return an event for each row. A vertex delete with no source takes its id from `vertex`."""
    size, text = len(src), bytearray()
    ops, absent = np.full(size, op, np.uint8), np.full(size, ABSENT, np.int64)
    sources, targets = encode_ids(src, text), encode_ids(dst, text)
    labels = np.full(size, ABSENT, np.int64) if label is None else encode_ids(label, text)
    if (is_vertex := ops == DELETE_VERTEX).any():
        targets[is_vertex] = labels[is_vertex] = ABSENT
        if vertex is not None:
            sources = np.where(is_vertex & (sources == ABSENT), encode_ids(vertex, text), sources)
    faults: Faults = {}
    lowest = min(sources.min(initial=0), targets.min(initial=0))
    if lowest < 0 or labels.min(initial=0) <= _UNFIT or ops.max(initial=0) == _NO_OP:
        worst = np.minimum.reduce([sources, targets, labels])
        causes = {
            "an id is null or empty": (sources == ABSENT) | (~is_vertex & (targets == ABSENT)),
            f"an id or label is over the limit of {MAX_ID_BYTES:,} bytes": worst == _TOO_LONG,
            "an id or label is no string or exact integer. Check --source and --target": worst == _UNFIT,
            f"unknown or missing op: {EXPECTED_OPS}. If the column has no ops, pass --op none": ops == _NO_OP,
        }
        faults = {row: cause for cause, rows in causes.items() for row in np.flatnonzero(rows).tolist()}
    return EventBatch(ops, sources, targets, labels, absent, np.frombuffer(text, np.uint8)), faults


def ops_of(column: Any, known: dict[str, int]) -> Array:
    """Return the op that each value of a column stands for, given the op of each lower-case word."""
    words = as_text(column).dictionary_encode()
    ops = [known.get(word.strip().lower(), _NO_OP) for word in words.dictionary.to_pylist()]
    return np.array(ops, np.uint8)[words.indices.to_numpy()]


def with_props(events: EventBatch, column: Any) -> tuple[EventBatch, Faults]:
    """Give the inserts their props, from a column of JSON objects as text, dictionaries, structs or maps."""
    if getattr(column, "null_count", None) == events.size:  # as in most exports
        return events, {}
    if hasattr(column, "to_arrow") or hasattr(column, "to_pylist"):
        column = map(_without_nulls, column.to_list() if hasattr(column, "to_arrow") else column.to_pylist())
    records, faults = {}, {}
    for row, (op, props) in enumerate(zip(events.op.tolist(), column, strict=True)):
        if op != INSERT or props is None or (not isinstance(props, dict) and repr(props) in _NO_PROPS):
            continue
        try:
            props = _JSON_VALUE.decode(props) if isinstance(props, str | bytes) else props
            records[row] = record_of({"op": "insert", "src": 0, "dst": 0, "props": props})
        except (ValueError, RecursionError):
            records[row] = b""
    parsed, rejects = decode(list(records.values()))
    rows, rejected = np.array(list(records), np.int64), [at for at, _ in rejects]
    for row in rows[rejected].tolist():
        faults[row] = "its props are not one JSON object within the limits of an event"
    spans = np.full(events.size, ABSENT, np.int64)
    spans[np.delete(rows, rejected)], text = joined([(rows[:0], events.text), (parsed.props, parsed.text)])
    return events._replace(props=spans, text=text), faults


def encode_ids(column: Any, text: bytearray) -> Array:
    """Encode a column of ids or labels, whose bytes are added to `text`. A null is ABSENT."""
    if not (isinstance(column, np.ndarray) and column.dtype.kind in "iu"):
        try:
            column = as_arrow(column)
        except _MIXED:
            return _encode_by_type(column, text)
        if pa.types.is_struct(column.type) and column.type.get_field_index("id") >= 0:
            return encode_ids(pc.struct_field(column, "id"), text)
        if pa.types.is_boolean(column.type) or pa.types.is_nested(column.type):
            return np.where(column.is_null(), ABSENT, _UNFIT)
        if pa.types.is_floating(column.type):  # as pandas holds integers among which one is missing
            numbers, is_null = column.to_numpy(False), column.is_null(nan_is_null=True).to_numpy(False)
            limit = 2 ** (np.finfo(numbers.dtype).nmant + 1)
            is_exact = (numbers == np.floor(numbers)) & (np.abs(numbers) < limit)
            encoded_ids = encode_ids(np.where(is_exact, numbers, 0).astype(np.int64), text)
            return np.where(is_exact, encoded_ids, np.where(is_null, ABSENT, _UNFIT))
    if isinstance(column, np.ndarray) or (pa.types.is_integer(column.type) and not column.null_count):
        encoded_ids = np.asarray(column).astype(np.int64)
        if encoded_ids.min(initial=0) >= 0:
            return encoded_ids
    strings = as_text(column)
    strings.validate(full=True)
    offsets, data = _offsets_and_bytes(strings, len(text))
    text += data
    _encode_all(np.frombuffer(text, np.uint8), offsets, encoded_ids := np.empty(len(strings), np.int64))
    return encoded_ids


def as_arrow(column: Any) -> pa.Array:
    """Return a column as one plain Arrow array. Raises if its Python values have several types."""
    if hasattr(column, "to_arrow"):  # Polars gives a series of Python objects to Arrow as their addresses
        column = column.to_list() if str(column.dtype) == "Object" else column.to_arrow()
    if isinstance(column, np.ndarray):
        column = column.astype(column.dtype.newbyteorder("="), copy=False)
    if not isinstance(column, pa.Array | pa.ChunkedArray):
        given, column = column, pa.array(column, from_pandas=True)
        if isinstance(given, list) and pa.types.is_temporal(column.type) and int in map(type, given):
            raise TypeError("Arrow would take the integers for dates")
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    return column.storage if isinstance(column, pa.ExtensionArray) else column


def as_text(column: Any) -> pa.Array:
    """Return each value as a CSV file would spell it. A null is empty, and a nested value is `{}`."""
    try:
        column = as_arrow(column)
    except _MIXED:
        return pa.array(["" if each is None else str(each) for each in column], pa.large_string())
    if pa.types.is_nested(column.type):
        column = pc.if_else(column.is_null(), "", "{}")
    elif "binary" in str(column.type):
        column = _bytes_as_text(column.cast(pa.large_binary()).fill_null(b""))
    texts = column.cast(pa.large_string()).fill_null("")
    if pa.types.is_decimal(column.type) or pa.types.is_timestamp(column.type):
        return pc.replace_substring_regex(texts, r"\.0+$|^(0)E-\d+$", r"\1")
    return texts


def _bytes_as_text(column: pa.Array) -> pa.Array:
    """Spell bytes that are printable UTF-8 as that text, any other 16 as a UUID, and the rest in hex."""
    if pc.all(is_text := pc.match_substring_regex(column, _PRINTABLE_UTF8)).as_py():
        return column
    offsets, data = _offsets_and_bytes(column)
    buffers = [None, pa.py_buffer(2 * offsets), pa.py_buffer(data.hex().encode())]
    hexes = uuids = pa.Array.from_buffers(pa.large_binary(), len(column), buffers)
    for at in _UUID_DASHES:
        uuids = pc.binary_replace_slice(uuids, at, at, "-")
    return pc.if_else(is_text, column, pc.if_else(np.diff(offsets) == _UUID_BYTES, uuids, hexes))


def _offsets_and_bytes(column: pa.Array, start: int = 0) -> tuple[Array, memoryview]:
    _, offset_buffer, data = column.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64)[column.offset :][: len(column) + 1]
    return offsets + (start - offsets[0]), memoryview(data or b"")[offsets[0] : offsets[-1]]


def _encode_by_type(column: Any, text: bytearray) -> Array:
    values = np.fromiter(column, object, len(column))
    types, encoded_ids = np.fromiter(map(type, values), object, len(values)), np.full(len(values), _UNFIT)
    for kind in (kinds := set(types)):
        own = values[rows := np.equal(types, np.array([kind], object))].tolist()
        if kind is int or kind is dict:
            own = [str(each) if kind is int else each.get("id", ()) for each in own]
        elif len(kinds) == 1:  # Arrow has refused this very type
            break
        encoded_ids[rows] = encode_ids(own, text)
    return encoded_ids


def _without_nulls(props: Any) -> Any:
    """A struct has a field for each key of any row, so a null in it means that this row lacks the key."""
    if isinstance(props, list) and all(isinstance(each, tuple) for each in props):  # a map
        return dict(props)
    return {key: each for key, each in props.items() if each is not None} if type(props) is dict else props


@kernel
def _encode_all(text: Array, offsets: Array, encoded_ids: Array) -> None:
    for row in range(len(encoded_ids)):
        length = offsets[row + 1] - offsets[row]
        encoded_ids[row] = encode_id(text, offsets[row], length) if length <= MAX_ID_BYTES else _TOO_LONG
