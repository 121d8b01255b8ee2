import base64
import json
import shutil
import threading

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from cutwater.errors import CutwaterError
from cutwater.kafka.provisioning import create_topics
from cutwater.kafka.reader import Reader
from cutwater.producers.live.debezium.columns import Columns
from cutwater.producers.live.debezium.source import Debezium
from cutwater.producers.live.decoding.decoder import Decoder
from cutwater.producers.live.keyed_bridge import KeyedBridge
from cutwater.producers.live.topic_feed import TopicFeed
from tests.producers.live.test_jetstream import until
from tests.streams import plain


def envelope(op, before=None, after=None, **source):
    return {"before": before, "after": after, "source": {"table": "t", **source}, "op": op, "ts_ms": 1}


def written(id, src, dst, op="c", **source):
    return {"id": id}, envelope(op, after={"id": id, "src": src, "dst": dst}, **source)


def snapshot(lsn, *ids):
    marks = ["first", *["true"] * (len(ids) - 2), "last"][-len(ids) :]
    return [written(id, "a", id, "r", snapshot=mark, lsn=lsn) for id, mark in zip(ids, marks, strict=True)]


def deleted(id):
    """PostgreSQL's default replica identity gives only the key, and zeros for columns that cannot be null."""
    return [({"id": id}, envelope("d", before={"id": id, "src": 0, "dst": 0})), ({"id": id}, None)]


def encoded(payload, schemas=False):
    if isinstance(payload, bytes):
        return payload
    wrapped = {"schema": {"type": "struct"}, "payload": payload} if schemas else payload
    return None if payload is None else json.dumps(wrapped).encode()


class Table:
    def __init__(self, graph, partitions=1):
        self.graph, self.topic = graph, f"db.public.{graph.name}"
        create_topics(graph.cluster, {self.topic: {}}, partitions)

    def send(self, *records, partition=0, schemas=False):
        keys, values = ([encoded(each, schemas) for each in column] for column in zip(*records, strict=True))
        plain.send(self.graph.bootstrap, self.topic, values, keys, partition)

    def read(self, skip_gap=False, decoder=None, **manner):
        graph, columns = self.graph, Columns("src", "dst")
        with (
            Reader.open(graph.cluster, graph.topics) as reader,
            KeyedBridge.open(
                graph.cluster, graph.topics, f"debezium.{self.topic}", graph.state_dir
            ) as bridge,
        ):
            source = Debezium(reader, bridge, decoder or Decoder(), self.topic, columns, **manner)
            TopicFeed(reader, threading.Event(), True, skip_gap).run(source)
        return bridge.tally


@pytest.fixture
def table(graph):
    return Table(graph)


def test_a_kill_between_a_row_and_its_delete_loses_nothing(graph, table, source, edges):
    table.send(
        written(1, 0, 0, "r"), written(2, "a", "b"), written(3, "a", "c"), written(4, "a", "c"), schemas=True
    )
    with source("debezium", table.topic):
        table.send(written(5, "x", "y"), written(6, "p", "q"))
        until(lambda: len(edges()) == 5)
    shutil.rmtree(graph.state_dir)
    admin = graph.cluster.admin()
    admin.create_partitions([NewPartitions(table.topic, 2)])[table.topic].result()
    until(lambda: len(admin.list_topics(table.topic).topics[table.topic].partitions) == 2)
    table.send(
        *deleted(2), *deleted(3), written(5, "x", 2**63, "u"), written(6, "p", None, "u"), *deleted(99)
    )
    table.send(written(7, "m", "n"), partition=1)
    assert table.read() == {"events sent": 5, "deletes of rows with no known edge": 1}
    assert edges() == {("0", "0"), ("a", "c"), ("x", str(2**63)), ("m", "n")}
    assert not +table.read()


def test_a_bad_record_stops_it_in_place_and_a_truncate_deletes_every_edge(table, edges):
    table.send(
        written(1, "a", "b"),
        written(2, 1.5, "b"),
        written(3, "", "b"),
        (None, envelope("t")),
        written(1, "c", "d"),
    )
    for _ in range(2):
        with pytest.raises(CutwaterError, match=r"partition 0 offset 1: .* holds 1\.5.*--skip-bad"):
            table.read()
    assert edges() == {("a", "b")}
    assert table.read(skip_bad=True) == {"events sent": 2, "bad records skipped": 2}
    assert edges() == {("c", "d")}


def test_changes_that_retention_took_stop_it_unless_the_gap_is_accepted(graph, table, edges):
    table.send(written(1, "a", "b"))
    table.read()
    table.send(written(2, "c", "d"), written(3, "e", "f"))
    admin = graph.cluster.admin()
    [done] = admin.delete_records([TopicPartition(table.topic, 0, 2)]).values()
    done.result()
    with pytest.raises(CutwaterError, match="Pass --skip-gap"):
        table.read()
    table.read(skip_gap=True)
    assert edges() == {("a", "b"), ("e", "f")}


ROW, OTHER = {"src": 1, "dst": 2}, {"src": 1, "dst": 3}


def test_each_form_of_event_is_understood(table, edges):
    table.send(
        ({"a": 2, "b": 1}, envelope("c", after={"src": "tomb", "dst": "stone"})),
        ({"b": 1, "a": 2}, None),
        (1, {"src": "flat", "dst": "kept", "op": "x"}),
        (2, {"src": "flat", "dst": "gone"}),
        (2, {"src": None, "dst": None, "__deleted": "true"}),
        (None, envelope("c", after=ROW)),
        (None, envelope("u", ROW, OTHER)),
        (None, envelope("c", after={"src": 5, "dst": 6})),
        (None, envelope("d", {"src": 5, "dst": 6})),
        (None, envelope("m")),
    )
    table.read()
    assert edges() == {("flat", "kept"), ("1", "3")}


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (b"\0\0\0\0\1x", "--schema-registry"),
        (b"Struct{after=1}", "JsonConverter"),
        (envelope("d"), "REPLICA IDENTITY FULL"),
        (envelope("c", after={"follower": 1}), r"give --source one of \['follower'\]"),
        (envelope("c", after=ROW | {"dst": "__debezium_unavailable_value"}), "left out"),
    ],
)
def test_a_bad_record_names_its_remedy(table, value, cause):
    table.send((None, value))
    with pytest.raises(CutwaterError, match=cause):
        table.read()


def test_a_snapshot_that_is_read_in_two_runs_deletes_the_rows_that_it_lacks(graph, table, edges):
    table.send(*snapshot(1, 1, 2, 3, 4), written(5, "a", 5))
    *start, end = snapshot(2, 2, 4, 6)
    table.send(*start)
    table.read()
    assert len(edges()) == 5
    shutil.rmtree(graph.state_dir)
    table.send(end)
    assert table.read() == {"events sent": 4, "rows that a snapshot lacked": 3}
    assert edges() == {("a", "2"), ("a", "4"), ("a", "6")}
    table.send(*snapshot(3, 4))
    table.read()
    assert edges() == {("a", "4")}


def test_a_snapshot_on_several_kafka_partitions_may_have_its_first_row_last(graph, edges):
    table = Table(graph, partitions=2)
    table.send(*snapshot(1, 1, 2, 3, 4))
    table.read()
    first, middle, last = snapshot(2, 2, 3, 4)
    table.send(middle, last)
    table.send(first, partition=1)
    table.read()
    assert edges() == {("a", "2"), ("a", "3"), ("a", "4")}


@pytest.mark.parametrize("kind", ["incremental", "filtered", "with its start lost"])
def test_a_snapshot_that_may_not_have_every_row_deletes_none(table, edges, kind):
    table.send(*snapshot(1, 1, 2, 3))
    rows = snapshot(2, 1, 2, 4)[kind == "with its start lost" :]
    table.send(*([written(4, "a", 4, "r", snapshot=kind)] if kind == "incremental" else rows))
    table.read(partial_snapshots=kind == "filtered")
    assert len(edges()) == 4


def test_of_two_rows_with_one_deferrable_key_the_one_that_is_not_deleted_stays(table, edges):
    table.send(written(1, "a", "b", txId=1), written(1, "c", "d", txId=2))
    table.read()
    table.send(({"id": 1}, envelope("d", {"id": 1, "src": "c", "dst": "d"}, txId=2)), ({"id": 1}, None))
    table.read()
    assert edges() == {("a", "b")}


@pytest.mark.parametrize("start", [1, 40_000])
def test_numbers_in_base64_with_no_schema_are_refused_and_names_are_not(table, edges, start):
    names = [
        "Anna",
        "Bert",
        "Carl",
        "Dave",
        "Emma",
        "Fred",
        "Gina",
        "Hugo",
        "Ines",
        "Jack",
        "Kate",
        "Liam",
        "Mona",
        "Nick",
        "Olga",
        "Paul",
    ]
    table.send(*(written(name, name, name) for name in names))
    table.read()
    numbers = (n.to_bytes(n.bit_length() // 8 + 1, signed=True) for n in range(start, start + 50))
    table.send(*(written(at, base64.b64encode(each).decode(), "x") for at, each in enumerate(numbers)))
    with pytest.raises(CutwaterError, match=r"decimal\.handling\.mode=string.*--trust-values"):
        table.read()
    assert len(edges()) == len(names)
    table.read(trust_values=True)
    assert len(edges()) == len(names) + 50


@pytest.mark.parametrize("key", [b'{"id":1}', b"1", b'"1"', b"1.5", b"true"])
def test_a_position_and_rows_of_release_0_1_are_resumed(graph, table, key):
    table.send(*((key, value) for _, value in (written(1, "a", "b"), *deleted(1))), written(2, "c", "d"))
    create_topics(graph.cluster, {(topic := graph.topics.source(f"debezium.{table.topic}")): {}})
    with Reader.open(graph.cluster, graph.topics) as reader:
        place = {"topic_id": reader.metadata.id(table.topic), "offsets": [1]}
    stored = json.dumps({"version": 1, "rows": 1, "place": place}).encode()
    plain.send(graph.bootstrap, topic, [b'{"src":"a","dst":"b"}', stored], [b"row:" + key, b"place"])
    table.read()
    assert [event["op"] for event in plain.read_json(graph.bootstrap, graph.topics.events)] == [
        "delete",
        "insert",
    ]
