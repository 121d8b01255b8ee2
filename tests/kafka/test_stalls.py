import time

import pytest
from confluent_kafka import TopicPartition

from cutwater.consumers import follow
from cutwater.kafka import stalls
from cutwater.kafka.cluster import Consumer
from tests.streams import plain

CHECK_SECONDS = 0.3


@pytest.fixture
def stall(monkeypatch):
    """Stops every present consumer's fetches of a topic, with no word to its owner."""
    consumers, assign = [], Consumer.incremental_assign

    def noting(consumer, partitions):
        consumers.extend((consumer, each.topic) for each in partitions)
        assign(consumer, partitions)

    def stop_fetching(topic):
        for consumer, _ in (each for each in consumers if each[1] == topic):
            consumer.pause([TopicPartition(topic, 0)])

    monkeypatch.setattr(stalls, "CHECK_SECONDS", CHECK_SECONDS)
    monkeypatch.setattr(Consumer, "incremental_assign", noting)
    return stop_fetching


def test_a_follower_whose_client_stops_fetching_goes_on_with_another(graph, stall):
    graph.send([plain.insert(1, 2)])
    graph.run(k=2, algorithm="hash")
    next(updates := follow(graph.name, graph.bootstrap))
    stall(graph.topics.commits)
    graph.send([plain.insert(3, 4)])
    graph.run()
    assert [edge[:2] for edge in next(updates).added] == [("3", "4")]


def test_so_does_the_agent_which_takes_no_quiet_input_for_that(graph, stall, caplog):
    with graph.running(k=2, algorithm="hash"):
        graph.send([plain.insert(1, 2)])
        graph.await_events(1)
        time.sleep(4 * CHECK_SECONDS)
        assert "stopped fetching" not in caplog.text
        stall(graph.topics.events)
        graph.send([plain.insert(3, 4)])
        graph.await_events(2)
    assert f"stopped fetching {graph.topics.events} at offset 1" in caplog.text
