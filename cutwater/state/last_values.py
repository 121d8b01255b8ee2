"""The last value of each key of a compacted topic, in arrays: what a consumer would keep in a dictionary."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from cutwater.jit import Array, inline, kernel, prefetch, scramble
from cutwater.schemas.encoded_ids import copy_id, same_text, text_bytes
from cutwater.schemas.record_batch import TOMBSTONE, Records
from cutwater.schemas.records.commits import CHECKSUM_MODULUS
from cutwater.state.arrays import AHEAD, zeros

_ROWS, _TEXT, _LIVE, _CHECKSUM = range(4)
_USUAL_KEY_BYTES = 64
"""The bytes of text to reserve per expected key. Reserved room takes no memory until it is used."""


class _KeyTable(NamedTuple):
    """An append-only hash table of records. A deleted key stays as a tombstone until the next rebuild."""

    held: Records
    index: Array  # uint32[2**n], linear probing: row + 1
    tally: Array


class LastValues:
    """Each key's last value, in the order in which keys became live. `expected` estimates the keys."""

    def __init__(self, expected: int = 0) -> None:
        self._table = _empty_table(expected, expected * _USUAL_KEY_BYTES)

    @classmethod
    def of(cls, batches: Iterable[Records], expected: int = 0) -> Self:
        table = cls(expected)
        for records in batches:
            table.apply(records)
        return table

    @property
    def totals(self) -> tuple[int, int]:
        """The count of the live keys, and their checksum."""
        return int(self._table.tally[_LIVE]), int(self._table.tally[_CHECKSUM])

    def apply(self, records: Records) -> None:
        held, _, tally = self._table
        more = text_bytes(records.key, records.value)
        if tally[_ROWS] + records.size > held.size or tally[_TEXT] + more > len(held.text):
            live = self.live()
            self._table = _empty_table(live.size + records.size, text_bytes(live.key, live.value) + more)
            _apply(self._table, live)
        _apply(self._table, records)

    def live(self) -> Records:
        """The live keys and their values. They share the table's text, which never changes under them."""
        held = self._table.held.rows(slice(self._table.tally[_ROWS]))
        return held.rows(held.value != TOMBSTONE)

    def find(self, records: Records) -> Records:
        """The live records that the table has for these keys."""
        rows = self._look_up(records)[0]
        return self._table.held.rows(rows[rows >= 0])

    def lacking(self, records: Records) -> Records:
        """The given records whose keys the table lacks, or holds with another value."""
        return records.rows(~self._look_up(records)[1])

    def _look_up(self, records: Records) -> tuple[Array, Array]:
        rows, are_same = np.empty(records.size, np.int64), np.empty(records.size, np.bool_)
        _look_up(self._table, records, rows, are_same)
        return rows, are_same


def _empty_table(rows: int, text: int) -> _KeyTable:
    """An empty table with 50% spare room, so that rebuilding takes amortised constant time per record."""
    rows, text = rows * 3 // 2, text * 3 // 2
    columns = (zeros(rows, kind) for kind in (np.uint32, np.int64, np.int64))
    index = zeros(1 << (rows * 4 // 3).bit_length(), np.uint32)
    return _KeyTable(Records(*columns, zeros(text, np.uint8)), index, np.zeros(4, np.int64))  # type: ignore[call-arg]


@inline
def _home(records: Records, i: int) -> int:
    return scramble(records.crc[i] + 0)  # the sum is an int64


@inline
def _probe(table: _KeyTable, records: Records, i: int) -> tuple[int, int]:
    """The place of the record's key in the index, and its row if it is live, or else -1."""
    held, index, mask = table.held, table.index, len(table.index) - 1
    prefetch(index, _home(records, min(i + AHEAD, len(records.crc) - 1)) & mask)
    at = _home(records, i) & mask
    while index[at]:
        row = index[at] - 1
        if held.crc[row] == records.crc[i] and same_text(
            held.key[row], held.text, records.key[i], records.text
        ):
            return at, -1 if held.value[row] == TOMBSTONE else row
        at = (at + 1) & mask
    return at, -1


@kernel
def _apply(table: _KeyTable, records: Records) -> None:
    held, tally = table.held, table.tally
    for i in range(len(records.key)):
        at, row = _probe(table, records, i)
        gain = np.int64(records.value[i] != TOMBSTONE) - np.int64(row >= 0)
        if gain > 0:
            row = tally[_ROWS]
            tally[_ROWS] = table.index[at] = row + 1
            held.crc[row] = records.crc[i]
            held.key[row], tally[_TEXT] = copy_id(records.key[i], records.text, held.text, tally[_TEXT])
        if row >= 0:
            held.value[row], tally[_TEXT] = copy_id(records.value[i], records.text, held.text, tally[_TEXT])
        tally[_LIVE] += gain
        tally[_CHECKSUM] = (tally[_CHECKSUM] + gain * np.int64(records.crc[i])) & (CHECKSUM_MODULUS - 1)


@kernel
def _look_up(table: _KeyTable, records: Records, rows: Array, are_same: Array) -> None:
    held = table.held
    for i in range(len(records.key)):
        row = rows[i] = _probe(table, records, i)[1]
        are_same[i] = row >= 0 and same_text(held.value[row], held.text, records.value[i], records.text)
