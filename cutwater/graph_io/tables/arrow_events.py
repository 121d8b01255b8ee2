"""Events from Arrow columns, which is how Parquet files, data frames and arrays come in."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cutwater.graph_io.fields import EXPECTED_OPS, OP_WORDS
from cutwater.jit import Array, kernel
from cutwater.schemas.encoded_ids import ABSENT, append_span, encode_id
from cutwater.schemas.events import DELETE_VERTEX, INSERT, EventBatch
from cutwater.schemas.limits import MAX_ID_BYTES
from cutwater.schemas.records.event_record import BadRecord, parse_record

_EXACT_IN_A_DOUBLE = 2**53
_TOO_LONG = np.iinfo(np.int64).min
_NO_OP = 255


def events_of(
    src: pa.Array, dst: pa.Array, op: pa.Array | int = INSERT, label: pa.Array | None = None
) -> tuple[EventBatch, dict[int, str]]:
    """Return an event for each row, and why any row is invalid. An unusable column raises ValueError."""
    size, text = len(src), bytearray()
    ops = np.full(size, op, np.uint8) if isinstance(op, int) else _ops(op)
    absent = np.full(size, ABSENT, np.int64)
    sources, targets = encode_ids(src, text), encode_ids(dst, text)
    labels = absent.copy() if label is None else encode_ids(label, text)
    is_edge = ops != DELETE_VERTEX
    targets[~is_edge] = labels[~is_edge] = ABSENT
    too_long = (sources == _TOO_LONG) | (targets == _TOO_LONG) | (labels == _TOO_LONG)
    causes = {
        f"an id or label is over the limit of {MAX_ID_BYTES:,} bytes": too_long,
        "an id is null or empty": (sources == ABSENT) | (is_edge & (targets == ABSENT)),
        f"unknown op: {EXPECTED_OPS}": ops == _NO_OP,
    }
    faults = {row: cause for cause, rows in causes.items() for row in np.flatnonzero(rows).tolist()}
    return EventBatch(ops, sources, targets, labels, absent, np.frombuffer(text, np.uint8)), faults


def with_props(events: EventBatch, props: pa.Array) -> tuple[EventBatch, dict[int, str]]:
    """Give the events a column of JSON objects as their props. Also returns why any is not one."""
    text, spans, faults = bytearray(events.text), np.full(events.size, ABSENT, np.int64), {}
    for row, each in enumerate(props.cast(pa.binary()).to_pylist() if props.null_count < len(props) else ()):
        try:
            if each and parse_record(b'{"op":"insert","src":0,"dst":0,"props":%s}' % each).props != each:
                raise BadRecord("more than one object")
            spans[row] = append_span(each or b"", text)
        except BadRecord:
            faults[row] = "its props are not one JSON object within the limits of an event"
    return events._replace(props=spans, text=np.frombuffer(text, np.uint8)), faults


def encode_ids(column: pa.Array, text: bytearray) -> Array:
    """Encode a column of integers or strings, whose bytes are added to `text`. A null is ABSENT."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_floating(column.type):  # as pandas holds integers among which one is missing
        exact = _EXACT_IN_A_DOUBLE if column.type == pa.float64() else 2**24
        numbers = column.fill_null(0).to_numpy()
        if not ((numbers == np.floor(numbers)) & (np.abs(numbers) < exact)).all():
            raise ValueError("ids must be integers or strings, not floats that are not exact integers")
        column = column.cast(pa.int64())
    if pa.types.is_integer(column.type) and not column.null_count:
        encoded_ids = column.to_numpy().astype(np.int64)
        if encoded_ids.min(initial=0) >= 0:
            return encoded_ids
    if pa.types.is_boolean(column.type) or pa.types.is_nested(column.type):
        raise ValueError(f"ids must be integers or strings, not {column.type}")
    strings = column.cast(pa.large_string()).fill_null("")
    strings.validate(full=True)
    _, offset_buffer, data = strings.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64)[strings.offset :][: len(strings) + 1]
    shift = len(text) - offsets[0]
    text += memoryview(data or b"")[offsets[0] : offsets[-1]]
    encoded_ids = np.empty(len(strings), np.int64)
    _encode_all(np.frombuffer(text, np.uint8), offsets + shift, encoded_ids)
    return encoded_ids


def _ops(column: pa.Array) -> Array:
    words = pc.utf8_lower(pc.utf8_trim_whitespace(column.cast(pa.string())))
    positions = pc.index_in(words, pa.array(list(OP_WORDS))).fill_null(len(OP_WORDS))
    return np.array([*OP_WORDS.values(), _NO_OP], np.uint8)[positions.to_numpy()]


@kernel
def _encode_all(text: Array, offsets: Array, encoded_ids: Array) -> None:
    for row in range(len(encoded_ids)):
        length = offsets[row + 1] - offsets[row]
        encoded_ids[row] = encode_id(text, offsets[row], length) if length <= MAX_ID_BYTES else _TOO_LONG
