"""Writes JSON text in kernels. Each function takes a position, and returns the one after what it wrote."""

import json

import numpy as np

from cutwater.jit import Array, inline, subroutine
from cutwater.schemas.encoded_ids import span_length, span_start, write_text
from cutwater.schemas.json_scan import QUOTE

LONGEST_ESCAPE = len(b"\\u001f")


def escape_table(characters: str) -> Array:
    """A row for each byte: the length of its JSON escape and then that, or 0 if it is not in `characters`."""
    table = np.zeros((256, 1 + LONGEST_ESCAPE), np.uint8)
    for character in characters:
        escape = json.dumps(character)[1:-1].encode()
        table[ord(character), : 1 + len(escape)] = len(escape), *escape
    return table


_JSON_ESCAPES = escape_table('"\\' + "".join(map(chr, range(0x20))))


@inline
def put(fixed: tuple[int, ...] | Array, out: Array, at: int) -> int:
    for i in range(len(fixed)):
        out[at + i] = fixed[i]
    return at + len(fixed)


@inline
def put_escaped(encoded: int, text: Array, escapes: Array, out: Array, at: int) -> int:
    """Write an encoded id's text, with the escapes of an `escape_table`."""
    if encoded >= 0:
        return write_text(encoded, text, out, at)
    for byte in text[span_start(encoded) : span_start(encoded) + span_length(encoded)]:
        out[at] = byte
        at = put(escapes[byte, 1 : 1 + escapes[byte, 0]], out, at) if escapes[byte, 0] else at + 1
    return at


@subroutine
def put_string(encoded: int, text: Array, out: Array, at: int) -> int:
    """Write an encoded id as a JSON string, escaped as RFC 8785, Python's json and JSON.stringify do."""
    end = put_escaped(encoded, text, _JSON_ESCAPES, out, at + 1)
    out[at] = out[end] = QUOTE
    return end + 1
