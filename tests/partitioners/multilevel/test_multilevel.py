from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.partitioners.adjacency import degrees_of, lists_of
from cutwater.partitioners.multilevel.coarsening import Propagation, clusters_of
from cutwater.partitioners.multilevel.cycles import CycleEffort, Level, cycle, unplaced
from cutwater.partitioners.multilevel.links import packed
from cutwater.partitioners.multilevel.matching import matched
from cutwater.partitioners.multilevel.model import Model, anchors_at, contracted, moves_of
from cutwater.partitioners.multilevel.refinement import Ending, refine
from cutwater.partitioners.multilevel.stars import contracted_nets, links_of_nets, mirror_count, stars_of
from cutwater.partitioners.multilevel.starts import Starts, partition
from cutwater.schemas.changes import NOWHERE
from cutwater.steps import finished
from tests.partitioners.threads import split_finely

NODES = 200
EFFORT = CycleEffort(Propagation(8), Propagation(8), Ending(4))
FRESH = Starts(EFFORT, EFFORT, fresh=2, grown=1, share=0.5, size=0)
nodes = st.integers(0, 59)
link_lists = st.lists(st.tuples(nodes, nodes, st.integers(1, 9)), max_size=200)
part_counts, seeds, thread_counts = st.sampled_from([1, 2, 3, 7]), st.integers(0, 99), st.sampled_from([1, 3])


def model_of(links, count=NODES):
    """Each node weighs 1."""
    table, weights = np.array(links, np.int32).reshape(-1, 3), np.zeros((count, 2), np.int32)
    table, weights[:, 0] = table[table[:, 0] != table[:, 1]], 1
    degrees = finished(degrees_of(table, count))
    lists, strengths = (finished(lists_of(degrees, [table], each)) for each in (None, table[:, 2]))
    return Model(packed(lists.starts, lists.members, strengths.members), weights)


def caps_of(k, count=NODES, slack=1):
    return np.array([[-(-count // k) + slack, 0]] * k)


def plain_cut(links, parts):
    return sum(strength for u, v, strength in links if parts[u] != parts[v])


def strengths_of(links):
    found = Counter()
    for node, (start, end) in enumerate(zip(links.starts, links.ends, strict=True)):
        for link in range(start, end):
            found[node, links.targets[link]] += links.strengths[link]
    return found


def drawn_parts(seed, k):
    return (np.random.default_rng(seed).permutation(NODES) % k).astype(np.int16)


def ring_of_cliques(cliques, size):
    links = [(c * size + u, c * size + v, 1) for c in range(cliques) for u in range(size) for v in range(u)]
    return links + [(c * size, (c + 1) % cliques * size + 1, 1) for c in range(cliques)]


@given(link_lists, part_counts, seeds, thread_counts)
def test_contraction_sums_weights_links_and_anchors_and_clusters_keep_their_limit_and_group(
    links, k, seed, threads
):
    where, homes = drawn_parts(seed, k), drawn_parts(seed + 1, k)
    model = model_of(links)._replace(anchors=anchors_at(homes, np.full(NODES, 2), k))
    with split_finely(threads):
        clusters, count = finished(clusters_of(model, np.array([4.0, 1.0]), where, Propagation(4), seed))
        coarse = finished(contracted(model, clusters, count))
    assert coarse.weights[:, 0].tolist() == np.bincount(clusters).tolist()
    assert 1 <= coarse.weights[:, 0].min() <= coarse.weights.max() <= 4
    assert len(set(zip(clusters, where, strict=True))) == count
    wanted = Counter()
    for u, v, strength in links:
        if clusters[u] != clusters[v]:
            wanted.update({(clusters[u], clusters[v]): strength, (clusters[v], clusters[u]): strength})
    assert strengths_of(coarse.links) == wanted
    assert strengths_of(coarse.anchors) == Counter(2 * list(zip(clusters, homes, strict=True)))


@given(link_lists, part_counts, seeds, st.integers(0, 5))
def test_a_fresh_partition_keeps_the_caps_knows_its_cut_and_is_the_same_on_any_threads(links, k, seed, slack):
    level, tries = Level(model_of(links), caps_of(k, slack=slack)), []
    for threads in 1, 3:
        with split_finely(threads):
            tries.append(found := finished(partition(level, unplaced(level), FRESH, seed)))
    assert found.loads[:, 0].tolist() == np.bincount(found.where, minlength=k).tolist()
    assert (found.loads <= level.caps).all()
    assert found.cut == plain_cut(links, found.where)
    assert (found.where == tries[0].where).all()


@given(link_lists, part_counts, seeds, st.sampled_from([0.0, 0.5, 3.0]), thread_counts)
def test_a_v_cycle_costs_no_more_than_its_start_with_the_moves_at_their_price(links, k, seed, price, threads):
    start = drawn_parts(seed, k)
    model = model_of(links)._replace(anchors=anchors_at(start, np.ones(NODES), k), price=price)
    with split_finely(threads):
        found = finished(cycle(Level(model, caps_of(k)), start, EFFORT, seed))
    assert found.cut == plain_cut(links, found.where) + price * (found.where != start).sum()
    assert found.cut <= plain_cut(links, start)
    assert np.bincount(found.where).max() <= caps_of(k).max()


def test_each_part_keeps_to_a_cap_of_its_own():
    level = Level(model_of(ring_of_cliques(20, 10)), np.array([[102, 0], [52, 0], [52, 0], [0, 0]]))
    found = finished(partition(level, unplaced(level), FRESH, 0))
    assert (found.loads <= level.caps).all() and found.cut <= 6


def scattered_cliques(price, budget=np.inf):
    links, homes = ring_of_cliques(16, 10), (np.arange(160) // 10 % 2).astype(np.int16)
    model = model_of(links, 160)._replace(anchors=anchors_at(homes, np.ones(160), 2), price=price)
    assert plain_cut(links, homes) == 16
    return links, Level(model, caps_of(2, 160, 10), budget=budget), homes


@pytest.mark.parametrize("fresh", [2, 0])
def test_whole_cliques_move_where_no_single_node_would(fresh):
    links, level, homes = scattered_cliques(0.0)
    assert plain_cut(links, finished(partition(level, homes, FRESH._replace(fresh=fresh), 0)).where) <= 4


@pytest.mark.parametrize("budget", [0, 25, 50])
def test_the_price_of_moves_rises_until_they_are_within_the_budget(budget):
    moves = []
    for most in np.inf, budget:
        _, level, homes = scattered_cliques(0.01, most)
        moves.append(moves_of(level.model.anchors, finished(partition(level, homes, FRESH, 0)).where))
    assert moves[1] <= budget <= 50 < moves[0]


def test_two_caps_hold_at_once_where_hubs_must_be_traded_for_leaves():
    links = [(u, v, 1) for u in range(20) for v in range(u)] + [(u, u + 1, 1) for u in range(20, 199)]
    model = model_of(links)
    model.weights[:, 1] = model.links.ends - model.links.starts
    level = Level(model, np.array([[52, int(1.1 * 2 * len(links) / 4)]] * 4))
    where = finished(cycle(level, unplaced(level), EFFORT, 0)).where
    for kind in range(2):
        assert np.bincount(where, model.weights[:, kind]).max() <= level.caps[0, kind]


def test_a_node_of_no_weight_is_placed_though_the_caps_hold_before_its_turn():
    model, where = model_of([(0, 2, 5)], 4), np.array([0, 0, 1, 2], np.int16)
    model.weights[:] = [0, 1], [0, 1], [0, 0], [0, 0]
    finished(refine(model, where, np.array([[0, 1]] * 2), 0.25, Ending(0)))
    assert where[:3].tolist() == [1, 0, 1]
    assert where[3] < 2


@pytest.mark.parametrize("seed", range(3))
def test_two_caps_hold_on_a_model_so_large_that_balancing_samples_it(seed):
    count, draw = 30_000, np.random.default_rng(seed)
    ends = (count * draw.random((3 * count, 2)) ** 2).astype(np.int32)
    model = model_of(np.column_stack([ends, np.ones(len(ends))]), count)
    model.weights[:, 1] = model.links.ends - model.links.starts
    caps = np.tile((model.weights.sum(axis=0) * [1.01, 1.05] / 8).astype(np.int64), (8, 1))
    where = (np.arange(count) * 8 // count).astype(np.int16)
    loads, cut = finished(refine(model, where, caps, 0.25, Ending(2)))
    assert (loads == np.column_stack([np.bincount(where, each) for each in model.weights.T])).all()
    assert (loads <= caps).all()
    assert cut == np.count_nonzero(where[ends[:, 0]] != where[ends[:, 1]])


@given(link_lists, seeds, thread_counts)
def test_the_nets_of_clustered_stars_count_the_replicas_of_their_edges(links, seed, threads):
    pairs, draw = np.array(links, np.int32).reshape(-1, 3)[:, :2].copy(), np.random.default_rng(seed)
    clusters, where = (
        draw.integers(20, size=NODES).astype(np.int32),
        draw.integers(3, size=20).astype(np.int16),
    )
    with split_finely(threads):
        degrees = finished(degrees_of(pairs, NODES))
        lists = finished(lists_of(degrees, [pairs]))
        nets, weights, _ = stars_of(packed(lists.starts, lists.members), degrees.total, degrees.loops, None)
        nets = finished(contracted_nets(nets, clusters, 20))
        mirrors, coarse = mirror_count(nets, where, 3), strengths_of(finished(links_of_nets(nets, 20)))
    owners = [min(pair, key=lambda end: (degrees.total[end], end)) for pair in pairs.tolist()]
    assert weights[:, 1].tolist() == [owners.count(vertex) for vertex in range(NODES)]
    others = defaultdict(set)
    for (u, v), owner in zip(pairs.tolist(), owners, strict=True):
        others[u + v - owner].add(clusters[owner])
    assert mirrors == sum(
        len({where[each] for each in own} - {where[clusters[v]]}) for v, own in others.items()
    )
    linked = {(clusters[v], each) for v, own in others.items() for each in own - {clusters[v]}}
    assert coarse.keys() == linked | {(v, u) for u, v in linked}
    assert all(strength == coarse[v, u] for (u, v), strength in coarse.items())


@given(order=st.permutations(range(5)), old=st.lists(st.integers(NOWHERE, 6)))
def test_matching_undoes_a_renumbering_and_uses_each_number_once(order, old):
    old = np.array(old, np.int16)
    kept = (old >= 0) & (old < 5)
    new = np.array(order, np.int16)[np.where(kept, old, 0)]
    parts = matched(new, old, 5)
    assert sorted(parts) == list(range(5))
    assert (parts[new] == old)[kept].all()
