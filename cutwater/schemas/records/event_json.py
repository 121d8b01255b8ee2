"""Decodes and encodes batches of events as the JSON records of the input topic.

A kernel reads ordinary records in place. It never rejects one, but leaves any doubtful one to `parse_record`.
"""

from collections.abc import Sequence

import msgspec
import numpy as np

from cutwater.jit import Array, inline, kernel, subroutine
from cutwater.schemas.encoded_ids import ABSENT, MAX_DIGITS, encode_id, span, text_bytes, write_text
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event, EventBatch, batch_of, concatenate
from cutwater.schemas.json_scan import (
    CLOSE_OBJECT,
    COMMA,
    MINUS,
    NULL,
    OPEN_OBJECT,
    QUOTE,
    UNSURE,
    ZERO,
    skip_colon,
    skip_integer,
    skip_space,
    skip_string,
    skip_value,
    starts_with,
    word,
)
from cutwater.schemas.json_write import LONGEST_ESCAPE, put, put_string
from cutwater.schemas.limits import MAX_ID_BYTES, MAX_INTEGER_ID, MAX_RECORD_BYTES, MIN_INTEGER_ID
from cutwater.schemas.records.event_record import BadRecord, parse_record
from cutwater.schemas.scopes import KeyHash, key_hashes

Rejects = list[tuple[int, str]]

_UNREAD = 255
_OP, _SRC, _DST, _ID, _LABEL, _PROPS, _OTHER = (1 << i for i in range(7))
_OP_KEY, _SRC_KEY, _DST_KEY, _ID_KEY = word(b'"op"'), word(b'"src"'), word(b'"dst"'), word(b'"id"')
_LABEL_KEY, _PROPS_KEY = word(b'"label"'), word(b'"props"')
_INSERT, _DELETE, _DELETE_VERTEX = word(b'"insert"'), word(b'"delete"'), word(b'"delete_vertex"')
_LOWEST, _HIGHEST = word(b"%d" % MIN_INTEGER_ID), word(b"%d" % MAX_INTEGER_ID)


def decode(values: Sequence[bytes | None]) -> tuple[EventBatch, Rejects]:
    """Return the valid events in order, and the index and reason of each invalid record."""
    batch, rejects = decode_spans(*spans_of(values))
    return batch, [(i, "the value is null" if values[i] is None else reason) for i, reason in rejects]


def spans_of(values: Sequence[bytes | None]) -> tuple[Array, Array, Array]:
    """The values as one text, and where each starts and ends in it."""
    try:
        text = bytearray().join(values)  # type: ignore[arg-type]
    except TypeError:
        return spans_of([value or b"" for value in values])
    lengths = np.fromiter(map(len, values), np.int64, len(values))  # type: ignore[arg-type]
    ends = np.cumsum(lengths)
    return np.frombuffer(text, np.uint8), ends - lengths, ends


def decode_spans(
    text: Array, starts: Array, ends: Array, are_keys: bool = False
) -> tuple[EventBatch, Rejects]:
    """`decode` the records `text[starts[i] : ends[i]]`. The batch's text is `text`, or starts with it.

    Keys of the parts have no op, and are read as inserts.
    """
    size = len(starts)
    src, dst, label, props = np.empty((4, size), np.int64)
    batch = EventBatch(np.full(size, INSERT if are_keys else _UNREAD, np.uint8), src, dst, label, props, text)
    if _read_records(batch, starts, ends) == size:
        return batch, []
    unusual, rejects = {}, []
    for i in np.flatnonzero(batch.op == _UNREAD).tolist():
        record = text[starts[i] : ends[i]].tobytes()
        try:
            unusual[i] = parse_record(b'{"op":"insert",' + record[1:] if are_keys else record)
        except BadRecord as error:
            rejects.append((i, str(error)))
    read = np.flatnonzero(batch.op != _UNREAD)
    order = np.argsort(np.concatenate([read, np.array(list(unusual), np.int64)]), kind="stable")
    return concatenate([batch.rows(read), batch_of(unusual.values())]).rows(order), rejects


@kernel
def _read_records(batch: EventBatch, starts: Array, ends: Array) -> int:
    read = 0
    for row in range(len(starts)):
        fits = ends[row] - starts[row] <= MAX_RECORD_BYTES
        batch.op[row] = _read_record(batch, row, starts[row], ends[row]) if fits else _UNREAD
        read += batch.op[row] != _UNREAD
    return read


@inline
def _read_record(batch: EventBatch, row: int, at: int, end: int) -> int:
    """Fill the row's encoded ids, and return the record's op, or the row's preset op if it has none."""
    text, op = batch.text, int(batch.op[row])
    seen, src, dst, vertex, label, props = 0, ABSENT, ABSENT, ABSENT, ABSENT, ABSENT
    at = skip_space(text, at, end)
    separator = OPEN_OBJECT
    while at < end and text[at] == separator:
        separator = COMMA
        field, at = _read_key(text, skip_space(text, at + 1, end), end)
        if not 0 <= at < end or seen & field & ~_OTHER:
            return _UNREAD
        seen |= field
        if field == _OP:
            op, at = _read_op(text, at, end)
        elif field & (_OTHER | _PROPS):
            start, at = at, skip_value(text, at, end)
            if field == _PROPS and text[start] == OPEN_OBJECT:
                props = span(start, at - start)
            elif field == _PROPS and text[start] != NULL[0]:
                return _UNREAD
        elif field == _LABEL and text[at] != QUOTE:
            at = at + len(NULL) if starts_with(text, at, end, NULL) else UNSURE
        else:
            encoded, at = _read_id(text, at, end)
            src, dst = encoded if field == _SRC else src, encoded if field == _DST else dst
            vertex, label = encoded if field == _ID else vertex, encoded if field == _LABEL else label
        if at == UNSURE:
            return _UNREAD
        at = skip_space(text, at, end)
    if at == end or text[at] != CLOSE_OBJECT or skip_space(text, at + 1, end) != end:
        return _UNREAD
    if op == DELETE_VERTEX:  # another field may be its scope, which `parse_record` reads
        src, dst, label = ABSENT if seen & _OTHER else vertex, ABSENT, ABSENT
    batch.src[row], batch.dst[row], batch.label[row] = src, dst, label
    batch.props[row] = props if op == INSERT else ABSENT
    return _UNREAD if src == ABSENT or (dst == ABSENT and op != DELETE_VERTEX) else op


@inline
def _read_key(text: Array, at: int, end: int) -> tuple[int, int]:
    if starts_with(text, at, end, _OP_KEY):
        field, at = _OP, at + len(_OP_KEY)
    elif starts_with(text, at, end, _SRC_KEY):
        field, at = _SRC, at + len(_SRC_KEY)
    elif starts_with(text, at, end, _DST_KEY):
        field, at = _DST, at + len(_DST_KEY)
    elif starts_with(text, at, end, _LABEL_KEY):
        field, at = _LABEL, at + len(_LABEL_KEY)
    elif starts_with(text, at, end, _PROPS_KEY):
        field, at = _PROPS, at + len(_PROPS_KEY)
    elif starts_with(text, at, end, _ID_KEY):
        field, at = _ID, at + len(_ID_KEY)
    else:
        field, at = _OTHER, skip_string(text, at, end, False)
    return field, skip_colon(text, at, end)


@inline
def _read_op(text: Array, at: int, end: int) -> tuple[int, int]:
    if starts_with(text, at, end, _INSERT):
        return INSERT, at + len(_INSERT)
    if starts_with(text, at, end, _DELETE):
        return DELETE, at + len(_DELETE)
    if starts_with(text, at, end, _DELETE_VERTEX):
        return DELETE_VERTEX, at + len(_DELETE_VERTEX)
    return _UNREAD, UNSURE


@inline
def _read_id(text: Array, at: int, end: int) -> tuple[int, int]:
    if text[at] == QUOTE:
        after = skip_string(text, at, end, False)
        start, length = at + 1, after - at - 2
    else:
        after = skip_integer(text, at, end)
        start, length = at, after - at
        if after != UNSURE and (length > MAX_DIGITS or text[at] == MINUS) and not _is_id(text, at, length):
            after = UNSURE
    if after == UNSURE or length > MAX_ID_BYTES:
        return ABSENT, UNSURE
    return encode_id(text, start, length), after


@subroutine
def _is_id(text: Array, at: int, length: int) -> bool:
    """Whether an integer is within the limits, and spelled as its id is: -0 is not."""
    bound = _LOWEST if text[at] == MINUS else _HIGHEST
    if length != len(bound):
        return length < len(bound) and not (text[at] == MINUS and text[at + 1] == ZERO)
    for i in range(length):
        if text[at + i] != bound[i]:
            return text[at + i] < bound[i]
    return True


_INSERT_START, _DELETE_START = word(b'{"op":"insert","src":'), word(b'{"op":"delete","src":')
_DELETE_VERTEX_START = word(b'{"op":"delete_vertex","id":')
_THEN_DST, _THEN_LABEL, _THEN_PROPS = word(b',"dst":'), word(b',"label":'), word(b',"props":')
_KEY_START, _KEY_COMMA, _KEY_END, _VALUE_END = word(b"["), word(b","), word(b"]\0"), word(b"}\0")
_THEN_SCOPE, _LINE_END = word(b',"scope":'), word(b"}\n")
_FIXED_BYTES = 64 + 5 * (MAX_DIGITS + 2)
"""The bytes to reserve per event: the punctuation of its key and value, and five numbers in quotes."""


def encode(batch: EventBatch) -> tuple[list[bytes], list[bytes]]:
    """The keys and values of the batch's records.

    A key is a JSON array of the event's ids in sorted order, so that all the events between two vertices
    share a Kafka partition. Ids are written as strings.
    """
    out = _room_for(batch)
    size = _write_records(batch, out, np.empty(0, np.int64))
    fields = out[:size].tobytes().split(b"\0")  # JSON never holds a zero byte
    return fields[1::2], fields[:-1:2]


def hash_keys(batch: EventBatch, kind: KeyHash) -> Array:
    """The `key_hashes` of the keys that `encode` gives these events."""
    out = _room_for(batch)
    ends = np.flatnonzero(out[: _write_records(batch, out, np.empty(0, np.int64))] == 0)
    return key_hashes(kind, out, ends[0::2] + 1, ends[1::2].copy())


def encode_lines(batch: EventBatch) -> tuple[Array, Array]:
    """Encode the events as JSON Lines, without keys. Returns the text, and the end of each line."""
    out, ends = _room_for(batch), np.empty(batch.size, np.int64)
    return out[: _write_records(batch, out, ends)], ends


def _room_for(batch: EventBatch) -> Array:
    escaped = LONGEST_ESCAPE * (2 * text_bytes(batch.src, batch.dst) + text_bytes(batch.label))
    return np.empty(batch.size * _FIXED_BYTES + escaped + text_bytes(batch.props), np.uint8)


def key_of(event: Event) -> bytes:
    """The key that `encode` gives this event, without the cost of a batch."""
    ids = (event.src,) if event.op == DELETE_VERTEX else (event.src, event.dst)
    return b"[%s]" % b",".join(sorted(map(msgspec.json.encode, ids)))


@kernel
def _write_records(batch: EventBatch, out: Array, line_ends: Array) -> int:
    """Write each event's value and key, or only a line with its value if `line_ends` is not empty."""
    at = 0
    for row in range(len(batch.op)):
        is_edge = batch.op[row] != DELETE_VERTEX
        if is_edge:
            at = put(_INSERT_START if batch.op[row] == INSERT else _DELETE_START, out, at)
        else:
            at = put(_DELETE_VERTEX_START, out, at)
        first = second = at, put_string(batch.src[row], batch.text, out, at)
        at = first[1]
        if is_edge:
            at = put(_THEN_DST, out, at)
            second = at, put_string(batch.dst[row], batch.text, out, at)
            at = second[1]
        if batch.label[row] != ABSENT:
            at = put_string(batch.label[row], batch.text, out, put(_THEN_LABEL, out, at))
        if batch.props[row] != ABSENT:
            at = put(_THEN_PROPS if is_edge else _THEN_SCOPE, out, at)
            at = write_text(batch.props[row], batch.text, out, at)
        if len(line_ends):
            line_ends[row] = at = put(_LINE_END, out, at)
            continue
        at = put(_KEY_START, out, put(_VALUE_END, out, at))
        if _sorts_before(out, second, first):
            first, second = second, first
        at = put(out[first[0] : first[1]], out, at)
        if is_edge:
            at = put(out[second[0] : second[1]], out, put(_KEY_COMMA, out, at))
        at = put(_KEY_END, out, at)
    return at


@inline
def _sorts_before(out: Array, one: tuple[int, int], other: tuple[int, int]) -> bool:
    """Compare two JSON strings as written. Neither can be a proper prefix of the other."""
    for i in range(min(one[1] - one[0], other[1] - other[0])):
        if out[one[0] + i] != out[other[0] + i]:
            return out[one[0] + i] < out[other[0] + i]
    return False
