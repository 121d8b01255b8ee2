"""Partitions a model from several starts, within a budget of moves, and keeps the best.

The finest levels take most of the time, and the coarsest decide most of the quality. So the starts share the
fine levels, and part ways at the first level that is small beside them.
"""

from typing import NamedTuple

import numpy as np

from cutwater.cores import together
from cutwater.jit import Array
from cutwater.partitioners.multilevel.cycles import (
    PRICE_STEP,
    CycleEffort,
    Level,
    NodePartition,
    cycle,
    priced,
    unplaced,
)
from cutwater.partitioners.multilevel.growing import grown_parts
from cutwater.partitioners.multilevel.links import NO_LINKS
from cutwater.partitioners.multilevel.matching import matched
from cutwater.partitioners.multilevel.model import moves_of, strongest_anchors
from cutwater.partitioners.multilevel.stars import mirror_count
from cutwater.steps import Steps

_PRICE_STEPS = 1.5, 1.5, 1.5, 2, 2, 3, 6, 10, 10
"""A start with too many moves is improved again at a price that rises by these factors in turn."""
_TRUNCATED_SHARE = 0.9
"""The share of the budget for the moves that a truncated partition keeps. The rest is for balancing."""
_FEWEST_NODES = 50
"""The starts part ways at the latest on a level with this many nodes per part, so that they can differ."""


class Starts(NamedTuple):
    """The effort for one partition."""

    cycle: CycleEffort  # on the levels that the starts share
    top: CycleEffort  # on the others
    fresh: (
        int  # the starts that coarsen further and place the coarsest nodes. 0 only improves the given parts
    )
    grown: int  # the starts that grow one part after another
    share: float  # they part ways at a level of at most this share of the finest level's size,
    size: int  # or of at most this size
    repeats: int = 0  # the V-cycles that follow, over all the levels


def partition(level: Level, where: Array, effort: Starts, seed: int) -> Steps[NodePartition]:
    """Partition a level, whose nodes are now on the parts `where`, or on part k if they have none.

    The price of a move rises until the anchors that are left behind sum to about its budget, if the caps
    allow.
    """
    most = max(effort.share * level.model.size, effort.size)

    def solve(own: Level, start: Array, is_last: bool) -> Steps[NodePartition] | None:
        is_small = own.model.size <= most or len(start) <= _FEWEST_NODES * len(own.caps)
        is_sound = not own.nets or len(own.model.links.strengths) > 0
        if not (is_last or (is_small and is_sound)):
            return None
        is_dear = (
            own.model.price and not is_small
        )  # the budget has ended the coarsening, and allows no fresh start
        return _best_start(own, start, effort._replace(fresh=0) if is_dear else effort, seed, is_small)

    found = yield from cycle(level, unplaced(level) if effort.fresh else where, effort.cycle, seed, solve)
    for number in range(0 if found.is_truncated else effort.repeats):
        found = yield from cycle(priced(level, found.price), found.where, effort.cycle, seed ^ (number + 1))
    return found


def badness(level: Level, found: NodePartition) -> tuple[int, float]:
    """A sort key, lowest best: the load over the caps, in tenths of a cap, then the cut with its moves."""
    excess = np.maximum(found.loads - level.caps, 0) / np.maximum(level.caps.max(axis=0), 1)
    price = level.model.price * moves_of(level.model.anchors, found.where)
    if level.nets:
        return int(10 * excess.sum()), level.nets.unit * mirror_count(
            level.nets, found.where, len(level.caps)
        ) + price
    return int(10 * excess.sum()), found.cut - found.price * moves_of(
        level.model.anchors, found.where
    ) + price


def _best_start(
    level: Level, where: Array, effort: Starts, seed: int, is_small: bool
) -> Steps[NodePartition]:
    budget = level.budget
    plain, anchors, k = level._replace(nets=None), level.model.anchors, len(level.caps)

    def afresh(number: int) -> Steps[NodePartition]:
        own = seed ^ (number + 1) << 32
        start = unplaced(level) if number < effort.fresh else grown_parts(level.model, level.caps, own)
        return cycle(priced(plain, 0), start, effort.top, own)

    starts = (
        [strongest_anchors(anchors, where)[0] if level.model.price else where]
        if level.model.price or not effort.fresh
        else []
    )
    if effort.fresh:
        tries = yield from together(afresh, range(effort.fresh + effort.grown))
        found = min(tries, key=lambda each: badness(priced(level, 0), each))
        if anchors is not NO_LINKS:
            nodes = np.repeat(found.where, anchors.ends - anchors.starts)
            found = found._replace(where=matched(nodes, anchors.targets, k, anchors.strengths)[found.where])
        if not starts:
            return found
        starts.append(found.where)
    tries = yield from together(
        lambda start: _within(plain, start, effort.top if is_small else effort.cycle, seed), starts
    )
    return min(tries, key=lambda each: (max(moves_of(anchors, each.where), budget), badness(level, each)))


def _within(level: Level, where: Array, effort: CycleEffort, seed: int) -> Steps[NodePartition]:
    """Improve `where` at a price that rises until the moves fit the budget."""
    anchors, budget, too_many, dearer = level.model.anchors, level.budget, None, level._replace(budget=np.inf)
    for step in _PRICE_STEPS:
        found = yield from cycle(dearer, where, effort, seed)
        if moves_of(anchors, found.where) <= budget:
            break
        too_many, where, dearer = found, found.where, priced(dearer, step * found.price)
    if not too_many or budget / 2 <= moves_of(anchors, found.where) <= budget:
        return found
    # The gains are so alike that no price fits. So the first clusters move, and the others are held at home.
    owners, (homes, gathering) = (
        np.repeat(np.arange(len(where)), anchors.ends - anchors.starts),
        strongest_anchors(anchors, too_many.where),
    )
    more = (anchors.targets == homes[owners]).astype(np.int64) - (anchors.targets == too_many.where[owners])
    order, costs = (
        np.argsort(too_many.ranks, kind="stable"),
        np.bincount(owners, anchors.strengths * more, len(where)),
    )
    moving = order[gathering + np.cumsum(costs[order]) <= _TRUNCATED_SHARE * budget]
    homes[moving] = too_many.where[moving]
    held = anchors._replace(targets=homes[owners].astype(np.int32))
    pinned = dearer._replace(model=level.model._replace(anchors=held, price=PRICE_STEP * found.price))
    truncated = yield from cycle(pinned, homes, effort, seed)
    cut = truncated.cut + truncated.price * (
        moves_of(anchors, truncated.where) - moves_of(held, truncated.where)
    )
    tries = found, truncated._replace(cut=cut, is_truncated=True)
    return min(tries, key=lambda each: (max(moves_of(anchors, each.where), budget), badness(level, each)))
