"""A batch's model: its contracted split-and-connect graph, with links to the parts that its vertices are on.

An edge of the batch is a node, and the nodes at one vertex are linked in a cycle, so that cutting few links
makes few replicas.
"""

from collections.abc import Mapping

import numpy as np

from cutwater.jit import Array, draw, inline, kernel, pick, subroutine
from cutwater.partitioners.multilevel.links import packed
from cutwater.partitioners.multilevel.model import Model
from cutwater.schemas.settings import OptionValue
from cutwater.state.bitsets import set_bits
from cutwater.state.replicas import HEAD, SCRATCH, Replicas, degree, has_replica, replica_count, words

LATEST = SCRATCH
"""The field of a vertex's row with its latest edge's part. It is valid only while the vertex is on that."""

_ONLY_LATEST = 0


def build_model(
    replicas: Replicas, pairs: Array, options: Mapping[str, OptionValue], scratch: Array, random: Array
) -> Model:
    """Build a batch's model. `scratch` has a zero for every vertex, and is left that way."""
    k = len(replicas.loads)
    by_mode = {"minimal": _ONLY_LATEST, "r-subset": min(k, int(options["subset-size"])), "maximal": k}
    most = by_mode[str(options["mode"])]
    around = np.empty((pairs.size, 2), np.int32)
    room = _close_cycles(replicas, pairs.ravel(), most, scratch, around)
    starts, targets = np.zeros(k + len(pairs) + 1, np.int64), np.empty(room, np.int32)
    _link(replicas, pairs.ravel(), around, most, random, starts, targets)
    return Model(packed(starts, targets[: starts[-1]]), np.ones((k + len(pairs), 2), np.int32))


@kernel
def _close_cycles(replicas: Replicas, ends: Array, most: int, first: Array, around: Array) -> int:
    """Link the edge ends at each vertex in a cycle, in `around`. Returns a bound on the model's links."""
    for end, vertex in enumerate(ends):
        if not first[vertex]:
            first[vertex], around[end, 0] = end + 1, end
        after = first[vertex] - 1
        before = around[after, 0]
        around[end, 0], around[end, 1] = before, after
        around[before, 1] = around[after, 0] = end
    links = 2 * len(ends)
    for vertex in ends:
        first[vertex] = 0
        links += 1 if most == _ONLY_LATEST else min(most, replica_count(replicas, vertex))
    return links


@subroutine
def _sample_parts(replicas: Replicas, vertex: int, most: int, random: Array, out: Array) -> int:
    """Write the vertex's parts to `out`, or a uniform sample of `most` of them, and return how many."""
    seen = 0
    for word in range(words(replicas)):
        for part in set_bits(word, replicas.bits[vertex, HEAD + word]):
            place = seen if seen < most else pick(draw(random), seen + 1)
            if place < most:
                out[place] = part
            seen += 1
    return min(seen, most)


@inline
def _link_to_parts(replicas: Replicas, vertex: int, most: int, random: Array, out: Array) -> int:
    if degree(replicas, vertex) == 0:
        return 0
    if most != _ONLY_LATEST:
        return _sample_parts(replicas, vertex, most, random, out)
    if not has_replica(replicas, vertex, replicas.fields[vertex, LATEST]):
        _sample_parts(replicas, vertex, 1, random, out)
        replicas.fields[vertex, LATEST] = out[0]
    out[0] = replicas.fields[vertex, LATEST]
    return 1


@kernel
def _link(
    replicas: Replicas, ends: Array, around: Array, most: int, random: Array, starts: Array, targets: Array
) -> None:
    k, at = len(replicas.loads), 0
    for end, vertex in enumerate(ends):
        edge, before, after = end >> 1, around[end, 0] >> 1, around[end, 1] >> 1
        targets[at] = k + before
        at += before != edge
        targets[at] = k + after
        at += after != edge and after != before
        at += _link_to_parts(replicas, vertex, most, random, targets[at:])
        starts[k + edge + 1] = at
