"""The model in which a partition of nodes is a partition of the edges, and whose cut counts replicas.

Each edge belongs to its end of lower degree, so a node is a vertex with a star of edges. A vertex has a
replica on the part of each star that has one of its edges. Those stars are the pins of its net, in a
hypergraph.

Contraction merges the pins that fall into one cluster. So twenty edges from a vertex to a cluster weigh as
one replica, and not as twenty cut edges. Each level's links are made from its nets: one from a vertex's own
node to each pin. The more pins a net has, the less one link is to blame for a replica, as the others share
its part.
"""

from typing import NamedTuple

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array, kernel, natural
from cutwater.partitioners.adjacency import degrees_of, lists_of
from cutwater.partitioners.multilevel.links import (
    ALONE,
    NONE,
    Links,
    gathered,
    links_of,
    merged,
    packed,
    prefetch_ends,
    target_of,
)
from cutwater.partitioners.multilevel.model import MOST_STRENGTH
from cutwater.partitioners.orders import positions_by
from cutwater.state.arrays import AHEAD
from cutwater.steps import Steps

_RESOLUTION = 64
"""The strength of one replica as a link, and its weight in a node, unless a sum would overflow."""


class Nets(NamedTuple):
    pins: Links  # for each vertex, the nodes other than its own that have an edge of it
    centres: Array  # int32: each vertex's own node
    unit: int  # the strength that stands for one replica


def stars_of(links: Links, degrees: Array, loops: Array, replicas: Array | None) -> tuple[Nets, Array, float]:
    """The nets and the weights of a graph's stars. It reorders each list of `links`, own edges first.

    A star's second weight is its edges. Its first is its share of the vertices' expected `replicas`, if
    given, of which one weighs as much as the number that is returned last.
    """
    splits, weights = np.empty(len(degrees), np.int64), np.zeros((len(degrees), 2), np.int32)
    resolution = 0.0 if replicas is None else min(_RESOLUTION, MOST_STRENGTH / (replicas.sum() + 1))
    each = np.empty(0) if replicas is None else resolution * replicas / np.maximum(degrees + loops, 1)
    pieces = ranges(len(degrees), len(links.targets))
    on_all_cores(lambda own: _split(links, degrees, loops, each, own, splits, weights), pieces)
    unit = max(min(MOST_STRENGTH // (len(links.targets) + 1), _RESOLUTION), 1)
    return (
        Nets(links._replace(starts=splits), np.arange(len(degrees), dtype=np.int32), unit),
        weights,
        resolution,
    )


def contracted_nets(nets: Nets, clusters: Array, count: int) -> Steps[Nets]:
    """The nets of these clusters of nodes, without those that lie within one."""
    centres = gathered(clusters, nets.centres)
    pins = yield from merged(nets.pins, ALONE, clusters, centres, count, is_weighted=False)
    is_cut = pins.ends > pins.starts
    return Nets(packed(np.append(0, pins.ends[is_cut]), pins.targets), centres[is_cut], nets.unit)


def links_of_nets(nets: Nets, count: int) -> Steps[Links]:
    """Link each net's centre with its pins. There are `count` nodes."""
    sizes = np.maximum(nets.pins.ends - nets.pins.starts, 1).astype(np.float32)
    strengths = np.maximum(np.rint(nets.unit / np.sqrt(sizes)), 1).astype(np.int32)
    outward = yield from merged(nets.pins, positions_by(nets.centres, count), NONE, NONE, count, strengths)
    sources = np.repeat(np.arange(count, dtype=np.int32), outward.ends - outward.starts)
    pairs = np.column_stack([sources, outward.targets])
    del sources
    degrees = yield from degrees_of(pairs, count)
    lists = yield from lists_of(degrees, [pairs])
    strengths = (yield from lists_of(degrees, [pairs], outward.strengths)).members
    del pairs, outward
    return (yield from merged(packed(lists.starts, lists.members, strengths), ALONE, NONE, NONE, count))


def mirror_count(nets: Nets, where: Array, k: int) -> int:
    """How many replicas the vertices have besides the one on their own node's part."""
    pieces = ranges(len(nets.centres), len(nets.pins.targets))
    return sum(on_all_cores(lambda own: _count_mirrors(nets, where, own, np.full(k, -1)), pieces))


@kernel
def _split(
    links: Links, degrees: Array, loops: Array, each: Array, own: slice, splits: Array, weights: Array
) -> None:
    targets = links.targets
    for node in range(own.start, own.stop):
        prefetch_ends(links, min(node + AHEAD // 2, own.stop - 1), degrees)
        split = np.uint64(links.starts[node])
        for link in links_of(links, node):
            other = target_of(links, link)
            targets[link], targets[split] = targets[split], other
            split += np.uint64(degrees[other] + (other > node) > degrees[node])
        splits[node] = split
        weights[node, 1] = edges = splits[node] - links.starts[node] + loops[node]
        if len(each):
            share = edges * each[node]
            for other in targets[links.starts[node] : splits[node]]:
                share += each[other]
            weights[node, 0] = share


@kernel
def _count_mirrors(nets: Nets, where: Array, own: slice, last_net: Array) -> int:
    mirrors = 0
    for net in range(own.start, own.stop):
        last_net[natural(where[natural(nets.centres[net])])] = net
        for link in links_of(nets.pins, net):
            part = natural(where[target_of(nets.pins, link)])
            mirrors += last_net[part] != net
            last_net[part] = net
    return mirrors
