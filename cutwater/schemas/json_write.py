"""Writes JSON text in kernels. Each function takes a position, and returns the one after what it wrote."""

import numpy as np

from cutwater.jit import Array, inline, subroutine
from cutwater.schemas.encoded_ids import span_length, span_start, write_text
from cutwater.schemas.json_scan import BACKSLASH, QUOTE, word

LONGEST_ESCAPE = len(b"\\u001f")

_CONTROL_ESCAPE, _HEX = word(b"\\u00"), word(b"0123456789abcdef")
_SHORT_ESCAPES = np.zeros(256, np.uint8)
_SHORT_ESCAPES[list(b'"\\\b\f\n\r\t')] = list(b'"\\bfnrt')


@inline
def put(fixed: tuple[int, ...] | Array, out: Array, at: int) -> int:
    for i in range(len(fixed)):
        out[at + i] = fixed[i]
    return at + len(fixed)


@subroutine
def put_string(encoded: int, text: Array, out: Array, at: int) -> int:
    """Write an encoded id as a JSON string, escaped as RFC 8785, Python's json and JSON.stringify do."""
    out[at] = QUOTE
    at += 1
    if encoded >= 0:
        at = write_text(encoded, text, out, at)
    else:
        for byte in text[span_start(encoded) : span_start(encoded) + span_length(encoded)]:
            if _SHORT_ESCAPES[byte]:
                out[at], out[at + 1] = BACKSLASH, _SHORT_ESCAPES[byte]
                at += 2
            elif byte < 0x20:
                at = put(_CONTROL_ESCAPE, out, at)
                out[at], out[at + 1] = _HEX[byte >> 4], _HEX[byte & 15]
                at += 2
            else:
                out[at] = byte
                at += 1
    out[at] = QUOTE
    return at + 1
