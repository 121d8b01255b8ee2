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
from cutwater.producers.live.debezium.columns import EdgeColumns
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

    def lose_before(self, offset):
        admin = self.graph.cluster.admin()
        [done] = admin.delete_records([TopicPartition(self.topic, 0, offset)]).values()
        done.result()

    def read(self, skip_gap=False, decoder=None, label=None, trust_values=True, **manner):
        """Most tests' records have no schema, and are read only on trust."""
        graph, columns = self.graph, EdgeColumns("src", "dst", label)
        manner |= {"trust_values": trust_values} | ({"skip_gap": True} if skip_gap else {})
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
    with source("debezium", table.topic, "--trust-values"):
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


def test_changes_that_retention_took_stop_it_unless_the_gap_is_accepted(table, edges):
    table.send(written(1, "a", "b"))
    table.read()
    table.send(written(2, "c", "d"), written(3, "e", "f"))
    table.lose_before(2)
    with pytest.raises(CutwaterError, match="Pass --skip-gap"):
        table.read()
    table.read(skip_gap=True)
    assert edges() == {("a", "b"), ("e", "f")}


def test_a_topic_that_lost_rows_before_its_first_read_needs_a_snapshot(table, edges):
    table.send(*snapshot(1, 1, 2, 3))
    table.lose_before(1)
    with pytest.raises(CutwaterError, match=r"lost its oldest records.*new snapshot.*--skip-gap"):
        table.read()
    assert not edges()
    table.send(*snapshot(2, 1, 3))
    table.read(skip_gap=True)
    assert edges() == {("a", "1"), ("a", "3")}


def test_a_snapshot_whose_start_is_lost_before_its_end_comes_needs_another(table, edges):
    *start, end = snapshot(2, 1, 2, 4)
    table.send(*snapshot(1, 1, 2, 3), *start)
    table.read()
    table.lose_before(4)
    table.send(end)
    with pytest.raises(CutwaterError, match=r"lost the start of this snapshot.*--skip-gap"):
        table.read()
    table.send(*snapshot(3, 1, 2, 4))
    table.read(skip_gap=True)
    assert edges() == {("a", "1"), ("a", "2"), ("a", "4")}


@pytest.mark.parametrize(
    ("connector", "cause"),
    [("mysql", "MySQL before 9.6 .* CASCADE"), ("sqlserver", "SQL Server"), ("new", "the connector 'new'")],
)
def test_another_database_is_refused_by_name_unless_it_is_trusted(table, edges, connector, cause):
    table.send(written(1, "a", "b", connector=connector))
    with pytest.raises(CutwaterError, match=f"{cause}.*PostgreSQL.*--trust-database"):
        table.read(skip_bad=True)
    table.read(trust_database=True)
    assert edges() == {("a", "b")}


def test_mongodbs_envelope_is_refused_by_name(table):
    table.send(({"id": "1"}, envelope("c", after='{"src": 1, "dst": 2}', connector="mongodb")))
    with pytest.raises(CutwaterError, match="from MongoDB"):
        table.read(skip_bad=True, trust_database=True)


def test_with_no_schema_only_columns_of_the_primary_key_need_no_trust(table, edges):
    table.send(({"src": 1, "dst": 0}, envelope("c", after={"src": 1, "dst": 0, "kind": "likes"})))
    with pytest.raises(CutwaterError, match=r"'kind'.*replace\.null\.with\.default=false.*schemas\.enable"):
        table.read(label="kind", trust_values=False, skip_bad=True)
    table.read(trust_values=False)
    assert edges() == {("1", "0")}


def test_a_null_that_one_connector_kept_vouches_for_no_other(table, edges):
    row = {"fields": [{"field": "src"}, {"field": "dst", "optional": True, "default": 7}]}

    def send(*records):
        schema = {"fields": [{"field": "after", **row}]}
        table.send(*((key, {"schema": schema, "payload": value}) for key, value in records))

    for record in written(1, 1, None), written(2, 2, 7):
        send(record)
        table.read(trust_values=False)
    send(written(1, 1, 7, "r", snapshot="first"))
    with pytest.raises(CutwaterError, match="offset 2: the column 'dst' holds 7, its default"):
        table.read(trust_values=False)
    assert edges() == {("2", "7")}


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
    with pytest.raises(CutwaterError, match="with no schema"):
        table.read(trust_values=False)
    table.read()
    numbers = (n.to_bytes(n.bit_length() // 8 + 1, signed=True) for n in range(start, start + 50))
    table.send(*(written(at, base64.b64encode(each).decode(), "x") for at, each in enumerate(numbers)))
    with pytest.raises(CutwaterError, match=r"decimal\.handling\.mode=string.*--trust-values"):
        table.read(trust_values=False)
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


def test_a_row_that_is_too_large_to_be_its_own_key_is_a_bad_record(graph, edges):
    table = Table(graph)
    rows = {"src": 1, "dst": 2, "note": "x" * 600_000}, {"src": 3, "dst": 4, "note": ""}
    table.send(*((None, envelope("c", after=row)) for row in rows))
    assert table.read(skip_bad=True)["bad records skipped"] == 1 and edges() == {("3", "4")}
