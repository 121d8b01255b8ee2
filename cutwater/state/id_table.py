"""The id table: a hash table from ids, or labels, to dense slots. A slot is freed when no edge uses it."""

from typing import NamedTuple

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.jit import Array, inline, kernel, natural, prefetch, scramble, subroutine, wrapping_mul
from cutwater.schemas.encoded_ids import ABSENT, copy_id, same_text, span_length, span_start
from cutwater.schemas.events import DELETE, INSERT
from cutwater.schemas.packed import copy_text
from cutwater.state.arrays import (
    AHEAD,
    NO_SLOT,
    Slots,
    free_slot,
    grown,
    slots_from,
    slots_top,
    take_slot,
    zeros,
)

UNKNOWN = -2
"""The slot of an id that the table lacks. An ABSENT label resolves to NO_SLOT."""

_TAG, _SLOT = range(2)
_TEXT_KEY = -(2**63)
_SMALL = 2**31
_MAX_IDS = 2**31 - 1
"""The most ids in one table, since a slot is an int32."""


class IdTable(NamedTuple):
    index: Array  # int32[2**n, 2], linear probing, at most half full: the key's `_tag_of`, and slot + 1
    keys: Array  # int64: a number is its own key, and a text's is its hash with the sign bit set
    encoded_ids: Array  # int64, into `text`; ABSENT in a free slot
    uses: Array  # int32: how many edge ends refer to the slot
    text: Array  # uint8
    text_top: Array  # int64[1]: how many bytes of `text` are in use
    slots: Slots


def id_table_from(encoded_ids: Array, text: Array) -> IdTable:
    """Build a table with id i in slot i, and every use count at zero."""
    size = len(encoded_ids)
    table = IdTable(
        zeros(0, np.int32, 2),
        zeros(size, np.int64),
        zeros(size, np.int64),
        zeros(size, np.int32),
        zeros(len(text), np.uint8),
        np.array([len(text)], np.int64),
        slots_from(encoded_ids != ABSENT),
    )
    table.encoded_ids[:], table.text[:] = encoded_ids, text
    return reserve_ids(table, 1, 0)


def empty_id_table() -> IdTable:
    return id_table_from(np.empty(0, np.int64), np.empty(0, np.uint8))


def reserve_ids(table: IdTable, more: int, more_text: int) -> IdTable:
    """Make room for `more` new ids, with `more_text` bytes of text among them."""
    rows, top = table.slots.top_after(more), table.slots.top
    if rows > _MAX_IDS:
        raise CutwaterError(f"The graph has outgrown {_MAX_IDS:,} ids, the most that one worker holds.")
    if rows > len(table.keys):
        keys, ids, uses = (grown(column, rows, top) for column in (table.keys, table.encoded_ids, table.uses))
        table = table._replace(keys=keys, encoded_ids=ids, uses=uses, slots=table.slots.reserve(len(keys)))
    if table.text_top[0] + more_text > len(table.text):
        used = _drop_freed_text(table)
        table = table._replace(text=grown(table.text, 2 * (used + more_text), used))
    if 2 * rows > len(table.index):
        table = table._replace(index=zeros(1 << (2 * rows - 1).bit_length(), np.int32, 2))
        if top:
            _fill_index(table)
    return table


def _drop_freed_text(table: IdTable) -> int:
    """Slide the text that is in use together, in place and front first. Returns its length."""
    slots = np.flatnonzero(table.encoded_ids[: table.slots.top] < ABSENT)
    slots = slots[np.argsort(~table.encoded_ids[slots])]
    spans = table.encoded_ids[slots]
    used = table.text_top[0] = copy_text(spans, table.text, table.text, 0)
    table.encoded_ids[slots] = spans
    return used


@inline
def key_of(encoded: int, text: Array) -> int:
    """The 64-bit key of an encoded id: a number itself, or the hash of a text with the sign bit set."""
    if encoded >= 0:
        return encoded
    key, start = 0x4BF29CE484222325, span_start(encoded)
    for i in range(start, start + span_length(encoded)):  # FNV-1a; `scramble` mixes its weak low bits
        key = wrapping_mul(key ^ text[i], 0x100000001B3)
    return key | _TEXT_KEY


@inline
def _tag_of(key: int) -> int:
    """A key's 32-bit tag: a number below 2**31 itself, so a lookup reads only the index; else a hash < 0."""
    return key if 0 <= key < _SMALL else scramble(key) >> 32 | -_SMALL


@inline
def _home_of(table: IdTable, tag: int) -> int:
    return scramble(tag) & (len(table.index) - 1)


@kernel
def _fill_index(table: IdTable) -> None:
    mask, top = len(table.index) - 1, slots_top(table.slots)
    for slot in range(top):
        table.keys[slot] = key_of(table.encoded_ids[slot], table.text)
    for slot in range(top):
        prefetch(table.index, _home_of(table, _tag_of(table.keys[min(slot + AHEAD, top - 1)])))
        if table.encoded_ids[slot] != ABSENT:
            tag = _tag_of(table.keys[slot])
            at = _home_of(table, tag)
            while table.index[at, _SLOT]:
                at = (at + 1) & mask
            table.index[at, _TAG], table.index[at, _SLOT] = tag, slot + 1


@subroutine
def _add(table: IdTable, at: int, key: int, encoded: int, text: Array) -> int:
    slot = take_slot(table.slots)
    table.keys[slot] = key
    table.encoded_ids[slot], table.text_top[0] = copy_id(encoded, text, table.text, table.text_top[0])
    table.index[at, _TAG], table.index[at, _SLOT] = _tag_of(key), slot + 1
    return slot


def resolve(table: IdTable, encoded_ids: Array, text: Array, ops: Array = None) -> Array:
    """Look up the slots of encoded ids, given as a row per event. Only an INSERT's row adds new ids."""
    ops = np.full(len(encoded_ids), DELETE, np.uint8) if ops is None else ops
    slots = np.empty(encoded_ids.shape, np.int32)
    _resolve(table, ops, encoded_ids, text, np.empty_like(encoded_ids), slots)
    return slots


@kernel
def _resolve(table: IdTable, ops: Array, encoded_ids: Array, text: Array, keys: Array, slots: Array) -> None:
    index, held, mask = table.index, table.encoded_ids, len(table.index) - 1
    rows, columns = encoded_ids.shape
    for i in range(rows):
        for j in range(columns):
            keys[i, j] = key_of(encoded_ids[i, j], text)
    for i in range(rows):
        for j in range(columns):
            prefetch(index, _home_of(table, _tag_of(keys[min(i + AHEAD, rows - 1), j])))
            near = _tag_of(keys[min(i + AHEAD // 2, rows - 1), j])
            if near < 0:
                prefetch(held, index[_home_of(table, near), _SLOT] - 1)
            encoded, key = encoded_ids[i, j], keys[i, j]
            if encoded == ABSENT:
                slots[i, j] = NO_SLOT
                continue
            tag = _tag_of(key)
            at = _home_of(table, tag)
            slot = index[at, _SLOT] - 1
            while slot >= 0 and not (
                index[at, _TAG] == tag and (tag >= 0 or same_text(held[slot], table.text, encoded, text))
            ):
                at = (at + 1) & mask
                slot = index[at, _SLOT] - 1
            if slot < 0:
                slot = _add(table, at, key, encoded, text) if ops[i] == INSERT else UNKNOWN
            slots[i, j] = slot


@subroutine
def release_id(table: IdTable, slot: int) -> None:
    """Decrement an id's use count, and free its slot if that reaches zero."""
    table.uses[slot] -= 1
    if table.uses[slot]:
        return
    index, mask = table.index, len(table.index) - 1
    hole = _home_of(table, _tag_of(table.keys[slot]))
    while index[hole, _SLOT] != slot + 1:
        hole = (hole + 1) & mask
    at = (hole + 1) & mask
    while index[at, _SLOT]:  # pull back each entry whose probe passed through the hole
        if (at - _home_of(table, index[at, _TAG])) & mask >= (at - hole) & mask:
            index[hole, _TAG], index[hole, _SLOT] = index[at, _TAG], index[at, _SLOT]
            hole = at
        at = (at + 1) & mask
    index[hole, _SLOT] = 0
    table.encoded_ids[slot] = ABSENT
    free_slot(table.slots, slot)


@kernel
def look_up(table: IdTable, slots: Array, encoded_ids: Array) -> int:
    """Fill `encoded_ids` with the ids in `slots`, and return how many bytes of text they refer to."""
    size = 0
    for i in range(len(slots)):
        prefetch(table.encoded_ids, slots[natural(min(i + 2 * AHEAD, len(slots) - 1))])
        encoded = encoded_ids[i] = table.encoded_ids[natural(slots[i])] if slots[i] != NO_SLOT else ABSENT
        size += span_length(encoded) if encoded < 0 else 0
    return size
