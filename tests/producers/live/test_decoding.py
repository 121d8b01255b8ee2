import json
import random
from io import BytesIO

import fastavro
import pytest
from fastavro.utils import generate_one

from cutwater.producers.live.decoding.avro import avro_reader
from cutwater.schemas.records.event_record import BadRecord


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
    assert list(read(payloads, False)) == [
        fastavro.schemaless_reader(BytesIO(each), parsed) for each in payloads
    ]


def test_avro_payloads_whose_faults_cancel_out_are_refused():
    read = avro_reader(json.dumps(record_type("Pair", a="long", b="long")), {}).read
    assert list(read([b"\2\4", b"\6\0"], False)) == [{"a": 1, "b": 2}, {"a": 3, "b": 0}]
    with pytest.raises(BadRecord):
        read([b"\2", b"\4\6\0"], False)
