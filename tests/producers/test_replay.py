import gzip
import itertools
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest
from confluent_kafka import KafkaError, KafkaException

from cutwater.errors import CutwaterError
from cutwater.graph_io import read_events
from cutwater.kafka import transactions
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.provisioning import create_input, create_topics
from cutwater.kafka.reader import Reader
from cutwater.local_kafka import LocalKafka
from cutwater.producers.generator import social_stream
from cutwater.producers.live.keyed_bridge import KeyedBridge, edge_text
from cutwater.producers.replay import replay
from cutwater.schemas.events import DELETE, INSERT, Event, batch_of, rebatch
from cutwater.schemas.topics import Topics
from tests.streams import plain


def chain(count):
    return [Event(INSERT, str(i), str(i + 1)) for i in range(count)]


def lines(events):
    return "".join(f"{event.src} {event.dst}\n" for event in events)


@pytest.fixture
def command(bootstrap, name):
    return lambda verb, *rest: [
        sys.executable,
        "-m",
        "cutwater",
        verb,
        name,
        "-b",
        bootstrap,
        *map(str, rest),
    ]


def run(command, **how):
    return subprocess.run(command, capture_output=True, text=True, **how)


def test_a_file_is_sent_in_order_and_sent_again_when_asked_again(command, sent, tmp_path):
    path = tmp_path / "log.csv.gz"
    path.write_bytes(gzip.compress(b"Op;Source;Target\nADD;alice;bob\nnonsense\nremove;alice;bob\n"))
    for _ in range(2):
        result = run(command("replay", path, "--skip-bad"), check=True)
        assert result.stdout.startswith("Sent 2 events")
        assert "split at semicolons" in result.stderr
        assert f"Skipped 1 bad line. The first was {path} line 3" in result.stderr
    assert sent() == [Event(INSERT, "alice", "bob"), Event(DELETE, "alice", "bob")] * 2


def test_nothing_is_sent_from_a_file_with_a_bad_line(bootstrap, command, name, tmp_path):
    path = tmp_path / "edges.txt"
    path.write_text(lines(chain(200_000)) + "alice\n")
    result = run(command("replay", path))
    assert result.returncode == 1
    assert f'{path} line 200001: expected two vertex ids, found "alice"' in result.stderr
    assert "No event was sent." in result.stderr
    admin = Cluster(bootstrap).admin()
    assert f"{name}.events" not in admin.list_topics(timeout=30).topics


def test_a_pipe_with_a_bad_line_says_exactly_what_was_sent_and_can_go_on(command, sent):
    events = chain(120_000)
    result = run(command("replay", "-"), input=lines(events) + "alice\n")
    count = len(sent())
    assert result.returncode == 1
    assert count > 0
    assert f"The first {count:,} events were sent" in result.stderr
    assert f"--start {count}." in result.stderr
    run(command("replay", "-", "--start", count), input=lines(events), check=True)
    assert sent() == events


def test_a_replay_that_is_stopped_or_killed_resumes_with_nothing_lost_or_repeated(
    bootstrap, command, name, sent, tmp_path
):
    events, path, chance = chain(20_000), tmp_path / "edges.txt", random.Random(1)
    path.write_text(lines(events))
    create_input(Cluster(bootstrap), Topics(name))
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGKILL, signal.SIGKILL:
        before = len(sent())
        with subprocess.Popen(command("replay", path, "--rate", 500), stderr=subprocess.PIPE) as process:
            sent(at_least=before + 1)
            time.sleep(chance.uniform(0, 0.1))
            process.send_signal(number)
            said = process.communicate()[1].decode()
        if number != signal.SIGKILL:
            assert f"Interrupted. The first {len(sent()):,} events were sent" in said
    assert "resuming after the first" in run(command("replay", path), check=True).stdout
    assert sent() == events


def test_a_second_replay_takes_over_from_one_that_is_still_running(bootstrap, name, sent):
    batches = list(rebatch([batch_of(chain(30))], 10))
    where = Topics(name), Cluster(bootstrap)

    def overtaken():
        yield batches[0]
        assert replay(batches, *where, identity="same") == (10, 20)
        yield from batches[1:]

    with pytest.raises(CutwaterError, match="Another replay of these events took over"):
        replay(overtaken(), *where, identity="same")
    assert sent() == chain(30)


@pytest.mark.parametrize("identity", [None, "same"])
def test_readers_see_all_that_was_sent_as_soon_as_a_replay_ends_or_stops(bootstrap, name, identity):
    def events(stops):
        yield batch_of(chain(1))
        if stops:
            raise CutwaterError("A bad line.")

    cluster, topics = Cluster(bootstrap), Topics(name)
    create_input(cluster, topics)
    with Reader.open(cluster, topics) as reader:
        for count in range(1, 9):
            reader.watermarks(topics.events, 0)  # so that the look that counts is quick
            with suppress(CutwaterError):
                replay(events(stops=count % 2), topics, cluster, identity=identity, start=0)
            assert reader.watermarks(topics.events, 0) == (0, 2 * count)  # an event and its marker each time


def test_a_record_that_kafka_refuses_is_reported_with_what_was_sent(bootstrap, name, sent):
    cluster, topics = Cluster(bootstrap), Topics(name)
    create_topics(cluster, {topics.events: {"max.message.bytes": "1000"}})
    large = Event(INSERT, random.Random(1).randbytes(2_000).hex(), "1")
    with pytest.raises(CutwaterError, match=r"The first 3 events were sent to \S+\. To go on"):
        replay([batch_of(chain(3)), batch_of([*chain(1), large])], topics, cluster)
    assert sent() == chain(3)


def test_speed_resumes_by_the_files_times_without_waiting_for_what_is_sent(bootstrap, name, sent, tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("src,dst,time\n0,1,2001-01-01\n1,2,2024-01-01 10:00\n2,3,2024-01-01 10:01\n")
    events = read_events(path, timed=True)
    assert replay(events, Topics(name), Cluster(bootstrap), start=1, speed=600) == (1, 2)
    assert sent() == chain(3)[1:]


def test_generate_sends_what_it_would_write(command, sent, tmp_path):
    shape, path = ["-n", "3000", "--edges", "500", "--drift", "1", "--seed", "7"], tmp_path / "events"
    run(command("generate", *shape), check=True)
    run([sys.executable, "-m", "cutwater", "generate", "-o", path, *shape], check=True)
    [expected], [written] = social_stream(3_000, edges=500, drift=1, seed=7), read_events(path)
    assert sent() == list(written.events()) == list(expected.events())


@pytest.mark.parametrize("identity", [None, "same"])
@pytest.mark.parametrize("has_landed", [False, True])
def test_a_commit_whose_outcome_is_unknown_is_made_exactly_once(
    bootstrap, name, sent, monkeypatch, identity, has_landed
):
    end, calls = transactions._end_transaction, itertools.count()

    def failing(producer, backoff):
        if (is_struck := next(calls) == 2) and not has_landed:
            producer.flush()
        else:
            end(producer, backoff)
        if is_struck:
            raise KafkaException(KafkaError(KafkaError._TRANSPORT))

    monkeypatch.setattr(transactions, "_end_transaction", failing)
    assert replay(
        rebatch([batch_of(chain(30))], 10), Topics(name), Cluster(bootstrap), identity=identity
    ) == (0, 30)
    assert sent() == chain(30)


@pytest.mark.long
def test_a_replay_and_a_source_go_on_after_a_silence_that_outlasts_their_transactional_ids(
    name, tmp_path, caplog
):
    brief = {
        "transactional.id.expiration.ms": "1000",
        "transaction.remove.expired.transaction.cleanup.interval.ms": "200",
    }
    with LocalKafka(properties=brief) as broker:
        cluster, topics = Cluster(broker.address), Topics(name)
        (path := tmp_path / "log.csv").write_text("src,dst,time\n0,1,0\n1,2,4\n")
        with KeyedBridge.open(cluster, topics, "x", tmp_path) as bridge:
            assert replay(read_events(path, timed=True), topics, cluster, speed=1) == (0, 2)
            bridge.put(b"key", edge_text("2", "3"))
        events = plain.read_json(broker.address, topics.events)
    assert [str(event["src"]) for event in events] == ["0", "1", "2"]
    assert caplog.text.count("Trying again") >= 2
