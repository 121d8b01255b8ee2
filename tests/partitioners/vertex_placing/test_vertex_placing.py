import math
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.embedded.measures import measures_of
from cutwater.partitioners.adjacency import neighbourhoods
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.vertex_placing.buffer import THETA, buffered_order
from cutwater.schemas.events import INSERT, Event
from tests.partitioners.oracle import commit, commits, engine_for, parts_of, social_events
from tests.partitioners.test_engine import restored_from_topics

all_three = pytest.mark.parametrize("algorithm", ["cuttana", "fennel", "ldg"])
both_balances = pytest.mark.parametrize("balance", ["vertices", "edges"])
GRAPH = nx.powerlaw_cluster_graph(400, 3, 0.5, seed=1)


def partitioned(algorithm, graph=GRAPH, k=4, **options):
    engine = engine_for(algorithm, k, **options)
    commit(engine, [Event(INSERT, str(u), str(v)) for u, v in graph.edges], backlog=True)
    return engine


def vertex_parts_of(engine):
    return {
        engine.graph.name_at(slot): int(part) for slot, part in enumerate(engine.vertex_parts()) if part >= 0
    }


def check_homes(engine):
    """Every vertex has a part, every edge is with its first id, and the sizes match a recount."""
    homes, parts = vertex_parts_of(engine), parts_of(engine)
    assert homes.keys() == {end for edge in parts for end in edge[:2]}
    assert all(homes[src] == part for (src, *_), part in parts.items())
    vertices = Counter(homes.values())
    degrees = Counter(homes[end] for src, dst, _ in parts if src != dst for end in (src, dst))
    assert engine.partitioner._sizes.tolist() == [[vertices[p], degrees[p]] for p in range(engine.settings.k)]
    return homes


@all_three
@given(batches=commits, undirected=st.booleans(), balance=st.sampled_from(["vertices", "edges"]))
def test_an_edge_is_with_its_first_id_at_every_commit(algorithm, batches, undirected, balance):
    engine = engine_for(algorithm, 3, undirected, balance=balance)
    for number, events in enumerate(batches):
        commit(engine, events, backlog=number == 0)
        check_homes(engine)


@pytest.mark.parametrize("algorithm", ["fennel", "ldg"])
def test_each_vertex_takes_a_part_with_the_highest_score_of_its_paper(algorithm):
    engine, n, k = partitioned(algorithm), len(GRAPH), 4
    homes, cap, sides = vertex_parts_of(engine), engine.settings.cap(n), [set() for _ in range(k)]
    alpha = math.sqrt(k) * GRAPH.number_of_edges() / n**1.5

    def score(vertex, side):
        near = len(side & set(GRAPH[vertex]))
        return near * (1 - len(side) / cap) if algorithm == "ldg" else near - alpha * 1.5 * len(side) ** 0.5

    for vertex in range(n):
        chosen = sides[homes[str(vertex)]]
        assert score(vertex, chosen) == pytest.approx(max(score(vertex, s) for s in sides if len(s) < cap))
        chosen.add(vertex)


@pytest.mark.parametrize("capacity", [0, 30, 1000])
def test_the_buffer_gives_up_the_vertex_with_the_highest_score(capacity):
    max_degree, waiting, placed, arrivals = 20, set(), set(), list(range(len(GRAPH)))

    def score(vertex):
        degree, near = GRAPH.degree[vertex], len(placed & set(GRAPH[vertex]))
        return (
            math.inf
            if degree >= max_degree or near == degree
            else degree / max_degree + THETA * near / degree
        )

    neighbours = neighbourhoods(np.array(GRAPH.edges, np.int32), len(GRAPH))
    for vertex in buffered_order(neighbours, capacity, max_degree).tolist():
        while arrivals and len(waiting) <= capacity and math.inf not in map(score, waiting):
            waiting.add(arrivals.pop(0))
        assert score(vertex) == pytest.approx(max(map(score, waiting)))
        waiting.remove(vertex)
        placed.add(vertex)
    assert placed == set(GRAPH)


def test_trades_lower_the_cut_until_none_that_fits_is_left():
    before, after = (partitioned("cuttana", sub_partitions=count, epsilon=0.2) for count in (1, 120))
    assert measures_of(after)["edges_cut"] < measures_of(before)["edges_cut"]
    homes = vertex_parts_of(after)
    sizes, cap = Counter(homes.values()), after.settings.cap(len(GRAPH))
    for vertex in GRAPH:  # each sub-partition is one vertex here
        near = Counter(homes[str(other)] for other in GRAPH[vertex])
        assert all(near[part] <= near[homes[str(vertex)]] for part in near if sizes[part] < cap)


@all_three
@both_balances
def test_the_balance_that_is_asked_for_holds(algorithm, balance):
    engine = partitioned(algorithm, balance=balance)
    homes = check_homes(engine)
    weights = dict(GRAPH.degree) if balance == "edges" else dict.fromkeys(GRAPH, 1)
    loads = np.bincount([homes[str(vertex)] for vertex in weights], list(weights.values()))
    assert loads.max() <= engine.settings.cap(sum(weights.values()))


@all_three
def test_vertices_that_come_later_keep_to_the_cap(algorithm):
    engine, events = engine_for(algorithm, 5), social_events(3000, 2000)
    events = [event for event in events if event.op == INSERT]
    for start in range(0, len(events), 300):
        commit(engine, events[start : start + 300], backlog=start == 0)
        assert max(Counter(vertex_parts_of(engine).values()).values()) <= engine.settings.cap(
            engine.graph.vertex_count
        )


@pytest.mark.parametrize("source", ["snapshot", "topics"])
def test_a_restart_keeps_each_first_ids_part_and_finds_one_for_every_other_vertex(source):
    engine, events = engine_for("cuttana", 5), social_events(3000, 600)
    published = commit(engine, events[:1000], backlog=True) + commit(engine, events[1000:2000])
    if source == "snapshot":
        recovered = Engine.from_snapshot(engine.settings, engine.snapshot())
    else:
        recovered = restored_from_topics(engine.settings, published)
    assert [changes.size for changes in commit(recovered, [])] == [0]
    homes, before = check_homes(recovered), vertex_parts_of(engine)
    firsts = {src for src, *_ in parts_of(engine)}
    assert firsts < homes.keys()
    assert all(homes[name] == before[name] for name in (homes if source == "snapshot" else firsts))
    commit(recovered, events[2000:])
    check_homes(recovered)
