"""Counts a vertex's edges by the label at their other end, in time independent of the number of labels.

`Votes` has a count for every label, which suits parts. `HashedVotes` touches only as much memory as there are
labels with a vote, so it stays in a core's cache however many clusters there are, as in TeraPart (Salwasser,
Seemaier, Gottesbüren and Sanders, IPDPS 2025).
"""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, highest_bit, inline, natural

_LEAST_ENTRIES, _ENTRIES_PER_LABEL = 2048, 4
"""A hash table this empty has so few collisions that the processor predicts every probe to be the last."""
_SPREAD = 0x9E3779B1  # 2**32 over the golden ratio
_LOW_HALF = 0xFFFFFFFF


class Votes(NamedTuple):
    counts: Array  # int32 for each label; all zero between uses
    named: Array  # int32: the labels that have a vote


def new_votes(labels: int) -> Votes:
    return Votes(np.zeros(labels, np.int32), np.empty(labels + 1, np.int32))


@inline
def vote(votes: Votes, named: int, label: int, weight: int) -> int:
    """Add to a label's count, given how many labels are named so far. Returns how many are named now."""
    votes.named[named] = label
    named += votes.counts[label] == 0
    votes.counts[label] += weight
    return named


@inline
def take_votes(votes: Votes, label: int) -> int:
    """Return a label's count, and reset it to zero."""
    count, votes.counts[label] = votes.counts[label], 0
    return count


class HashedVotes(NamedTuple):
    entries: Array  # int64: a label plus one in the high half, and its count in the low. Zero between uses
    named: Array  # int32: the indexes of the entries in use


@inline
def table_mask(labels: int) -> int:
    """The mask of the entries to use for votes on at most so many labels."""
    return (2 << highest_bit(max(_ENTRIES_PER_LABEL * min(labels, 1 << 29), _LEAST_ENTRIES) - 1)) - 1


def new_hashed_votes(labels: int) -> HashedVotes:
    entries = 1 << (max(_ENTRIES_PER_LABEL * min(labels, 1 << 29), _LEAST_ENTRIES) - 1).bit_length()
    return HashedVotes(np.zeros(entries, np.int64), np.empty(labels + 1, np.int32))


@inline
def find_entry(votes: HashedVotes, mask: int, label: int) -> int:
    """The index of a label's entry, or of the empty one that it would take."""
    at = natural(natural(label) * _SPREAD >> 20 & mask)
    while (votes.entries[at] != 0) & (votes.entries[at] >> 32 != label + 1):
        at = natural((at + 1) & mask)
    return at


@inline
def vote_hashed(votes: HashedVotes, mask: int, named: int, label: int, weight: int) -> int:
    """Like `vote`, for `HashedVotes`."""
    at = find_entry(votes, mask, label)
    entry, votes.named[natural(named)] = votes.entries[at], at
    votes.entries[at] = (entry | (label + 1) << 32) + weight
    return named + (entry == 0)


@inline
def take_entry(votes: HashedVotes, at: int) -> tuple[int, int]:
    """Return an entry's label and count, and empty it. Take all the named entries before the next vote."""
    entry, votes.entries[natural(at)] = votes.entries[natural(at)], 0
    return natural((entry >> 32) - 1), entry & _LOW_HALF
