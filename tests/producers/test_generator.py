from collections import Counter

import networkx as nx
import numpy as np
import pytest

from cutwater.errors import UsageError
from cutwater.producers.generator import social_stream
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, concatenate


def snapshots(stream):
    """The graph after each batch. Fails on an insert of a live edge, and on a delete of a missing one."""
    graph = nx.DiGraph()
    for batch in stream:
        for op, src, dst in zip(batch.op.tolist(), batch.src.tolist(), batch.dst.tolist(), strict=True):
            if op == INSERT:
                assert src != dst
                assert not graph.has_edge(src, dst)
                graph.add_edge(src, dst)
            elif op == DELETE:
                graph.remove_edge(src, dst)
            else:
                graph.remove_nodes_from([src])
        yield graph.copy()


def communities(graph):
    return nx.community.louvain_communities(graph.to_undirected(), seed=1)


def share_within(groups, graph):
    group_of = {vertex: at for at, group in enumerate(groups) for vertex in group}
    return np.mean([group_of.get(src, -1) == group_of.get(dst) for src, dst in graph.edges])


def test_the_seed_alone_decides_the_events():
    stream = social_stream(60_000, seed=1)
    first, again, other = (concatenate(list(events)) for events in (stream, stream, social_stream(60_000)))
    assert first.size == 60_000
    assert all(map(np.array_equal, first, again))
    assert not np.array_equal(first.src, other.src)


def test_the_stream_has_communities_hubs_unfollows_and_deleted_accounts():
    stream = social_stream(40_000, churn=0.2)
    ops = Counter(op for batch in stream for op in batch.op.tolist())
    *_, graph = snapshots(stream)
    degrees = [degree for _, degree in graph.in_degree]
    assert ops[DELETE] / 40_000 == pytest.approx(0.2, abs=0.01)
    assert 0 < ops[DELETE_VERTEX] < 20
    assert max(degrees) > 20 * np.median(degrees)
    assert nx.community.modularity(graph, communities(graph)) > 0.6


def test_88_in_100_follows_stay_in_the_community_10_go_to_hubs_and_2_to_anyone():
    """The stream stops while the graph is sparse, as a follow that exists already is drawn again."""
    stream = social_stream(60_000, edges=12_000_000, churn=0)
    network, follows = stream._network(), concatenate(list(stream))
    seats = len(network.account)
    seat_of, fame_of = np.argsort(network.account), np.argsort(network.hubs)
    src, dst = seat_of[follows.src], seat_of[follows.dst]
    is_local = network.community[src, 0] == network.community[dst, 0]
    # By Zipf's law half of the follows of hubs go to the first √seats, which a uniform choice all but misses.
    to_hubs = 2 * np.mean(~is_local & (fame_of[dst] < seats**0.5))
    shares = is_local.mean(), to_hubs, 1 - is_local.mean() - to_hubs
    assert shares == pytest.approx((0.88, 0.10, 0.02), abs=0.006)


def test_the_stream_is_one_connected_graph():
    *_, graph = snapshots(social_stream(40_000))
    assert max(map(len, nx.weakly_connected_components(graph))) > 0.999 * len(graph)


@pytest.mark.parametrize(("drift", "kept"), [(0, (0.7, 1)), (1, (0, 0.3))])
def test_a_steady_stream_replaces_its_edges_and_drift_dissolves_its_communities(drift, kept):
    first, *later = snapshots(social_stream(150_000, edges=10_000, drift=drift))
    assert all(9_700 < graph.number_of_edges() <= 10_000 for graph in [first, *later])
    assert len(first.edges & later[-1].edges) < 2_000  # a small community's edges come again by chance
    assert kept[0] < share_within(communities(first), later[-1]) < kept[1]


@pytest.mark.parametrize("events", [0, 1, 2, 700])
def test_a_tiny_stream_is_whole(events):
    assert sum(batch.size for batch in social_stream(events, churn=0)) == events


@pytest.mark.parametrize("wrong", [{"churn": 0.5}, {"drift": float("nan")}, {"edges": 0}, {"seed": -1}])
def test_a_shape_that_cannot_be_made_names_its_flag(wrong):
    with pytest.raises(UsageError, match=f"--{next(iter(wrong))} must be"):
        social_stream(10, **wrong)
