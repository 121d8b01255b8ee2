"""The kernel that reads lines of fields: edge lists, CSV, and the bodies of KONECT and Matrix Market files.

The text always ends in a newline, and every scan stops at one, so few loops test for the end.
"""

from typing import Any, NamedTuple

import numpy as np

from cutwater.graph_io.tables.words import find_either, read_number, skip_ascii
from cutwater.jit import Array, inline, kernel, subroutine
from cutwater.schemas.encoded_ids import ABSENT, encode_id, span
from cutwater.schemas.events import DELETE_VERTEX, INSERT, EventBatch
from cutwater.schemas.json_scan import (
    BACKSLASH,
    MINUS,
    QUOTE,
    UNSURE,
    ZERO,
    skip_character,
    starts_with,
    word,
)
from cutwater.schemas.limits import MAX_ID_BYTES, MAX_RECORD_BYTES

SOURCE, TARGET, LABEL, EXTRA, PROPS, OP, SIGN, ROLES = range(8)
"""What a column is for. EXTRA is a time or a part. SIGN is a column of ones, in which -1 is ambiguous."""

TEXT, COMMENT, MAYBE_COMMENT = range(3)
"""What a line is, by its first byte."""

GOOD, FEW_FIELDS, MANY_FIELDS, BAD_QUOTES, BAD_OP, BAD_TEXT, LONG_ID, SIGNED, HASH_MARK = range(9)
_NO_EVENT, _UNFINISHED = -1, -2

SPACE, _TAB, _RETURN, _NEWLINE, _END_OF_FILE, _HASH, _PERCENT, _SLASH = b" \t\r\n\x1a#%/"
_UPPER_A, _UPPER_Z, _LOWER_N, _LOWER_R, _LOWER_T = b"AZnrt"
_BANG, _QUERY = b"!?"
_NOT_AVAILABLE = word(b"#N/A")
_START, _END, _ESCAPED = range(3)


class LineLayout(NamedTuple):
    delimiter: int  # SPACE stands for any run of spaces and tabs
    roles: Array  # int64 for each role: its column from 0, or -1
    width: int  # the most fields that a line may have
    marks: Array  # uint8[256]: TEXT, COMMENT or MAYBE_COMMENT
    header: Array  # uint8: a line that is skipped wherever it comes again, as in files that were joined
    words: Array  # uint8[:, :], a row for each word: its op, its length and its lower-case bytes
    is_export: bool  # fields have backslash escapes, and no quotes or padding


class ParsedRows(NamedTuple):
    """The output, with room for a row on every line."""

    events: EventBatch
    encoded: Array  # int64, a row for each role up to PROPS. The columns of `events` are views of these
    lines: Array  # int64; not written for plain pairs of numbers
    faults: Array  # int64[:, 4]: the line, the code, and where the line starts and ends
    fields: Array  # int64[roles, 3], scratch: the start and end of each role's field, and if it has escapes


@kernel
def read_rows(layout: LineLayout, rows: ParsedRows, line: int, is_last: bool) -> tuple[int, int, int]:
    """Read the text, which starts at `line`.

    Returns the number of events, of faults, and of bytes used: all but a row whose quote is still open.
    """
    events, text, roles = rows.events, rows.events.text, layout.roles
    has_others = max(roles[LABEL], roles[EXTRA], roles[OP], roles[SIGN], roles[PROPS]) >= 0
    only_ids = roles[SOURCE] == 0 and roles[TARGET] == 1 and not has_others
    zero: Any = np.int64(0)  # a plain 0 would have numba compile every callee twice
    at = size = faults = zero
    while at < len(text):
        if only_ids:
            at, after = _read_plain_pairs(events, layout.delimiter, at, size)
            line, size = line + after - size, after
            if at == len(text):
                break
        code, end, inner_lines = _split(layout, text, at, rows.fields, is_last)
        if code == _UNFINISHED:
            break
        if code == GOOD:
            code = _store(layout, rows, size)
        if code == GOOD:
            rows.lines[size] = line
            size += 1
        elif code != _NO_EVENT:
            fault = rows.faults[faults]
            fault[0], fault[1], fault[2], fault[3] = line, code, at, end
            faults += 1
        at, line = end + 1, line + 1 + inner_lines
    return size, faults, at


@inline
def _read_plain_pairs(events: EventBatch, delimiter: int, at: int, row: int) -> tuple[int, int]:
    """Read lines while they are two numbers and nothing more. Most large files are only this."""
    text = events.text
    other = _TAB if delimiter == SPACE else delimiter
    while at < len(text):
        src, middle = read_number(text, at)
        if src < 0 or (text[middle] != delimiter and text[middle] != other):
            break
        dst, end = read_number(text, middle + 1)
        end += text[end] == _RETURN
        if dst < 0 or text[end] != _NEWLINE:
            break
        events.op[row], events.src[row], events.dst[row], events.label[row] = INSERT, src, dst, ABSENT
        at, row = end + 1, row + 1
    return at, row


@inline
def _is_padding(byte: int, delimiter: int) -> bool:
    return byte in (SPACE, _TAB, _RETURN, _END_OF_FILE) and (byte != delimiter or byte == SPACE)


@inline
def _skip_padding(text: Array, at: int, delimiter: int) -> int:
    while True:
        if text[at] <= SPACE and _is_padding(text[at], delimiter):
            at += 1
        elif text[at] == 0xC2 and text[at + 1] == 0xA0:  # a no-break space
            at += 2
        else:
            return at


@inline
def _trim(text: Array, start: int, end: int) -> int:
    while end > start:
        if text[end - 1] <= SPACE and _is_padding(text[end - 1], SPACE):
            end -= 1
        elif text[end - 1] == 0xA0 and end - 1 > start and text[end - 2] == 0xC2:
            end -= 2
        else:
            break
    return end


@subroutine
def _is_error_cell(text: Array, at: int, delimiter: int) -> bool:
    """Whether the field is a spreadsheet's #N/A, #REF! or the like, which starts as a comment does."""
    end = at + 1
    while _UPPER_A <= text[end] <= _UPPER_Z or text[end] in (_SLASH, ZERO):
        end += 1
    if text[end] in (_BANG, _QUERY):
        return end > at + 3 and text[end + 1] == delimiter
    return text[end] == delimiter and starts_with(text, at, end, _NOT_AVAILABLE)


@inline
def _is_skipped(layout: LineLayout, text: Array, at: int) -> bool:
    """Whether the line is surely a comment, or the header again."""
    mark = layout.marks[text[at]]
    if mark != TEXT and layout.delimiter != SPACE and _is_error_cell(text, at, layout.delimiter):
        return False
    if mark == COMMENT or (mark == MAYBE_COMMENT and text[at + 1] in (SPACE, _HASH, _PERCENT)):
        return True
    if text[at] == _SLASH and text[at + 1] == _SLASH and text[at + 2] == SPACE:
        return layout.marks[_HASH] != TEXT
    for i in range(len(layout.header)):
        if text[at + i] != layout.header[i]:
            return False
    return len(layout.header) > 0 and text[_skip_padding(text, at + len(layout.header), SPACE)] == _NEWLINE


@inline
def _split(layout: LineLayout, text: Array, at: int, fields: Array, is_last: bool) -> tuple[int, int, int]:
    """Find a row's fields. Returns a code, the newline that ends the row, and how many are within quotes."""
    delimiter, loose = layout.delimiter, not layout.is_export
    first = at = _skip_padding(text, at, delimiter) if loose else at
    if _is_skipped(layout, text, at):
        return _NO_EVENT, find_either(text, at, _NEWLINE, _NEWLINE), 0
    for role in range(ROLES):
        fields[role, _START] = fields[role, _END] = fields[role, _ESCAPED] = 0
    column = width = inner_lines = 0
    while True:
        if loose and text[at] == QUOTE:
            start = at + 1
            end, escaped, newlines = _closing_quote(text, start)
            if end == len(text) and not is_last:
                return _UNFINISHED, at, 0
            closed = end < len(text) and text[end] == QUOTE
            at = _skip_padding(text, end + 1, delimiter) if closed else end
            spaced = delimiter == SPACE and at > end + 1
            if not closed or not (spaced or text[at] == delimiter or text[at] == _NEWLINE):
                return BAD_QUOTES, find_either(text, first, _NEWLINE, _NEWLINE), 0
            inner_lines += newlines
        else:
            start, escaped = at, layout.is_export
            at = find_either(text, at, delimiter, _TAB if delimiter == SPACE else delimiter)
            end = _trim(text, start, at) if loose else at
        for role in range(ROLES):
            if layout.roles[role] == column:
                fields[role, _START], fields[role, _END], fields[role, _ESCAPED] = start, end, escaped
        column += 1
        width = column if end > start else width
        if text[at] == _NEWLINE:
            break
        at += delimiter != SPACE
        at = _skip_padding(text, at, delimiter) if loose else at
        if delimiter == SPACE and column >= layout.width and layout.marks[text[at]] != TEXT:
            at = find_either(text, at, _NEWLINE, _NEWLINE)
            break
    if layout.marks[text[first]] == MAYBE_COMMENT:
        return HASH_MARK if 2 <= width <= layout.width else _NO_EVENT, at, inner_lines
    return _NO_EVENT if width == 0 else MANY_FIELDS if width > layout.width else GOOD, at, inner_lines


@subroutine
def _closing_quote(text: Array, start: int) -> tuple[int, bool, int]:
    """Find a field's closing quote. Also tells whether quotes were doubled, and counts the newlines."""
    at, doubled, newlines = start, False, 0
    while at < len(text):
        if text[at] == QUOTE:
            if text[at + 1] != QUOTE:
                break
            at, doubled = at + 1, True
        elif at - start > MAX_RECORD_BYTES:
            break
        newlines += text[at] == _NEWLINE
        at += 1
    return at, doubled, newlines


@inline
def _store(layout: LineLayout, rows: ParsedRows, row: int) -> int:
    events, text, fields = rows.events, rows.events.text, rows.fields
    op = INSERT if layout.roles[OP] < 0 else _op_of(layout.words, text, fields[OP, _START], fields[OP, _END])
    for role in range(SOURCE, SOURCE + 1 if op == DELETE_VERTEX else TARGET + 1):
        if fields[role, _START] == fields[role, _END]:
            return FEW_FIELDS
    if op < 0:
        return BAD_OP
    sign = fields[SIGN, _START]
    if fields[SIGN, _END] == sign + 2 and text[sign] == MINUS and text[sign + 1] == ZERO + 1:
        return SIGNED
    for role in range(EXTRA + 1):
        start, end = fields[role, _START], fields[role, _END]
        if fields[role, _ESCAPED]:
            end = _unescape(text, start, end, BACKSLASH if layout.is_export else QUOTE)
        if end - start > MAX_ID_BYTES:
            return LONG_ID
        is_unused = op == DELETE_VERTEX and role in (TARGET, LABEL)
        encoded = ABSENT if is_unused else encode_id(text, start, end - start)
        if encoded < ABSENT and not _is_text(text, start, end, layout.is_export):
            return BAD_TEXT
        rows.encoded[role, row] = encoded
    if layout.roles[PROPS] >= 0:
        start, end = fields[PROPS, _START], fields[PROPS, _END]
        end = _unescape(text, start, end, QUOTE) if fields[PROPS, _ESCAPED] else end
        rows.encoded[PROPS, row] = span(start, min(end - start, MAX_RECORD_BYTES + 1))
    events.op[row] = op
    return GOOD


@inline
def _is_text(text: Array, at: int, end: int, allow_zeros: bool) -> bool:
    """Whether it is UTF-8. A zero byte in a hand-made file is damage, or a sign of UTF-16."""
    at = skip_ascii(text, at, end)
    while at < end:
        if text[at] == 0 and not allow_zeros:
            return False
        at = at + 1 if text[at] < 0x80 else skip_character(text, at, end)
        if at == UNSURE:
            return False
    return True


@subroutine
def _op_of(words: Array, text: Array, start: int, end: int) -> int:
    for row in range(len(words)):
        if words[row, 1] != end - start:
            continue
        difference = 0
        for i in range(end - start):
            byte = text[start + i]
            difference |= (byte | 0x20 if _UPPER_A <= byte <= _UPPER_Z else byte) ^ words[row, 2 + i]
        if difference == 0:
            return words[row, 0]
    return -1


@subroutine
def _unescape(text: Array, at: int, end: int, escape: int) -> int:
    """Undo the escapes in place, and return the new end."""
    out = at
    while at < end:
        byte = text[at]
        if byte == escape and at + 1 < end:
            at += 1
            byte = text[at]
            if byte in (_LOWER_T, _LOWER_N, _LOWER_R):
                byte = _TAB if byte == _LOWER_T else _NEWLINE if byte == _LOWER_N else _RETURN
        text[out] = byte
        out, at = out + 1, at + 1
    return out
