import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.embedded.run import feed, polish
from cutwater.jit import kernel
from cutwater.partitioners.refinement.costs import LEAST_GAIN, ONE, cap_only, replica_costs
from cutwater.partitioners.refinement.edge_groups import new_group, propose_group
from cutwater.partitioners.refinement.proposals import carry_out, new_proposals
from cutwater.partitioners.refinement.set_cover import WINDOW, new_cover, propose_cover
from cutwater.schemas.events import DELETE, INSERT, Event, batch_of, batch_of_pairs
from tests.partitioners.oracle import check_state, commit, engine_for, parts_of, publish_all, social_events

PLUS = "cg-dgp-plus"
CONCAVITY = 0.5

vertices = st.sampled_from("abcdefgh")
assignments = st.dictionaries(
    st.tuples(vertices, vertices, st.sampled_from(["", "x"])), st.integers(0, 3), min_size=1, max_size=30
)


def holding(parts, algorithm=PLUS, k=4, **options):
    """An engine whose edges are published on these parts."""
    engine = engine_for(algorithm, k, **options)
    for part in set(parts.values()):
        engine.restore(batch_of([Event(INSERT, *edge) for edge in parts if parts[edge] == part]), part)
        engine.finish_restore()
    return engine


def cost_of(parts):
    counts = Counter((end, part) for (src, dst, _), part in parts.items() for end in {src, dst})
    return sum(1 + CONCAVITY * math.log((count + 3) / 4) for count in counts.values())


def slot_of(engine, vertex):
    return int(engine.graph.slots_of(batch_of([Event(DELETE, vertex, vertex)]), False)[0][0, 0])


@kernel
def one_try(graph, cover, group, vertex, part, cap, proposals):
    """Re-cover the vertex, or with a part, seek a group from it."""
    if part < 0:
        return propose_cover(graph, cover, vertex, 0, cap_only(cap), proposals, 0)
    return propose_group(graph, group, cover.costs, vertex, part, cap_only(cap), proposals, 0)


@kernel
def one_proposal(graph, costs, cap, edges, parts, limits):
    return carry_out(graph, costs, cap_only(cap), edges, parts, limits)


def step(engine, vertex, part=-1, cap=1 << 20):
    graph, costs, found = engine.graph.view(), replica_costs(CONCAVITY), new_proposals(WINDOW + 1)
    scratch, before = (new_cover(engine.settings.k, costs), new_group(engine.settings.k)), parts_of(engine)
    size = one_try(graph, *scratch, slot_of(engine, vertex), part, cap, found)
    check_state(engine, before)
    gain = one_proposal(graph, costs, cap, found.edges[:size], found.parts[:size], engine.loads)
    publish_all(engine)
    return max(gain, 0)


@given(parts=assignments, part=st.integers(-4, 3), cap=st.integers(1, 30))
def test_a_step_gains_what_a_recount_says_and_fills_no_part_past_the_cap(parts, part, cap):
    engine = holding(parts)
    for vertex in sorted({end for edge in parts for end in edge[:2]}):
        loads, gain = engine.loads, step(engine, vertex, part, cap)
        before, parts = parts, parts_of(engine)
        check_state(engine, parts)
        assert gain / ONE == pytest.approx(cost_of(before) - cost_of(parts), abs=1e-3)
        assert gain >= LEAST_GAIN if parts != before else gain == 0
        assert (engine.loads <= np.maximum(loads, cap)).all()


def test_set_cover_gathers_a_vertex_on_a_part_that_it_was_not_on():
    spokes = {("v", other, ""): part for part, other in enumerate("abc")}
    engine = holding(spokes | {(other, "z", ""): 3 for other in "abc"})
    step(engine, "v")
    assert set(parts_of(engine).values()) == {3}


def test_a_group_moves_a_chain_that_no_one_vertex_would():
    chain = {(a, b, ""): 0 for a, b in ("ab", "bc", "cd", "de")}
    engine = holding(chain | {("a", "z", ""): 1, ("e", "z", ""): 1, ("y", "z", ""): 1, ("x", "y", ""): 1})
    assert step(engine, "c") == 0
    step(engine, "a", part=0)
    assert engine.graph.rf == 1


def test_a_hub_moves_no_more_than_a_window_of_edges_at_once():
    engine = holding({("hub", str(leaf), ""): leaf % 2 for leaf in range(3 * WINDOW)})
    step(engine, "hub")
    assert 0 < engine.totals.moves <= WINDOW
    check_state(engine, parts_of(engine))


@pytest.mark.parametrize("budget", [0, 0.05, 1])
def test_moves_keep_to_the_budget_at_every_commit(budget):
    engine, events = engine_for(PLUS, 8, migration_budget=budget), social_events(6000, 400, delete_share=0)
    inserts = [event for event in events if event.op == INSERT]
    for start in range(0, len(inserts), 100):
        commit(engine, inserts[start : start + 100])
        assert engine.totals.moves <= budget * engine.totals.events
    assert engine.totals.budget == pytest.approx(budget * len(inserts) - engine.totals.moves)
    assert (engine.totals.moves > 0) == (budget > 0)


def test_with_no_budget_only_the_moves_that_the_cap_forces_are_made():
    engine = engine_for(PLUS, 4, migration_budget=0)
    commit(engine, social_events(1500, 200, delete_share=0))
    gone = [Event(DELETE, *edge) for edge, part in parts_of(engine).items() if part == 0]
    over = np.maximum(engine.loads[1:] - engine.settings.cap(engine.graph.edge_count - len(gone)), 0).sum()
    commit(engine, gone)
    assert engine.totals.moves == over > 0
    assert not engine.improve()


def scattered(**options):
    engine = engine_for("hash", 8)
    commit(engine, social_events(3000, 300, delete_share=0))
    return holding(parts_of(engine), k=8, epsilon=0.3, **options)


@pytest.mark.parametrize("saved", [50.0, 1e9])
def test_idle_work_spends_what_is_saved_and_then_stops(saved):
    engine = scattered()
    engine.totals, before = type(engine.totals)(budget=saved), engine.graph.rf
    for _ in range(100):
        more = engine.improve()
        publish_all(engine)
        if not more:
            break
    assert not more
    assert engine.graph.rf < before and 0 < engine.totals.moves <= saved
    assert not engine.improve() and engine.pending == 0


def test_polish_gains_and_a_second_one_loses_nothing():
    engine = scattered()
    ratios = [engine.graph.rf]
    for _ in range(2):
        polish(engine)
        ratios.append(engine.graph.rf)
    assert ratios[2] <= ratios[1] < ratios[0] / 2
    assert engine.loads.max() <= engine.settings.cap(engine.graph.edge_count)
    check_state(engine, parts_of(engine))


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize("algorithm", [PLUS, "cg-dgp"])
def test_planted_communities_end_far_below_hdrf(algorithm, live):
    events, engines = social_events(8000, 640), [engine_for(name, 8) for name in (algorithm, "hdrf")]
    for engine in engines:
        feed(engine, [batch_of(events)], 200, live)
    assert engines[0].graph.rf - 1 < 0.9 * (engines[1].graph.rf - 1)


STEPS = np.arange(3000)
SHAPES = {
    "star": (0 * STEPS, STEPS + 1),
    "clique": np.triu_indices(60, 1),
    "path": (STEPS, STEPS + 1),
    "loops": (STEPS, STEPS),
    "fewer edges than parts": (STEPS[:5], STEPS[:5] + 1),
}


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_odd_shapes_keep_the_cap_while_they_grow_and_while_they_shrink(shape, live):
    engine, (src, dst) = engine_for(PLUS, 32, epsilon=0), SHAPES[shape]
    feed(engine, [batch_of_pairs(src, dst)], 500, live)
    for start in range(0, len(src), 500):
        assert engine.loads.max() <= engine.settings.cap(len(src) - start)
        commit(engine, batch_of_pairs(src[start : start + 500], dst[start : start + 500], DELETE))
    check_state(engine, {})


def test_the_same_seed_and_batches_give_the_same_parts():
    events, engines = social_events(3000, 300), [engine_for(PLUS, 8) for _ in range(2)]
    for engine in engines:
        feed(engine, [batch_of(events)], 250, live=True)
    assert parts_of(engines[0]) == parts_of(engines[1])
    assert engines[0].totals == engines[1].totals


def shuffled_cliques(count):
    edges = (6 * np.arange(count)[:, None, None] + np.transpose(np.triu_indices(6, 1))).reshape(-1, 2)
    return batch_of_pairs(*np.random.default_rng(0).permutation(edges).T)


def test_low_effort_still_gathers_what_its_own_commits_scatter():
    feed(engine := engine_for(PLUS, 32, effort="low"), [shuffled_cliques(2_000)], 1_000, live=True)
    assert engine.graph.rf < 1.005


def test_a_proposal_that_another_has_spoiled_is_taken_back():
    engine = holding({("a", "b", ""): 0, ("a", "c", ""): 1, ("b", "d", ""): 0})
    graph, before = engine.graph, parts_of(engine)
    [edge] = [each for each in range(3) if graph.rows[each]["dst"] == slot_of(engine, "c")]
    for old, cap, gains in (0, 9, False), (1, 2, False), (1, 3, True):  # it has moved; no room; both are fine
        moves = np.array([edge], np.int32), np.array([[old, 0]], np.int16)
        gain = one_proposal(graph.view(), replica_costs(CONCAVITY), cap, *moves, engine.loads)
        publish_all(engine)
        assert (gain > 0, parts_of(engine) != before) == (gains, gains)
        check_state(engine, parts_of(engine))
