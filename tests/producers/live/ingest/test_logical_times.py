import json

import pytest

from cutwater.errors import CutwaterError
from cutwater.producers.live.decoding.avro import avro_reader
from cutwater.producers.live.decoding.json_schema import json_schema_reader
from cutwater.producers.live.ingest import logical_times
from cutwater.producers.live.ingest import source as source_module

CONNECT, DEBEZIUM = "org.apache.kafka.connect.data.", "io.debezium.time."


def enveloped(name, src, count):
    fields = [{"field": "src", "type": "int32"}, {"field": "dst", "type": "int32"}]
    schema = {"type": "struct", "fields": [*fields, {"field": "ts", "type": "int64", "name": name}]}
    return {"schema": schema, "payload": {"src": src, "dst": 0, "ts": count}}


def test_counts_are_in_the_unit_of_their_logical_type_and_props_keep_them(team, edges):
    topic, day = team.topic("rows"), 86_400
    units = {f"{CONNECT}Date": 1, f"{DEBEZIUM}Date": 1, f"{CONNECT}Timestamp": day * 10**3}
    units |= {f"{DEBEZIUM}{name}Timestamp": day * 10**n for name, n in (("", 3), ("Micro", 6), ("Nano", 9))}
    # So early a count of milliseconds could be one of seconds. Each type has an old edge and a recent one.
    rows = [(name, days * units[name]) for days in (100, 120, 140) for name in units]
    team.send(topic, *(enveloped(name, src, count) for src, (name, count) in enumerate(rows)))
    team.ingest(topic, window=30 * day, props=("ts",))
    assert edges() == {(str(src), "0") for src in range(len(units), len(rows))}
    assert team.events()[0]["props"] == {"ts": 100}


def test_a_time_of_day_stops_it_and_the_advice_works(team, edges, monkeypatch):
    monkeypatch.setattr(source_module, "_SAMPLE_SECONDS", 0)
    topic = team.topic("rows")
    team.send(topic, enveloped(f"{CONNECT}Time", 1, 86_000_000), enveloped(f"{DEBEZIUM}MicroTime", 2, 5))
    with pytest.raises(CutwaterError, match="no moment in time: give --time another field, or none"):
        team.ingest(topic, window=60)
    team.ingest(topic, window=60, time="none")
    assert len(edges()) == 2


DATE = f"{DEBEZIUM}Date"
AVRO_ROW = {
    "type": "record",
    "name": "Row",
    "fields": [{"name": "ts", "type": ["null", {"type": "int", "connect.name": DATE}]}],
}
AVRO = {
    "type": "record",
    "name": "Outer",
    "fields": [
        {"name": "ts", "type": "long"},
        {"name": "old", "type": AVRO_ROW},
        {"name": "row", "type": ["null", "Row"]},
    ],
}
JSON_ROW = {"properties": {"ts": {"oneOf": [{"type": "null"}, {"type": "integer", "title": DATE}]}}}


JSON = {"properties": {"ts": {"type": "integer"}, "row": {"$ref": "row.json"}, "cause": {"$ref": "#"}}}


@pytest.mark.parametrize(
    ("reader", "schema", "references"),
    [(avro_reader, AVRO, {}), (json_schema_reader, JSON, {"row.json": json.dumps(JSON_ROW)})],
)
def test_a_registrys_schema_names_the_logical_type_too(reader, schema, references):
    written = reader(json.dumps(schema), references).schema_of(b"")
    found = [logical_times._logical_type(written, path) for path in (("row", "ts"), ("ts",), ("none",))]
    assert found == [DATE, None, None]
