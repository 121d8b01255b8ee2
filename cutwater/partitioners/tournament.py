"""Finds the lightest of k parts whose loads keep changing: a tournament tree, updated in log k steps."""

import numpy as np

from cutwater.jit import Array, inline
from cutwater.schemas.changes import NOWHERE


def new_tournament(k: int) -> Array:
    """A tournament tree over k equal values. Node i has the winner of 2i and 2i + 1, and leaf k + p has p."""
    tree = np.arange(-k, k, dtype=np.int32)
    for node in range(k - 1, 0, -1):
        tree[node] = min(tree[2 * node], tree[2 * node + 1])
    return tree


def tournament_of(values: Array) -> Array:
    """A tournament tree over these values, whose winner is the index of the smallest."""
    k = len(values)
    tree, end = np.arange(-k, k, dtype=np.int32), k
    while end > 1:
        start = (end + 1) // 2
        left, right = tree[2 * start : 2 * end : 2], tree[2 * start + 1 : 2 * end : 2]
        tree[start:end] = np.where(values[right] < values[left], right, left)
        end = start
    return tree


@inline
def smallest(tree: Array) -> int:
    return tree[1]


@inline
def update_tournament(tree: Array, values: Array, changed: int) -> None:
    """Find the smallest again after `values[changed]` has changed."""
    node = (len(values) + changed) >> 1
    while node:
        left, right = tree[2 * node], tree[2 * node + 1]
        tree[node] = right if values[right] < values[left] else left
        node >>= 1


def fill_lightest(loads: Array, more: int) -> Array:
    """How many of `more` items each part takes, if each in turn goes to the lightest."""
    order = np.argsort(loads, kind="stable")
    totals = np.cumsum(loads[order]) + more
    takers = np.count_nonzero(loads[order] * np.arange(1, len(loads) + 1) <= totals)
    level, odd = divmod(int(totals[takers - 1]), takers)
    taken = np.maximum(level - loads, 0)
    taken[order[:odd]] += 1
    return taken


def place_on_lightest(parts: Array, k: int) -> None:
    """Replace each NOWHERE in `parts`, so that they come out as even as they can."""
    is_placed = parts != NOWHERE
    taken = fill_lightest(np.bincount(parts[is_placed], minlength=k), int(np.count_nonzero(~is_placed)))
    parts[~is_placed] = np.repeat(np.arange(k), taken)
