"""The agent on a real broker, held to a plain model at every commit."""

import json
import signal
import time

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import ConfigResource

from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import ALGORITHMS, resolve
from cutwater.schemas.events import rebatch
from cutwater.schemas.records.event_json import decode
from cutwater.schemas.records.part_records import keys_of
from cutwater.schemas.settings import DEFAULT_BATCH_SIZE, Request
from cutwater.streams.commit import publisher
from tests.streams import plain
from tests.streams.graphs import as_733, facebook_wall, mixed_stream


def test_every_kind_of_event_is_right_at_every_commit(graph):
    graph.send(mixed_stream(20_000))
    graph.run(k=5, algorithm="cg-dgp", live=True, batch_size=1000)
    assert graph.check(capped=True)[-1]["totals"]["moves"] > 0
    assert graph.cli("verify").returncode == 0


@pytest.mark.long
def test_as_733_is_right_and_under_the_cap_at_every_commit(graph, shared):
    graph.send(as_733(shared))
    graph.run(k=8, algorithm="cg-dgp", undirected=True, live=True, batch_size=1000)
    commits = graph.check(capped=True)
    assert [commit["totals"]["events"] for commit in commits] == [*range(0, 232_638, 1000), 232_638]
    assert len(graph.last_values(8)) == 12_572


def test_string_ids_that_repeat_are_right_and_under_the_cap_at_every_commit(graph, shared):
    values = facebook_wall(shared)[:60_000]
    graph.send(values)
    graph.run(k=8, algorithm="cg-dgp", live=True, batch_size=1000)
    assert len(graph.check(capped=True)) == 1 + 60
    assert len(graph.last_values(8)) == len(set(values))


@pytest.fixture(scope="module")
def as_733_events(shared):
    return as_733(shared)


@pytest.mark.parametrize("algorithm", ALGORITHMS.values(), ids=list(ALGORITHMS))
@pytest.mark.long
def test_each_algorithm_is_right_through_a_backlog_live_batches_and_a_restart(
    graph, as_733_events, algorithm
):
    size = len(as_733_events)
    k = next(filter(algorithm.serves, range(8, 64)))
    for start, end in (0, size // 10), (size // 10, size // 2), (size // 2, size):
        graph.send(as_733_events[start:end])
        graph.run(k=k, algorithm=algorithm.name, undirected=True, batch_size=1000)
    commits = graph.check(capped=algorithm.caps_edges)
    assert commits[0]["partial"] == algorithm.backlog
    assert sum(part["edges"] for part in commits[-1]["parts"]) == 12_572


@pytest.mark.parametrize("live", [True, False], ids=["live", "backlog"])
@pytest.mark.parametrize("algorithm", ["cg-dgp-plus", "cg-dgp", "edge-cut"])
def test_the_agent_places_edges_as_the_engine_alone_does(graph, algorithm, live):
    values = mixed_stream(DEFAULT_BATCH_SIZE + 9000, vertices=3000, bad=0)
    graph.send(values)
    request = {"k": 6, "algorithm": algorithm, "live": live, "batch_size": 7000}
    commit = graph.run(**request)

    engine = Engine(resolve(Request(**request)))
    for batch in rebatch([decode(values)[0]], 7000 if live else DEFAULT_BATCH_SIZE):
        engine.stage(batch)
        if live:
            engine.assign_parts()
            engine.discard_changes()
    if not live:
        engine.assign_parts(backlog=True)
        engine.discard_changes()
    parts = {
        key: part
        for rows in engine.graph.assignment()
        for key, part in zip(keys_of(rows).split(), rows.new, strict=True)
    }
    assert {key: part for key, (part, _) in graph.last_values(6).items()} == parts
    assert commit.totals == engine.totals


def test_a_single_event_comes_out_without_waiting_for_a_full_batch(graph):
    with graph.running(k=2, algorithm="hdrf"):
        for count in 1, 2:
            graph.send([plain.insert("a", count)])
            graph.await_events(count)
    assert len(graph.check()) == 3


def test_props_pass_byte_for_byte_and_only_a_difference_is_written(graph):
    props = b'{ "n": 1.50,\n "big": 123456789012345678901234567890, "s": "\\u00e9" }'
    with_props = b'{"op":"insert","src":"b","dst":7,"props":%b}' % props
    graph.send([with_props, with_props, plain.insert("b", "7"), plain.insert("7", "b"), with_props])
    graph.run(k=1, algorithm="hash", undirected=True, batch_size=1)
    key = b'{"src":"7","dst":"b"}'
    full = b'{"src":"7","dst":"b","props":%b}' % props
    [records] = plain.read(graph.bootstrap, [graph.topics.part(0)]).values()
    assert [(record.key(), record.value()) for record in records] == [(key, full), (key, key), (key, full)]


def test_a_bad_record_is_rejected_with_its_place_and_reason_and_the_stream_goes_on(graph):
    huge = b"\x00" * 900_000
    graph.send([b"\xff", None, plain.insert("", 1), huge, plain.insert(1, 2)])
    assert graph.run(k=2, algorithm="hdrf").edges == 1
    rejects = plain.read_json(graph.bootstrap, graph.topics.rejected)
    assert [(reject["partition"], reject["offset"]) for reject in rejects] == [(0, i) for i in range(4)]
    for reject, word in zip(rejects, ["UTF-8", "null", "empty", "limit"], strict=True):
        assert word in reject["reason"]
    assert (rejects[0]["value_base64"], rejects[1]["value"], rejects[3]["size"]) == ("/w==", None, len(huge))


def test_a_vertex_delete_too_large_for_one_commit_spans_several(graph, monkeypatch):
    monkeypatch.setattr(publisher, "MOST_ROWS", 100)
    graph.send([plain.insert("hub", leaf) for leaf in range(450)] + [plain.insert(1, 2)])
    first = graph.run(k=4, algorithm="hdrf")
    graph.send([b"bad", plain.delete_vertex("hub")])
    graph.run()
    commits = graph.check()[first.number + 1 :]
    assert [commit["partial"] for commit in commits] == [True] * 4 + [False]
    assert [commit["input_offsets"] for commit in commits] == [[451]] * 4 + [[453]]
    assert commits[0]["target"]["input_offsets"] == [453]


def test_aborted_input_is_ignored_and_a_trailing_marker_is_not_waited_for(graph):
    producer = Producer({"bootstrap.servers": graph.bootstrap, "transactional.id": f"{graph.name}-input"})
    producer.init_transactions(30)
    producer.list_topics(graph.topics.events, 30)
    for vertex, end in enumerate([producer.commit_transaction, producer.abort_transaction] * 2):
        producer.begin_transaction()
        producer.produce(graph.topics.events, plain.insert(vertex, "x"))
        producer.flush()
        end(30)
    graph.run(k=2, algorithm="hdrf", batch_size=1)
    graph.check()
    assert sorted(json.loads(key)["src"] for key in graph.last_values(2)) == ["0", "2"]


def test_kafka_partitions_added_to_the_input_are_read(graph):
    graph.send(mixed_stream(1000, seed=0))
    graph.run(k=3, algorithm="cg-dgp")
    graph.widen_input(2)
    graph.send(mixed_stream(1000, seed=1), partition=1)
    with graph.running(batch_size=300):
        graph.await_events(2000)
        graph.widen_input(3)
        for partition in range(3):
            graph.send(mixed_stream(1000, seed=2 + partition), partition=partition)
        assert graph.await_events(5000)["input_offsets"] == [2000, 2000, 1000]
    assert graph.cli("verify").returncode == 0


def test_idle_work_is_committed_only_when_it_changes_something(graph, monkeypatch):
    steps = []

    def improve(engine):
        """Stands in for an algorithm with idle work: the second of three steps moves one edge."""
        if engine.graph.edge_count != 1:  # the rehearsal's
            return False
        steps.append(engine.totals.events)
        if len(steps) == 2:
            edge = next(engine.graph.assignment())
            engine.graph.stage_records(decode([plain.insert(1, 2)])[0], 1 - edge.new, edge.flags != 0)
        return len(steps) < 3

    graph.send([plain.insert(1, 2)])
    graph.run(k=2, algorithm="hdrf")
    monkeypatch.setattr(Engine, "improve", improve)
    with graph.running(), graph.commits() as wait:
        wait(lambda commit: commit["totals"]["moves"] == 1)
        time.sleep(0.5)
    assert steps == [1, 1, 1]
    assert len(graph.check()) == 3


def test_the_topics_are_compacted_and_the_group_shows_its_offsets(graph):
    graph.send([plain.insert(1, 2)] * 3)
    graph.run(k=2, algorithm="hdrf")
    admin = graph.cluster.admin()
    wanted = {
        "cleanup.policy": "compact",
        "min.compaction.lag.ms": "3600000",
        "delete.retention.ms": "604800000",
    }
    for topic in graph.topics.commits, *graph.topics.parts(2):
        [config] = admin.describe_configs([ConfigResource("topic", topic)]).values()
        assert {key: config.result()[key].value for key in wanted} == wanted
    monitor = Consumer({"bootstrap.servers": graph.bootstrap, "group.id": graph.name})
    assert monitor.committed([TopicPartition(graph.topics.events, 0)], 30)[0].offset == 3
    monitor.close()


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_signal_finishes_the_commit_and_exits_with_0(graph, stop):
    graph.send(mixed_stream(20_000))
    with graph.process("-a", "hdrf", "--batch-size", "50") as agent:
        graph.await_events(100)
        agent.send_signal(stop)
        log = agent.communicate(timeout=60)[1]
    assert agent.returncode == 0, log
    last = plain.read_json(graph.bootstrap, graph.topics.commits)[-1]
    assert f"Stopped at commit {last['number']}:" in log.splitlines()[-1]
    assert last["input_offsets"][0] < 20_000
    graph.run()
    graph.check()


@pytest.mark.parametrize("shards", [1, 2])
def test_changed_flags_are_logged_and_stored_with_no_event_waiting(graph, caplog, shards):
    def run(**request):
        with graph.workers(1, until_idle=True, **request):
            pass

    caplog.set_level("INFO", "cutwater")
    graph.send(mixed_stream(300))
    run(k=3, shards=shards, epsilon=0.5)
    run(epsilon=0.01, options={"migration-budget": 2.0})
    assert (
        caplog.text.count("Changing --epsilon from 0.5 to 0.01, and --migration-budget from 1.0 to 2.0")
        == shards
    )
    run()
    newest = {commit["shard"]: commit["settings"] for commit in graph.check(capped=True)}.values()
    assert [(each["epsilon"], each["options"]["migration-budget"]) for each in newest] == [(0.01, 2)] * shards
