"""One bad time changes no edge but its own."""

import json
import random
import shutil
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass

import pytest

from cutwater.kafka.provisioning import create_topics
from cutwater.kafka.reader import PartitionConsumer, Reader
from cutwater.producers.live.ingest.source import Ingest
from tests.producers.live.test_jetstream import until
from tests.streams import plain

HOUR, DAY = 3600, 86_400
PAST, BAD = 1_500_000_000, ("bad", "x")
SHIFTS = HOUR, 2 * HOUR, 45 * DAY, 300 * DAY, 3000 * DAY, -HOUR, -45 * DAY, -3000 * DAY


def topic_of(team, name, partitions=1):
    """A broker refuses timestamps from over an hour ahead, unless the topic says otherwise."""
    config = {"retention.ms": "-1", "message.timestamp.after.max.ms": str(2**62)}
    create_topics(team.graph.cluster, {f"{team.graph.name}-{name}": config}, partitions)
    return team.topic(name, partitions)


def follows(numbers, start, step=1):
    return [{"src": n, "dst": "x", "ts": start + at * step} for at, n in enumerate(numbers)]


def to_x(*numbers):
    return {(str(n), "x") for n in numbers}


@dataclass
class Planned:
    """An event at its true time, and the two times that its record will have."""

    topic: str
    partition: int
    op: str
    edge: tuple[str, str]
    time: float
    own: float | None
    stamp: float


def planned_records(draw, skews, start):
    """Two topics have times of their own, and Kafka's are skewed. The third has Kafka's alone."""
    records, now = [], start
    for at in range(130):
        now += draw.randrange(30, 60) + 3 * DAY * (draw.random() < 0.003)
        is_first = at < 18  # each Kafka partition shows its skew before its first tombstone
        topic = list(skews)[at % 3] if is_first else draw.choice(list(skews))
        op = draw.choice(["insert", "insert", "delete", *["tombstone"] * (topic == "rows" and not is_first)])
        own = None if topic == "bare" or op == "tombstone" else now
        partition = at % 2 if is_first else draw.randrange(2)
        edge = draw.choice("abcdef"), draw.choice("uvwxyz")
        records.append(Planned(topic, partition, op, edge, now, own, now - skews[topic]))
    now += 60
    closing = (
        Planned("log", 0, "insert", (f"last {n}", "x"), now, now, now - skews["log"]) for n in range(3)
    )
    return [*records, *closing]


def spoil(draw, record):
    """Shift the record's own time, or Kafka's, or both, and give it an edge that no other record has."""
    shift, which = draw.choice(SHIFTS), draw.choice(["own", "own", "stamp", "both"])
    if record.own is not None and which != "stamp":
        record.own += shift
    if record.own is None or which != "own":
        record.stamp += shift
    record.edge = BAD


def modelled(records, window):
    """The edges, with the records applied in the order of their true times."""
    seen, good = {}, [each for each in records if each.edge != BAD]
    for record in good:
        seen[record.edge] = record.time if record.op == "insert" else None
    return {edge for edge, at in seen.items() if at and (not window or at + window > good[-1].time)}


def send_planned(team, topics, records):
    for each in records:
        key = dict(zip(("src", "dst"), each.edge, strict=True))
        value = None if each.op == "tombstone" else key | {"op": each.op}
        value = value if each.own is None else value | {"ts": each.own}
        how = {"partition": each.partition, "timestamp": int(each.stamp * 1000), "flush": False}
        team.send(topics[each.topic], value, key=key, **how)
    team.send(topics["rows"])


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_skewed_late_and_future_times_change_no_edge_but_their_own(team, edges, monkeypatch, seed):
    draw, window = random.Random(seed), [HOUR // 2, None, DAY][seed % 3]
    skews = {"rows": draw.choice([0, 5 * HOUR, -5 * HOUR]), "log": draw.choice([0, -400 * DAY]), "bare": 0}
    topics = {name: topic_of(team, name, 2) for name in skews}
    fetch, most = PartitionConsumer.fetch, draw.choice([3, 50, 1000])
    monkeypatch.setattr(PartitionConsumer, "fetch", lambda source, _, wait: fetch(source, most, wait / 20))
    monkeypatch.setattr(Ingest, "rows_at_once", draw.choice([60, 1000]))
    sent, now = [], draw.choice([PAST, int(time.time()) - 60 * DAY])
    for run in range(3):
        records = planned_records(draw, skews, now)
        # The first record of all and the last of a run have no neighbour on one side.
        for at in 0 if run == 0 else draw.randrange(20, 30), draw.choice([-1, draw.randrange(90, 120)]):
            spoil(draw, records[at])
        send_planned(team, topics, records)
        team.ingest(*topics.values(), window=window)
        sent, now = sent + records, records[-1].time
        assert edges() - {BAD} == modelled(sent, window)
        inserted = [(each["src"], each["dst"]) for each in team.events() if each["op"] == "insert"]
        in_order = [each.edge for each in sent if each.op == "insert" and each.edge != BAD]
        assert [edge for edge in inserted if edge != BAD] == in_order
        if draw.random() < 0.3:
            shutil.rmtree(team.graph.state_dir)


@pytest.mark.parametrize("start", [PAST, pytest.param(None, marks=pytest.mark.long)])
def test_a_record_from_the_future_expires_nothing_and_a_true_silence_does(team, edges, start):
    topic, start = team.topic("follows"), start or time.time() - 50 * DAY
    ahead = {"src": "bad", "dst": "x", "ts": start + 45 * DAY}
    team.send(topic, ahead, *follows(range(5), start), ahead, *follows(range(5, 9), start + 5), ahead)
    team.ingest(topic, window=30 * DAY)
    assert edges() == to_x("bad", *range(9))
    team.send(topic, *follows([9], start + DAY), *follows([10], start + 30.5 * DAY))
    team.ingest(topic)
    assert edges() >= to_x(*range(11))
    team.send(topic, *follows([11], start + 30.6 * DAY))
    team.ingest(topic)
    assert edges() - to_x("bad") == to_x(9, 10, 11)


def test_many_records_from_beyond_the_present_expire_nothing(team, edges):
    topic, now = team.topic("follows"), time.time()
    team.send(topic, *follows(range(5), now - 100), *follows(range(5, 50), now + 45 * DAY))
    team.ingest(topic, window=30 * DAY)
    assert edges() == to_x(*range(50))


@pytest.mark.long
def test_a_delete_from_years_ahead_is_not_set_aside(team, edges):
    topic = team.topic("follows")
    rows = [("insert", 1, PAST), ("insert", 2, PAST), ("delete", 1, 9e10)]
    team.send(topic, *({"op": op, "src": src, "dst": "x", "ts": at} for op, src, at in rows))
    team.ingest(topic, window=DAY)
    assert edges() == to_x(2)


@pytest.mark.parametrize("run", [1, 5])
def test_follows_dated_an_hour_ahead_hold_back_no_others(team, edges, run):
    added, removed = team.topic("follows"), team.topic("unfollows")
    team.send(added, *follows(["bad"] * run, PAST + HOUR), *follows(range(500), PAST))
    team.send(removed, *follows(range(500), PAST + 600))
    team.ingest(added, (removed, {"fixed_op": "delete"}))
    assert edges() <= to_x("bad")


def test_tombstones_do_not_inherit_a_bad_time(team, edges):
    rows, others = team.topic("rows"), team.topic("others")
    for at, value in enumerate([*follows(range(4), PAST), *follows(["bad"], PAST + HOUR)]):
        team.send(rows, value, timestamp=(PAST + at) * 1000)
    for n in range(4):
        team.send(rows, None, key={"src": n, "dst": "x"}, timestamp=(PAST + 10 + n) * 1000)
    team.send(others, *follows([0, 1], PAST + 100))
    team.ingest(rows, others)
    assert edges() == to_x(0, 1, "bad")


@contextmanager
def live(team, topic, window):
    stop = threading.Event()
    thread = threading.Thread(target=team.ingest, args=[topic], kwargs={"window": window, "stop": stop})
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.mark.long
def test_live_one_record_moves_the_clock_by_no_more_than_the_real_time_that_has_passed(team, edges):
    topic = team.topic("follows")
    with live(team, topic, window=0.5):
        team.send(topic, *follows([1, 2], PAST, step=0))
        until(edges)
        team.send(topic, *follows(["bad"], PAST + HOUR))
        until(lambda: edges() >= to_x("bad"))
        assert edges() == to_x(1, 2, "bad")
        team.send(topic, *follows([3], PAST))
        until(lambda: edges() >= to_x(3))
        time.sleep(0.7)
        team.send(topic, *follows([4], PAST + 0.6))
        until(lambda: edges() >= to_x(4))
    assert edges() == to_x(4, "bad")


def store_format_1(team, topic, offset, clock, rows):
    """What the first format held after so many records. `rows` has each source's time."""
    graph = team.graph
    create_topics(graph.cluster, {graph.topics.source("ingest"): {}, graph.topics.events: {}})
    with Reader.open(graph.cluster, graph.topics) as reader:
        place = {"topic_id": reader.metadata.id(topic), "offsets": [offset], "skews": {"0": 0.0}}
    place |= {"learned": {"op_fields": [], "has_labels": False}, "is_readable": True}
    position = {"topics": {topic: place}, "window": {"seconds": 30.0 * DAY, "clock": clock}}
    keys = [b'row:{"op":"delete","src":"%b","dst":"%b"}' % (a.encode(), b.encode()) for a, b in rows]
    values = [b"%r" % float(seen) for seen in rows.values()]
    stored = json.dumps({"version": 1, "rows": len(rows), "place": position}).encode()
    plain.send(graph.bootstrap, graph.topics.source("ingest"), [*values, stored], [*keys, b"place"])
    plain.send(graph.bootstrap, graph.topics.events, [plain.insert(*edge) for edge in rows])


def test_a_clock_that_format_1_stored_wrongly_is_set_back(team, edges):
    topic, bad = team.topic("follows"), PAST + 45 * DAY
    team.send(topic, *follows([0], PAST), *follows(["bad"], bad), *follows([1, 2, 3], PAST + 1))
    store_format_1(team, topic, 5, bad, dict.fromkeys(to_x("bad", 1, 2, 3), bad))
    team.send(topic, *follows([4, 5], PAST + 10 * DAY), *follows([6, 7], PAST + 35 * DAY))
    team.ingest(topic)
    assert edges() == to_x(4, 5, 6, 7)


@pytest.mark.long
def test_a_true_clock_of_format_1_stays_though_its_last_records_were_late(team, edges):
    topic, rows = team.topic("follows"), {(str(n), "x"): PAST + n for n in range(6)}
    team.send(topic, *follows(range(6), PAST), *follows([5] * 1100, PAST - 400 * DAY))
    store_format_1(team, topic, 1106, PAST + 5, rows)
    team.send(topic, *follows([6, 7], PAST + DAY))
    team.ingest(topic)
    assert edges() == to_x(*range(8))
