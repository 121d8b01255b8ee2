"""A deleted vertex, with its edges' props, leaves the state folders and the topics."""

import json
import shutil
import signal
import subprocess
from contextlib import ExitStack

import pyarrow.dataset
import pytest

from cutwater.kafka.metadata import TopicMetadata
from cutwater.kafka.provisioning import create_topics
from cutwater.local_kafka import LocalKafka
from cutwater.local_kafka.properties import DATA_FOLDER
from cutwater.state.rocksdb import props
from cutwater.streams.sharded import delta_writer
from tests.streams import plain
from tests.streams.graphs import PATIENCE, ROOT, Graph, command
from tests.streams.web.agents import until
from tests.traces import Account

GONE, KEPT = Account(1), Account(2)
EVERY_KIND = {"text", "number", "props"}
OTHERS = [plain.insert(u, f"v{v}") for u in range(40) for v in range(40)]
INSERTS = [*GONE.inserts(), *OTHERS, *KEPT.inserts()]
LIVE_EDGES = len(OTHERS) + len(KEPT.inserts())
HOUR_MS = 3_600_000


def test_a_clean_stop_leaves_no_trace_in_the_state_folder(graph):
    graph.send(INSERTS)
    graph.run(k=2, algorithm="fennel")
    assert GONE.kinds_in(graph.state_dir) == EVERY_KIND
    graph.send(GONE.deletes())
    graph.run()
    assert GONE.found_in(graph.state_dir) == {}
    assert KEPT.kinds_in(graph.state_dir) == EVERY_KIND
    assert graph.run().edges == LIVE_EDGES and graph.verdict().passed


def test_spilled_props_of_edges_that_no_commit_had_are_erased(graph, monkeypatch):
    monkeypatch.setattr(props, "HELD_BYTES", 0)
    graph.send([*INSERTS, *GONE.deletes()])
    graph.run(k=2, algorithm="hdrf")
    assert (GONE.found_in(graph.state_dir), KEPT.kinds_in(graph.state_dir)) == ({}, EVERY_KIND)


def check_compacted(graph, topics, shards):
    """What compaction would leave of each topic has the one account, and no trace of the other."""
    for topic in topics:
        read = (plain.read(graph.bootstrap, [topic], partition=shard)[topic] for shard in range(shards))
        last = {(each.partition(), each.key()): each.value() for records in read for each in records}
        left = b" ".join(key + value for (_, key), value in last.items() if value)
        assert GONE.found_among(left) == set() and KEPT.found_among(left) >= {"text", "number"}, topic


def test_topics_that_are_turned_off_still_get_tombstones(graph):
    graph.send(INSERTS)
    graph.run(k=2, algorithm="hdrf", vertices=True, edges=True)
    graph.send(GONE.deletes())
    graph.run(vertices=False, edges=False)
    check_compacted(graph, [graph.topics.edges, graph.topics.vertices], 1)


@pytest.mark.long
def test_a_sharded_graphs_clean_stop_erases_old_generations_and_a_stopped_workers_copy(graph, monkeypatch):
    monkeypatch.setattr(delta_writer, "MOST_RECORDS", 4)
    graph.send(
        [each for row in range(0, 1600, 100) for each in (*GONE.inserts([row]), *OTHERS[row : row + 100])]
    )
    graph.send(KEPT.inserts())
    graph.run(k=2, algorithm="hdrf", shards=2, batch_size=50, vertices=True, edges=True)
    assert all(each.exchange.generation > 1 for each in graph.await_commit_set(bool).commits)
    shutil.copytree(graph.state_dir / graph.name / "worker-0", graph.state_dir / graph.name / "worker-1")
    graph.send(GONE.deletes())
    graph.run(vertices=False, edges=False)
    assert (GONE.found_in(graph.state_dir), KEPT.kinds_in(graph.state_dir)) == ({}, EVERY_KIND)
    check_compacted(graph, [graph.topics.replicas, graph.topics.edges, graph.topics.vertices], 2)
    graph.compact(graph.topics.replicas)
    graph.send([plain.insert(1, 2)])
    assert graph.run() and graph.verdict().passed


@pytest.mark.long
def test_a_deleted_account_leaves_every_folder_and_topic_while_the_input_is_silent(name, tmp_path):
    """One graph has a standby, a dropped part and a source with a window. The other's shard changes hands."""
    eager = {"log.cleaner.backoff.ms": "100", "log.retention.check.interval.ms": "200"}
    eager["log.initial.task.delay.ms"] = "0"
    inserts = [*GONE.inserts(range(1000)), *OTHERS, *KEPT.inserts()]  # too many for any two parts
    states, logs = tmp_path / "states", tmp_path / "kafka" / DATA_FOLDER
    with LocalKafka(tmp_path / "kafka", properties=eager) as broker, ExitStack() as stack:
        single, sharded = (Graph(broker.address, f"{name}-{each}", states / each) for each in "ab")
        graphs, outputs = (single, sharded), {"algorithm": "hdrf", "vertices": True, "edges": True}

        def our_logs():
            return logs.glob(f"{name}-*")

        def await_edges(count):
            for graph in graphs:
                graph.await_commit_set(lambda commits: sum(each.edges for each in commits.commits) == count)

        create_topics(single.cluster, {"upstream": {}})
        plain.send(broker.address, "upstream", [*inserts, b'{"op":"insert","src":"%b"}' % GONE.text.encode()])
        flags = "--window", "30d", "-b", broker.address, "--state-dir", states / "source"
        source = stack.enter_context(
            subprocess.Popen(command("ingest", single.name, "upstream", *flags), cwd=ROOT)
        )
        stack.callback(source.kill)
        sharded.send([*inserts, b"{" + GONE.text.encode()])
        stack.enter_context(single.running(states / "owner", k=4, **outputs))
        stack.enter_context(sharded.running(states / "first", k=2, shards=2, **outputs))
        await_edges(len(inserts))
        stack.enter_context(single.running(states / "standby"))
        stack.enter_context(sharded.running(states / "second"))
        single.resize(2)
        single.await_commit_set(lambda commits: len(commits.commits[0].parts) == 2)
        for folder in "source", "owner", "standby", "first", "second":
            until(lambda folder=folder: "text" in GONE.kinds_in(states / folder))
        holders = {
            file.parent.name.split(".", 1)[1].rpartition("-")[0] for file in GONE.found_in(*our_logs())
        }
        named = {"events", "edges", "vertices", "rejected", "ingest-rejected", "routed", "replicas"}
        assert holders >= {*named, "source.ingest", "part-0", "part-1"} and holders & {"part-2", "part-3"}

        for graph in graphs:
            graph.send(GONE.deletes())
        await_edges(LIVE_EDGES)
        GONE.await_gone(lambda: [states])
        metadata = TopicMetadata(single.cluster)
        topics = [topic for topic in metadata.names() if topic.startswith(name)]
        for topic, config in metadata.configs(topics, PATIENCE).items():
            single._configure([topic], _hurried(topic, config))
        GONE.await_gone(our_logs)

        assert KEPT.kinds_in(states) == KEPT.kinds_in(*our_logs()) == EVERY_KIND
        for graph in graphs:
            backup = tmp_path / graph.name
            assert graph.cli("backup", backup).returncode == 0
            tables = map(pyarrow.dataset.dataset, backup.rglob("*.parquet"))
            content = json.dumps([each.to_table().to_pydict() for each in tables]).encode()
            assert (GONE.found_among(content), KEPT.found_among(content)) == (set(), EVERY_KIND)
            assert GONE.found_in(backup) == {} and graph.verdict().passed
        source.send_signal(signal.SIGTERM)
        assert source.wait(PATIENCE) == 0


def _hurried(topic, config):
    """Shorten a topic's times to a second, after checking that they add up to the stated time."""
    if config["cleanup.policy"] == "compact":
        times = ["segment.ms", "min.compaction.lag.ms", "max.compaction.lag.ms", "delete.retention.ms"]
        # The tombstone is compacted twice, and each time waits for a new segment.
        longest = 2 * sum(int(config[key]) for key in times[:-1]) + int(config[times[-1]]) + 2 * HOUR_MS
        hurried = dict.fromkeys(times, "1000")
    else:
        assert int(config["retention.ms"]) > 0, topic
        longest = int(config["retention.ms"]) + int(config["segment.ms"]) + 2 * HOUR_MS
        hurried = {"retention.ms": "1000"}
    assert longest < 8 * 24 * HOUR_MS, topic
    return hurried | {"file.delete.delay.ms": "0"}
