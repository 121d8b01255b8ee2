import json
import random

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from cutwater.kafka.cluster import Cluster
from cutwater.kafka.provisioning import create_topics
from cutwater.producers import DeliveryError, Producer
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event
from tests.embedded.test_partition import EDGES, forms


def test_events_arrive_in_order_even_through_a_full_queue(bootstrap, name, sent):
    with Producer(name, bootstrap, {"queue.buffering.max.messages": "2", "linger.ms": "0"}) as producer:
        producer.insert("alice", np.int64(42), "follows", {"since": np.int32(2021)})
        producer.delete("alice", 42, "follows")
        producer.delete_vertex("alice")
        producer.insert_many(np.array([[1, 2], [3, 4]]))
        producer.insert_many(pd.DataFrame({"weight": [0.5], "dst": ["b"], "src": [7], "label": [None]}))
        producer.insert_many(pa.table({"u": ["a"], "v": ["b"], "kind": ["x"]}))
        producer.insert_many(pd.DataFrame({"Target": ["t"], "Source": ["s"], "time": ["2024"]}))
        producer.insert_many([])
        producer.insert_many(
            pd.DataFrame({"src": [1, 1], "dst": [2, 2], "op": ["add", "remove"], "props": [{"w": 1}, None]})
        )
        producer.delete_many([("a", 2**64 - 1), (-1, 2)])
    assert sent() == [
        Event(INSERT, "alice", "42", "follows", b'{"since":2021}'),
        Event(DELETE, "alice", "42", "follows"),
        Event(DELETE_VERTEX, "alice"),
        Event(INSERT, "1", "2"),
        Event(INSERT, "3", "4"),
        Event(INSERT, "7", "b"),
        Event(INSERT, "a", "b", "x"),
        Event(INSERT, "s", "t"),
        Event(INSERT, "1", "2", "", b'{"w":1}'),
        Event(DELETE, "1", "2"),
        Event(DELETE, "a", str(2**64 - 1)),
        Event(DELETE, "-1", "2"),
    ]


def test_insert_many_takes_each_form_that_partition_takes(bootstrap, name, sent, tmp_path):
    with Producer(name, bootstrap) as producer:
        expected = []
        for form, edges in forms(EDGES[:20], tmp_path):
            producer.insert_many(form)
            expected += [Event(INSERT, str(src), str(dst)) for src, dst in edges]
    assert sent() == expected


def test_an_invalid_event_is_refused_and_nothing_of_its_call_is_sent(bootstrap, name, sent):
    with Producer(name, bootstrap) as producer:
        for call, arguments, cause in [
            (producer.insert, ("a", ""), "dst is empty"),
            (producer.insert, (1.0, 2), "not float"),
            (producer.insert, (1, 2, None, {"when": object()}), "cannot be written as JSON"),
            (producer.delete_vertex, (None,), "missing field id"),
            (
                producer.insert_many,
                (pd.DataFrame({"src": [1, None], "dst": [2, 3]}),),
                "row 1: an id is null",
            ),
            (producer.insert_many, (np.array([[0.5, 2]]),), "no string or exact integer"),
            (producer.insert_many, ([[1, 2, 3], [4, 5]],), "from 2 to 3 fields"),
            (producer.insert_many, (np.arange(4),), "expected an array of shape"),
            (producer.insert_many, (["ab", "cd"],), "found a string"),
        ]:
            with pytest.raises(ValueError, match=cause):
                call(*arguments)
    assert sent() == []


def test_a_failed_delivery_is_reported_once_with_its_record(bootstrap, name, sent):
    create_topics(Cluster(bootstrap), {f"{name}.events": {"max.message.bytes": "1000"}})
    noise = random.Random(1).randbytes(2_000).hex()
    with Producer(name, bootstrap) as producer:
        producer.insert(1, 2, props={"noise": noise})
        with pytest.raises(DeliveryError, match="too large") as caught:
            producer.flush()
        producer.insert(3, 4)
    assert [json.loads(failure.value)["props"] for failure in caught.value.failures] == [{"noise": noise}]
    assert sent() == [Event(INSERT, "3", "4")]


def test_a_producer_that_is_dropped_still_sends_what_it_holds(bootstrap, name, sent):
    Producer(name, bootstrap, {"linger.ms": "60000"}).insert(1, 2)
    assert sent() == [Event(INSERT, "1", "2")]
