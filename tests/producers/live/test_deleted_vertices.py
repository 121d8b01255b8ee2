"""A source forgets the rows of a deleted vertex, whoever deleted it, and no row of a live edge."""

import json
import time

import pytest

from cutwater.producers import Producer
from cutwater.producers.live.keyed_bridge import KeyedBridge, edge_text
from tests.streams import plain
from tests.streams.graphs import PATIENCE
from tests.traces import Account

GONE, KEPT = Account(1), Account(2)


@pytest.fixture
def opened(graph):
    return lambda **manner: KeyedBridge.open(graph.cluster, graph.topics, "x", graph.state_dir, **manner)


def follow(bridge, followers, followed):
    for follower in followers:
        bridge.put(f"{follower}/{followed}".encode(), edge_text(str(follower), str(followed)))


def remembered(bridge):
    return {
        tuple(json.loads(edge).values()) for edge in filter(None, map(bridge.store.get, bridge.store.scan()))
    }


def test_follows_of_a_deleted_account_leave_the_folder_and_the_topic(graph, opened):
    with opened() as bridge:
        for followed in *GONE.ids, *KEPT.ids:
            follow(bridge, range(3), followed)
    graph.send([plain.pack([plain.delete_vertex(GONE.number).replace(b"_", b"\\u005f")])])
    with opened() as bridge:
        bridge.delete_vertex(GONE.text)
    assert (GONE.found_in(graph.state_dir), KEPT.kinds_in(graph.state_dir)) == ({}, {"text", "number"})
    [records] = plain.read(graph.bootstrap, [graph.topics.source("x")]).values()
    last = {record.key(): record.value() for record in records}
    live = b" ".join(key + value for key, value in last.items() if value)
    assert (GONE.found_among(live), KEPT.found_among(live)) == (set(), {"text", "number"})


@pytest.mark.parametrize("partitions", [1, 4])
def test_the_rows_that_stay_are_those_of_the_graphs_edges(graph, opened, partitions):
    if partitions > 1:
        graph.widen_input(partitions)
    with opened() as bridge:
        follow(bridge, range(20), "ann")
        follow(bridge, range(20), "ben")
        bridge.commit()
        with Producer(graph.name, graph.bootstrap) as other:
            other.delete_vertex("ann")
            other.insert("3", "ann")
        graph.send([plain.delete_vertex("ben")])  # which has no scope
        follow(bridge, range(20, 30), "ann")
    with opened() as bridge:
        expected = {(str(follower), "ann") for follower in (3, *range(20, 30))}
        assert remembered(bridge) == expected
    graph.run(k=1, algorithm="hash")
    assert {edge[:2] for edge in graph.placed_edges(1)} == expected


def test_one_copy_of_a_vertex_delete_takes_only_its_own_kafka_partitions_rows(graph, opened):
    graph.widen_input(2)
    with opened() as bridge:
        follow(bridge, range(20), "ann")
    scope = {"partition": 1, "of": 2, "hash": "crc32"}
    graph.send([json.dumps({"op": "delete_vertex", "id": "ann", "scope": scope}).encode()], partition=1)
    with opened() as bridge:
        bridge.forget_deleted_vertices()
        rows = remembered(bridge)
    graph.run(k=1, algorithm="hash")
    assert rows == {edge[:2] for edge in graph.placed_edges(1)} and 0 < len(rows) < 20


@pytest.mark.parametrize("undirected", [False, True])
def test_only_an_insert_of_the_same_edge_spares_a_row(graph, opened, undirected):
    with opened(undirected=undirected) as bridge:
        follow(bridge, ["ben", "cem"], "ann")
        bridge.commit()
        again = plain.insert("ann", "ben"), plain.insert("cem", "ann", label="likes")
        graph.send([plain.delete_vertex("ann"), *again])
        bridge.forget_deleted_vertices()
        assert remembered(bridge) == ({("ben", "ann")} if undirected else set())


@pytest.mark.parametrize("steps", [1, 2])
def test_a_row_that_is_set_again_during_a_sweep_stays(opened, steps):
    with opened() as bridge:
        follow(bridge, range(3), "ann")
        bridge.delete_vertex("ann")
        bridge._commit()
        sweeper, deadline = bridge._sweeper, time.monotonic() + PATIENCE
        for _ in range(steps):
            sweeper.advance(at_once=True)
            sweeper._step.result(deadline - time.monotonic())
        bridge.drop(b"0/ann")
        follow(bridge, [0], "ann")
        bridge.put(b"1/ann", edge_text("1", "ben"))
        bridge.forget_deleted_vertices()
        assert remembered(bridge) == {("0", "ann"), ("1", "ben")}
