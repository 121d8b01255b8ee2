"""Defines what each format's reader returns: a description, and chunks of events with their bad lines."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.jit import Array
from cutwater.schemas.encoded_ids import joined
from cutwater.schemas.events import EventBatch

Fault = tuple[int, str]
"""A line's number from 1, and what is wrong with it."""

_EXCERPT_LENGTH, _CAUSE_LENGTH = 60, 200


class Ids(NamedTuple):
    encoded: Array  # int64, into `text`
    text: Array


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
    declared: Sequence[range | Ids] = ()
    """The vertices of a file that is a whole graph: one list of them, or one for each side."""
    lone: Callable[[], Iterable[Ids]] = tuple
    """Gives, after a pass over any other file, the vertices that are on lines of their own."""
    header: Sequence[str] | None = None
    columns: tuple[int, ...] = ()  # empty unless the file is a table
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


@contextmanager
def reading_as(kind: str, advice: str) -> Iterator[None]:
    """Turn any error of a library that parses a file into `Unreadable`, on one short and printable line."""
    try:
        yield
    except (Unreadable, CutwaterError):
        raise
    except Exception as error:  # each lets through the errors of the parsers that it calls
        cause = "".join(filter(str.isprintable, " ".join(str(error).split())))[:_CAUSE_LENGTH].rstrip(".")
        raise Unreadable(f"cannot read it as {kind}: {cause}. {advice}") from None


def counted(chunks: Iterator[Chunk], counts: Sequence[float], promise: str) -> Iterator[Chunk]:
    """Pass the chunks on, and stop if their rows do not come to one of the counts that a header allows."""
    found = 0
    for chunk in chunks:
        found += chunk.events.size + len(chunk.faults)
        yield chunk
    if found not in counts:
        raise Unreadable(f"{promise}, but {found:,} follow. Get a whole copy.")


def joined_ids(several: Iterable[Ids]) -> Ids:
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
