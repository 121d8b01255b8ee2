"""Splits lines that each hold any number of ids, as those of an adjacency list do."""

from typing import NamedTuple

import numpy as np

from cutwater.graph_io.chunk import Chunk, Fault, excerpt
from cutwater.graph_io.text import NEWLINE
from cutwater.jit import Array, kernel
from cutwater.schemas.encoded_ids import encode_id, span_length
from cutwater.schemas.events import batch_of_pairs
from cutwater.schemas.limits import MAX_ID_BYTES

SEPARATORS = "\t,;|"
_PADDING, _BRACKETS = b' \t\r\x1a"', b"'[]{}"
_SEPARATES, _PADS = 1, 2


class IdLines(NamedTuple):
    ids: Array  # int64: encoded ids into `text`, in order
    lines: Array  # int64: the line of each, from 0
    text: Array

    @property
    def places(self) -> Array:
        """Return each id's position in its line, from 0."""
        return np.arange(len(self.ids)) - np.searchsorted(self.lines, self.lines)

    @property
    def widths(self) -> Array:
        """Return, for each id, how many ids its line has."""
        return np.bincount(self.lines)[self.lines]

    def where(self, kept: Array) -> "IdLines":
        return IdLines(self.ids[kept], self.lines[kept], self.text)

    def without(self, is_bad: Array, first: int, cause: str) -> tuple["IdLines", list[Fault]]:
        """Turn the lines that have a bad id into faults. `first` is the number of the first line."""
        if not len(bad := np.unique(self.lines[is_bad])):
            return self, []
        shown = self.text.tobytes().split(b"\n")
        faults = [(first + line, f"{cause} in {excerpt(shown[line].strip())}") for line in bad.tolist()]
        return self.where(~np.isin(self.lines, bad)), faults

    def checked(self, first: int, as_integers: bool) -> tuple["IdLines", list[Fault]]:
        if as_integers:
            return self.without(self.ids < 0, first, "expected only integers, as on the first lines,")
        is_bad = (self.ids < 0) & (span_length(self.ids) > MAX_ID_BYTES)
        if not _is_text(data := self.text.tobytes()):
            is_bad |= ~np.array(list(map(_is_text, data.split(b"\n"))))[self.lines]
        return self.without(is_bad, first, "an id is too long, or is not text in this encoding,")

    def edges(self, faults: list[Fault], is_labelled: bool = False) -> Chunk:
        """Make an edge from the first id of each line to each of its others. The second may be a label."""
        heads: Array = np.searchsorted(self.lines, self.lines)
        later = np.arange(len(heads)) > heads + is_labelled
        events = batch_of_pairs(self.ids[heads[later]], self.ids[later])._replace(text=self.text)
        return Chunk(events._replace(label=self.ids[heads[later] + 1]) if is_labelled else events, faults)


def split_ids(data: bytes, separators: str, in_brackets: bool = True) -> IdLines:
    """Split lines that end in a newline. Spaces and quotes around an id are dropped, as may brackets be."""
    kinds = np.zeros(256, np.uint8)
    kinds[list(_PADDING + _BRACKETS * in_brackets)] = _PADS
    kinds[[*separators.encode(), NEWLINE]] |= _SEPARATES
    text = np.frombuffer(bytearray(data), np.uint8)
    ids, lines = np.empty((2, len(text) // 2), np.int64)
    size = _split(text, kinds, ids, lines)
    return IdLines(ids[:size], lines[:size], text)


def _is_text(data: bytes) -> bool:
    return b"\0" not in data and data.decode(errors="ignore").encode() == data


@kernel
def _split(text: Array, kinds: Array, ids: Array, lines: Array) -> int:
    at = line = size = 0
    while at < len(text):
        start = at
        while not kinds[text[at]] & _SEPARATES:
            at += 1
        end = at
        while start < end and kinds[text[start]] & _PADS:
            start += 1
        while start < end and kinds[text[end - 1]] & _PADS:
            end -= 1
        if start < end:
            ids[size], lines[size] = encode_id(text, start, min(end - start, MAX_ID_BYTES + 1)), line
            size += 1
        line += text[at] == NEWLINE
        at += 1
    return size
