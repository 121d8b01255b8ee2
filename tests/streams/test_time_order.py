"""An input of several Kafka partitions is applied in the order of its timestamps."""

import json
import random
import time
from types import SimpleNamespace

import pytest
from confluent_kafka import Producer

from cutwater.kafka import ordered_consumer
from cutwater.schemas.records import routed_chunks
from cutwater.streams.sharded import router
from tests.streams import plain
from tests.streams.graphs import BLOCK, mixed_stream

_WAYS = [{"live": True, "batch_size": 70}, {}, {"shards": 3, "live": True, "batch_size": 70}, {"shards": 3}]
each_way = pytest.mark.parametrize("way", _WAYS, ids=["live", "backlog", "live shards", "backlog shards"])


def send(graph, records, **settings):
    """Each record is a value and the arguments of `produce`."""
    producer = Producer({"bootstrap.servers": graph.bootstrap, "enable.idempotence": True, **settings})
    producer.list_topics(graph.topics.events, 30)
    for value, how in records:
        producer.produce(graph.topics.events, value, **how)
    assert producer.flush(60) == 0


def keyed(event, count=100):
    return [(event(n, "hub"), {"key": f'["{n}","hub"]'}) for n in range(count)]


@each_way
def test_deletes_find_their_inserts_after_the_input_gains_a_kafka_partition(graph, way, caplog):
    send(graph, keyed(plain.insert, 101))
    graph.widen_input(2)
    send(graph, keyed(plain.delete))
    graph.run(k=2, **way)
    verdict = graph.verdict()
    assert (verdict.commit_set.edges, verdict.examples) == (1, {})
    counts = [
        record.args[1] for record in caplog.records if "more than one Kafka partition" in record.message
    ]
    assert len(verdict.split) > 20 and counts and (str(len(verdict.split)) == counts[-1] or "shards" in way)


def test_deletes_with_javas_partitioner_find_inserts_with_librdkafkas_while_the_agent_runs(graph):
    graph.widen_input(4)
    with graph.running(k=2, algorithm="hdrf"):
        for turn in range(5):
            send(graph, keyed(plain.insert))
            send(graph, keyed(plain.delete), partitioner="murmur2_random")
            assert graph.await_events(200 * (turn + 1))["parts"][0]["edges"] == 0
    checked = graph.cli("verify")
    assert checked.returncode == 0 and "For 0 of them" in checked.stdout


@each_way
def test_events_dealt_at_random_give_the_graph_of_their_timestamps(graph, way, monkeypatch):
    monkeypatch.setattr(ordered_consumer, "_MOST_RECORDS", 400)  # so that Kafka partitions are paused
    monkeypatch.setattr(routed_chunks, "BLOCK", BLOCK)
    monkeypatch.setattr(router, "BLOCK", BLOCK)
    graph.widen_input(4)
    values, draw, model = mixed_stream(6000, vertices=30), random.Random(0), plain.Model(undirected=False)
    # The third Kafka partition is silent at first, and the fourth throughout.
    partitions = [draw.randrange(2 if at < 3000 else 3) for at in range(len(values))]
    first = int(time.time() * 1000) - len(values)
    send(
        graph,
        [
            (v, {"partition": p, "timestamp": first + at})
            for at, (v, p) in enumerate(zip(values, partitions, strict=True))
        ],
    )
    for value in values:
        model.apply(SimpleNamespace(value=lambda value=value: value, offset=int))
    graph.run(k=2, **way)
    found = graph.last_values(2, way.get("shards", 1))
    assert {key: json.loads(value).get("props") for key, (_, value) in found.items()} == model.edges
    assert graph.verdict().examples == {}


def test_verify_fails_an_edge_that_timestamps_cannot_order_and_one_that_came_too_late(graph):
    graph.widen_input(2)
    now = int(time.time() * 1000)
    send(graph, [(plain.delete(1, 2), {"partition": 0, "timestamp": now})])
    send(graph, [(plain.insert(1, 2), {"partition": 1, "timestamp": now})])
    send(graph, [(plain.delete(3, 4), {"partition": 0, "timestamp": now + 9})])
    graph.run(k=1, algorithm="hash")
    checked = graph.cli("verify")
    assert checked.returncode == 1 and '{"src":"1","dst":"2"} (order unknown)' in checked.stdout
    assert "does not tell how 1 edges end" in checked.stderr
    send(graph, [(plain.insert(1, 2), {"partition": 1, "timestamp": now + 1})])  # as the message advises
    graph.run()
    assert graph.verdict().passed
    send(graph, [(plain.insert(3, 4), {"partition": 1, "timestamp": now + 5})])
    graph.run()
    checked = graph.cli("verify")
    assert checked.returncode == 1 and "2 edges have events on more than one" in checked.stdout
