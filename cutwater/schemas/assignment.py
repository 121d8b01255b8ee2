"""The text that `export` and `partition` write: `src<TAB>dst<TAB>part`, and the label if there is one."""

import numpy as np

from cutwater.jit import Array, kernel
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.encoded_ids import ABSENT, MAX_DIGITS, text_bytes, write_text
from cutwater.schemas.json_write import escape_table, put_escaped

_TAB, _NEWLINE = b"\t\n"
_ESCAPES = escape_table("\t\n\r\\")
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


@kernel
def _write_lines(src: Array, dst: Array, label: Array, parts: Array, text: Array, out: Array) -> int:
    at = 0
    for i in range(len(src)):
        if parts[i] == NOWHERE:
            continue
        at = put_escaped(src[i], text, _ESCAPES, out, at)
        if dst[i] != ABSENT:
            out[at] = _TAB
            at = put_escaped(dst[i], text, _ESCAPES, out, at + 1)
        out[at] = _TAB
        at = write_text(parts[i], text, out, at + 1)
        if label[i] != ABSENT:
            out[at] = _TAB
            at = put_escaped(label[i], text, _ESCAPES, out, at + 1)
        out[at] = _NEWLINE
        at += 1
    return at
