import random
from collections import defaultdict

import pytest

from cutwater.graph_io import read_events
from cutwater.kafka.cluster import Cluster
from cutwater.producers import Producer
from cutwater.producers import replay as replaying
from cutwater.producers.replay import replay
from cutwater.schemas.records import event_json, event_packs
from tests.streams import plain
from tests.streams.graphs import Graph, mixed_stream


def packed(values, seed=0):
    """Packs of all sizes, among single records."""
    draw, values = random.Random(seed), list(filter(None, values))
    while values:
        size = draw.choice([1, 1, 7, 60, 250])
        yield values[0] if size == 1 else plain.pack(values[:size])
        del values[:size]


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("live", [True, False])
@pytest.mark.long
def test_the_graph_and_the_rejects_are_right_at_every_commit(graph, shards, live):
    values = list(packed(mixed_stream(3_000, bad=0.03)))
    for half in values[: len(values) // 2], values[len(values) // 2 :]:
        graph.send(half)
        with graph.workers(1, until_idle=True, k=3, live=live, batch_size=100, shards=shards):
            pass
    commits, verdict = graph.check(), graph.verdict()
    assert len(commits) > 6 and commits[-1]["input_offsets"] == [len(values)]
    assert verdict.passed and not verdict.notes and verdict.commit_set.rejected > 20


def test_packs_give_the_commits_that_single_records_give(graph, tmp_path):
    other = Graph(graph.bootstrap, f"{graph.name}-packed", tmp_path / "other")
    events = [event_json.decode(mixed_stream(6_500, bad=0))[0]]
    for each, pack in (graph, False), (other, True):
        replay(events, each.topics, each.cluster, pack=pack)
        each.run(k=3, live=True, batch_size=2_000)
    assert [each["totals"] for each in other.check()] == [each["totals"] for each in graph.check()]
    assert other.last_values(3) == graph.last_values(3)
    assert len(plain.read(graph.bootstrap, [other.topics.events])[other.topics.events]) == 7


def by_partition(graph, partitions):
    found = defaultdict(list)
    for partition in range(partitions):
        records = plain.read(graph.bootstrap, [graph.topics.events], partition=partition)[graph.topics.events]
        found[partition] += event_packs.decode([each.value() for each in records]).events.events()
    return found


@pytest.mark.parametrize("partitioner", ["consistent_random", "murmur2_random"])
@pytest.mark.long
def test_a_packed_event_goes_to_the_kafka_partition_of_its_key(graph, tmp_path, partitioner):
    other = Graph(graph.bootstrap, f"{graph.name}-packed", tmp_path / "other")
    events, settings = [event_json.decode(mixed_stream(2_000, bad=0))[0]], {"partitioner": partitioner}
    for each, pack in (graph, False), (other, True):
        each.widen_input(3)
        replay(events, each.topics, Cluster(graph.bootstrap, settings), pack=pack)
        with Producer(each.name, graph.bootstrap, settings, pack=pack) as producer:
            producer.insert_many([(n, "x" * n) for n in range(1, 40)])
            producer.delete(1, "x")
    assert by_partition(other, 3) == by_partition(graph, 3)
    with other.workers(1, until_idle=True, k=2, algorithm="hdrf", batch_size=100, shards=2):
        pass
    assert other.verdict().passed


@pytest.mark.parametrize("pack", [False, True])
def test_a_file_of_many_batches_arrives_whole_through_a_full_queue(graph, tmp_path, monkeypatch, pack):
    monkeypatch.setattr(replaying, "_TRANSACTION_EVENTS", 700)
    (file := tmp_path / "edges.txt").write_text("".join(f"{n} {n + 1}\n" for n in range(5_000)))
    cluster, done = Cluster(graph.bootstrap, {"queue.buffering.max.messages": "90", "linger.ms": "0"}), []
    replay(read_events(file), graph.topics, cluster, pack=pack, report=done.append)
    assert [event.src for event in by_partition(graph, 1)[0]] == list(map(str, range(5_000)))
    assert done == [*range(0, 5_000, 2_800 if pack else 700), 5_000]
