import shutil

import pytest
from confluent_kafka import KafkaError, KafkaException

from cutwater.errors import CutwaterError
from cutwater.kafka import transactions
from cutwater.kafka.metadata import TopicMetadata
from cutwater.producers.live import bridge as bridge_module
from cutwater.producers.live.keyed_bridge import KeyedBridge, KeyIndex, edge_text
from tests.streams import plain


@pytest.fixture
def opened(graph):
    return lambda folder="", **manner: KeyedBridge.open(
        graph.cluster, graph.topics, "x", graph.state_dir / folder, **manner
    )


def test_what_a_failure_left_uncommitted_is_forgotten_with_its_place(opened, edges):
    with pytest.raises(ZeroDivisionError), opened() as bridge:
        bridge.put(b"1", edge_text("a", "b"))
        bridge.advance(1)
        bridge.commit()
        bridge.drop(b"1")
        bridge.put(b"2", edge_text("c", "d"))
        raise ZeroDivisionError
    with opened() as bridge:
        assert (bridge.position, edges()) == (1, {("a", "b")})
        assert (bridge.drop(b"2"), bridge.drop(b"1")) == (False, True)
    assert not edges()


def test_a_run_that_stops_for_a_reason_commits_no_more_than_it_had(opened, edges):
    with pytest.raises(CutwaterError, match="bad record"), opened() as bridge:
        bridge.put(b"1", edge_text("a", "b"))
        bridge.advance(1)
        bridge.commit()
        bridge.put(b"2", edge_text("c", "d"))
        bridge.position = 2
        raise CutwaterError("A bad record.")
    assert edges() == {("a", "b")}
    with opened() as bridge:
        assert (bridge.position, bridge.drop(b"2")) == (1, False)


def test_a_second_run_fences_the_first_which_later_catches_up(opened, edges):
    with pytest.raises(CutwaterError, match="took over"), opened("first") as first:
        first.put(b"1", edge_text("a", "b"))
        first.commit()
        with opened("second") as second:
            second.put(b"1", edge_text("a", "c"))
        first.put(b"2", edge_text("x", "y"))
    assert edges() == {("a", "c")}
    with opened("first") as again:
        again.drop(b"1")
    assert not edges()


def test_a_folder_that_missed_a_tombstone_is_made_again(graph, opened):
    with opened() as bridge:
        bridge.put(b"1", edge_text("a", "b"))
    [origin] = TopicMetadata(graph.cluster).ids([graph.topics.source("x")]).values()
    stale = KeyIndex(graph.state_dir / graph.name / "x", origin)
    stale.update({b"long gone": edge_text("a", "b")})
    stale.save(stale.offset)
    stale.close()
    with opened() as bridge:
        assert (bridge.drop(b"long gone"), bridge.drop(b"1")) == (False, True)


def test_dropping_everything_spans_transactions_and_undirected_ends_share_a_count(
    graph, opened, edges, monkeypatch
):
    monkeypatch.setattr(bridge_module, "_MOST_RECORDS", 10)
    with opened(undirected=True) as bridge:
        for row in range(20):
            bridge.put(b"%d" % row, edge_text("b", f"c{row}"))
            bridge.advance(row)
        bridge.put(b"back", edge_text("c0", "b"))
        bridge.drop(b"0")
        bridge.commit()
        assert len(edges()) == 20
        bridge.put(b"unsaved", edge_text("y", "z"))
        bridge.drop_all()
    assert not edges()
    shutil.rmtree(graph.state_dir)
    plain.send(graph.bootstrap, graph.topics.source("x"), [b'{"version": 2}'], [b"place"])
    with pytest.raises(CutwaterError, match="has format 2"), opened():
        pass


def test_a_graph_stored_as_undirected_keeps_an_edge_while_either_direction_exists(graph, opened):
    with opened() as bridge:
        bridge.put(b"1", edge_text("b", "a"))
    graph.run(k=1, algorithm="hash", undirected=True)
    with opened() as bridge:
        bridge.put(b"2", edge_text("a", "b"))
        bridge.drop(b"2")
        bridge.put(b"3", edge_text("c", "d"))
        bridge.put(b"4", edge_text("d", "c"))
        bridge.drop(b"3")
    assert graph.run().edges == 2
    with opened() as bridge:
        bridge.drop(b"1")
        bridge.drop(b"4")
    assert graph.run().edges == 0


@pytest.mark.parametrize("has_landed", [False, True])
def test_a_commit_whose_outcome_is_unknown_is_made_exactly_once(graph, opened, monkeypatch, has_landed):
    end = transactions._end_transaction

    def failing(producer, backoff):
        monkeypatch.undo()
        end(producer, backoff) if has_landed else producer.flush()
        raise KafkaException(KafkaError(KafkaError._TRANSPORT))

    with opened() as bridge:
        bridge.put(b"1", edge_text("a", "b"))
        monkeypatch.setattr(transactions, "_end_transaction", failing)
    with opened() as bridge:
        bridge.drop(b"1")
    assert [event["op"] for event in plain.read_json(graph.bootstrap, graph.topics.events)] == [
        "insert",
        "delete",
    ]
