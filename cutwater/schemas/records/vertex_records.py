"""The records of `NAME.vertices`: the key is `{"id":…}`, and the value adds the master and the parts.

Where an algorithm has placed the vertex itself, `part` is the one that it chose.
"""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from cutwater.jit import Array, kernel
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.encoded_ids import MAX_DIGITS, text_bytes, write_text
from cutwater.schemas.json_scan import CLOSE_OBJECT, word
from cutwater.schemas.json_write import LONGEST_ESCAPE, put, put_string
from cutwater.schemas.records import event_json
from cutwater.schemas.records.commits import VertexTopicState
from cutwater.schemas.records.part_records import ForeignRecord
from cutwater.schemas.settings import MAX_PARTS

_ID, _THEN_MASTER, _THEN_PARTS, _END = word(b'{"id":'), word(b',"master":'), word(b',"parts":['), word(b"]}")
_THEN_PART = word(b',"part":')
_COMMA = ord(",")
_PART_BYTES = len(f"{MAX_PARTS},")
_FIXED_BYTES = len(b'{"id":""}\0{"id":"","master":,"part":,"parts":[]}\0') + 2 * (MAX_DIGITS + _PART_BYTES)


class VertexBatch(NamedTuple):
    """Vertex records as columns. A vertex that has left the graph has no parts, and NOWHERE as master."""

    id: Array  # int64: encoded ids into `text`
    master: Array  # int16
    own_part: Array  # int16: the field `part`, or NOWHERE to leave that out
    ends: Array  # int64: where the row's parts end in `parts`, and the next row's begin
    parts: Array  # int16, rising within a row
    text: Array  # uint8


class VertexRecords(NamedTuple):
    """One commit's records, and what the topic holds after them. The offset is not yet known."""

    keys: list[bytes]
    values: list[bytes | None]
    after: VertexTopicState


class _VertexValue(msgspec.Struct, gc=False):
    master: int = NOWHERE
    part: int = NOWHERE


_MASTERS = msgspec.json.Decoder(list[_VertexValue])


def write_vertices(batch: VertexBatch) -> tuple[list[bytes], list[bytes]]:
    """Encode the records' keys and values. An empty value stands for a tombstone."""
    escaped = 2 * text_bytes(batch.id) * LONGEST_ESCAPE
    size = len(batch.id) * _FIXED_BYTES + escaped + len(batch.parts) * _PART_BYTES
    out = np.empty(size, np.uint8)
    fields = out[: _write(batch, out)].tobytes().split(b"\0")
    return fields[0:-1:2], fields[1::2]


def read_masters(keys: Sequence[bytes], values: Sequence[bytes | None]) -> tuple[Array, Array, Array, Array]:
    """Decode records as encoded ids, their text, the masters and the own parts. A missing one is NOWHERE."""
    named, unread = event_json.decode([key and b'{"op":"delete_vertex",' + key[1:] for key in keys])
    for row, _ in unread:
        raise ForeignRecord(f"the key {keys[row] and keys[row][:100]!r} is not a vertex")
    try:
        rows = _MASTERS.decode(b"[%b]" % b",".join(value or b"{}" for value in values))
        masters = np.fromiter((row.master for row in rows), np.int16, len(keys))
        own_parts = np.fromiter((row.part for row in rows), np.int16, len(keys))
    except (ValueError, OverflowError) as error:
        raise ForeignRecord(f"a value is not a vertex ({error})") from None
    return named.src, named.text, masters, own_parts


@kernel
def _write(batch: VertexBatch, out: Array) -> int:
    at = first = 0
    for row in range(len(batch.id)):
        start, named = at, put_string(batch.id[row], batch.text, out, put(_ID, out, at))
        out[named], out[named + 1] = CLOSE_OBJECT, 0
        at = named + 2
        if batch.master[row] != NOWHERE:
            at = put(_THEN_MASTER, out, put(out[start:named], out, at))
            at = write_text(batch.master[row], out, out, at)
            if batch.own_part[row] != NOWHERE:
                at = write_text(batch.own_part[row], out, out, put(_THEN_PART, out, at))
            at = put(_THEN_PARTS, out, at)
            for i in range(first, batch.ends[row]):
                at = write_text(batch.parts[i], out, out, at) + 1
                out[at - 1] = _COMMA
            at = put(_END, out, at - 1)
        out[at] = 0
        at, first = at + 1, batch.ends[row]
    return at
