"""Lists of weighted links, and the merging of such lists, which is how every level is made from the last."""

from typing import NamedTuple

import numpy as np

from cutwater.cores import on_all_cores, ranges
from cutwater.jit import Array, inline, kernel, natural, prefetch
from cutwater.partitioners.adjacency import Lists
from cutwater.partitioners.votes import HashedVotes, new_hashed_votes, table_mask, take_entry, vote_hashed
from cutwater.state.arrays import AHEAD, zeros
from cutwater.steps import Steps

NONE = np.empty(0, np.int32)
"""Stands for strengths that are all 1, and for a numbering that leaves each number as it is."""
ALONE = Lists(np.empty(0, np.int64), NONE)
"""Stands for groups of one node each."""

_PIECE_LINKS, _PIECES_PER_STEP = 1 << 19, 16
"""Lists are merged in pieces of this many links, which bounds the scratch space, and so many at a time."""
_PREFETCHED_LINKS = 48
"""So many of a list's far ends are prefetched. In a longer list the processor looks ahead by itself."""
_LINE = 16  # the links in a cache line


class Links(NamedTuple):
    """Node i's links are those from `starts[i]` to `ends[i]`. Two may have the same target."""

    starts: Array  # int64
    ends: Array  # int64
    targets: Array  # int32
    strengths: Array  # int32, above zero: what it costs to cut each link. Or NONE


def packed(bounds: Array, targets: Array, strengths: Array = NONE) -> Links:
    """Links in which each list starts where the last one ends."""
    return Links(bounds[:-1], bounds[1:], targets, strengths)


NO_LINKS = packed(np.zeros(1, np.int64), NONE)


@inline
def links_of(links: Links, node: int) -> range:
    """The indexes of a node's links. They are unsigned, so that numba emits no code for negative indexing."""
    return range(np.uint64(links.starts[natural(node)]), np.uint64(links.ends[natural(node)]))


@inline
def link_count(links: Links, node: int) -> int:
    return links.ends[natural(node)] - links.starts[natural(node)]


@inline
def target_of(links: Links, link: int) -> int:
    return natural(links.targets[link])


@inline
def strength_of(links: Links, link: int) -> int:
    return links.strengths[link] if len(links.strengths) else 1


@inline
def prefetch_ends(links: Links, node: int, rows: Array) -> None:
    """Prefetch the `rows` of the nodes to which this one has links."""
    start = links.starts[natural(node)]
    for link in range(np.uint64(start), np.uint64(min(links.ends[natural(node)], start + _PREFETCHED_LINKS))):
        prefetch(rows, links.targets[link])


@inline
def prefetch_links(links: Links, nodes: Array, i: int, rows: Array) -> None:
    """Prefetch the three dependent loads of a pass over `nodes`, each for a node some way after index `i`."""
    last = len(nodes) - 1
    farthest = nodes[natural(min(i + AHEAD, last))]
    prefetch(links.starts, farthest)
    prefetch(links.ends, farthest)
    start = links.starts[natural(nodes[natural(min(i + AHEAD // 2, last))])]
    for line in range(0, _PREFETCHED_LINKS, _LINE):
        prefetch(links.targets, start + line)
    prefetch(links.strengths, start * (len(links.strengths) > 0))
    prefetch_ends(links, nodes[natural(min(i + AHEAD // 4, last))], rows)


def gathered(values: Array, places: Array) -> Array:
    """`values[places]`, on all cores."""
    found = np.empty(len(places), values.dtype)
    on_all_cores(lambda own: _gather(values, places[own], found[own]), ranges(len(places), len(places)))
    return found


def merged(
    links: Links,
    groups: Lists,
    labels: Array,
    skipped: Array,
    label_count: int,
    factors: Array = NONE,
    is_weighted: bool = True,
) -> Steps[Links]:
    """Make one list of the lists of each group of nodes, with a link to each label that their targets have.

    Its strength is the sum of theirs, each times its node's `factors` if given, or 1 unless `is_weighted`.
    Group i gets no link to the label `skipped[i]`, if that is given.
    """
    sizes = gathered(links.ends - links.starts, groups.members) if len(groups.starts) else None
    before = np.append(0, np.cumsum(links.ends - links.starts if sizes is None else sizes))
    before = before if sizes is None else before[groups.starts]
    count, total = len(before) - 1, int(before[-1])
    size = min(max(total // _PIECES_PER_STEP, _PIECE_LINKS // 16), _PIECE_LINKS)
    cuts = np.unique([0, *np.searchsorted(before, np.arange(size, total, size)), count]).tolist()
    bounds, targets = np.zeros(count + 1, np.int64), zeros(total, np.int32)
    strengths = zeros(total * is_weighted, np.int32)

    def merge(first: int, last: int) -> Links:
        room, longest = before[last] - before[first] + 1, int(np.diff(before[first : last + 1]).max())
        own = packed(bounds[first : last + 1], np.empty(room, np.int32), np.empty(room, np.int32))
        votes = new_hashed_votes(min(longest, label_count))
        _merge(links, factors, groups, labels, skipped, first, before[first : last + 1], votes, own)
        return own

    def append(own: Links, start: int) -> None:
        size = own.ends[-1]
        targets[start : start + size] = own.targets[:size]
        if is_weighted:
            strengths[start : start + size] = own.strengths[:size]
        own.ends[:] += start

    for at in range(0, len(cuts) - 1, _PIECES_PER_STEP):
        own = cuts[at : at + _PIECES_PER_STEP + 1]
        found = on_all_cores(lambda i, own=own: merge(own[i], own[i + 1]), range(len(own) - 1))  # type: ignore[misc]
        starts = np.cumsum([bounds[own[0]], *(each.ends[-1] for each in found)])
        on_all_cores(lambda each: append(*each), list(zip(found, starts, strict=False)))
        yield 2 * int(before[own[-1]] - before[own[0]])
    return packed(bounds, targets[: bounds[-1]], strengths[: bounds[-1]] if is_weighted else NONE)


@kernel
def _gather(values: Array, places: Array, found: Array) -> None:
    for i in range(len(places)):
        found[i] = values[natural(places[i])]


@kernel
def _merge(
    links: Links,
    factors: Array,
    groups: Lists,
    labels: Array,
    skipped: Array,
    first: int,
    before: Array,
    votes: HashedVotes,
    out: Links,
) -> None:
    """Merge the groups from `first` on into `out`. `before` counts the links before each group's."""
    at = 0
    for row in range(len(out.ends)):
        group, named = first + row, 0
        mask = table_mask(min(before[row + 1] - before[row], len(votes.named) - 1))
        start, end = (
            (groups.starts[group], groups.starts[group + 1]) if len(groups.starts) else (group, group + 1)
        )
        for i in range(start, end):
            if len(groups.starts):
                prefetch_links(links, groups.members, i, labels)
            else:
                prefetch_ends(links, min(i + AHEAD // 2, len(links.starts) - 1), labels)
            node = natural(groups.members[i] if len(groups.starts) else i)
            factor = factors[node] if len(factors) else 1
            for link in links_of(links, node):
                label = labels[target_of(links, link)] if len(labels) else target_of(links, link)
                named = vote_hashed(votes, mask, named, label, factor * strength_of(links, link))
        own = skipped[group] if len(skipped) else -1
        for entry in votes.named[:named]:
            label, out.strengths[np.uint64(at)] = take_entry(votes, entry)
            out.targets[np.uint64(at)] = label
            at += label != own
        out.ends[row] = at
