from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.partitioners.background import finished
from cutwater.partitioners.matching import matched
from cutwater.partitioners.multilevel.coarsening import clusters_of
from cutwater.partitioners.multilevel.cycles import CycleEffort, cycle, unplaced
from cutwater.partitioners.multilevel.model import MOST_STRENGTH, contracted, cut_of, linked, strengths_at
from cutwater.partitioners.multilevel.problem import Problem
from cutwater.partitioners.multilevel.refinement import refine
from cutwater.partitioners.multilevel.stars import homes_of, stars_of
from cutwater.schemas.changes import NOWHERE

NODES = 60
nodes = st.integers(0, NODES - 1)
link_lists = st.lists(st.tuples(nodes, nodes, st.integers(1, 9)), max_size=200)
part_counts, seeds = st.sampled_from([1, 2, 3, 7]), st.integers(0, 99)


def model_of(links, k, count=NODES):
    """Each node weighs 1. The links' nodes are numbered from 0, and the model's from k."""
    table, weights = np.array(links, np.int32).reshape(-1, 3), np.zeros((k + count, 2), np.int64)
    weights[k:, 0] = 1
    return linked(table[:, :2] + np.int32(k), table[:, 2].copy(), weights, k)


def caps_of(k, count=NODES, slack=1):
    return np.array([[-(-count // k) + slack, 0]] * k)


def plain_cut(links, parts):
    return sum(strength for u, v, strength in links if parts[u] != parts[v])


def with_part_nodes(parts, k):
    return np.append(np.arange(k), parts).astype(np.int16)


def ring_of_cliques(cliques, size):
    links = [(c * size + u, c * size + v, 1) for c in range(cliques) for u in range(size) for v in range(u)]
    return links + [(c * size, (c + 1) % cliques * size + 1, 1) for c in range(cliques)]


@given(links=link_lists, k=part_counts, seed=seeds)
def test_contraction_keeps_the_weights_and_the_cut_and_clusters_keep_to_their_limit_and_group(links, k, seed):
    model, where = model_of(links, k), with_part_nodes(np.random.default_rng(seed).integers(k, size=NODES), k)
    clusters = clusters_of(model, k, np.full(k + NODES, 0.25, np.float32), where, np.array([seed]))
    coarse = contracted(model, clusters)
    assert clusters[:k].tolist() == list(range(k))
    assert coarse.weights[k:, 0].tolist() == np.bincount(clusters)[k:].tolist()
    assert coarse.weights.max() <= 4
    coarse_where = np.empty(len(coarse.weights), np.int16)
    coarse_where[clusters] = where
    assert (coarse_where[clusters] == where).all()
    assert cut_of(coarse, coarse_where, k) == cut_of(model, where, k) == plain_cut(links, where[k:])


@given(links=link_lists, k=part_counts, seed=seeds, slack=st.integers(0, 5))
def test_a_fresh_partition_keeps_to_the_caps_and_repeats(links, k, seed, slack):
    model, caps = model_of(links, k), caps_of(k, slack=slack)
    found, again = (
        finished(cycle(model, unplaced(model, k), caps, np.array([seed]), CycleEffort())) for _ in "12"
    )
    assert found.loads[:, 0].tolist() == np.bincount(found.where[k:], minlength=k).tolist()
    assert (found.loads <= caps).all()
    assert sorted(found.ranks) == list(range(k + NODES))
    assert (found.where == again.where).all()


@given(links=link_lists, k=part_counts, seed=seeds)
def test_a_v_cycle_cuts_no_more_than_its_start(links, k, seed):
    start = np.random.default_rng(seed).permutation(NODES) % k
    found = finished(
        cycle(model_of(links, k), with_part_nodes(start, k), caps_of(k), np.array([seed]), CycleEffort())
    )
    assert plain_cut(links, found.where[k:]) <= plain_cut(links, start)
    assert np.bincount(found.where[k:]).max() <= caps_of(k).max()


@pytest.mark.parametrize("is_fresh", [True, False])
def test_whole_cliques_move_where_no_single_node_would(is_fresh):
    links, count = ring_of_cliques(16, 10), 160
    homes = (np.arange(count) // 10 % 2).astype(np.int16)
    problem = Problem(model_of(links, 2, count), caps_of(2, count, 10), homes, np.ones(count, np.int64), 0)
    found = finished(problem.fresh(CycleEffort()) if is_fresh else problem.improved(None, CycleEffort()))
    assert plain_cut(links, homes) == 16
    assert plain_cut(links, found.where[2:]) <= 4


@pytest.mark.parametrize("budget", [0, 25, 50])
def test_the_price_of_moves_rises_until_they_are_within_the_budget(budget):
    links, count = ring_of_cliques(16, 10), 160
    homes = (np.arange(count) // 10 % 2).astype(np.int16)
    problem = Problem(model_of(links, 2, count), caps_of(2, count, 10), homes, np.ones(count, np.int64), 0)
    assert problem.moves(finished(problem.improved(None, CycleEffort(), 0.01))) > 50
    assert problem.moves(finished(problem.improved(None, CycleEffort(), 0.01, budget))) <= budget


def test_two_caps_hold_at_once_where_hubs_must_be_traded_for_leaves():
    links = [(u, v, 1) for u in range(20) for v in range(u)] + [(u, u + 1, 1) for u in range(20, 199)]
    model = model_of(links, 4, 200)
    model.weights[4:, 1] = np.diff(model.starts[4:])
    caps = np.array([[52, int(1.1 * 2 * len(links) / 4)]] * 4)
    where = finished(cycle(model, unplaced(model, 4), caps, np.array([0]), CycleEffort())).where[4:]
    for kind in range(2):
        assert np.bincount(where, model.weights[4:, kind]).max() <= caps[0, kind]


def test_a_node_of_no_weight_is_placed_though_the_caps_hold_before_its_turn():
    model = model_of([(0, 2, 5)], 2, 4)
    model.weights[2:] = [0, 1], [0, 1], [0, 0], [0, 0]
    where = with_part_nodes([0, 0, 1, 2], 2)
    finished(refine(model, where, np.array([[0, 1]] * 2), 0.25, 0))
    assert where[2:5].tolist() == [1, 0, 1]
    assert where[5] < 2


@pytest.mark.parametrize("seed", range(3))
def test_two_caps_hold_on_a_model_so_large_that_balancing_samples_it(seed):
    count, draw = 30_000, np.random.default_rng(seed)
    ends = (count * draw.random((3 * count, 2)) ** 2).astype(np.int32)
    model = model_of(np.column_stack([ends, np.ones(len(ends))]), 8, count)
    model.weights[8:, 1] = np.diff(model.starts[8:])
    caps = np.tile((model.weights.sum(axis=0) * [1.01, 1.05] / 8).astype(np.int64), (8, 1))
    where = with_part_nodes(np.arange(count) * 8 // count, 8)
    loads = finished(refine(model, where, caps, 0.25, 2))
    recounted = np.column_stack([np.bincount(where, each) for each in model.weights.T])
    assert (loads == recounted).all()
    assert (loads <= caps).all()


@given(price=st.floats(0, 1e6), links=st.integers(1, 10**9), cost=st.integers(0, 10**8))
def test_strengths_never_sum_past_an_int32(price, links, cost):
    strength, anchors = strengths_at(price, links, np.array([cost, 1, 0], np.int32))
    assert strength >= 1 <= anchors.min()
    assert strength * links + anchors.sum(dtype=np.int64) <= MOST_STRENGTH


@given(links=link_lists.filter(bool), seed=seeds)
def test_a_star_has_the_edges_of_which_it_is_the_lower_end_and_its_home_has_most_of_them(links, seed):
    pairs = np.array(links, np.int32)[:, :2].copy()
    stars, degrees = stars_of(pairs, 3), Counter(pairs.ravel().tolist())
    owners = [min(pair, key=lambda end: (degrees[end], end)) for pair in pairs.tolist()]
    assert stars.owners.tolist() == [3 + sorted(degrees).index(owner) for owner in owners]
    assert stars.model.weights[3:, 1].tolist() == [owners.count(vertex) for vertex in sorted(degrees)]
    parts = np.random.default_rng(seed).integers(3, size=len(pairs)).astype(np.int16)
    homes, counts = homes_of(stars, parts, 3)
    for (node, part), count in Counter(zip(stars.owners.tolist(), parts.tolist(), strict=True)).items():
        if 2 * count > stars.model.weights[node, 1]:
            assert (homes[node - 3], counts[node - 3]) == (part, count)


@given(order=st.permutations(range(5)), old=st.lists(st.integers(NOWHERE, 6)))
def test_matching_undoes_a_renumbering_and_uses_each_number_once(order, old):
    old = np.array(old, np.int16)
    kept = (old >= 0) & (old < 5)
    new = np.array(order, np.int16)[np.where(kept, old, 0)]
    parts = matched(new, old, 5)
    assert sorted(parts) == list(range(5))
    assert (parts[new] == old)[kept].all()
