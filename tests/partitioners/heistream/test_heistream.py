from collections import Counter
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.partitioners.heistream import multilevel
from cutwater.partitioners.heistream.model import build_model
from cutwater.partitioners.multilevel.model import contracted
from cutwater.partitioners.votes import new_votes
from cutwater.schemas.events import DELETE, INSERT, Event, batch_of
from cutwater.state.replicas import assign_all, no_replicas, reserve_vertices
from cutwater.steps import finished
from tests.partitioners.oracle import commit, commits, engine_for, parts_of, social_events

K, VERTICES = 8, 7
MODES = "minimal", "r-subset", "maximal"
vertices = st.integers(0, VERTICES - 1)
batches = st.lists(st.tuples(vertices, vertices).filter(lambda ends: ends[0] != ends[1]), min_size=1)
pasts = st.lists(st.tuples(vertices, vertices, st.integers(0, K - 1)), max_size=30)


def model_of(batch, past, mode):
    replicas, rows = reserve_vertices(no_replicas(K), VERTICES), np.array(past, np.int32).reshape(-1, 3)
    assign_all(replicas, rows[:, :2].copy(), rows[:, 2].astype(np.int16))
    options, scratch = {"mode": mode, "subset-size": 2}, np.zeros(VERTICES, np.int32)
    model = build_model(replicas, np.array(batch, np.int32), options, scratch, np.array([1]))
    assert not scratch.any()
    return model


def links_of(model):
    links = Counter()
    for node in range(len(model.weights)):
        for link in range(model.links.starts[node], model.links.ends[node]):
            links[node, model.links.targets[link]] += (
                model.links.strengths[link] if len(model.links.strengths) else 1
            )
    return links


@given(batch=batches)
def test_the_edges_at_a_vertex_form_a_cycle(batch):
    expected = Counter()
    for vertex in range(VERTICES):
        cycle = nx.cycle_graph([K + i for i, ends in enumerate(batch) if vertex in ends])
        expected.update((a, b) for a, b in cycle.to_directed().edges if a != b)
    assert links_of(model_of(batch, [], "minimal")) == expected


@given(past=pasts, mode=st.sampled_from(MODES))
def test_a_mode_links_an_edge_to_one_some_or_all_of_its_ends_parts(past, mode):
    past = [row for row in past if 1 not in row[:2]]
    on = {part for *ends, part in past if 0 in ends}
    linked = [target for _, target in links_of(model_of([(0, 1)], past, mode)).elements()]
    assert (
        len(set(linked) & on)
        == len(linked)
        == min(len(on), {"minimal": 1, "r-subset": 2, "maximal": K}[mode])
    )


@given(batch=batches, past=pasts)
def test_contraction_keeps_every_weight_and_every_link_between_clusters(batch, past):
    model, votes = model_of(batch, past, "maximal"), new_votes(K + len(batch))
    clusters = multilevel._clusters_of(model, K, 3, votes, np.array([1]))
    coarse = finished(contracted(model, clusters, int(clusters.max()) + 1))
    assert clusters[:K].tolist() == list(range(K))
    assert coarse.weights[:, 0].tolist() == np.bincount(clusters).tolist()
    assert coarse.weights.max() <= 3
    between = ((clusters[a], clusters[b]) for a, b in links_of(model).elements())
    assert links_of(coarse) == Counter((a, b) for a, b in between if a != b)


@given(batches=commits, mode=st.sampled_from(MODES), k=st.sampled_from([2, 70]))
def test_no_part_is_taken_past_the_cap(batches, mode, k):
    engine = engine_for("heistream-edge", k, epsilon=0.0, mode=mode, buffer_size=3)
    for number, events in enumerate(batches):
        before = engine.loads
        commit(engine, events, backlog=number == 0)
        assert (engine.loads <= np.maximum(before, engine.settings.cap(engine.graph.edge_count))).all()


@pytest.mark.parametrize("buffer_size", [50, 10_000])
def test_coarse_nodes_that_fit_nowhere_do_not_break_the_cap(buffer_size):
    engine = engine_for("heistream-edge", 7, epsilon=0.0, buffer_size=buffer_size)
    commit(engine, social_events(9000, 600, delete_share=0), backlog=True)
    assert engine.loads.max() == engine.settings.cap(engine.graph.edge_count)


def test_cliques_stay_whole_in_any_order():
    edges = [(a, b) for start in range(0, 640, 10) for a, b in combinations(range(start, start + 10), 2)]
    engine = engine_for("heistream-edge")
    commit(
        engine, [Event(INSERT, str(a), str(b)) for a, b in np.random.default_rng(1).permutation(edges)], True
    )
    assert engine.graph.rf < 1.05


@pytest.mark.parametrize("mode", MODES)
def test_a_later_edge_follows_its_vertex_to_a_part_that_it_is_still_on(mode):
    engine = engine_for("heistream-edge", 2, epsilon=1.0, mode=mode)
    for part, dst in (1, "kept"), (0, "gone"):
        engine.restore(batch_of([Event(INSERT, "a", dst)]), part)
        engine.finish_restore()
    commit(engine, [Event(DELETE, "a", "gone"), Event(INSERT, "a", "new")])
    assert parts_of(engine)["a", "new", ""] == 1
