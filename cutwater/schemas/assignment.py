"""The text that `export` and `partition` write: `src<TAB>dst<TAB>part`, and the label if there is one."""

import numpy as np

from cutwater.jit import Array, inline, kernel
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.encoded_ids import ABSENT, MAX_DIGITS, span_length, span_start, text_bytes, write_text

_TAB, _NEWLINE, _RETURN, _BACKSLASH = b"\t\n\r\\"
_T, _N, _R = b"tnr"
_PART_DIGITS = 5


def render_edges(src: Array, dst: Array, label: Array, parts: Array, text: Array) -> memoryview:
    """A line for each edge whose part is not NOWHERE. A row whose `dst` is ABSENT is a vertex."""
    size = len(src) * (3 * MAX_DIGITS + _PART_DIGITS + 4)
    out = np.empty(size + (2 * text_bytes(src, dst, label) if len(text) else 0), np.uint8)
    return out[: _write_lines(src, dst, label, parts, text, out)].data


def render_vertices(ids: Array, parts: Array, text: Array) -> memoryview:
    """A line of `id<TAB>part` for each vertex."""
    absent = np.full(len(ids), ABSENT, np.int64)
    return render_edges(ids, absent, absent, parts, text)


@inline
def write_field(encoded: int, text: Array, out: Array, at: int) -> int:
    """Write an id or label with its tabs, line ends and backslashes escaped, and return where it ends."""
    if encoded >= 0:
        return write_text(encoded, text, out, at)
    for byte in text[span_start(encoded) : span_start(encoded) + span_length(encoded)]:
        if byte in (_TAB, _NEWLINE, _RETURN, _BACKSLASH):
            out[at] = _BACKSLASH
            at += 1
        out[at] = _T if byte == _TAB else _N if byte == _NEWLINE else _R if byte == _RETURN else byte
        at += 1
    return at


@kernel
def _write_lines(src: Array, dst: Array, label: Array, parts: Array, text: Array, out: Array) -> int:
    at = 0
    for i in range(len(src)):
        if parts[i] == NOWHERE:
            continue
        at = write_field(src[i], text, out, at)
        if dst[i] != ABSENT:
            out[at] = _TAB
            at = write_field(dst[i], text, out, at + 1)
        out[at] = _TAB
        at = write_text(parts[i], text, out, at + 1)
        if label[i] != ABSENT:
            out[at] = _TAB
            at = write_field(label[i], text, out, at + 1)
        out[at] = _NEWLINE
        at += 1
    return at
