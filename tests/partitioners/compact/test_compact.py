from collections import defaultdict
from unittest import mock

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.partitioners import adjacency, cores
from cutwater.partitioners.compact import place_compactly
from cutwater.partitioners.compact.regions import grow_regions
from cutwater.schemas.settings import Settings
from cutwater.state.vertices import Vertices

EDGES = st.lists(st.tuples(*[st.integers(0, 30)] * 2), max_size=200)
SOCIAL = np.array(nx.powerlaw_cluster_graph(2_000, 4, 0.6, seed=1).edges, np.int32)


def graph_of(edges, k):
    pairs, graph = np.array(edges, np.int32).reshape(-1, 2), Vertices(k)
    graph.number_slots(int(pairs.max(initial=0)) + 1)
    return graph, lambda: (pairs[at : at + 64] for at in range(0, len(pairs), 64))


def placed(edges, k, effort, epsilon=0.03):
    (graph, passes), settings = graph_of(edges, k), Settings(k=k, algorithm="cg-dgp-plus", epsilon=epsilon)
    return graph, [
        part for parts in place_compactly(graph, settings, passes, effort) for part in parts.tolist()
    ]


@given(EDGES, st.sampled_from([1, 2, 8]))
def test_a_list_has_the_targets_and_then_the_sources_on_any_number_of_cores(edges, count):
    graph, passes = graph_of(edges, 2)
    with mock.patch.object(adjacency, "core_count", lambda: count):
        found = adjacency.neighbours_of(adjacency.count_degrees(graph, passes), passes)
    proper = [edge for edge in edges if edge[0] != edge[1]]
    lists = ([v for u, v in proper if u == w] + [u for u, v in proper if v == w] for w in range(31))
    assert found.tolist() == [other for each in lists for other in each]


@given(EDGES, st.integers(1, 9))
def test_each_region_takes_its_share_of_the_edges_that_are_left_and_no_vertex_more(edges, k):
    graph, passes = graph_of(edges, k)
    degrees, left = adjacency.count_degrees(graph, passes), [edge for edge in edges if edge[0] != edge[1]]
    for part, members in enumerate(grow_regions(degrees.total, adjacency.neighbours_of(degrees, passes), k)):
        inside, before = (sum(set(edge) <= set(each) for edge in left) for each in (members, members[:-1]))
        share = -(-len(left) // (k - part))
        assert len(set(members)) == len(members) and (before < share <= inside or not left)
        left = [edge for edge in left if not set(edge) <= set(members)]
    assert not left


@given(
    EDGES,
    st.sampled_from([1, 2, 5, 9, 70]),
    st.sampled_from(["low", "normal"]),
    st.sampled_from([0, 0.03, 1]),
)
def test_every_edge_gets_a_part_within_the_cap(edges, k, effort, epsilon):
    graph, parts = placed(edges, k, effort, epsilon)
    replicas = defaultdict(set)
    for (u, v), part in zip(edges, parts, strict=True):
        replicas[u].add(part)
        replicas[v].add(part)
    assert graph.replicas.loads.tolist() == [parts.count(part) for part in range(k)]
    assert graph.replicas.loads.max() <= Settings(k=k, algorithm="", epsilon=epsilon).cap(len(edges))
    assert (graph.vertex_count, graph.replica_count) == (len(replicas), sum(map(len, replicas.values())))


def test_more_effort_gives_a_lower_rf():
    low, normal, high = (placed(SOCIAL, 16, effort)[0].rf for effort in ("low", "normal", "high"))
    assert low > normal > high


@pytest.mark.parametrize("count", [1, 7])
def test_the_parts_are_the_same_on_any_number_of_cores(count, monkeypatch):
    usual = placed(SOCIAL, 16, "normal")[1]
    for module in cores, adjacency:
        monkeypatch.setattr(module, "core_count", lambda: count)
    monkeypatch.setattr(cores, "_threads", cores._threads.__wrapped__)
    assert placed(SOCIAL, 16, "normal")[1] == usual
