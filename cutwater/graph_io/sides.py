"""Keeps the two sides of a bipartite graph apart, by the side's name in front of each id, or by an offset.

An id so depends only on its own row, and is the same in every file, pipe and pass.
"""

from collections.abc import Callable

import numpy as np

from cutwater.graph_io.chunk import NO_IDS, Ids, Reading, Unreadable, joined_ids
from cutwater.jit import Array, kernel
from cutwater.schemas.encoded_ids import ABSENT, MAX_DIGITS, span, text_bytes, write_text
from cutwater.schemas.events import EventBatch
from cutwater.schemas.limits import MAX_ID_BYTES

SIDES = "source", "target"
ONE_SIDED = "it gives each vertex an id of its own. Leave out --bipartite."
_MOST_DECLARED = 10**8
"""A header's number of vertices is believed up to here, as no more of the file bears it out."""


def with_sides(reading: Reading, bipartite: bool | None) -> Reading:
    """Apply the sides that a reader has found, or else those that `bipartite` asks for."""
    if bipartite and len(reading.declared) == 1:
        raise Unreadable(ONE_SIDED)
    if not (sides := reading.sides or (SIDES if bipartite else None)):
        return reading
    fact = "each id starts with the name of its side"
    return _changed(reading._replace(sides=sides), fact, lambda events: kept_apart(events, sides))


def with_offset(reading: Reading, offset: int) -> Reading:
    """Number the targets on from the last source, where the two sides are each numbered from the start."""

    def shifted(events: EventBatch) -> EventBatch:
        return events._replace(dst=events.dst + offset * (events.dst >= 0))

    return _changed(reading, f"{offset} is added to each target", shifted)


def as_matrix(reading: Reading, rows: int, columns: int, first: int, bipartite: bool | None) -> Reading:
    """Declare a sparse matrix's vertices, numbered from `first`. With no flag, only a square has one side."""
    if bipartite:
        return reading._replace(declared=[range(first, first + rows), range(first, first + columns)])
    if bipartite is None and rows != columns:
        reading, columns = with_offset(reading, rows), rows + columns
    return reading._replace(declared=[range(first, first + max(rows, columns))])


def named_vertices(reading: Reading) -> Ids:
    """List the vertices that a file names apart from its edges, which include all that have no edge."""
    given, lists = reading.declared or [joined_ids(reading.lone())], []
    for ids, side in zip(given, reading.sides or [""], strict=False):
        if isinstance(ids, range):
            if len(ids) > _MOST_DECLARED:
                raise Unreadable(
                    f"it has {len(ids):,} vertices, and at most {_MOST_DECLARED:,} can be listed."
                )
            ids = Ids(np.arange(ids.start, ids.stop), NO_IDS.text)
        lists.append(_on_side(ids, side))
    return joined_ids(lists)


def _changed(reading: Reading, fact: str, change: Callable[[EventBatch], EventBatch]) -> Reading:
    return reading._replace(
        facts=[*reading.facts, f"bipartite, so {fact}"],
        chunks=lambda: (each._replace(events=change(each.events)) for each in reading.chunks()),
    )


def kept_apart(events: EventBatch, sides: tuple[str, str]) -> EventBatch:
    """Return the events with ids such as `source:1` and `target:1`. A vertex delete names a source."""
    src, text = _on_side(Ids(events.src, events.text), sides[0])
    dst, text = _on_side(Ids(events.dst, text), sides[1])
    return events._replace(src=src, dst=dst, text=text)


def _on_side(ids: Ids, side: str) -> Ids:
    """Put a side's name, if it has one, in front of ids. The text only grows, so other spans of it hold."""
    if not side:
        return ids
    prefix, encoded = np.array(list(f"{side}:".encode()), np.uint8), ids.encoded.astype(np.int64)
    room = len(encoded) * (len(prefix) + MAX_DIGITS) + text_bytes(encoded)
    text = np.empty(len(ids.text) + room, np.uint8)
    text[: len(ids.text)] = ids.text
    if (end := _write_prefixed(encoded, prefix, text, len(ids.text))) < 0:
        raise Unreadable(f"with the name of its side, an id is over the limit of {MAX_ID_BYTES:,} bytes.")
    return Ids(encoded, text[:end])


@kernel
def _write_prefixed(encoded: Array, prefix: Array, text: Array, at: int) -> int:
    """Write each id anew from `at` on, and return where the last ends, or -1 if one is too long."""
    for row in range(len(encoded)):
        if encoded[row] != ABSENT:
            for i in range(len(prefix)):
                text[at + i] = prefix[i]
            end = write_text(encoded[row], text, text, at + len(prefix))
            if end - at > MAX_ID_BYTES:
                return -1
            encoded[row], at = span(at, end - at), end
    return at
