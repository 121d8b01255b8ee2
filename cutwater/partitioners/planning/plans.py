"""Makes plans from a graph's edges. It shares nothing with the engine, so it can run on another thread."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cutwater.cores import on_all_cores, ranges, together
from cutwater.jit import Array, inline, kernel, natural, prefetch
from cutwater.partitioners.adjacency import Degrees, degrees_of, lists_of
from cutwater.partitioners.multilevel.cycles import Level
from cutwater.partitioners.multilevel.links import NO_LINKS, NONE, Links, packed
from cutwater.partitioners.multilevel.matching import matched
from cutwater.partitioners.multilevel.model import Model, anchors_at, moves_of
from cutwater.partitioners.multilevel.stars import links_of_nets, mirror_count, stars_of
from cutwater.partitioners.multilevel.starts import Starts, partition
from cutwater.partitioners.planning.regions import Expansion, Regions, first_shared, grow_regions
from cutwater.schemas.changes import NOWHERE
from cutwater.state.arrays import AHEAD, copied
from cutwater.state.edges import ROW
from cutwater.steps import Steps

_LINKS_PER_MIRROR = 0.5
"""A net's links are weaker than a replica, so a move's price among them is lower by about this factor."""
_KEPT_MOVES = 0.8
"""Regions ignore the present parts, so a sweep takes back all but about this share of their moves."""
_VERTEX = np.dtype([("degree", "i4"), ("home", "i2"), ("before", "i2")], align=True)
"""A vertex in a plan: its degree and its part when the plan was begun, and its planned part, `home`."""
_NO_SETS = np.empty((0, 1), np.int64)


class Method(NamedTuple):
    """How plans are made."""

    starts: Starts | None = None  # those of a multilevel partition
    expansions: tuple[Expansion, ...] = ()  # for edges, the ways to grow regions. They run side by side
    refines_stars: bool = False  # the finest level of stars is refined too, which takes a copy of its links


@dataclass
class Problem:
    """A graph to partition. The planner takes its `pairs`, to free them as soon as it can."""

    pairs: Array  # int32[edges, 2], or the edge table's rows as such
    homes: Array  # int16: each vertex's present part, or NOWHERE
    caps: Array  # int64[k, 2]
    price: float = 0.0  # of one move, in cut edges or in replicas
    budget: float = np.inf  # the most moves
    seed: int = 0

    def adjacency(self, strengths: Array | None = None) -> Steps[tuple[Degrees, Links]]:
        pairs, self.pairs = self.pairs, None
        degrees = yield from degrees_of(pairs, len(self.homes))
        lists = yield from lists_of(degrees, [pairs])
        carried = NONE if strengths is None else (yield from lists_of(degrees, [pairs], strengths)).members
        return degrees, packed(lists.starts, lists.members, carried)

    @property
    def start(self) -> Array:
        """The homes as a multilevel method takes them: one that is missing or dropped is part k."""
        return np.minimum(self.homes.view(np.uint16), len(self.caps)).astype(np.int16)


class Plan(NamedTuple):
    """A table from vertex to part. An edge goes where `planned_part` says."""

    vertices: Array
    ranks: Array = NONE  # int32 for each vertex. In their order, clusters are together
    sets: Array = _NO_SETS  # a bit for each region that a vertex is in, or in a joint plan for each part
    numbers: Array = np.empty(0, np.int16)  # each region's part
    draft_rows: Array = np.empty(0, ROW)  # prefaulted rows for its draft to fill


class Offer(NamedTuple):
    """A plan, and an estimate of what it would do."""

    plan: Plan
    saved: float  # cut edges, or replicas
    moves: float


def plan_vertices(
    problem: Problem, weights: Array, costs: Array, method: Method, strengths: Array | None = None
) -> Steps[list[Offer]]:
    """Partition the vertices, given their `weights`, their `costs` of moving, and each edge's strength."""
    assert method.starts
    degrees, links = yield from problem.adjacency(strengths)
    anchors = anchors_at(problem.homes, costs + 1, len(problem.caps))  # the vertex's own record moves too
    budget = problem.budget * (1 + np.count_nonzero(degrees.is_present) / max(costs.sum(dtype=np.int64), 1))
    level = Level(
        Model(links, weights, anchors, problem.price * (anchors is not NO_LINKS)), problem.caps, budget=budget
    )
    found = yield from partition(level, problem.start, method.starts, problem.seed)
    return [Offer(_plan(problem, degrees, found.where, ranks=found.ranks), np.inf, 0)]


def plan_edges(
    problem: Problem, loads: Array, replicas: Array, weighs: bool, method: Method
) -> Steps[list[Offer]]:
    """Partition the edges in each way of the method, given the parts' `loads` and each vertex's `replicas`.

    The caps are on replicas, which count only if it `weighs` them, and on edges.
    """
    degrees, links = yield from problem.adjacency()
    offers = []
    if method.expansions:
        last = len(method.expansions) - 1
        lists = [
            links.targets if at == last and not method.starts else copied(links.targets)
            for at in range(last + 1)
        ]
        grown = yield from together(
            lambda at: grow_regions(degrees.total, lists.pop(), problem.caps[:, 1], method.expansions[at]),
            range(last + 1),
        )
        offers.append(
            _offer_of(problem, degrees, min(grown, key=lambda each: each.replicas), int(replicas.sum()))
        )
        del grown
    if method.starts:
        stars = yield from _plan_stars(problem, degrees, links, loads, replicas if weighs else None, method)
        offers.insert(0, stars)
    return offers


def _offer_of(problem: Problem, degrees: Degrees, regions: Regions, replicas: int) -> Offer:
    numbers = matched(regions.lasts, problem.homes, len(problem.caps), degrees.total)
    homes = numbers[regions.lasts]
    moves = _KEPT_MOVES * degrees.total[homes != problem.homes].sum(dtype=np.int64) / 2
    return Offer(
        _plan(problem, degrees, homes, sets=regions.sets, numbers=numbers), replicas - regions.replicas, moves
    )


def _plan_stars(
    problem: Problem, degrees: Degrees, links: Links, loads: Array, replicas: Array | None, method: Method
) -> Steps[Offer]:
    assert method.starts
    k, start = len(problem.caps), problem.start
    nets, weights, resolution = stars_of(links, degrees.total, degrees.loops, replicas)
    yield len(links.targets)
    if method.refines_stars:
        links = yield from links_of_nets(nets, len(weights))
    anchors, held = anchors_at(problem.homes, weights[:, 1], k), np.zeros_like(problem.caps)
    if (
        loads.any()
    ):  # searches have taken edges off their stars' parts, where they stay unless their stars move
        held[:, 1] = loads - np.bincount(start, weights[:, 1], k + 1)[:k]
    price = problem.price * nets.unit * _LINKS_PER_MIRROR * (anchors is not NO_LINKS)
    caps = (problem.caps * [resolution, 1]).astype(np.int64)
    level = Level(Model(links, weights, anchors, price), caps, held, nets, problem.budget)
    found = yield from partition(level, start, method.starts, problem.seed)
    saved = (
        mirror_count(nets, start, k + 1) - mirror_count(nets, found.where, k)
        if not method.starts.fresh
        else np.inf
    )
    return Offer(_plan(problem, degrees, found.where), saved, moves_of(anchors, found.where))


def plan_of_replicas(slots: Array, parts: Array, edges: Array, size: int, k: int) -> Plan:
    """The plan in which the vertex in each of `slots` has so many `edges` on that part."""
    vertices, sets, order = (
        np.zeros(size, _VERTEX),
        np.zeros((size, (k + 63) // 64), np.int64),
        np.argsort(edges),
    )
    vertices["home"], vertices["before"], vertices["degree"] = (
        NOWHERE,
        NOWHERE,
        np.bincount(slots, edges, size),
    )
    vertices["home"][slots[order]] = parts[order]
    np.bitwise_or.at(sets, (slots, parts >> 6), np.int64(1) << (parts & 63))
    return Plan(vertices, sets=sets)


def _plan(problem: Problem, degrees: Degrees, homes: Array, **others: Array) -> Plan:
    vertices = np.empty(len(homes), _VERTEX)
    vertices["degree"], vertices["home"], vertices["before"] = degrees.total, homes, problem.homes
    vertices["home"][~degrees.is_present] = NOWHERE
    return Plan(vertices, **others)


def planned_parts(plan: Plan, pairs: Array, parts: Array, keeps: bool) -> Array:
    """The planned part of each edge that is now on `parts`, on all cores. An edge that it lacks stays.

    If it `keeps` what the searches have found, so does any edge whose star does not move.
    """
    found = np.array(parts, np.int16)
    on_all_cores(
        lambda own: _plan_parts(plan, pairs[own], keeps, found[own]), ranges(len(pairs), 2 * len(pairs))
    )
    return found


@inline
def _planned_part(plan: Plan, u: int, v: int, part: int, keeps: bool) -> int:
    """An edge goes to the first region that has both its ends, or else with the star of its lower end.

    In a joint plan it stays if both its ends do, and else prefers a part that they share.
    """
    shared = first_shared(plan.sets, u, v) if len(plan.sets) else NOWHERE
    if shared != NOWHERE and len(plan.numbers):
        return plan.numbers[natural(shared)]
    first, second = plan.vertices[u], plan.vertices[v]
    is_first = (first.degree < second.degree + (u < v)) & (first.home != NOWHERE) | (second.home == NOWHERE)
    owner, other = plan.vertices[natural(u if is_first else v)], plan.vertices[natural(v if is_first else u)]
    if shared != NOWHERE:
        for each in natural(max(part, 0)), natural(owner.home), natural(other.home):
            if (plan.sets[u, each >> 6] & plan.sets[v, each >> 6]) >> (each & 63) & 1:
                return each
        return shared
    stays = (owner.home == NOWHERE) | keeps & (owner.home == owner.before) & (not len(plan.sets))
    return part if stays else owner.home


@kernel
def _plan_parts(plan: Plan, pairs: Array, keeps: bool, parts: Array) -> None:
    size = len(plan.vertices)
    for i in range(len(pairs)):
        for side in range(2):
            coming = pairs[natural(min(i + 2 * AHEAD, len(pairs) - 1)), side]
            if len(plan.sets):
                prefetch(plan.sets, coming)
            else:
                prefetch(plan.vertices, coming)
        u, v = pairs[i, 0], pairs[i, 1]
        if u >= 0 and min(u, v) < size:
            u, v = u if u < size else v, v if v < size else u  # a newer vertex follows its neighbour
            parts[i] = _planned_part(plan, natural(u), natural(v), parts[i], keeps)
