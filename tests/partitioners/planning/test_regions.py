from collections import defaultdict

import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cutwater.partitioners.adjacency import neighbourhoods
from cutwater.partitioners.offline.out_of_core import OutOfCore
from cutwater.partitioners.planning.regions import Expansion, grow_regions
from cutwater.steps import finished
from tests.partitioners.oracle import engine_for

EDGES = st.lists(st.tuples(*[st.integers(0, 30)] * 2), max_size=200)
SOCIAL = np.array(nx.powerlaw_cluster_graph(2_000, 4, 0.6, seed=1).edges, np.int32)


def placed(edges, k, effort, epsilon=0.03):
    pairs = np.array(edges, np.uint32).reshape(-1, 2)
    run = OutOfCore(engine_for("cg-dgp-plus", k, epsilon=epsilon, effort=effort).settings)
    chunks = run.place_numbers(
        lambda: (pairs[at : at + 64] for at in range(0, len(pairs), 64)),
        len(pairs),
        int(pairs.max(initial=0)) + 1,
    )
    return run, [part for _, parts in chunks for part in parts.tolist()]


@given(EDGES, st.lists(st.integers(0, 4), max_size=8), st.sampled_from([1, 4, 100]))
def test_each_region_takes_its_share_of_the_edges_that_are_left_and_no_vertex_more(
    edges, shares, most_inside
):
    lists, shares = neighbourhoods(np.array(edges, np.int32).reshape(-1, 2), 31), [*shares, 1]
    degrees, left = np.diff(lists.starts).astype(np.int32), [edge for edge in edges if edge[0] != edge[1]]
    regions = finished(grow_regions(degrees, lists.members, np.array(shares), Expansion(0.5, most_inside)))
    assert regions.replicas == np.bitwise_count(regions.sets).sum()
    for part, own in enumerate(shares):
        members, share = (
            set(np.flatnonzero(regions.sets[:, 0] >> part & 1)),
            -(-len(left) * own // sum(shares[part:])),
        )
        inside = [edge for edge in left if set(edge) <= members]
        assert len(inside) >= share
        assert not members or any(sum(last not in edge for edge in inside) < share for last in members)
        left = [edge for edge in left if not set(edge) <= members]
    assert not left


@given(
    EDGES,
    st.sampled_from([1, 2, 5, 9, 70]),
    st.sampled_from(["low", "normal"]),
    st.sampled_from([0, 0.03, 1]),
)
def test_out_of_core_every_edge_gets_a_part_within_the_cap(edges, k, effort, epsilon):
    run, parts = placed(edges, k, effort, epsilon)
    graph, replicas = run.graph, defaultdict(set)
    for (u, v), part in zip(edges, parts, strict=True):
        replicas[u].add(part)
        replicas[v].add(part)
    assert graph.replicas.loads.tolist() == [parts.count(part) for part in range(k)]
    assert graph.replicas.loads.max() <= run.partitioner.settings.cap(len(edges))
    assert (graph.vertex_count, graph.replica_count) == (len(replicas), sum(map(len, replicas.values())))


def test_more_effort_gives_a_lower_rf():
    low, normal, high = (placed(SOCIAL, 16, effort)[0].graph.rf for effort in ("low", "normal", "high"))
    assert low > normal > high
