"""Checks the ids of a table whose ids are integers, which spreadsheets and data frames often mangle.

Any text is a valid id, so without this `NaN` would be a hub, and `12.0` a vertex beside `12`.
"""

import re

import numpy as np

from cutwater.graph_io.chunk import Chunk, excerpt, without
from cutwater.jit import Array, inline, kernel
from cutwater.schemas.encoded_ids import ABSENT, span_length, span_start, text_of
from cutwater.schemas.json_scan import MINUS, ZERO, skip_digits

_NO_ID = re.compile(
    rb"#.*|[-?.]|\\N|<?n/?a>?|nan|null|none|-?inf|total|[-+]?[0-9][0-9.,' \xc2\xa0]*(?:e[-+]?[0-9]+)?"
    rb"|(?:\xef\xbc[\x90-\x99])+",  # full-width digits
    re.IGNORECASE,
)
_POINT, _PLUS, _LOWER_E = b".+e"
_EXPONENT_LENGTH = len("e+00")
_EXACT_IN_A_DOUBLE = 2**53


def with_checked_ids(chunk: Chunk, lines: Array, from_floats: bool) -> tuple[Chunk, Array]:
    """Turn each event with a gap or a mangled number for an id into a fault. Also gives the others' lines."""
    events, faults = chunk.events, {}
    for column in events.dst, events.src:
        if column.min(initial=0) >= ABSENT:
            continue
        odd = np.empty(events.size, np.int64)
        for row in odd[: _find_odd(column, events.text, from_floats, odd)].tolist():
            if _NO_ID.fullmatch(value := text_of(column[row], events.text)):
                cause = f"{excerpt(value)} is no plain integer, as ids here should be"
                faults[row] = f"{cause}. To take ids as they are, pass --source and --target"
    return without(chunk, lines, faults)


@kernel
def _find_odd(encoded_ids: Array, text: Array, from_floats: bool, odd: Array) -> int:
    """Convert ids that are whole floats, list the rows whose id is still no integer, and count those."""
    count = 0
    for row in range(len(encoded_ids)):
        if encoded_ids[row] >= ABSENT:
            continue
        start = span_start(encoded_ids[row])
        end = start + span_length(encoded_ids[row])
        whole = _whole_number(text, start, end) if from_floats else -1
        if whole >= 0:
            encoded_ids[row] = whole
        elif skip_digits(text, start + (text[start] == MINUS and end > start + 1), end) < end:
            odd[count] = row
            count += 1
    return count


@inline
def _whole_number(text: Array, start: int, end: int) -> int:
    """Return the integer that a float spells in full, or -1. A spreadsheet's 1.23E+11 has lost digits."""
    point = skip_digits(text, start, end)
    if point in (start, end) or text[point] != _POINT:
        return -1
    last, shift = skip_digits(text, point + 1, end), 0
    if last < end:
        has_exponent = end - last == _EXPONENT_LENGTH and text[last] | 0x20 == _LOWER_E
        if not has_exponent or text[last + 1] != _PLUS or skip_digits(text, last + 2, end) < end:
            return -1
        shift = (text[end - 2] - ZERO) * 10 + text[end - 1] - ZERO
    number = 0
    for at in range(start, last):
        if at != point and at <= point + shift:
            number = number * 10 + text[at] - ZERO
        if number >= _EXACT_IN_A_DOUBLE or (at > point + shift and text[at] != ZERO):
            return -1
    return number if point + shift < last else -1
