"""A plan for all the shards of a graph, which the first one makes from the edges that they send it.

A shard's own edges do not show the clusters. Nor could it refine a plan alone, while the others' replicas are
still where they were. So the first shard also sweeps, and the plan that it sends is each vertex's replicas.
"""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from cutwater.partitioners.planning.edge_problems import Placer, edge_plans
from cutwater.partitioners.planning.planner import Goal
from cutwater.schemas.records.plan_records import ShardEdges
from cutwater.schemas.records.replica_deltas import ReplicaDeltas
from cutwater.schemas.settings import Settings
from cutwater.state.arrays import NO_SLOT
from cutwater.state.edges import PENDING_MOVES
from cutwater.state.graph import CHUNK, Graph
from cutwater.state.replica_deltas import deltas_of_replicas
from cutwater.steps import Steps

BYTES_PER_EDGE = 64
"""The first shard's peak memory for each edge that it is sent, as measured, with a margin."""
_SHARDS_SLACK = 0.5
"""The share of epsilon that a joint plan may use. Each shard has a cap of its own, and an uneven share."""


def edges_to_send(graph: Graph, share: float) -> Iterator[ShardEdges]:
    """Yield a share of the graph's edges, a chunk at a time. The graph may change between two chunks."""
    draws = np.random.default_rng(0)
    for start in range(0, graph.edges.slots.top, CHUNK):
        rows = graph.rows[start : start + CHUNK]
        edges = start + np.flatnonzero((rows["src"] != NO_SLOT) & (draws.random(len(rows)) < share))
        yield from [
            ShardEdges(each.src, each.dst, each.new, each.text)
            for each in graph.placements(edges.astype(np.int32))
        ]


def joint_plan(
    batches: list[ShardEdges], settings: Settings, goal: Goal, budget: float
) -> Steps[ReplicaDeltas | None]:
    """Plan these edges, freeing them as they are read. Returns the planned replicas if the plan pays."""
    graph, settings = Graph(settings.k, False), replace(settings, epsilon=_SHARDS_SLACK * settings.epsilon)
    size, done = sum(len(each.part) for each in batches), 0
    graph.blank_rows(size)
    while batches:
        src, dst, parts, text = batches.pop()
        rows = graph.rows[done : (done := done + len(parts))]
        rows["src"], rows["dst"] = graph.slots_of_ids(src, text), graph.slots_of_ids(dst, text)
        rows["part"] = rows["published"] = parts
        yield 16 * len(parts)
    if not size:
        return None
    graph.count_uses()
    graph.assign_rows()
    before, effort = graph.replica_count, goal.effort
    offers = yield from edge_plans(graph, settings, effort.method, settings.seed, goal.price, budget)
    placer = Placer(graph, settings, effort.search._replace(move_price=goal.price), budget)
    if not before:
        yield from placer.take_best(offers, len(effort.sweeps))
    elif offers := [each for each in offers if goal.pays(each.saved, each.moves, budget)]:
        yield from placer.start_from(offers[0].plan, len(effort.sweeps), keeps=True)
    if before and not goal.pays(before - graph.replica_count, graph.edges.tally[PENDING_MOVES], budget):
        return None
    graph.need_counts()
    return deltas_of_replicas(graph)
