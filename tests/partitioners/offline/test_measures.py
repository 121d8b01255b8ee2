from collections import Counter, defaultdict
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.partitioners.offline import measures

VERTICES, K = 9, 3
vertices, parts = st.integers(0, VERTICES - 1), st.integers(0, K - 1)
assignments = st.lists(st.tuples(vertices, vertices, parts), min_size=1, max_size=120)


def arrays(rows):
    table = np.array(rows, np.int32).reshape(-1, 3)
    return table[:, :2].copy(), table[:, 2].copy()


def triangles_of(edges):
    return sum(nx.triangles(nx.Graph(edges)).values()) // 3


def test_triangles_agree_with_networkx():
    edges = list(nx.powerlaw_cluster_graph(300, 8, 0.6, seed=1).edges)
    rows = [(u, v, (u + v) // 200) for u, v in edges]
    kept = sum(triangles_of([(u, v) for u, v, on in rows if on == part]) for part in range(K))
    assert 0 < kept < triangles_of(edges)
    assert measures.count_triangles(*arrays(rows)) == (triangles_of(edges), kept)


@given(rows=assignments)
def test_a_triangle_counts_once_whatever_the_loops_and_repeated_sides(rows):
    holders = defaultdict(set)
    for u, v, part in rows:
        holders[min(u, v), max(u, v)].add(part)
    triples = [
        [holders[side] for side in combinations(three, 2)] for three in combinations(range(VERTICES), 3)
    ]
    expected = sum(map(all, triples)), sum(bool(set.intersection(*sides)) for sides in triples)
    assert measures.count_triangles(*arrays(rows)) == expected


@given(rows=assignments, homes=st.lists(parts, min_size=VERTICES, max_size=VERTICES))
def test_the_cut_matches_its_definition(rows, homes):
    graph = nx.MultiGraph([(u, v) for u, v, _ in rows if u != v])
    sides = [[vertex for vertex in graph if homes[vertex] == part] for part in range(K)]
    cut = sum(nx.cut_size(graph, side) for side in sides) // 2
    volumes = [nx.volume(graph, side) for side in sides]
    assert measures.measure_cut(arrays(rows)[0], np.array(homes), K) == pytest.approx(
        (
            cut,
            cut / len(rows),
            sum(len({homes[other] for other in graph[vertex]} - {homes[vertex]}) for vertex in graph),
            max(Counter(homes).values()) * K / VERTICES,
            max(volumes) * K / max(sum(volumes), 1),
        )
    )


@given(rows=assignments)
def test_implied_vertex_parts_match_a_recount(rows):
    for vertex, home in enumerate(measures.implied_vertex_parts(*arrays(rows), VERTICES, K)):
        on = [part for u, _, part in rows if u == vertex] or [part for _, v, part in rows if v == vertex]
        assert home == (max(range(K), key=on.count) if on else -1)


def test_an_empty_graph_measures_zero():
    assert measures.count_triangles(*arrays([])) == (0, 0)
    assert not any(measures.measure_cut(arrays([])[0], np.empty(0, int), K))
