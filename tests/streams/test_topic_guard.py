"""What the agent refuses, because going on would lose data."""

import time

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from cutwater.consumers.verify.parts import verify
from cutwater.errors import CutwaterError
from cutwater.kafka.provisioning import COMPACTED, create_topics
from cutwater.kafka.reader import Reader
from cutwater.streams import topic_guard
from tests.streams import plain
from tests.streams.graphs import PATIENCE


def inserts(first, count=20):
    return [plain.insert(vertex, "hub") for vertex in range(first, first + count)]


def delete(graph, topic):
    admin = graph.cluster.admin()
    admin.delete_topics([topic])[topic].result()
    while topic in admin.list_topics(timeout=30).topics:
        time.sleep(0.02)


def remake(graph, topic):
    delete(graph, topic)
    create_topics(graph.cluster, {topic: {} if topic == graph.topics.events else COMPACTED})


def expire(graph, topic):
    entries = [
        ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)
        for key, value in {"cleanup.policy": "compact,delete", "retention.bytes": "1000000"}.items()
    ]
    admin = graph.cluster.admin()
    resource = ConfigResource("topic", topic, incremental_configs=entries)
    admin.incremental_alter_configs([resource])[resource].result()
    while "delete" not in admin.describe_configs([resource])[resource].result()["cleanup.policy"].value:
        time.sleep(0.02)


@pytest.mark.parametrize(
    ("harm", "topic", "words"),
    [
        (delete, "events", "events is gone.*--skip-gap"),
        (remake, "events", "events was deleted and recreated.*--skip-gap"),
        (delete, "part-1", "part-1 is gone.*cutwater reset"),
        (remake, "part-1", "part-1 was deleted and recreated.*cutwater reset"),
        (delete, "commits", "commits has no commit.*cutwater reset"),
        (expire, "part-0", "part-0 has a cleanup policy that deletes.*to compact"),
        (expire, "commits", "commits has a cleanup policy that deletes.*to compact"),
    ],
)
def test_harm_done_while_the_agent_was_stopped_is_refused(graph, harm, topic, words):
    graph.send(inserts(0))
    graph.run(k=2, algorithm="hash")
    harm(graph, f"{graph.name}.{topic}")
    if harm is remake:
        graph.send(inserts(100, 50))  # the stored offset is there again
    with pytest.raises(CutwaterError, match=words):
        graph.run()


@pytest.mark.parametrize(("harm", "topic"), [(delete, "part-1"), (delete, "control"), (expire, "part-0")])
def test_harm_done_under_an_idle_agent_stops_it(graph, monkeypatch, harm, topic):
    monkeypatch.setattr(topic_guard, "CHECK_SECONDS", 0.2)
    with pytest.raises(CutwaterError, match=topic), graph.running(k=2, algorithm="hash") as outcome:
        graph.await_events(0)
        harm(graph, f"{graph.name}.{topic}")
        outcome.exception(PATIENCE)


@pytest.mark.parametrize("topic", ["events", "part-1"])
def test_nothing_is_committed_from_or_to_a_topic_that_was_recreated(graph, monkeypatch, topic):
    monkeypatch.setattr(topic_guard, "CHECK_SECONDS", float("inf"))
    graph.send(inserts(0))
    with pytest.raises(CutwaterError, match=topic), graph.running(k=2, algorithm="hash") as outcome:
        last = graph.await_events(20)
        remake(graph, f"{graph.name}.{topic}")
        graph.send(inserts(100, 50))
        outcome.exception(PATIENCE)
    assert plain.read_json(graph.bootstrap, graph.topics.commits)[-1] == last


def test_topics_that_an_administrator_made_are_used_if_they_keep_every_edge(graph):
    create_topics(graph.cluster, {graph.topics.part(0): {"retention.ms": "-1"}, graph.topics.part(2): {}})
    graph.send(inserts(0))
    with pytest.raises(CutwaterError, match="part-2 has a cleanup policy"):
        graph.run(k=3, algorithm="hash")
    graph.run(k=2, algorithm="hash")
    graph.check()


def test_a_marker_that_expires_after_the_last_event_is_no_loss(graph):
    producer = Producer({"bootstrap.servers": graph.bootstrap, "transactional.id": f"{graph.name}-input"})
    producer.init_transactions(30)
    graph.send(inserts(0))
    graph.run(k=2, algorithm="hash")
    producer.begin_transaction()
    producer.produce(graph.topics.events, plain.insert(1, 2))
    producer.flush()
    producer.abort_transaction(30)
    producer.begin_transaction()  # the broker lets it write only once the marker is there
    producer.produce(graph.topics.rejected, b"")
    producer.flush()
    producer.abort_transaction(30)
    graph.run()
    graph.delete_input_before(22)
    graph.send(inserts(100))
    assert graph.run().edges == 40


def test_verify_does_not_take_a_new_input_for_the_old(graph):
    graph.send(inserts(0))
    graph.run(k=2, algorithm="hash")
    remake(graph, graph.topics.events)
    graph.send(inserts(100))
    with Reader.open(graph.cluster, graph.topics) as reader:
        verdict = verify(reader)
    assert verdict.passed
    assert "no longer has its history" in verdict.notes[0]
