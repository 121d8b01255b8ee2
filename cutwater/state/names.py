"""The dictionary from ids, or labels, to dense slots. A slot is freed when no edge refers to it."""

from typing import NamedTuple

import numpy as np

from cutwater.errors import CutwaterError
from cutwater.jit import Array, inline, kernel, natural, prefetch, scramble, subroutine, wrapping_mul
from cutwater.schemas.events import INSERT
from cutwater.schemas.tokens import ABSENT, MAX_LENGTH, span, span_length, span_start
from cutwater.state.arrays import (
    AHEAD,
    NO_SLOT,
    Slots,
    free_slot,
    grown,
    slide,
    slots_from,
    slots_top,
    take_slot,
    zeros,
)

UNKNOWN = -2
"""What a delete's name resolves to when no edge has it. An absent name resolves to NO_SLOT."""

_KEY, _SLOT = range(2)
_TEXT_KEY = -(2**63)
_MAX_NAMES = 2**31 - 1
"""A slot is an int32."""


class Names(NamedTuple):
    index: Array  # int64[2**n, 2], linear probing, at most half full: key, and slot + 1
    keys: Array  # int64: a number is its own key, and a text's is its hash with the sign bit set
    tokens: Array  # int64, into `text`; ABSENT in a free slot
    uses: Array  # int32: how many edge ends refer to the slot
    text: Array  # uint8
    text_top: Array  # int64[1]
    slots: Slots


def names_from(tokens: Array, text: Array) -> Names:
    """A dictionary with these names in these slots, none of them used yet."""
    size = len(tokens)
    names = Names(
        zeros(0, np.int64, 2),
        zeros(size, np.int64),
        zeros(size, np.int64),
        zeros(size, np.int32),
        zeros(len(text), np.uint8),
        np.array([len(text)], np.int64),
        slots_from(tokens != ABSENT),
    )
    names.tokens[:], names.text[:] = tokens, text
    return reserve_names(names, 1, 0)


def no_names() -> Names:
    return names_from(np.empty(0, np.int64), np.empty(0, np.uint8))


def reserve_names(names: Names, more: int, more_text: int) -> Names:
    """Make room for so many new names, with so many bytes of text among them."""
    rows, top = names.slots.top_after(more), names.slots.top
    if rows > _MAX_NAMES:
        raise CutwaterError(f"The graph has outgrown {_MAX_NAMES:,} ids, the most that one worker holds.")
    if rows > len(names.keys):
        keys, tokens, uses = (grown(column, rows, top) for column in (names.keys, names.tokens, names.uses))
        names = names._replace(keys=keys, tokens=tokens, uses=uses, slots=names.slots.reserve(len(keys)))
    if names.text_top[0] + more_text > len(names.text):
        used = _drop_freed_text(names)
        names = names._replace(text=grown(names.text, 2 * (used + more_text), used))
    if 2 * rows > len(names.index):
        names = names._replace(index=zeros(1 << (2 * rows - 1).bit_length(), np.int64, 2))
        if top:
            _fill_index(names)
    return names


def _drop_freed_text(names: Names) -> int:
    tokens = names.tokens[: names.slots.top]
    order = np.flatnonzero(tokens < ABSENT)
    order = order[np.argsort(~tokens[order])]
    starts, lengths = span_start(tokens[order]), span_length(tokens[order])
    targets = np.cumsum(lengths) - lengths
    slide(names.text, starts, targets, lengths)
    tokens[order] += (starts - targets) * (MAX_LENGTH + 1)
    names.text_top[0] = np.sum(lengths)
    return int(names.text_top[0])


@inline
def _key_of(token: int, text: Array) -> int:
    if token >= 0:
        return token
    key, start = 0x4BF29CE484222325, span_start(token)
    for i in range(start, start + span_length(token)):  # FNV-1a; `scramble` mends its weak low bits
        key = wrapping_mul(key ^ text[i], 0x100000001B3)
    return key | _TEXT_KEY


@inline
def _same_text(names: Names, slot: int, token: int, text: Array) -> bool:
    known = names.tokens[slot]
    if span_length(known) != span_length(token):
        return False
    differences = 0
    for i in range(span_length(token)):
        differences += names.text[span_start(known) + i] != text[span_start(token) + i]
    return differences == 0


@kernel
def _fill_index(names: Names) -> None:
    mask = len(names.index) - 1
    for slot in range(slots_top(names.slots)):
        if names.tokens[slot] != ABSENT:
            key = names.keys[slot] = _key_of(names.tokens[slot], names.text)
            at = scramble(key) & mask
            while names.index[at, _SLOT]:
                at = (at + 1) & mask
            names.index[at, _KEY], names.index[at, _SLOT] = key, slot + 1


@subroutine
def _add(names: Names, at: int, key: int, token: int, text: Array) -> int:
    slot = take_slot(names.slots)
    if token < 0:
        top, length = names.text_top[0], span_length(token)
        for i in range(length):
            names.text[top + i] = text[span_start(token) + i]
        names.text_top[0] += length
        token = span(top, length)
    names.keys[slot], names.tokens[slot] = key, token
    names.index[at, _KEY], names.index[at, _SLOT] = key, slot + 1
    return slot


@kernel
def resolve(names: Names, ops: Array, tokens: Array, text: Array, keys: Array, slots: Array) -> None:
    """Fill `slots` with the slot of each name in `tokens`, row by row. Only an insert adds a name.

    `tokens`, `keys` (scratch) and `slots` have a row for each event and a column for each of its names.
    """
    index, mask = names.index, len(names.index) - 1
    rows, columns = tokens.shape
    for i in range(rows):
        for j in range(columns):
            keys[i, j] = _key_of(tokens[i, j], text)
    for i in range(rows):
        for j in range(columns):
            prefetch(index, scramble(keys[min(i + AHEAD, rows - 1), j]) & mask)
            token, key = tokens[i, j], keys[i, j]
            if token == ABSENT:
                slots[i, j] = NO_SLOT
                continue
            at = scramble(key) & mask
            slot = index[at, _SLOT] - 1
            while slot >= 0 and not (
                index[at, _KEY] == key and (token >= 0 or _same_text(names, slot, token, text))
            ):
                at = (at + 1) & mask
                slot = index[at, _SLOT] - 1
            if slot < 0:
                slot = _add(names, at, key, token, text) if ops[i] == INSERT else UNKNOWN
            slots[i, j] = slot


@subroutine
def release_name(names: Names, slot: int) -> None:
    """Count one use less, and forget the name if that was its last."""
    names.uses[slot] -= 1
    if names.uses[slot]:
        return
    index, mask = names.index, len(names.index) - 1
    hole = scramble(names.keys[slot]) & mask
    while index[hole, _SLOT] != slot + 1:
        hole = (hole + 1) & mask
    at = (hole + 1) & mask
    while index[at, _SLOT]:  # pull back each entry whose probe passed through the hole
        if (at - (scramble(index[at, _KEY]) & mask)) & mask >= (at - hole) & mask:
            index[hole, _KEY], index[hole, _SLOT] = index[at, _KEY], index[at, _SLOT]
            hole = at
        at = (at + 1) & mask
    index[hole, _SLOT] = 0
    names.tokens[slot] = ABSENT
    free_slot(names.slots, slot)


@kernel
def look_up(names: Names, slots: Array, tokens: Array) -> int:
    """Fill `tokens` with the names in `slots`, and return how many bytes of text they refer to."""
    size = 0
    for i in range(len(slots)):
        prefetch(names.tokens, slots[natural(min(i + 2 * AHEAD, len(slots) - 1))])
        token = tokens[i] = names.tokens[natural(slots[i])] if slots[i] != NO_SLOT else ABSENT
        size += span_length(token) if token < 0 else 0
    return size
