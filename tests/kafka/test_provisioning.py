"""Kafka compacts the parts once their records are an hour old, and not only after a week."""

import os
import subprocess
import time
from concurrent.futures import Future
from types import SimpleNamespace

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import ConfigResource

from cutwater.errors import CutwaterError
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.provisioning import EXPIRY, create_topics, replication_factor
from cutwater.local_kafka import LocalKafka, node
from cutwater.schemas.topics import Topics
from tests.streams import plain
from tests.streams.graphs import Graph
from tests.streams.web.agents import until

HOUR = "3600000"
HOURLY = {"segment.ms": HOUR, "max.compaction.lag.ms": HOUR}
RELEASE_0_1 = {"cleanup.policy": "compact", "retention.ms": "-1", "min.compaction.lag.ms": HOUR}


def schedule(graph, topic):
    admin = graph.cluster.admin()
    [entries] = admin.describe_configs([ConfigResource("topic", topic)]).values()
    return {key: entries.result()[key].value for key in HOURLY}


def test_a_part_of_release_0_1_gets_the_schedule_unless_an_administrator_chose_one(graph):
    old, chosen, new = graph.topics.parts(3)
    create_topics(graph.cluster, {old: RELEASE_0_1, chosen: RELEASE_0_1 | {"segment.ms": "86400000"}})
    graph.run(k=3, algorithm="hdrf", vertices=True)
    for topic in old, new, graph.topics.commits, graph.topics.vertices:
        until(lambda topic=topic: schedule(graph, topic) == HOURLY)
    assert schedule(graph, chosen)["segment.ms"] == "86400000"


def test_rejects_of_an_earlier_release_get_an_expiry_and_the_input_keeps_its_own(bootstrap, name, tmp_path):
    cluster, topics = Cluster(bootstrap), Topics(name)
    create_topics(cluster, {each: {"cleanup.policy": "delete"} for each in (topics.events, topics.rejected)})
    graph = Graph(bootstrap, name, tmp_path)
    graph.send([b"{"])
    for _ in range(2):
        graph.run(k=1, algorithm="hash")
    until(lambda: schedule(graph, topics.rejected)["segment.ms"] == EXPIRY["segment.ms"])
    assert schedule(graph, topics.events)["segment.ms"] != EXPIRY["segment.ms"]


@pytest.mark.long
def test_a_real_cleaner_removes_what_was_replaced_over_an_hour_ago_and_nothing_newer(name, tmp_path):
    with LocalKafka(properties={"log.cleaner.backoff.ms": "200"}) as broker:
        graph = Graph(broker.address, name, tmp_path)
        graph.run(k=1, algorithm="hash")
        producer, topic = Producer({"bootstrap.servers": broker.address}), graph.topics.part(0)
        for minutes_ago, key in (150, b"old"), (149, b"old"), (80, b"old"), (10, b"new"), (0, b"new"):
            stamp = int(1000 * (time.time() - 60 * minutes_ago))
            producer.produce(topic, b"%d" % minutes_ago, key, timestamp=stamp)
            assert producer.flush(60) == 0
        until(
            lambda: (
                [each.value() for each in plain.read(broker.address, [topic])[topic]] == [b"80", b"10", b"0"]
            )
        )


@pytest.mark.long
def test_a_cluster_that_refuses_the_schedule_is_used_without_it(name, tmp_path, caplog):
    """Kafka refuses a topic whose longest wait is below its shortest, which is here the cluster's own."""
    with LocalKafka(properties={"log.cleaner.min.compaction.lag.ms": "7200000"}) as broker:
        graph = Graph(broker.address, name, tmp_path)
        lasting = {"cleanup.policy": "compact", "min.compaction.lag.ms": "7200000"}
        create_topics(graph.cluster, {graph.topics.part(0): lasting | HOURLY})
        assert f"refuses max.compaction.lag.ms={HOUR} for {graph.topics.part(0)}" in caplog.text
        assert schedule(graph, graph.topics.part(0))["max.compaction.lag.ms"] != HOUR
        graph.send([plain.insert(1, 2)])
        assert graph.run(k=1, algorithm="hash").edges == 1


POLICY = """
import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;

public class Policy implements org.apache.kafka.server.policy.CreateTopicPolicy {
    public void validate(RequestMetadata topic) {
        for (String key : new String[] {"retention.ms", "delete.retention.ms", "segment.ms"})
            if (topic.configs().containsKey(key) && !topic.topic().startsWith("__"))
                throw new PolicyViolationException("Not on this plan.");
        if (topic.topic().startsWith("plain.") && "compact".equals(topic.configs().get("cleanup.policy")))
            throw new PolicyViolationException("No compaction on this plan.");
    }
    public void configure(Map<String, ?> settings) {}
    public void close() {}
}
"""


@pytest.mark.long
@pytest.mark.needs("javac")
def test_a_policy_that_refuses_settings_costs_only_those_unless_it_refuses_compaction(
    tmp_path, caplog, monkeypatch
):
    (tmp_path / "Policy.java").write_text(POLICY)
    jars = node.fetch_jars(node.pinned_jars())
    subprocess.run(["javac", "-cp", os.pathsep.join(map(str, jars)), tmp_path / "Policy.java"], check=True)
    monkeypatch.setattr(node, "fetch_jars", lambda _: [*jars, tmp_path])
    with LocalKafka(properties={"create.topic.policy.class.name": "Policy"}) as broker:
        graph = Graph(broker.address, "managed", tmp_path)
        graph.send([plain.insert(1, 2)])
        assert (
            graph.run(k=3, shards=2, algorithm="hdrf", vertices=True)
            and graph.verdict().commit_set.edges == 1
        )
        assert "retention.ms=-1, segment.ms=3600000 for managed.part-0 and 2 more" in caplog.text
        assert schedule(graph, "managed.part-2")["max.compaction.lag.ms"] == HOUR
        with pytest.raises(CutwaterError, match=r"Cannot create the topic plain\.commits: No compaction"):
            Graph(broker.address, "plain", tmp_path)


@pytest.mark.parametrize(
    ("brokers", "default", "copies"), [(1, 1, -1), (2, 1, 2), (9, 1, 3), (9, 4, -1), (9, None, -1)]
)
def test_topics_get_the_clusters_default_copies_unless_that_is_one_among_several_brokers(
    brokers, default, copies
):
    answer = Future()
    answer.set_result({"default.replication.factor": SimpleNamespace(value=default and str(default))})
    admin = SimpleNamespace(describe_configs=lambda asked, **_: dict.fromkeys(asked, answer))
    assert replication_factor(admin, range(brokers)) == copies
