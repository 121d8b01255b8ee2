"""Scans JSON text in kernels. Each function takes a position, and returns the one after what it skipped.

They accept only what is certainly valid. UNSURE means that a full parser must judge the text.
"""

from cutwater.jit import Array, inline, subroutine

UNSURE = -1

QUOTE, BACKSLASH, COMMA, COLON, MINUS, ZERO = b'"\\,:-0'
OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY = b"{}[]"
_SPACE, _TAB, _RETURN, _NEWLINE, _POINT, _PLUS, _LOWER_A, _LOWER_D, _LOWER_E, _LOWER_U = b" \t\r\n.+adeu"
_SHORT_ESCAPES = tuple(b'"\\/bfnrt')
_LOWER_CASE = 0x20
_STACK_BITS = 62


def word(text: bytes) -> tuple[int, ...]:
    """Convert fixed text to a tuple of bytes, which a kernel can take as a constant."""
    return tuple(text)


NULL, _TRUE, _FALSE = word(b"null"), word(b"true"), word(b"false")


@inline
def starts_with(text: Array, at: int, end: int, expected: tuple[int, ...]) -> bool:
    if end - at < len(expected):
        return False
    difference = 0
    for i in range(len(expected)):
        difference |= text[at + i] ^ expected[i]
    return difference == 0


@inline
def skip_space(text: Array, at: int, end: int) -> int:
    while at < end and text[at] <= _SPACE and text[at] in (_SPACE, _TAB, _RETURN, _NEWLINE):
        at += 1
    return at


@inline
def skip_digits(text: Array, at: int, end: int) -> int:
    while at < end and ZERO <= text[at] <= ZERO + 9:
        at += 1
    return at


@subroutine
def skip_character(text: Array, at: int, end: int) -> int:
    """Skip a multi-byte UTF-8 character, validating it by the table in section 4 of RFC 3629."""
    first = text[at]
    length = 2 if first < 0xE0 else 3 if first < 0xF0 else 4
    if not 0xC2 <= first <= 0xF4 or at + length > end:
        return UNSURE
    low = 0xA0 if first == 0xE0 else 0x90 if first == 0xF0 else 0x80
    high = 0x9F if first == 0xED else 0x8F if first == 0xF4 else 0xBF
    for i in range(at + 1, at + length):
        if not low <= text[i] <= high:
            return UNSURE
        low, high = 0x80, 0xBF
    return at + length


@subroutine
def _skip_escape(text: Array, at: int, end: int) -> int:
    if at + 1 < end and text[at + 1] in _SHORT_ESCAPES:
        return at + 2
    if at + 6 > end or text[at + 1] != _LOWER_U or text[at + 2] | _LOWER_CASE == _LOWER_D:
        return UNSURE  # \uD... may be half of a surrogate pair
    for i in range(at + 2, at + 6):
        if not (ZERO <= text[i] <= ZERO + 9 or _LOWER_A <= text[i] | _LOWER_CASE < _LOWER_A + 6):
            return UNSURE
    return at + 6


@inline
def skip_string(text: Array, at: int, end: int, escapes: bool) -> int:
    """Skip a string with its quotes. Unless `escapes` is set, a string with an escape is UNSURE."""
    if at >= end or text[at] != QUOTE:
        return UNSURE
    at += 1
    while 0 <= at < end:
        byte = text[at]
        if byte == QUOTE:
            return at + 1
        if byte >= 0x80:
            at = skip_character(text, at, end)
        elif byte == BACKSLASH:
            at = _skip_escape(text, at, end) if escapes else UNSURE
        else:
            at = at + 1 if byte >= _SPACE else UNSURE
    return UNSURE


@inline
def skip_integer(text: Array, at: int, end: int) -> int:
    if at < end and text[at] == MINUS:
        at += 1
    after = skip_digits(text, at, end)
    return UNSURE if after == at or (text[at] == ZERO and after > at + 1) else after


@inline
def skip_colon(text: Array, at: int, end: int) -> int:
    """Skip from the end of a key to the start of its value."""
    if at == UNSURE:
        return UNSURE
    at = skip_space(text, at, end)
    return skip_space(text, at + 1, end) if at < end and text[at] == COLON else UNSURE


@subroutine
def _skip_scalar(text: Array, at: int, end: int) -> int:
    if text[at] == QUOTE:
        return skip_string(text, at, end, True)
    if starts_with(text, at, end, NULL) or starts_with(text, at, end, _TRUE):
        return at + 4
    if starts_with(text, at, end, _FALSE):
        return at + 5
    at = skip_integer(text, at, end)
    if 0 <= at < end and text[at] == _POINT:
        after = skip_digits(text, at + 1, end)
        at = after if after > at + 1 else UNSURE
    if 0 <= at < end and text[at] | _LOWER_CASE == _LOWER_E:
        at += 2 if at + 1 < end and text[at + 1] in (_PLUS, MINUS) else 1
        after = skip_digits(text, at, end)
        at = after if after > at else UNSURE
    return at


@subroutine
def skip_value(text: Array, at: int, end: int) -> int:
    """Skip any JSON value. The stack of open brackets is one integer, with a bit set for each object."""
    stack, depth = 0, 0
    while True:
        if stack & 1:
            at = skip_colon(text, skip_string(text, at, end, True), end)
        if not 0 <= at < end or depth == _STACK_BITS:
            return UNSURE
        if text[at] in (OPEN_OBJECT, OPEN_ARRAY):
            stack, depth = stack << 1 | (text[at] == OPEN_OBJECT), depth + 1
            at = skip_space(text, at + 1, end)
            if at < end and text[at] != (CLOSE_OBJECT if stack & 1 else CLOSE_ARRAY):
                continue
        else:
            at = _skip_scalar(text, at, end)
        while depth and at != UNSURE:
            at = skip_space(text, at, end)
            if at == end or text[at] != (CLOSE_OBJECT if stack & 1 else CLOSE_ARRAY):
                break
            stack, depth, at = stack >> 1, depth - 1, at + 1
        if depth == 0:
            return at
        if not 0 <= at < end or text[at] != COMMA:
            return UNSURE
        at = skip_space(text, at + 1, end)
