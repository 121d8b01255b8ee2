"""Keeps the two sides of a bipartite graph apart, by putting the side's name in front of each id.

An id so depends only on its own row, and is the same in every file, pipe and pass.
"""

import numpy as np

from cutwater.graph_io.chunk import Ids, Reading, Unreadable, joined_ids
from cutwater.jit import Array, kernel
from cutwater.schemas.encoded_ids import ABSENT, MAX_DIGITS, span, text_bytes, write_text
from cutwater.schemas.events import EventBatch
from cutwater.schemas.limits import MAX_ID_BYTES

SIDES = "source", "target"
_ONE_SIDED = "metis", "dimacs", "pajek", "graphml", "gexf", "gml", "node-link", "export"


def with_sides(reading: Reading, bipartite: bool | None) -> Reading:
    """Apply the sides that a reader has found, or else those that `bipartite` asks for."""
    if bipartite and not reading.sides:
        if reading.format in _ONE_SIDED or (reading.format == "mtx" and reading.undirected):
            raise Unreadable("its format gives each vertex an id of its own. Leave out --bipartite.")
        lone = reading.vertices
        reading = reading._replace(sides=SIDES, vertices=lambda: on_side(lone(), SIDES[0]))
    if not (sides := reading.sides):
        return reading
    return reading._replace(
        facts=[*reading.facts, "bipartite, so each id starts with the name of its side"],
        chunks=lambda: (each._replace(events=kept_apart(each.events, sides)) for each in reading.chunks()),
    )


def kept_apart(events: EventBatch, sides: tuple[str, str]) -> EventBatch:
    """Return the events with ids such as `source:1` and `target:1`. A vertex delete names a source."""
    src, text = on_side(Ids(events.src, events.text), sides[0])
    dst, text = on_side(Ids(events.dst, text), sides[1])
    return events._replace(src=src, dst=dst, text=text)


def both_sides(sources: Ids, targets: Ids) -> Ids:
    return joined_ids([on_side(sources, SIDES[0]), on_side(targets, SIDES[1])])


def on_side(ids: Ids, side: str) -> Ids:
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
