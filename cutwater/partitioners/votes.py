"""Counts a vertex's edges by the label at their other end, in time independent of the number of labels."""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline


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
