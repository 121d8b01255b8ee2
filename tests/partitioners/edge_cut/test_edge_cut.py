import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from cutwater.embedded.run import feed, polish
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.tasks import repartition_for
from cutwater.schemas.changes import NOWHERE
from cutwater.schemas.events import DELETE, INSERT, Event, batch_of, batch_of_pairs
from tests.partitioners.cg_dgp.test_plus import SHAPES
from tests.partitioners.oracle import (
    check_state,
    commit,
    commits,
    engine_for,
    parts_of,
    publish_all,
    social_events,
)

EDGE_CUT = "edge-cut"
BALANCES = "vertices", "edges", "both"
every_balance = pytest.mark.parametrize("balance", BALANCES)


def vertex_parts(engine):
    parts = engine.vertex_parts().tolist()
    return {engine.graph.name_at(slot): part for slot, part in enumerate(parts) if part != NOWHERE}


def check(engine, degrees_hold=True):
    """Recount the cut and both loads from the edges and the vertices' parts. Returns the cut."""
    edges, own, settings = parts_of(engine), vertex_parts(engine), engine.partitioner.settings
    assert own.keys() == {end for edge in edges for end in edge[:2]}
    assert all(part == own[src] for (src, _, _), part in edges.items())
    sizes = Counter(own.values())
    degrees = Counter(own[end] for src, dst, _ in edges if src != dst for end in (src, dst))
    cut, k = engine.partitioner.cut, len(engine.loads)
    assert cut.edges == sum(own[src] != own[dst] for src, dst, _ in edges)
    for loads, imbalance in (sizes, cut.vertex_imbalance), (degrees, cut.degree_imbalance):
        assert imbalance == pytest.approx(max(loads.values(), default=0) * k / max(loads.total(), 1))

    def holds(loads, epsilon):
        cap = math.ceil((1 + Fraction(str(epsilon))) * loads.total() / settings.k)
        return all(part < settings.k and load <= cap for part, load in loads.items())

    balance = settings.options["balance"]
    assert balance == "edges" or holds(sizes, settings.epsilon)
    if degrees_hold and balance != "vertices":
        assert holds(degrees, max(settings.epsilon, 0.1 * (balance == "both")))
    return cut.edges


def batches(events, size):
    return [events[start : start + size] for start in range(0, len(events), size)]


def drifted(k=4, **options):
    """An engine whose vertices are scattered, as they came before their communities did."""
    engine = engine_for(EDGE_CUT, k, migration_budget=0, **options)
    commit(engine, [Event(INSERT, f"v{i}", f"v{i}") for i in np.random.default_rng(0).permutation(600)])
    commit(engine, social_events(5000, 600, delete_share=0))
    return engine


def rest(engine):
    for _ in range(200):
        more = engine.improve()
        publish_all(engine)
        check(engine)
        if not more:
            return
    raise AssertionError("idle work does not end")


@given(
    stream=commits,
    k=st.sampled_from([1, 2, 3, 70]),
    balance=st.sampled_from(BALANCES),
    epsilon=st.sampled_from([0.0, 0.03]),
    backlog=st.booleans(),
)
def test_every_commit_matches_a_recount_and_keeps_the_cap_on_vertices(stream, k, balance, epsilon, backlog):
    engine = engine_for(EDGE_CUT, k, epsilon=epsilon, balance=balance)
    for number, events in enumerate(stream):
        commit(engine, events, backlog and not number)
        check(engine, degrees_hold=False)
        engine.improve()
        publish_all(engine)
        check(engine, degrees_hold=False)


@every_balance
@pytest.mark.parametrize("size", [60, 1500])
def test_the_caps_hold_at_every_commit_while_plans_are_published(balance, size):
    engine, events = engine_for(EDGE_CUT, 4, balance=balance), social_events(12_000, 900)
    commit(engine, events[:1000])
    migrating = 0
    for batch in batches(events[1000:], size):
        commit(engine, batch)
        check(engine)
        migrating += engine.partitioner.is_migrating
    assert migrating or size > 1000
    check_state(engine, parts_of(engine))


@pytest.mark.parametrize("budget", [0.02, 0.2])
def test_moves_keep_to_the_budget_where_no_cap_forces_one(budget):
    engine = engine_for(EDGE_CUT, 4, epsilon=0.1, balance="vertices", migration_budget=budget)
    inserts = [event for event in social_events(9000, 900, delete_share=0) if event.op == INSERT]
    for batch in batches(inserts, 100):
        commit(engine, batch)
        assert engine.totals.moves <= budget * engine.totals.events
    assert engine.totals.moves > 0


@pytest.mark.parametrize("live", [True, False])
def test_planted_communities_are_found(live):
    engine, events = engine_for(EDGE_CUT, 8), social_events(12_000, 960)
    feed(engine, [batch_of(events)], 200, live)
    edges = parts_of(engine)
    between = sum(int(src[1:]) // 20 != int(dst[1:]) // 20 for src, dst, _ in edges)
    assert check(engine) < between


@pytest.mark.parametrize("saved", [0.0, 300.0, 1e9])
def test_idle_work_spends_what_is_saved_and_then_stops(saved):
    engine = drifted()
    engine.totals, before = type(engine.totals)(budget=saved), check(engine)
    rest(engine)
    assert engine.totals.moves <= saved
    assert check(engine) == before if not saved else check(engine) < before
    assert not engine.improve()


def test_polish_gains_whatever_the_budget_and_a_second_one_loses_nothing():
    engine = drifted()
    cuts = [check(engine)]
    for _ in range(2):
        polish(engine)
        cuts.append(check(engine))
    assert cuts[2] <= cuts[1] < cuts[0] / 3


@every_balance
@pytest.mark.parametrize(("kind", "k", "moves"), [("resize", 7, 0), ("resize", 3, 0), ("rebalance", 4, 1500)])
def test_a_task_ends_within_the_caps_while_events_flow(balance, kind, k, moves):
    engine = drifted(balance=balance)
    settings, before, moved = replace(engine.settings, k=k), check(engine), engine.totals.moves
    engine.reconfigure(replace(settings, k=max(k, 4)))
    engine.override_partitioner(task := repartition_for(kind, engine.graph, settings, moves))
    events, shares = iter(batches(social_events(2000, 700, seed=1), 10)), []
    while not task.proceed(settings.cap(engine.graph.edge_count), 200):
        publish_all(engine)
        commit(engine, next(events))
        shares.append(task.share)
        if kind == "rebalance":
            check(engine)
    publish_all(engine)
    own = vertex_parts(engine)
    engine.reconfigure(settings)
    assert shares == sorted(shares) and vertex_parts(engine) == own
    cut = check(engine)
    assert kind == "resize" or (cut < 0.8 * before and engine.totals.moves - moved <= moves)


def test_a_checkpoint_keeps_every_vertex_on_its_part():
    engine = engine_for(EDGE_CUT, 5)
    feed(engine, [batch_of(social_events(3000, 900))], 300, live=True)
    recovered = Engine.from_snapshot(engine.settings, engine.snapshot())
    assert vertex_parts(recovered) == vertex_parts(engine)
    assert recovered.partitioner.cut == engine.partitioner.cut
    assert not recovered.improve() and not recovered.pending


def test_the_edges_of_a_vertex_that_a_crash_left_half_moved_come_together():
    engine = engine_for(EDGE_CUT, 2, epsilon=1.0)
    for part in range(2):
        engine.restore(batch_of([Event(INSERT, "hub", f"{part}-{leaf}") for leaf in range(5)]), part)
        engine.finish_restore()
    commit(engine, [])
    check(engine)


@every_balance
@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_odd_shapes_keep_the_cap_on_vertices_while_they_grow_and_while_they_shrink(shape, live, balance):
    engine, (src, dst) = engine_for(EDGE_CUT, 32, epsilon=0, balance=balance), SHAPES[shape]
    feed(engine, [batch_of_pairs(src, dst)], 500, live)
    for start in range(0, len(src), 1000):
        check(engine, degrees_hold=False)
        commit(engine, batch_of_pairs(src[start : start + 1000], dst[start : start + 1000], DELETE))
    check_state(engine, {})


def test_the_same_seed_and_batches_give_the_same_parts():
    events, engines = social_events(6000, 600), [engine_for(EDGE_CUT, 8) for _ in range(2)]
    for engine in engines:
        feed(engine, [batch_of(events)], 250, live=True)
    assert vertex_parts(engines[0]) == vertex_parts(engines[1])
    assert engines[0].totals == engines[1].totals


@pytest.mark.parametrize("seed", range(3))
def test_the_cap_on_degrees_holds_where_each_part_is_full_of_vertices_or_of_degrees(seed):
    """A dense graph beside a sparse one. What is left over a cap there weighs less than one vertex."""
    draw = np.random.default_rng(seed)
    dense, sparse = draw.integers(600, size=(15_000, 2)), draw.integers(600, 6_000, size=(6_000, 2))
    engine = engine_for(EDGE_CUT, k=8)
    for pairs in np.array_split(draw.permutation(np.vstack([dense, sparse])), 10):
        feed(engine, [batch_of_pairs(*pairs.T)], live=True)
        check(engine)
