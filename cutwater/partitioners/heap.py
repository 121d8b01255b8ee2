"""A heap of numbered items, highest score first, in which an item's score can change."""

from typing import NamedTuple

import numpy as np

from cutwater.jit import Array, inline, subroutine

_ABSENT = 0


class Heap(NamedTuple):
    items: Array  # int32: the items in heap order, from index 1. Index 0 holds their count
    scores: Array  # float64: the score at each index of `items`
    places: Array  # int32: each item's index in `items`, or 0 if it is absent


def new_heap(items: int) -> Heap:
    (scores := np.empty(items + 1))[0] = np.inf
    return Heap(np.zeros(items + 1, np.int32), scores, np.zeros(items, np.int32))


@inline
def heap_size(heap: Heap) -> int:
    return heap.items[0]


@inline
def holds(heap: Heap, item: int) -> bool:
    return heap.places[item] != _ABSENT


@inline
def _set(heap: Heap, place: int, item: int, score: float) -> None:
    heap.items[place], heap.scores[place], heap.places[item] = item, score, place


@inline
def raise_to(heap: Heap, item: int, score: float) -> None:
    """Insert an item, or raise its score. A score below its present one changes nothing."""
    place = heap.places[item]
    if place == _ABSENT:
        heap.items[0] += 1
        place = heap.items[0]
    elif score <= heap.scores[place]:
        return
    while heap.scores[place >> 1] < score:  # place 0 has an infinite score
        _set(heap, place, heap.items[place >> 1], heap.scores[place >> 1])
        place >>= 1
    _set(heap, place, item, score)


@subroutine
def pop(heap: Heap) -> tuple[int, float]:
    """Take out the item with the highest score."""
    top, top_score, size = heap.items[1], heap.scores[1], heap.items[0] - 1
    item, score, place = heap.items[size + 1], heap.scores[size + 1], 1
    while 2 * place <= size:
        child = 2 * place + (2 * place < size and heap.scores[2 * place + 1] > heap.scores[2 * place])
        if heap.scores[child] <= score:
            break
        _set(heap, place, heap.items[child], heap.scores[child])
        place = child
    _set(heap, place, item, score)
    heap.items[0], heap.places[top] = size, _ABSENT
    return top, top_score


@inline
def top_score(heap: Heap) -> float:
    return heap.scores[1]


@inline
def clear(heap: Heap) -> None:
    for item in heap.items[1 : heap.items[0] + 1]:
        heap.places[item] = _ABSENT
    heap.items[0] = 0


@inline
def score_of(heap: Heap, item: int) -> float:
    return heap.scores[heap.places[item]]
