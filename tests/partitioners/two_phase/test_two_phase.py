"""2PS-L, 2PS-HDRF and CG-DGP's first stage, beside plain recomputations."""

from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.partitioners.engine import Engine
from cutwater.partitioners.two_phase.clusters import CLUSTER, DEGREE
from cutwater.schemas.encoded_ids import text_of
from cutwater.schemas.events import INSERT, Event
from tests.partitioners.one_pass.test_one_pass import SHUFFLED, ks, streams
from tests.partitioners.oracle import commit, commits, engine_for, parts_of, social_events
from tests.partitioners.test_engine import restored_from_topics

clustering = pytest.mark.parametrize("algorithm", ["2ps-l", "2ps-hdrf", "cg-dgp"])


def backlog(engine, edges):
    commit(engine, [Event(INSERT, *edge) for edge in edges], backlog=True)
    return {edge[:2]: part for edge, part in parts_of(engine).items()}


def members_of(engine):
    """Each vertex's row of the clusters."""
    ids, members = engine.graph.ids, engine.partitioner.clusters.members
    return {
        text_of(ids.encoded_ids[slot], ids.text).decode(): members[slot] for slot in np.flatnonzero(ids.uses)
    }


def degrees_of(edges):
    return Counter(end for edge in edges for end in set(edge[:2]))


def grouped(cluster_of):
    return {frozenset(v for v in cluster_of if cluster_of[v] == cluster) for cluster in cluster_of.values()}


def check_volumes(engine):
    members, clusters, volumes = members_of(engine), engine.partitioner.clusters, Counter()
    assert {vertex: row[DEGREE] for vertex, row in members.items()} == degrees_of(parts_of(engine))
    for cluster, degree in members.values():
        volumes[cluster] += degree
    assert {cluster: clusters.volumes[cluster] for cluster in np.flatnonzero(clusters.volumes)} == volumes
    assert clusters.slots.taken == len(volumes)


@given(edges=streams, k=ks, passes=st.integers(1, 3))
def test_clustering_is_the_papers_algorithm_1(edges, k, passes):
    degrees, cap = degrees_of(edges), 2 * len(edges) // k
    cluster, volume = {vertex: vertex for vertex in degrees}, degrees.copy()
    for edge in edges * passes:
        if all(volume[cluster[end]] <= cap for end in edge):
            small, large = sorted(edge, key=lambda end: volume[cluster[end]] - degrees[end])
            if volume[cluster[large]] + degrees[small] <= cap:
                volume[cluster[small]] -= degrees[small]
                volume[cluster[large]] += degrees[small]
                cluster[small] = cluster[large]
    engine = engine_for("2ps-l", k, clustering_passes=passes)
    backlog(engine, edges)
    assert grouped({vertex: row[CLUSTER] for vertex, row in members_of(engine).items()}) == grouped(cluster)


@given(edges=streams, k=ks)
def test_each_cluster_from_the_largest_goes_to_a_part_with_the_least_volume(edges, k):
    engine, part_volumes = engine_for("2ps-l", k), [0] * k
    backlog(engine, edges)
    clusters = engine.partitioner.clusters
    for cluster in sorted(np.flatnonzero(clusters.volumes), key=lambda cluster: -clusters.volumes[cluster]):
        assert part_volumes[clusters.parts[cluster]] == min(part_volumes)
        part_volumes[clusters.parts[cluster]] += clusters.volumes[cluster]


@pytest.mark.parametrize("algorithm", ["2ps-l", "2ps-hdrf"])
@given(edges=streams | st.just(SHUFFLED[:400]), k=ks, epsilon=st.sampled_from([0.0, 0.03, 1.0]))
def test_edges_whose_clusters_share_a_part_go_there_first_and_the_rest_by_score_under_the_cap(
    algorithm, edges, k, epsilon
):
    engine = engine_for(algorithm, k, epsilon=epsilon)
    parts, clusters, degrees = backlog(engine, edges), engine.partitioner.clusters, degrees_of(edges)
    home = {vertex: clusters.parts[row[CLUSTER]] for vertex, row in members_of(engine).items()}
    volume = {vertex: clusters.volumes[row[CLUSTER]] for vertex, row in members_of(engine).items()}
    loads, replicas = [0] * k, defaultdict(set)

    def score(u, v, part):
        held = sum(2 - degrees[end] / (degrees[u] + degrees[v]) for end in (u, v) if part in replicas[end])
        if algorithm == "2ps-hdrf":
            return held + 1.1 * (max(loads) - loads[part]) / (1 + max(loads))
        return held + sum(volume[end] / (volume[u] + volume[v]) for end in (u, v) if home[end] == part)

    for u, v in sorted(edges, key=lambda edge: home[edge[0]] != home[edge[1]]):
        chosen, room = (
            parts[u, v],
            {part for part in range(k) if loads[part] < engine.settings.cap(len(edges))},
        )
        homes = {home[u], home[v]} & room
        candidates = homes if algorithm == "2ps-l" or (homes and home[u] == home[v]) else room
        assert chosen in (candidates or room)
        if candidates:
            assert score(u, v, chosen) == pytest.approx(max(score(u, v, part) for part in candidates))
        loads[chosen] += 1
        for end in (u, v):
            replicas[end].add(chosen)


@clustering
def test_shuffled_cliques_are_each_kept_on_one_part(algorithm):
    cliques = [(f"{c}.{i}", f"{c}.{j}") for c in range(32) for i in range(8) for j in range(i)]
    engine = engine_for(algorithm, 4, clustering_passes=4) if "2ps" in algorithm else engine_for(algorithm, 4)
    backlog(engine, [cliques[i] for i in np.random.default_rng(0).permutation(len(cliques))])
    assert engine.graph.rf < 1.1


@clustering
@given(batches=commits, k=st.sampled_from([1, 2, 5]))
def test_volumes_follow_inserts_and_deletes(algorithm, batches, k):
    engine = engine_for(algorithm, k)
    for number, events in enumerate(batches):
        commit(engine, events, backlog=number == 0)
        check_volumes(engine)


@clustering
@pytest.mark.parametrize("source", ["snapshot", "topics"])
def test_volumes_are_right_after_recovery_and_a_snapshot_keeps_the_clusters(algorithm, source):
    events, engine = social_events(2400, 200), engine_for(algorithm, 5)
    published = commit(engine, events[:800], backlog=True) + commit(engine, events[800:1600])
    if source == "snapshot":
        recovered = Engine.from_snapshot(engine.settings, engine.snapshot())
        np.testing.assert_equal(members_of(recovered), members_of(engine))
    else:
        recovered = restored_from_topics(engine.settings, published)
    check_volumes(recovered)
    commit(recovered, events[1600:])
    check_volumes(recovered)


@pytest.mark.parametrize("algorithm", ["greedy", "hdrf", "2ps-l", "2ps-hdrf"])
@pytest.mark.parametrize(
    "edges", [SHUFFLED, [("hub", str(leaf)) for leaf in range(900)]], ids=["social", "star"]
)
def test_the_cap_holds_at_every_commit_under_inserts(algorithm, edges):
    engine = engine_for(algorithm, 7, epsilon=0.0)
    for start in range(0, len(edges), 97):
        commit(engine, [Event(INSERT, *edge) for edge in edges[start : start + 97]], backlog=start == 0)
        assert engine.loads.max() <= engine.settings.cap(engine.graph.edge_count)
