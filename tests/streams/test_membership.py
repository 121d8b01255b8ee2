from contextlib import closing

import pytest
from confluent_kafka import Consumer, TopicPartition

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import Cluster
from cutwater.local_kafka import LocalKafka
from tests.streams import plain
from tests.streams.graphs import Graph
from tests.streams.web.agents import until


@pytest.mark.parametrize("shards", [1, 2])
def test_the_newer_group_protocol_works_and_shows_its_offsets(graph, shards):
    graph.cluster = Cluster(graph.bootstrap, {"group.protocol": "consumer"})
    graph.send([plain.insert(1, 2)] * 3)
    assert graph.run(k=2, algorithm="hdrf", shards=shards) and graph.verdict().commit_set.edges == 1
    with closing(plain.consumer_of(graph.bootstrap, [], **{"group.id": graph.name})) as monitor:
        assert monitor.committed([TopicPartition(graph.topics.events, 0)], 30)[0].offset == 3


def test_a_session_timeout_that_the_brokers_refuse_is_named(graph):
    graph.cluster = Cluster(graph.bootstrap, {"session.timeout.ms": "2000"})
    with pytest.raises(CutwaterError, match=r"Invalid session timeout.*group\.min\.session\.timeout\.ms"):
        graph.run(algorithm="hash")


def test_another_program_in_the_group_is_named(graph):
    with closing(Consumer({"bootstrap.servers": graph.bootstrap, "group.id": graph.name})) as other:
        other.subscribe([graph.topics.events])
        until(lambda: other.poll(0.1) or other.assignment())
        with pytest.raises(CutwaterError, match=r"consumer group .* is another program's"):
            graph.run(algorithm="hash")


@pytest.mark.long
def test_brokers_that_refuse_our_short_session_get_a_longer_one_and_a_full_group_is_reported(
    name, tmp_path, caplog
):
    with LocalKafka(properties={"group.min.session.timeout.ms": "10000", "group.max.size": "1"}) as broker:
        graph = Graph(broker.address, name, tmp_path / "first")
        graph.send([plain.insert(1, 2)])
        with graph.running(algorithm="hash"):
            graph.await_events(1)
            assert "refuse a session of 6 seconds" in caplog.text
            with Graph(broker.address, name, tmp_path / "second").running():
                until(lambda: "maximum size" in caplog.text)
