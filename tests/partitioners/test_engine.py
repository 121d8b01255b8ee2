import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.changes import HAD_PROPS, HAS_PROPS, NEW_PROPS, NOWHERE
from cutwater.schemas.events import DELETE, INSERT, Event, batch_of
from tests.partitioners.oracle import (
    apply_changes,
    apply_events,
    check_state,
    commit,
    commits,
    engine_for,
    parts_of,
    publish_all,
    rows_of,
    social_events,
)

every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)


def follow(engine, batches, backlog=False, graph=None, parts=None):
    """Commit each batch, and hold the changes and the state against the plain model after each."""
    graph, parts, missing = graph or {}, parts or {}, engine.totals.missing_deletes
    for number, events in enumerate(batches):
        before, moves = dict(parts), engine.totals.moves
        missing += apply_events(graph, events, engine.settings.undirected)
        published = commit(engine, events, backlog and number == 0, limit=7)
        for changes in published:
            apply_changes(parts, changes)
        changed = [edge for changes in published for edge, *_ in rows_of(changes)]
        assert len(changed) == len(set(changed))
        assert parts.keys() == graph.keys()
        check_state(engine, parts)
        assert engine.totals.missing_deletes == missing
        assert engine.totals.moves - moves == sum(
            parts.get(edge, part) != part for edge, part in before.items()
        )
        algorithm = ALGORITHMS[engine.settings.algorithm]
        if algorithm.caps_edges:
            assert engine.loads.max() <= engine.settings.cap(len(graph))
        assert algorithm.migrates or engine.totals.moves == 0
    return graph, parts


@every_algorithm
@given(batches=commits, k=st.sampled_from([1, 2, 5, 70]), undirected=st.booleans(), backlog=st.booleans())
def test_every_commit_matches_the_oracle(algorithm, batches, k, undirected, backlog):
    follow(engine_for(algorithm, k, undirected), batches, backlog)


@every_algorithm
def test_state_stays_right_while_every_array_grows_and_is_compacted(algorithm):
    events = social_events(9000, 600)
    batches = [events[start : start + 1000] for start in range(0, len(events), 1000)]
    follow(engine_for(algorithm, 8), batches, backlog=True)


@every_algorithm
@pytest.mark.parametrize("source", ["snapshot", "journal", "topics"])
def test_a_recovered_engine_keeps_every_part_and_goes_on(algorithm, source):
    events, engine = social_events(3000, 200, seed=1), engine_for(algorithm, 5)
    journal = commit(engine, events[:700], backlog=True)
    arrays, later = engine.snapshot(), []
    for start in range(700, 2000, 100):
        later += commit(engine, events[start : start + 100])

    if source == "topics":
        recovered = restored_from_topics(engine.settings, journal + later)
    else:
        recovered = (
            Engine.from_snapshot(engine.settings, arrays) if source == "snapshot" else Engine(engine.settings)
        )
        for changes in later if source == "snapshot" else journal + later:
            recovered.replay(changes)

    graph, parts = {}, parts_of(engine)
    apply_events(graph, events[:2000], False)
    check_state(recovered, parts)
    follow(recovered, [events[2000:2500], events[2500:]], graph=graph, parts=parts)


def restored_from_topics(settings, published):
    topics = [[] for _ in range(settings.k)]
    for changes in published:
        for edge, old, new, _ in rows_of(changes):
            if old not in (NOWHERE, new):
                topics[old].append(Event(DELETE, *edge))
            if new != NOWHERE:
                topics[new].append(Event(INSERT, *edge))
    engine = Engine(settings)
    for part in random.Random(0).sample(range(settings.k), settings.k):
        for start in range(0, len(topics[part]), 50):
            engine.restore(batch_of(topics[part][start : start + 50]), part)
        engine.finish_restore()
    return engine


def test_a_null_takes_an_edge_off_its_own_part_only():
    engine = engine_for("hdrf")
    engine.restore(batch_of([Event(INSERT, "a", "b", props=b"{}")]), 2)
    engine.finish_restore()
    engine.restore(batch_of([Event(INSERT, "a", "b"), Event(DELETE, "a", "b")]), 1)
    engine.finish_restore()
    assert [row for changes in engine.graph.assignment() for row in rows_of(changes)] == [
        (("a", "b", ""), NOWHERE, 2, HAS_PROPS)
    ]


@every_algorithm
def test_a_backlog_begun_again_publishes_only_what_is_left(algorithm):
    events, first = social_events(2000, 200), engine_for(algorithm)
    first.stage(batch_of(events))
    first.assign_parts(backlog=True)
    done, parts = first.drain_changes(300), {}
    apply_changes(parts, done)

    second = Engine(first.settings)
    second.stage(batch_of(events))
    second.assign_parts(backlog=True)
    second.graph.mark_published(done)
    for changes in publish_all(second):
        apply_changes(parts, changes)
    assert parts == parts_of(first)
    assert second.totals.moves == 0


def test_a_commit_publishes_only_its_net_changes():
    engine = engine_for("hdrf")
    commit(engine, [Event(INSERT, "a", "b")])
    ops = [(DELETE, "a", "b"), (INSERT, "a", "b"), (INSERT, "c", "d"), (DELETE, "c", "d"), (INSERT, "a", "b")]
    assert [changes.size for changes in commit(engine, [Event(*op) for op in ops])] == [0]


def test_flags_follow_the_props_of_an_edge():
    engine = engine_for("hdrf")

    def flags(*event):
        return [row[3] for changes in commit(engine, [Event(*event)]) for row in rows_of(changes)]

    assert flags(INSERT, "a", "b", "", b"{}") == [HAS_PROPS | NEW_PROPS]
    assert flags(INSERT, "a", "b", "", b"{ }") == [HAS_PROPS | HAD_PROPS | NEW_PROPS]
    assert flags(INSERT, "a", "b") == [HAD_PROPS | NEW_PROPS]
    assert flags(INSERT, "a", "b") == []
    assert flags(INSERT, "a", "b", "", b"{}") == [HAS_PROPS | NEW_PROPS]
    assert flags(DELETE, "a", "b") == [HAD_PROPS]


def test_events_count_once_all_their_changes_are_published():
    engine = engine_for("hdrf")
    engine.stage(batch_of([Event(INSERT, "a", "b"), Event(INSERT, "b", "c")]))
    engine.assign_parts()
    engine.drain_changes(1)
    assert engine.totals.events == 0
    engine.drain_changes(1)
    assert engine.totals.events == 2
