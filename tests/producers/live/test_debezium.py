import json
import shutil
import threading

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from cutwater.errors import CutwaterError
from cutwater.kafka.provisioning import create_topics
from cutwater.kafka.reader import Reader
from cutwater.producers.live.bridge import open_bridge
from cutwater.producers.live.debezium import Debezium
from cutwater.producers.live.debezium_json import Change, Columns, change_of
from cutwater.schemas.event_record import BadRecord
from tests.producers.live.test_jetstream import until
from tests.streams import plain


def envelope(op, before=None, after=None):
    return {"before": before, "after": after, "source": {"connector": "postgresql"}, "op": op, "ts_ms": 1}


def written(id, src, dst, op="c"):
    return {"id": id}, envelope(op, after={"id": id, "src": src, "dst": dst})


def deleted(id):
    """PostgreSQL's default replica identity gives only the key, and zeros for columns that cannot be null."""
    return [({"id": id}, envelope("d", before={"id": id, "src": 0, "dst": 0})), ({"id": id}, None)]


def encoded(payload, schemas=False):
    wrapped = {"schema": {"type": "struct"}, "payload": payload} if schemas else payload
    return None if payload is None else json.dumps(wrapped).encode()


class Table:
    def __init__(self, graph):
        self.graph, self.topic = graph, f"db.public.{graph.name}"
        create_topics(graph.cluster, {self.topic: {}})

    def send(self, *records, partition=0, schemas=False):
        keys, values = ([encoded(each, schemas) for each in column] for column in zip(*records, strict=True))
        plain.send(self.graph.bootstrap, self.topic, values, keys, partition)

    def read(self, **manner):
        graph, columns = self.graph, Columns("src", "dst")
        source = Debezium(graph.cluster, self.topic, columns, threading.Event(), until_idle=True, **manner)
        with (
            Reader.open(graph.cluster, graph.topics) as reader,
            open_bridge(graph.cluster, graph.topics, f"debezium.{self.topic}", graph.state_dir) as bridge,
        ):
            source.run(reader, bridge)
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


@pytest.mark.parametrize(
    ("key", "value", "change"),
    [
        ({"b": 1, "a": 2}, None, Change(gone=b'{"a":2,"b":1}')),
        (1, ROW | {"op": "x"}, Change(key=b"1", row=ROW | {"op": "x"})),
        (1, ROW | {"__deleted": "true"}, Change(gone=b"1")),
        (None, envelope("u", ROW, OTHER), Change(b'{"dst":2,"src":1}', b'{"dst":3,"src":1}', OTHER)),
        (None, envelope("d", ROW), Change(gone=b'{"dst":2,"src":1}')),
        (None, envelope("m"), Change()),
    ],
    ids=["tombstone", "flattened", "flattened delete", "keyless update", "keyless delete", "message"],
)
def test_each_form_of_event_is_understood(key, value, change):
    assert change_of(encoded(key), encoded(value)) == change


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (b"\0\0\0\0\1x", "JsonConverter"),
        (b"Struct{after=1}", "JsonConverter"),
        (encoded(envelope("d")), "REPLICA IDENTITY FULL"),
        (encoded(envelope("c", after={"follower": 1})), r"give --source one of \['follower'\]"),
        (encoded(envelope("c", after=ROW | {"dst": "__debezium_unavailable_value"})), "left out"),
    ],
)
def test_a_bad_record_names_its_remedy(value, cause):
    with pytest.raises(BadRecord, match=cause):
        Columns("src", "dst").edge_of(change_of(None, value).row)
