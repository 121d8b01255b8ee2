"""Keeps users' text from driving a terminal: a control character is shown as an escape, such as `\\x1b`."""

import io
import re
from typing import Any, BinaryIO, cast

_UNUSUAL = re.compile(r"[^ -~]")
_UNUSUAL_IN_ROWS = re.compile(r"[^ -~\t\n]")


def printable(text: str) -> str:
    """The text on one line, with its control characters escaped."""
    return _UNUSUAL.sub(_escaped, text)


def escaping_on_terminal(file: BinaryIO) -> BinaryIO:
    """For whole rows of UTF-8, whose tabs and line ends stay. A file or a pipe gets the exact bytes."""
    return cast(BinaryIO, _Escaping(file)) if file.isatty() else file


class _Escaping(io.RawIOBase):
    def __init__(self, terminal: BinaryIO) -> None:
        self._terminal = terminal

    def write(self, rows: Any) -> int:
        text = bytes(rows).decode(errors="backslashreplace")
        self._terminal.write(_UNUSUAL_IN_ROWS.sub(_escaped, text).encode())
        return len(rows)


def _escaped(character: re.Match[str]) -> str:
    return character[0] if character[0].isprintable() else ascii(character[0])[1:-1]
