"""The one-pass algorithms beside their papers' definitions, recomputed over all k parts."""

from collections import Counter, defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.schemas.events import DELETE, INSERT, Event
from tests.partitioners.oracle import commit, engine_for, parts_of, social_events

SHUFFLED = list(dict.fromkeys(event[1:3] for event in social_events(2500, 200, delete_share=0) if event.dst))

ends = st.integers(0, 25).map(str)
streams = st.lists(st.tuples(ends, ends), unique=True, min_size=1, max_size=120)
ks = st.sampled_from([1, 2, 5, 32, 70])


def placed(engine, edges):
    commit(engine, [Event(INSERT, *edge) for edge in edges])
    return {edge[:2]: part for edge, part in parts_of(engine).items()}


def replicas_of(parts):
    replicas = defaultdict(set)
    for edge, part in parts.items():
        for end in edge:
            replicas[end].add(part)
    return replicas


def choices(engine, edges, kept=None):
    """Each new edge's part, with the parts that had room, the loads, replicas and degrees just before it."""
    kept, parts = dict(kept or {}), placed(engine, edges)
    cap, k = engine.settings.cap(len(parts)), engine.settings.k
    loads, replicas = Counter(kept.values()), replicas_of(kept)
    degrees = Counter(end for edge in kept for end in set(edge))
    for edge in edges:
        degrees.update(set(edge))
        room = [part for part in range(k) if loads[part] < cap]
        yield edge, parts[edge], room, [loads[part] for part in range(k)], replicas, degrees
        loads[parts[edge]] += 1
        for end in edge:
            replicas[end].add(parts[edge])


def check_hdrf(engine, edges, weight, kept=None):
    for (u, v), chosen, room, loads, replicas, degrees in choices(engine, edges, kept):
        scores = {
            part: sum(2 - degrees[end] / (degrees[u] + degrees[v]) for end in (u, v) if part in replicas[end])
            + weight * (max(loads) - loads[part]) / (1 + max(loads) - min(loads))
            for part in room
        }
        assert scores[chosen] == pytest.approx(max(scores.values()))


@given(
    edges=streams, k=ks, weight=st.sampled_from([0.0, 1.1, 4.0]), epsilon=st.sampled_from([0.0, 0.03, 9.0])
)
def test_hdrf_takes_a_part_with_the_best_score_of_all_that_have_room(edges, k, weight, epsilon):
    check_hdrf(engine_for("hdrf", k, epsilon=epsilon, balance_weight=weight), edges, weight)


def test_hdrf_scores_by_what_deletes_have_left():
    engine = engine_for("hdrf", 7)
    placed(engine, SHUFFLED[:900])
    commit(engine, [Event(DELETE, *edge) for edge in SHUFFLED[:900:2]])
    check_hdrf(engine, SHUFFLED[900:], 1.1, kept=placed(engine, []))


@given(edges=streams, k=ks, epsilon=st.sampled_from([0.0, 0.03, 9.0]))
def test_greedy_takes_the_lightest_part_with_both_ends_or_else_with_one(edges, k, epsilon):
    for (u, v), chosen, room, loads, replicas, _ in choices(engine_for("greedy", k, epsilon=epsilon), edges):
        candidates = replicas[u] & replicas[v] & {*room} or (replicas[u] | replicas[v]) & {*room} or room
        assert chosen in candidates
        assert loads[chosen] == min(loads[part] for part in candidates)


def test_dbh_puts_an_edge_on_the_one_part_of_its_end_of_lower_degree():
    homes = defaultdict(set)
    for (u, v), chosen, *_, degrees in choices(engine_for("dbh", 8), SHUFFLED):
        homes[min(u, v, key=degrees.get)].add(chosen)
    assert {len(parts) for parts in homes.values()} == {1}
    assert set.union(*homes.values()) == set(range(8))


def test_hash_gives_an_edge_its_part_whatever_came_before_and_spreads_edges_evenly():
    parts = placed(engine_for("hash", 4), SHUFFLED)
    assert placed(engine_for("hash", 4), SHUFFLED[::-1]) == parts
    assert max(Counter(parts.values()).values()) < 1.15 * len(parts) / 4


@pytest.mark.parametrize(("rows", "columns"), [(1, 2), (3, 3), (4, 8)])
def test_grid_keeps_a_vertex_to_one_row_and_one_column(rows, columns):
    for parts in replicas_of(placed(engine_for("grid", rows * columns), SHUFFLED)).values():
        assert any(
            all(part // columns == cell // columns or part % columns == cell % columns for part in parts)
            for cell in range(rows * columns)
        )


@pytest.mark.parametrize("q", [2, 3, 4, 5])
def test_pds_keeps_a_vertex_to_q_plus_one_parts(q):
    replicas = replicas_of(placed(engine_for("pds", q * q + q + 1), SHUFFLED))
    assert max(map(len, replicas.values())) == q + 1
    assert len(set.union(*replicas.values())) == q * q + q + 1
