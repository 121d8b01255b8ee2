"""What each format's reader returns: a description, and chunks of events with any bad lines among them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cutwater.jit import Array
from cutwater.schemas.events import EventBatch

Fault = tuple[int, str]
"""A line's number from 1, and what is wrong with it."""

_EXCERPT_LENGTH = 60


class Chunk(NamedTuple):
    events: EventBatch
    faults: Sequence[Fault] = ()
    extra: Array = None  # if asked for, each event's time in seconds; in an export, its part


class Reading(NamedTuple):
    """A file that has been recognised. Each call of `chunks` reads it from the start."""

    format: str
    facts: list[str]
    chunks: Callable[[], Iterator[Chunk]]
    undirected: bool = False
    unit: str = "line"


class Unreadable(Exception):
    """The file as a whole cannot be read, or is ambiguous. Its name is put in front of the message."""


def without(chunk: Chunk, lines: Array, causes: Mapping[int, str]) -> tuple[Chunk, Array]:
    """Turn the rows in `causes` into faults. `lines` has each event's line, and is returned without them."""
    if not causes:
        return chunk, lines
    good = np.delete(np.arange(chunk.events.size), list(causes))
    faults = sorted([*chunk.faults, *((int(lines[row]), cause) for row, cause in causes.items())])
    extra = None if chunk.extra is None else chunk.extra[good]
    return Chunk(chunk.events.rows(good), faults, extra), lines[good]


def excerpt(text: str | bytes) -> str:
    """A user's text for a message: short, on one line, and with nothing that a terminal would obey."""
    if isinstance(text, bytes):
        text = text.decode(errors="replace")
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:_EXCERPT_LENGTH])
    return f'"{shown}{"..." if len(text) > _EXCERPT_LENGTH else ""}"'
