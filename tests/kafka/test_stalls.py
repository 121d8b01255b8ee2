import time

import pytest
from confluent_kafka import TopicPartition

from cutwater.consumers import follow
from cutwater.kafka import reader
from cutwater.kafka.cluster import Consumer
from tests.streams import plain

CHECK_SECONDS = 0.3


@pytest.fixture
def stall(monkeypatch):
    """Stops every present consumer's fetches of a topic, with no word to its owner."""
    consumers, assign, close = [], Consumer.incremental_assign, Consumer.close

    def noting(consumer, partitions):
        consumers.extend((consumer, each.topic) for each in partitions)
        assign(consumer, partitions)

    def forgetting(consumer):
        consumers[:] = [each for each in consumers if each[0] is not consumer]
        close(consumer)

    def stop_fetching(topic):
        for consumer, _ in (each for each in consumers if each[1] == topic):
            consumer.pause([TopicPartition(topic, 0)])

    monkeypatch.setattr(reader, "_STALL_SECONDS", CHECK_SECONDS)
    monkeypatch.setattr(Consumer, "incremental_assign", noting)
    monkeypatch.setattr(Consumer, "close", forgetting)
    return stop_fetching


def test_a_follower_whose_client_stops_fetching_goes_on_with_another(graph, stall, caplog):
    graph.send([plain.insert(1, 2)])
    graph.run(k=2, algorithm="hash")
    next(updates := follow(graph.name, graph.bootstrap))
    for edge in ("3", "4"), ("5", "6"):  # it has no client to stall before its first commit
        graph.send([plain.insert(*edge)])
        graph.run()
        assert [each[:2] for each in next(updates).added] == [edge]
        stall(graph.topics.commits)
    assert f"stopped fetching {graph.topics.commits}" in caplog.text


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
