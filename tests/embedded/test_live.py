import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater import Change, LivePartitioner, partition
from cutwater.errors import BadArgument
from tests.embedded.test_partition import EDGES, replicas_of, rf_of
from tests.streams import plain
from tests.streams.graphs import as_733, mixed_stream

IDS, LABELS = st.sampled_from(["0", "1", "2", "10", "a", "é"]), st.sampled_from([None, None, "x"])
EVENTS = st.tuples(
    st.sampled_from(["insert", "insert", "insert_many", "delete", "delete_vertex"]), IDS, IDS, LABELS
)


def apply(changes, parts):
    for src, dst, label, old, new in changes:
        assert parts.pop((src, dst, label), None) == old != new
        if new is not None:
            parts[src, dst, label] = new


@given(
    st.lists(st.lists(EVENTS, max_size=12), max_size=6),
    st.sampled_from(["cg-dgp-plus", "edge-cut", "hdrf"]),
    st.booleans(),
)
def test_the_changes_and_the_lookups_follow_a_plain_model(commits, algorithm, undirected):
    live, model, parts = LivePartitioner(3, algorithm, undirected=undirected), set(), {}
    for events in commits:
        for op, src, dst, label in events:
            key = (*(sorted([src, dst]) if undirected else (src, dst)), label)
            if op == "delete_vertex":
                live.delete_vertex(src)
                model = {each for each in model if src not in each[:2]}
            else:
                getattr(live, op)(*([[(src, dst, label)]] if op == "insert_many" else (src, dst, label)))
                (model.discard if op == "delete" else model.add)(key)
        assert all(live.edge(*key) == part for key, part in parts.items())
        for changes in itertools.chain([live.commit()], live.improve()):
            apply(changes, parts)
        assert parts.keys() == model and all(live.edge(*key) == part for key, part in parts.items())
        ends = [key[:2] for key in parts]
        replicas = replicas_of(ends, parts.values())
        for id in "0", "10", "a":
            assert (live.vertex(id) and set(live.vertex(id).parts)) == replicas.get(id)
        assert live.rf == live.measures()["rf"] == pytest.approx(rf_of(ends, parts.values()))


def test_a_backlog_is_placed_as_partition_places_it_and_its_changes_come_as_arrow_too():
    live, edges = LivePartitioner(4, "edge-cut"), np.unique(EDGES, axis=0)
    live.insert_many(edges)
    changes, whole = live.commit(backlog=True), partition(edges, 4, "edge-cut")
    assert [Change(**row) for row in changes.to_arrow().to_pylist()] == list(changes)
    assert [each.new for each in changes] == whole.edge_parts.tolist()
    assert [live.vertex(id).part for id in whole.vertex_ids] == whole.vertex_parts.tolist()
    assert repr(changes) == f"<Changes: {len(changes)} added, 0 removed, 0 moved>"


def test_a_bad_event_changes_nothing():
    live = LivePartitioner(2)
    for bad in (1.5, 2), (None, 2), ("", 2), (True, 2), (1, "x" * 100_000), (1, 2, 3), ("\ud800", 1):
        with pytest.raises(BadArgument):
            live.insert(*bad)
    with pytest.raises(BadArgument, match="row 1"):
        live.insert_many([(1, 2), (3, None)])
    assert list(live.commit()) == [] and live.edge(1, 2) is live.vertex(1) is None


def published(graph, k):
    """Each commit's end in the input, and its changes, as a plain consumer sees them."""
    records = list(plain.read(graph.bootstrap, graph.topics.parts(k)).values())
    for commit in plain.read_json(graph.bootstrap, graph.topics.commits):
        changes = {}
        for part, (waiting, state) in enumerate(zip(records, commit["parts"], strict=True)):
            while waiting and waiting[0].offset() < state["offset"]:
                record = waiting.popleft()
                key = plain.edge_of(record.key(), part, record.key())[:3]
                changes.setdefault(key, [None, None])[record.value() is not None] = part
        yield commit["input_offsets"][0], {Change(*key, *parts) for key, parts in changes.items()}


def check_against_the_agent(graph, values, batch_size, **settings):
    graph.send(values)
    graph.run(k=4, live=True, batch_size=batch_size, **settings)
    live, done, moves = LivePartitioner(4, **settings), 0, 0
    idle_work = iter(())
    for end, changes in published(graph, 4):
        for event in map(json.loads, values[done:end]):
            getattr(live, event.pop("op"))(**event)
        if end > done:
            assert set(live.commit()) == changes, end
            idle_work = filter(len, live.improve())
        elif changes:
            assert set(next(idle_work)) == changes
        done, moves = end, moves + sum(None not in each[3:] for each in changes)
    assert done == len(values) and moves == live.measures()["moves"] > 0


def test_it_gives_the_agent_s_changes(graph):
    events = map(json.loads, mixed_stream(3_000, bad=0))
    values = [json.dumps({name: each for name, each in event.items() if name != "props"}) for event in events]
    check_against_the_agent(graph, values, 200, algorithm="cg-dgp-plus")


@pytest.mark.long
@pytest.mark.parametrize("algorithm", ["cg-dgp-plus", "edge-cut"])
def test_it_does_so_on_as_733(graph, shared, algorithm):
    check_against_the_agent(graph, as_733(shared), 5_000, algorithm=algorithm, undirected=True)
