"""CUTTANA's Algorithm 1: a buffer in which a vertex of low degree waits until its neighbours are placed.

A vertex's score in the buffer depends on which neighbours are placed, and not on where. So the whole order
can be worked out before any vertex is given a part.
"""

import numpy as np

from cutwater.jit import Array, inline, kernel
from cutwater.partitioners.adjacency import Lists
from cutwater.partitioners.heap import Heap, heap_size, holds, new_heap, pop, raise_to
from cutwater.partitioners.stored_lists import list_size, load_list

THETA = 0.1
"""How much the share of placed neighbours counts against the degree.

The paper gives no value. Values from 0.1 to 10 were tried, and the lowest cut least on most graphs.
"""

_AT_ONCE = 2 + THETA
"""The score of a vertex that must leave the buffer at once. It is above every other score."""


def buffered_order(neighbours: Lists, capacity: int, max_degree: int) -> Array:
    """The order in which vertices leave the buffer, given that they arrive in the order of their numbers."""
    vertices = len(neighbours.starts) - 1
    order, placed = np.empty(vertices, np.int32), np.zeros(vertices, np.int32)
    capacity, max_degree = min(capacity, vertices), min(max_degree, 2**31)
    _pass_through(neighbours, capacity, max_degree, new_heap(vertices), placed, order)
    return order


@inline
def _score(degree: int, placed: int, max_degree: int) -> float:
    """A vertex's priority, by equation 6. With a high degree or all neighbours placed, it leaves at once."""
    if degree >= max_degree or placed == degree:
        return _AT_ONCE
    return degree / max_degree + THETA * placed / degree


@kernel
def _pass_through(
    neighbours: Lists, capacity: int, max_degree: int, buffer: Heap, placed: Array, order: Array
) -> None:
    done = 0
    for arrival in range(len(order)):
        raise_to(buffer, arrival, _score(list_size(neighbours, arrival), placed[arrival], max_degree))
        room = capacity if arrival + 1 < len(order) else 0
        while heap_size(buffer) > room or (heap_size(buffer) and buffer.scores[1] == _AT_ONCE):
            vertex = order[done] = pop(buffer)[0]
            done += 1
            for other in neighbours.members[load_list(neighbours, vertex)]:
                placed[other] += 1
                if holds(buffer, other):
                    raise_to(buffer, other, _score(list_size(neighbours, other), placed[other], max_degree))
