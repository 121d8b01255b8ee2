"""A first partition that grows the parts one after another, each by the node that adds least to its cut.

This is the greedy graph growing of METIS (Karypis and Kumar, SIAM J. Sci. Comput. 1998), per unit of weight.
A part first gathers loosely linked nodes from far and wide. Many weak links then draw in more of their kind,
which clustering by the strongest link would never put together.
"""

import numpy as np

from cutwater.jit import Array, kernel, natural
from cutwater.partitioners.heap import Heap, clear, heap_size, new_heap, pop, raise_to
from cutwater.partitioners.multilevel.links import links_of, strength_of, target_of
from cutwater.partitioners.multilevel.model import Model

_NODE = np.dtype([("outside", "i4"), ("inside", "i4"), ("part", "i4"), ("share", "f4")], align=True)
"""A node's link strength to the unplaced nodes, and to `part`, and its weight as a share of a part's."""


def grown_parts(model: Model, caps: Array, seed: int) -> Array:
    """Give each part its share of the weights. A node that fits on none is left on part k."""
    k, weights = len(caps), model.weights
    goals = caps * (weights.sum(axis=0) / np.maximum(caps.sum(axis=0), 1))
    nodes, where = np.zeros(len(weights), _NODE), np.full(len(weights), k, np.int16)
    nodes["share"] = (weights / np.maximum(goals.max(axis=0), 1)).max(axis=1) + 1e-9
    order = np.random.default_rng(seed).permutation(len(weights))
    _grow(model, goals, caps, order, nodes, new_heap(len(weights)), where)
    return where


@kernel
def _grow(
    model: Model, goals: Array, caps: Array, seeds: Array, nodes: Array, heap: Heap, where: Array
) -> None:
    links, weights, k, next_seed = model.links, model.weights, len(goals), 0
    for node in range(len(nodes)):
        for link in links_of(links, node):
            nodes[node].outside += strength_of(links, link)
    for part in range(k):
        first = second = 0
        clear(heap)
        while (first < goals[part, 0] or not goals[part, 0]) and (
            second < goals[part, 1] or not goals[part, 1]
        ):
            while next_seed < len(seeds) and where[seeds[next_seed]] != k:
                next_seed += 1
            if next_seed == len(seeds):
                return
            is_seed = not heap_size(heap)
            node = natural(seeds[next_seed] if is_seed else pop(heap)[0])
            if first + weights[node, 0] > caps[part, 0] or second + weights[node, 1] > caps[part, 1]:
                if is_seed:
                    break
                continue
            where[node], first, second = part, first + weights[node, 0], second + weights[node, 1]
            for link in links_of(links, node):
                other, strength = target_of(links, link), strength_of(links, link)
                if where[other] == k:
                    theirs = nodes[other]
                    theirs.inside, theirs.part = theirs.inside * (theirs.part == part) + strength, part
                    theirs.outside -= strength
                    raise_to(heap, other, (theirs.inside - theirs.outside) / theirs.share)
