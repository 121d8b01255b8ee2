import json
import random
import re
import shutil
import signal
import subprocess
import urllib.request
from contextlib import contextmanager

import pytest
from click.testing import CliRunner
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions
from prometheus_client.parser import text_string_to_metric_families

from cutwater.cli.main import cutwater
from cutwater.errors import CutwaterError, UsageError
from cutwater.kafka.provisioning import create_topics
from cutwater.kafka.reader import Reader
from cutwater.producers.live.ingest import source as source_module
from tests.faults.agents import Agent, Trap
from tests.producers.live.test_jetstream import until
from tests.streams import plain
from tests.streams.graphs import ROOT, command

CONFIG = """
[ingest]
fixed-label = "follows"

[ingest.topics.{name}-follows]
source = "who.id"

[ingest.topics.{name}-unfollows]
fixed-op = "delete"
time = "at"

[ingest.topics.{name}-accounts.deleted]
fixed-op = "delete_vertex"
source = "key"
"""


def social_backlog(team, folder, size, seed=0):
    """Three topics with three Kafka partitions each. Returns the flags, and the events in order of time."""
    draw, events = random.Random(seed), []
    follows, unfollows, deleted = (
        team.topic(name, 3) for name in ("follows", "unfollows", "accounts.deleted")
    )
    for at in range(1_600_000_000_000, 1_600_000_000_000 + size):
        src, dst, roll = str(draw.randrange(60)), str(draw.randrange(60)), draw.random()
        how, edge = (
            {"partition": draw.randrange(3), "flush": False},
            {"src": src, "dst": dst, "label": "follows"},
        )
        if roll < 0.6:
            team.send(follows, {"who": {"id": src}, "followee": dst, "ts": at}, **how)
            events.append({"op": "insert", **edge})
        elif roll < 0.99:
            team.send(unfollows, {"from": src, "to": dst, "at": at / 1000}, **how)
            events.append({"op": "delete", **edge})
        else:
            team.send(deleted, {"reason": "spam"}, key=src.encode(), timestamp=at, **how)
            events.append({"op": "delete_vertex", "id": src})
        if at % 20_000 == 0:
            team.send(follows)
    team.send(follows)
    (folder / "cutwater.toml").write_text(CONFIG.format(name=team.graph.name))
    return ("--config", folder / "cutwater.toml"), events


def test_topics_with_mappings_of_their_own_are_merged_by_time_into_one_graph(team, graph, tmp_path):
    flags, events = social_backlog(team, tmp_path, 3000)
    done = team.cli(*flags)
    assert done.returncode == 0 and done.stdout.startswith("Events sent: 3,000"), done.stderr
    assert f"{graph.name}-follows: JSON; source who.id, target followee, labelled 'follows'" in done.stderr
    assert len(re.findall(": JSON; ", done.stderr)) == 3
    assert team.events() == events
    assert graph.run(k=2, algorithm="hdrf").rejected == 0


@pytest.mark.long
@pytest.mark.timeout(1200)
def test_twenty_kills_lose_and_double_nothing(team, graph, tmp_path):
    flags, events = social_backlog(team, tmp_path, 150_000)
    draw, words = random.Random(0), ("ingest", graph.name, "-b", graph.bootstrap, "--no-web", *flags)
    steps = [
        ("after", "producer.begin_transaction"),
        ("after", "producers.input_writer:InputWriter.produce"),
        ("before", "producer.commit_transaction"),
        ("after", "producer.commit_transaction"),
        ("after", "producers.live.row_store:RowStore.save"),
    ]
    counts = []
    for kill in range(20):
        folder = tmp_path / f"machine-{draw.randrange(3)}"
        trap = Trap(*steps[kill % len(steps)], call=draw.randrange(3, 6))
        with Agent(
            [*words, "--state-dir", folder], tmp_path / f"{kill}.log", trap, most_rows=1500
        ) as process:
            assert process.wait() == -signal.SIGKILL, process.log
        counts.append(graph_size(graph))
    assert team.cli(*flags).returncode == 0
    assert team.events() == events
    assert len(set(counts)) > 10 and counts[-1] < len(events), "the kills must fall all through the backlog"


def graph_size(graph):
    with Reader.open(graph.cluster, graph.topics) as reader:
        return reader.metadata.ends([(graph.topics.events, 0)], uncommitted=True)[0]


def test_a_bad_record_is_set_aside_once_with_its_place_and_the_stream_goes_on(team, edges, caplog):
    topic = team.topic("follows", 2)
    team.send(topic, {"from": 1, "to": 2}, b"\xff", {"from": 1}, {"from": 3, "to": 4}, partition=1)
    assert team.ingest(topic) == {"events sent": 2, "records set aside": 2}
    shutil.rmtree(team.graph.state_dir)
    assert not team.ingest(topic)
    assert edges() == {("1", "2"), ("3", "4")}
    first, second = team.rejects()
    assert (first["topic"], first["partition"], first["offset"], first["value_base64"]) == (
        topic,
        1,
        1,
        "/w==",
    )
    assert "--target" in second["reason"] and f"{topic} partition 1 offset 1" in caplog.text


def test_failing_first_records_stop_it_and_the_flag_that_it_names_loses_none(team, edges, monkeypatch):
    monkeypatch.setattr(source_module, "_SAMPLE_SECONDS", 0)
    good, odd = team.topic("good"), team.topic("odd")
    team.send(good, {"src": "x", "dst": "y"})
    team.send(odd, *({"actor": n, "to": "b"} for n in range(30)), {"src": 1, "to": "b", "actor": 1})
    with pytest.raises(CutwaterError, match=rf"30 of the first 31 records of {odd}.* give --source one of"):
        team.ingest(good, odd)
    assert not team.rejects()
    team.ingest(good, (odd, {"source": "actor"}))
    assert len(edges()) == 31


def test_a_dry_run_shows_records_beside_events_and_writes_nothing(team, graph, tmp_path):
    topic, name = team.topic("follows"), f"{graph.name}-new"
    team.send(topic, {"from": "\x1b[2J", "to": 2, "action": "follow"}, {"from": 1, "to": 2, "action": "poke"})
    words = "ingest", name, topic, "-b", graph.bootstrap, "--state-dir", tmp_path / "none", "--dry-run"
    done = subprocess.run(command(*words), cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0 and "\x1b" not in done.stdout, done.stderr
    heading, record, event, _, reason = done.stdout.splitlines()
    assert heading == f"{topic}: JSON; source from, target to, op action, Kafka's timestamps."
    assert '"action":"follow"' in record and '-> {"op":"insert"' in event and "set aside" in reason
    assert not [
        each for each in graph.cluster.admin().list_topics(timeout=30).topics if each.startswith(name)
    ]
    assert not (tmp_path / "none").exists()


def test_a_tombstone_keeps_its_turn_among_records_with_times_of_their_own(team, edges):
    rows, others = team.topic("rows"), team.topic("others")
    team.send(rows, {"src": 1, "dst": 2, "ts": 1e9})
    team.ingest(rows)
    team.send(rows, None, key={"src": 1, "dst": 2})
    team.send(others, {"src": 1, "dst": 2, "ts": 1e9 + 3600})
    team.ingest(rows, others)
    assert [event["op"] for event in team.events()] == ["insert", "delete", "insert"]


def test_after_a_restart_a_tombstone_that_lacks_the_label_still_stops_it(team):
    topic = team.topic("rows")
    team.send(topic, {"src": 1, "dst": 2, "label": "likes"})
    team.ingest(topic)
    team.send(topic, None, key={"src": 1, "dst": 2})
    with pytest.raises(CutwaterError, match="lacks the label"):
        team.ingest(topic)
    assert team.ingest(topic, skip_bad=True) == {"records set aside": 1}
    assert "lacks the label" in team.rejects()[0]["reason"]


def test_lost_records_stop_it(team):
    topic = team.topic("follows")
    team.send(topic, {"src": 1, "dst": 2})
    team.ingest(topic)
    team.send(topic, {"src": 1, "dst": 3}, {"src": 1, "dst": 4})
    admin = team.graph.cluster.admin()
    [done] = admin.delete_records([TopicPartition(topic, 0, 2)]).values()
    done.result()
    with pytest.raises(CutwaterError, match="Pass --skip-gap"):
        team.ingest(topic)


def test_a_stored_position_of_version_1_is_resumed(team, graph):
    topic = team.topic("follows")
    team.send(
        topic,
        {"src": 1, "dst": 2, "ts": 100},
        *({"src": 3, "dst": n, "ts": 200, "type": "block"} for n in (4, 5)),
    )
    create_topics(graph.cluster, {graph.topics.source("ingest"): {}})
    with Reader.open(graph.cluster, graph.topics) as reader:
        place = {"topic_id": reader.metadata.id(topic), "offsets": [1], "skews": {"0": 0.0}}
    place |= {"learned": {"op_fields": [], "has_labels": False}, "is_readable": True}
    position = {"topics": {topic: place}, "window": {"seconds": 50.0, "clock": 100.0}}
    keys = [b'row:{"op":"delete","src":"1","dst":"2"}', b"place"]
    values = [b"100.0", json.dumps({"version": 1, "rows": 1, "place": position}).encode()]
    plain.send(graph.bootstrap, graph.topics.source("ingest"), values, keys)
    team.ingest(topic)
    assert [(event["op"], event["src"]) for event in team.events()] == [
        ("insert", "3"),
        ("delete", "1"),
        ("insert", "3"),
    ]


@contextmanager
def serving(graph, *words):
    """Gives a function that asks the running command's server."""
    words = (
        "ingest",
        graph.name,
        *words,
        "-b",
        graph.bootstrap,
        "--state-dir",
        graph.state_dir,
        "--web-port",
        0,
    )
    with subprocess.Popen(command(*words), cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = next(found[0] for line in process.stderr if (found := re.search(r"http://[\d.:]+", line)))

            def ask(route):
                try:
                    with urllib.request.urlopen(url + route, timeout=60) as answer:
                        return answer.status, answer.read().decode()
                except urllib.error.HTTPError as refusal:
                    return refusal.code, refusal.read().decode()

            yield ask
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_it_serves_health_and_metrics_and_reads_live_past_idle_and_new_kafka_partitions(team, graph, edges):
    busy, idle = team.topic("busy", 2), team.topic("idle", 3)
    with serving(graph, busy, idle, "--window", "1d") as ask:
        until(lambda: ask("/readyz")[0] == 200)
        team.send(busy, {"src": 1, "dst": 2}, b"{", partition=0)
        until(edges)
        admin = graph.cluster.admin()
        admin.create_partitions([NewPartitions(busy, 3)])[busy].result()
        until(lambda: team.topic("busy") and len(admin.list_topics(busy).topics[busy].partitions) == 3)
        plain.send(graph.bootstrap, busy, [b'{"src":3,"dst":4}'], partition=2)

        def metrics():
            samples = (
                each
                for family in text_string_to_metric_families(ask("/metrics")[1])
                for each in family.samples
            )
            return {
                each.name.removeprefix("cutwater_"): each.value
                for each in samples
                if each.labels.get("topic", busy) == busy and each.labels.get("state", "running") == "running"
            }

        until(lambda: (now := metrics())["ingest_events_total"] == 2 and now["ingest_lag_offsets"] == 0)
        names = ["records_total", "rejects_total", "expired_total", "window_edges", "state", "failures_total"]
        assert [metrics()[f"ingest_{name}"] for name in names] == [3, 1, 0, 2, 1, 0]
        section = (ROOT / "docs/reference/http.md").read_text().split("## Ingest")[1].split("\n## ")[0]
        documented = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|([^|]*)", section, re.MULTILINE)))
        assert set(documented) == {name for name in metrics() if not name.startswith("process_")}
        assert metrics()["kafka_up"] == 1 and ask("/healthz") == (200, '{"state":"running"}\n')


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            '[ingest.topics.a]\nsorce = "x"',
            r"\[ingest.topics.a\]: there is no setting 'sorce'. Did you mean source",
        ),
        ('[ingest.topics.a]\nfixed-op = "drop"', r"\[ingest.topics.a\]: fixed-op: 'drop' is not one of"),
        ('[ingest]\ntopics = ["a"]', "give each topic a table of its own"),
        ('[ingest.topics.a]\ninsert-word = ["x"]\ndelete-word = "X"', "given for two ops"),
        ("", "Name the topics to read"),
    ],
)
def test_a_wrong_table_is_refused_with_its_place(tmp_path, table, message):
    (tmp_path / "c.toml").write_text(table)
    done = CliRunner().invoke(
        cutwater, ["ingest", "g", "-b", "127.0.0.1:1", "--config", str(tmp_path / "c.toml")]
    )
    assert isinstance(done.exception, UsageError) and re.search(message, str(done.exception))


def test_it_stops_at_an_unknown_op_in_merged_order_and_resumes_there(team, edges):
    first, second = team.topic("first"), team.topic("second")
    team.send(first, *({"src": n, "dst": 0, "op": "insert", "ts": n} for n in (1, 3, 5)))
    team.send(second, *({"src": 3, "dst": 0, "op": op, "ts": at} for op, at in (("insert", 2), ("zap", 4))))
    with pytest.raises(CutwaterError, match=rf"{second} partition 0 offset 1: .*zap.*--skip-bad"):
        team.ingest(first, second, window=100)
    assert [event["src"] for event in team.events()] == ["1", "3", "3"] and not team.rejects()
    team.ingest(first, second, delete_word=("zap",))
    assert edges() == {("1", "0"), ("5", "0")}
