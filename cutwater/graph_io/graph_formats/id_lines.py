"""Splits lines that each hold any number of ids, as those of an adjacency list, METIS and Pajek do."""

import re
from typing import NamedTuple

import numpy as np

from cutwater.graph_io.chunk import Chunk, Fault, excerpt
from cutwater.graph_io.tables.words import read_number
from cutwater.graph_io.text import NEWLINE
from cutwater.jit import Array, kernel
from cutwater.schemas.encoded_ids import encode_id
from cutwater.schemas.events import batch_of_pairs
from cutwater.schemas.limits import MAX_ID_BYTES

SEPARATORS = "\t,;|"
PADDING, BRACKETS = b' \t\r\x1a"', b"'[]{}"
_SEPARATES, _PADS = 1, 2


class IdLines(NamedTuple):
    ids: Array  # int64: encoded ids into `text`, in order
    lines: Array  # int64: the line of each, from 0
    places: Array  # int64: the position of each in its line, from 0
    text: Array
    first: int  # the number in the file of line 0
    faults: list[Fault]

    @property
    def widths(self) -> Array:
        """For each id, how many ids its line has."""
        return np.bincount(self.lines)[self.lines]

    def where(self, kept: Array) -> "IdLines":
        rows = np.flatnonzero(kept)
        return self._replace(ids=self.ids[rows], lines=self.lines[rows], places=self.places[rows])

    def without(self, is_bad: Array, cause: str) -> "IdLines":
        """Turn the lines that have a bad id into faults."""
        if not (bad := set(self.lines[is_bad].tolist())):
            return self
        shown = self.text.tobytes().split(b"\n")
        faults = [(self.first + line, f"{cause}, found {excerpt(shown[line].strip())}") for line in bad]
        return self.where(~np.isin(self.lines, list(bad)))._replace(faults=sorted(self.faults + faults))

    def edges(self, is_labelled: bool = False) -> Chunk:
        """Make an edge from the first id of each line to each of its others. The second may be a label."""
        later = np.flatnonzero(self.places > is_labelled)
        heads = later - self.places[later]
        events = batch_of_pairs(self.ids[heads], self.ids[later])._replace(text=self.text)
        return Chunk(events._replace(label=self.ids[heads + 1]) if is_labelled else events, self.faults)


def split_ids(data: bytes, first: int, separators: str, comments: str, padding: bytes = PADDING) -> IdLines:
    """Split lines that end in a newline, but for those that start with one of the marks of `comments`."""
    if any(mark in data for mark in comments.encode()):
        data = re.sub(rb"(?m)^[ \t]*[%s].*" % re.escape(comments).encode(), b"", data)
    kinds = np.zeros(256, np.uint8)
    kinds[list(padding)] = _PADS
    kinds[[*separators.encode(), NEWLINE]] |= _SEPARATES
    text = np.frombuffer(bytearray(data), np.uint8)
    ids, lines, places = np.empty((3, len(text) // 2), np.int64)
    size = _split(text, kinds, ids, lines, places)
    return IdLines(ids[:size], lines[:size], places[:size], text, first, [])


@kernel
def _split(text: Array, kinds: Array, ids: Array, lines: Array, places: Array) -> int:
    at = line = place = size = 0
    while at < len(text):
        start = at
        encoded, at = read_number(text, start)
        end = at
        if encoded < 0 or not kinds[text[at]] & _SEPARATES:
            while not kinds[text[at]] & _SEPARATES:
                at += 1
            end = at
            while start < end and kinds[text[start]] & _PADS:
                start += 1
            while start < end and kinds[text[end - 1]] & _PADS:
                end -= 1
            encoded = encode_id(text, start, min(end - start, MAX_ID_BYTES + 1))
        if start < end:
            ids[size], lines[size], places[size] = encoded, line, place
            size, place = size + 1, place + 1
        if text[at] == NEWLINE:
            line, place = line + 1, 0
        at += 1
    return size
