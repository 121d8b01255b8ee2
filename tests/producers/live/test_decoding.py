import json
import random
from io import BytesIO

import fastavro
import pytest
from confluent_kafka import Message
from fastavro.utils import generate_one
from hypothesis import given
from hypothesis import strategies as st

from cutwater.producers.live.decoding.avro import avro_reader
from cutwater.producers.live.decoding.decoder import Decoder
from cutwater.producers.live.decoding.uniform import UniformObjects
from cutwater.producers.live.ingest.fields import column_of
from cutwater.schemas.records.event_record import BadRecord

NAMES = st.sampled_from(["a", "b", "field_0", "__class__", "é", "", "x.y", '"', "\\", "\n"])
LEAVES = st.none() | st.integers() | st.text(max_size=2) | st.lists(st.just({"a": 1.5}), max_size=1)
OBJECTS = st.dictionaries(NAMES, LEAVES | st.dictionaries(NAMES, LEAVES, max_size=2), max_size=3)


def records_of(documents):
    return [Message(value=json.dumps(each).encode()) for each in documents]


def refilled(document, draw):
    if not isinstance(document, dict):
        return draw(LEAVES | OBJECTS)
    return {name: refilled(each, draw) for name, each in document.items()}


@given(OBJECTS, st.lists(OBJECTS | LEAVES, max_size=1), st.lists(NAMES, min_size=1, max_size=3), st.data())
def test_values_by_column_are_those_that_were_sent(first, others, path, data):
    documents = [first, refilled(first, data.draw), *others]
    decoded = Decoder().decode_columns(records_of(documents))
    assert list(decoded) == documents
    assert list(column_of(decoded, tuple(path))) == column_of(documents, tuple(path))


def test_objects_of_one_shape_get_no_dicts():
    documents = [{"a": {"id": number}, "b": None if number else "x"} for number in range(3)]
    decoded = Decoder().decode_columns(records_of(documents))
    assert isinstance(decoded, UniformObjects) and list(decoded.take([0, 2])) == documents[::2]


def record_type(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in fields.items()]}


PLACE = record_type("geo.Place", zone={"type": "enum", "name": "Zone", "symbols": ["A", "B"]})
PRICE = {"type": "fixed", "name": "Price", "size": 2, "logicalType": "decimal", "precision": 4}
USER = record_type(
    "User",
    id={"type": "string", "logicalType": "uuid"},
    home="geo.Place",
    tags={"type": "map", "values": ["null", {"type": "enum", "name": "Tag", "symbols": ["X"]}]},
    nothing=record_type("Nothing"),
)
FOLLOW = record_type(
    "social.Follow",
    follower=USER,
    followee="User",
    marker=["null", "User"],
    at={"type": "long", "logicalType": "timestamp-millis"},
    price=PRICE,
    cause=["null", "Follow"],
)


@pytest.mark.parametrize(
    "schema", [FOLLOW, record_type("Empty"), "string", ["null", record_type("A", b="int")]]
)
def test_avro_that_is_read_at_once_is_as_fastavro_reads_each(schema):
    random.seed(0)
    fastavro.parse_schema(PLACE, named := {})
    parsed, payloads = fastavro.parse_schema(schema, named), []
    for _ in range(20):
        datum = generate_one(parsed)
        fastavro.schemaless_writer(stream := BytesIO(), parsed, datum)
        payloads.append(stream.getvalue())
    read = avro_reader(json.dumps(schema), {"geo.Place": json.dumps(PLACE)}).read
    assert list(read(payloads)) == [fastavro.schemaless_reader(BytesIO(each), parsed) for each in payloads]


def test_avro_payloads_whose_faults_cancel_out_are_refused():
    read = avro_reader(json.dumps(record_type("Pair", a="long", b="long")), {}).read
    assert list(read([b"\2\4", b"\6\0"])) == [{"a": 1, "b": 2}, {"a": 3, "b": 0}]
    with pytest.raises(BadRecord):
        read([b"\2", b"\4\6\0"])
