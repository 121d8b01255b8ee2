"""Defines what each format's reader returns: a description, and chunks of events with their bad lines."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.schemas.encoded_ids import joined
from cutwater.schemas.events import EventBatch
from cutwater.schemas.packed import trimmed

Fault = tuple[int, str]
"""A line's number from 1, and what is wrong with it."""

_EXCERPT_LENGTH, _CAUSE_LENGTH = 60, 200
_MOST_DECLARED = 10**8
"""A header's number of vertices is believed up to here, as no more of the file bears it out."""


class Ids(NamedTuple):
    encoded: Array  # int64, into `text`
    text: Array

    def trimmed(self) -> "Ids":
        [encoded], text = trimmed([self.encoded], self.text)
        return Ids(encoded, text)


NO_IDS = Ids(np.empty(0, np.int64), np.empty(0, np.uint8))


class Chunk(NamedTuple):
    events: EventBatch
    faults: Sequence[Fault] = ()
    extra: Array = None  # if asked for, each event's time in seconds; in an export, its part
    file: str = ""  # which of several part files it is from


class Reading(NamedTuple):
    """A file that has been recognised. Each call of `chunks` reads it from the start."""

    format: str
    facts: list[str]
    chunks: Callable[[], Iterator[Chunk]]
    undirected: bool = False
    unit: str = "line"
    vertices: Callable[[], Ids] = lambda: NO_IDS
    """Gives, after a pass, the vertices that the file names apart from edges, with all that have none."""
    header: Sequence[str] | None = None
    columns: tuple[int, ...] = ()
    read_time: Callable[[str], float] | None = None
    """Reads a time as the file spells it, or gives NaN. None if the times are not wanted."""
    sides: tuple[str, str] | None = None
    """The names that keep sources and targets apart, if they are two kinds of thing."""


class Unreadable(Exception):
    """The file as a whole cannot be read, or is ambiguous. Its name is put in front of the message."""


@contextmanager
def naming(file: str) -> Iterator[None]:
    """Turn `Unreadable` into an error that names the file."""
    try:
        yield
    except Unreadable as error:
        raise CutwaterError(f"{file}: {error}") from None


def numbered(count: int, first: int = 1) -> Ids:
    if count > _MOST_DECLARED:
        raise Unreadable(f"it has {count:,} vertices, and over {_MOST_DECLARED:,} cannot be listed.")
    return Ids(np.arange(first, first + count), NO_IDS.text)


def counted(chunks: Iterator[Chunk], counts: Sequence[float], promise: str) -> Iterator[Chunk]:
    """Pass the chunks on, and stop if their rows do not come to one of the counts that a header allows."""
    found = 0
    for chunk in chunks:
        found += chunk.events.size + len(chunk.faults)
        yield chunk
    if found not in counts:
        raise Unreadable(f"{promise}, but {found:,} follow. Get a whole copy.")


def joined_ids(several: Sequence[Ids]) -> Ids:
    return Ids(*joined([NO_IDS, *several]))


def without(chunk: Chunk, lines: Array, causes: Mapping[int, str]) -> tuple[Chunk, Array]:
    """Turn the rows in `causes` into faults. `lines` has each event's line, and is returned without them."""
    if not causes:
        return chunk, lines
    good = np.delete(np.arange(chunk.events.size), list(causes))
    faults = sorted([*chunk.faults, *((int(lines[row]), cause) for row, cause in causes.items())])
    extra = None if chunk.extra is None else chunk.extra[good]
    return Chunk(chunk.events.rows(good), faults, extra), lines[good]


def excerpt(text: str | bytes) -> str:
    """Quote a user's text for a message: short, on one line, and with nothing that a terminal would obey."""
    if isinstance(text, bytes):
        text = text.decode(errors="replace")
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:_EXCERPT_LENGTH])
    return f'"{shown}{"..." if len(text) > _EXCERPT_LENGTH else ""}"'


def one_line(error: Exception) -> str:
    """Shorten a library's error, which may quote the file, to one printable line."""
    return "".join(filter(str.isprintable, " ".join(str(error).split())))[:_CAUSE_LENGTH].rstrip(".")
