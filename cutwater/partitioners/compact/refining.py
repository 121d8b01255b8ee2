"""Refines an assignment on all cores, by splitting the parts into groups that are swept independently.

The replicas on a group's parts depend on its own edges alone. Each round groups the parts differently. The
number of groups is fixed, so the result is the same on any number of cores.
"""

from functools import partial

import numpy as np
from msgspec.structs import replace

from cutwater.jit import Array, kernel, natural
from cutwater.partitioners.background import finished
from cutwater.partitioners.cores import on_all_cores
from cutwater.partitioners.refinement.scratch_graph import scratch_graph, sweep_graph
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.settings import Settings
from cutwater.state.arrays import zeros
from cutwater.state.edges import ROW

_GROUPS = 4
_FEWEST_PARTS = 4
_SWEEPS = 1


def refine_in_groups(pairs: Array, parts: Array, settings: Settings, rounds: int) -> None:
    """Refine the edges' `parts` in place. They must keep to the cap before, and do so after."""
    k, cap, random = settings.k, settings.cap(len(pairs)), np.random.default_rng(settings.seed)
    count, vertices = min(max(k // _FEWEST_PARTS, 1), _GROUPS), int(pairs.max(initial=0)) + 1
    for turn in range(rounds):
        order = random.permutation(k) if turn else np.arange(k)  # regions lie beside those grown next
        work = partial(_refined, pairs, parts, vertices, replace(settings, seed=settings.seed ^ turn), cap)
        for edges, own in on_all_cores(work, np.array_split(order.astype(np.int16), count)):
            parts[edges] = own


def _refined(
    pairs: Array, parts: Array, vertices: int, settings: Settings, cap: int, group: Array
) -> tuple[Array, Array]:
    """Refine the edges on one group of parts. Returns their positions in `pairs`, and their new parts."""
    numbers = np.full(settings.k, NOWHERE, np.int16)
    numbers[group] = np.arange(len(group))
    edges = np.flatnonzero(np.isin(parts, group, kind="table"))
    rows, ends, uses = (
        zeros(len(edges), ROW),
        np.empty((len(edges), 2), np.int32),
        np.zeros(vertices, np.int32),
    )
    present = _renumber(pairs, edges, np.zeros(vertices, np.int32), ends, uses)
    old = numbers[parts[edges]]
    rows["src"], rows["dst"], rows["part"], rows["published"] = *ends.T, old, NOWHERE
    scratch = scratch_graph(rows, ends, old, uses[:present], len(group))
    if len(edges):
        finished(sweep_graph(scratch, replace(settings, k=len(group)), settings.seed, _SWEEPS, cap, np.inf))
    return edges, group[rows["part"]]


@kernel
def _renumber(pairs: Array, edges: Array, numbers: Array, ends: Array, uses: Array) -> int:
    """Number these edges' ends densely, in order, and count each one's edges. Returns the vertex count."""
    present = 0
    for i, edge in enumerate(edges):
        for side in range(2):
            vertex = natural(pairs[edge, side])
            if not numbers[vertex]:
                numbers[vertex] = present = present + 1
            ends[i, side] = numbers[vertex] - 1
            uses[natural(numbers[vertex] - 1)] += 1
    return present
