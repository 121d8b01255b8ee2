import base64
import json
import math

import pytest
from confluent_kafka import Message
from hypothesis import given
from hypothesis import strategies as st

from cutwater.producers.live.decoding.decoder import Decoder
from cutwater.producers.live.ingest.events import LearnedFields
from cutwater.producers.live.ingest.mapper import Mapper
from cutwater.producers.live.ingest.mapping import TopicMapping
from cutwater.schemas.records.event_record import parse_record
from cutwater.schemas.records.foreign_formats import ingest_advice

INSERT, DELETE = ({"op": op, "src": "1", "dst": "b"} for op in ("insert", "delete"))
GONE, ENDS = {"op": "delete_vertex", "id": "1"}, {"src": 1, "dst": "b"}
CLOUD = {"specversion": "1.0", "id": "7", "source": "/app", "subject": "x", "type": "com.example.Followed"}
NUMERIC = {"field": "src", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "0"}}


def record(value, key=None, headers=None):
    value, key = (
        each if isinstance(each, bytes | None) else json.dumps(each).encode() for each in (value, key)
    )
    return Message(value=value, key=key, headers=headers)


def mapped(*records, **mapping):
    records = [each if isinstance(each, Message) else record(each) for each in records]
    return Mapper(TopicMapping(**mapping), Decoder(), LearnedFields(), lambda _: None).map(records)


def outcomes(*records, **mapping):
    found = mapped(*records, **mapping)
    return [found.reasons.get(row) or (value and json.loads(value)) for row, value in enumerate(found.values)]


@pytest.mark.parametrize(
    ("value", "mapping", "event"),
    [
        (INSERT | {"label": "x", "props": {"n": 1}}, {}, INSERT | {"label": "x", "props": {"n": 1}}),
        (GONE, {}, GONE),
        ({"followerId": 1, "followeeId": "b", "source": "web"}, {}, INSERT),
        (
            {"follower": {"id": 1, "name": "A"}, "followee": {"user_id": "b"}, "action": "UNFOLLOW"},
            {},
            DELETE,
        ),
        ({"a": {"b": {"c": 1}}, "x.y": "b"}, {"source": "a.b.c", "target": "value.x.y"}, INSERT),
        (ENDS | {"action": "ACTION_UNFOLLOW"}, {}, DELETE),
        (ENDS | {"type": "friend"}, {}, INSERT),
        ({"to_dock": "b", "from_dock": 1}, {}, INSERT),
        ({"head": 1, "relation": "x", "tail": "b"}, {}, INSERT | {"label": "x"}),
        ({"head": 1, "relation": "x", "tail": "b"}, {"source": "head", "target": "tail"}, INSERT),
        (ENDS | {"action": "like"}, {"op": "none", "label": "action"}, INSERT | {"label": "like"}),
        (ENDS | {"is_deleted": True}, {}, DELETE),
        (ENDS | {"what": "Cut"}, {"op": "what", "delete_word": ("CUT",)}, DELETE),
        (ENDS | {"action": "like"}, {"ignore_word": ("like",)}, None),
        ({"kind": "BANNED", "user_id": 1}, {"delete_vertex_word": ("banned",)}, GONE),
        ({"id": "event-9", "source": "web", "account_id": 1}, {"fixed_op": "delete_vertex"}, GONE),
        (ENDS, {"fixed_op": "delete", "fixed_label": 'a"'}, DELETE | {"label": 'a"'}),
        (ENDS | {"m": {"n": 1.5}, "o": None}, {"props": ("m.n,later",)}, INSERT | {"props": {"m.n": 1.5}}),
        (ENDS | {"op": "add", "m": [1]}, {"props": ("*",)}, INSERT | {"props": {"m": [1]}}),
        ({"src": -5, "dst": 2**70}, {}, INSERT | {"src": "-5", "dst": str(2**70)}),
        ({"schema": {"type": "struct"}, "payload": ENDS}, {"source": "payload.src"}, INSERT),
        ({"schema": {"fields": [NUMERIC]}, "payload": ENDS | {"src": "AQ=="}}, {}, INSERT),
        (CLOUD | {"data": ENDS}, {}, INSERT),
        (CLOUD | {"type": "com.example.follow.deleted", "data": ENDS}, {}, DELETE),
        (CLOUD | {"data_base64": base64.b64encode(json.dumps(ENDS).encode()).decode()}, {}, INSERT),
        (CLOUD | {"subject": "1", "data": {"to": "b"}}, {"source": "subject", "target": "data.to"}, INSERT),
        (record(ENDS, headers=[("ce_specversion", b"1.0"), ("ce_type", b"unfollow")]), {}, DELETE),
        (record(ENDS, headers=[("verb", b"remove")]), {"op": "header.verb"}, DELETE),
        (record({"to": "b"}, key=b"1"), {"source": "key"}, INSERT),
        (record({"to": "b"}, key=b"\0\0\0\1"), {"source": "key"}, INSERT),
        (record({"to": "b"}, key={"who": {"id": 1}}), {"source": "key.who.id"}, INSERT),
        (record(None, key={"schema": {}, "payload": {"from": 1, "to": "b"}}), {}, DELETE),
        (
            record(None, key={"a": {"id": 1}, "b": "b"}),
            {"source": "a.id", "target": "b", "time": "t"},
            DELETE,
        ),
        (record(None, key=b"1"), {"tombstones": "delete_vertex"}, GONE),
        (record(None, key=ENDS), {"fixed_op": "delete"}, None),
        (b"\xef\xbb\xbf" + json.dumps(ENDS, indent=2).encode(), {}, INSERT),
    ],
)
def test_a_record_becomes_its_event(value, mapping, event):
    assert outcomes(value, **mapping) == [event]


@pytest.mark.parametrize(
    ("value", "mapping", "reason"),
    [
        ({"a": 1, "b": 2}, {}, "give --source one of ['a', 'b']"),
        (ENDS, {"target": "dts"}, "no field 'dts': give --target"),
        ({"from": 1, "sender": 2, "to": 3}, {}, "several fields that may be the source"),
        ({"a": {"x": 1}, "to": 2}, {"source": "a.id"}, "it has no a.id"),
        ({"src": 1.0, "dst": 2}, {}, "holds 1.0"),
        ({"src": True, "dst": 2}, {}, "holds True"),
        ({"src": None, "dst": 2}, {}, "null or empty"),
        ({"src": "x" * 9000, "dst": 2}, {}, "over the limit"),
        (ENDS | {"big": "x" * 600_000}, {"props": ("big",)}, "over the limit"),
        (ENDS | {"props": 3}, {}, "props must be a JSON object"),
        (ENDS | {"action": "like"}, {}, "--insert-word"),
        (CLOUD | {"type": "com.example.UserUnfriended", "data": ENDS}, {}, "--delete-word"),
        (ENDS | {"what": "cut"}, {"delete_word": ("cut",)}, "give --op"),
        (ENDS | {"time": "01/02/2024"}, {}, "--time-format"),
        (ENDS | {"time": "13/02/2024"}, {}, "--time-format %d/%m/%Y"),
        (record(None, key=b"row-7"), {}, "--tombstones"),
        ({"op": "c", "before": None, "after": ENDS, "source": {"db": "x"}}, {}, "cutwater debezium"),
        (b"\0\0\0\0\7abc", {}, "--schema-registry"),
        (b"1,2", {}, "not JSON"),
        (b"", {}, "not JSON"),
        (b'{"src":"\xff","dst":1}', {}, "not JSON"),
    ],
)
def test_a_bad_record_names_its_remedy(value, mapping, reason):
    [found] = outcomes(value, **mapping)
    assert reason in found


def test_a_field_that_has_shown_an_op_is_held_to_ops():
    follow, block = outcomes(ENDS | {"type": "follow"}, ENDS | {"type": "block"})
    assert follow == INSERT and "no known op" in block


def test_each_time_is_read_by_itself():
    same = 1_700_000_000, 1_700_000_000_000, "1700000000000000", 1.7e18, "2023-11-14T23:13:20+01:00"
    *times, null = mapped(*(ENDS | {"ts": each} for each in (*same, None))).times
    assert times == pytest.approx([1.7e9] * len(same), abs=1e-3) and math.isnan(null)
    assert mapped(ENDS | {"at": "01/02/1970"}, time="at", time_format="%d/%m/%Y").times == [31 * 86_400]


NAMES = st.sampled_from(
    [
        "src",
        "dst",
        "follower",
        "id",
        "op",
        "label",
        "ts",
        "props",
        "schema",
        "payload",
        "specversion",
        "type",
        "data",
    ]
)
SCALARS = (
    st.none() | st.booleans() | st.integers() | st.text(max_size=3) | st.sampled_from(["add", "del", 1e999])
)
DOCUMENTS = st.recursive(
    SCALARS, lambda inner: st.dictionaries(NAMES, inner) | st.lists(inner, max_size=2), max_leaves=8
)
VALUES = (
    DOCUMENTS
    | st.binary(max_size=8)
    | st.fixed_dictionaries(
        {"src": DOCUMENTS, "dst": SCALARS}, optional={"op": SCALARS, "label": DOCUMENTS, "ts": DOCUMENTS}
    )
)


@given(st.lists(st.tuples(VALUES, VALUES), max_size=12), st.sampled_from([(), ("*",)]))
def test_any_record_gives_a_valid_event_or_a_reason_whatever_its_neighbours(pairs, props):
    records = [record(*pair) for pair in pairs]
    together = mapped(*records, props=props, label="none", op="none")
    for row, each in enumerate(records):
        alone = mapped(each, props=props, label="none", op="none")
        assert (alone.values[0], 0 in alone.reasons) == (together.values[row], row in together.reasons)
    found = mapped(*records, props=props)
    for row, value in enumerate(found.values):
        assert (row in found.reasons) if value is None else parse_record(value)


@pytest.mark.parametrize(
    ("value", "points"),
    [
        (b"\0\0\0\0\7abc", True),
        (json.dumps(CLOUD).encode(), True),
        (b'{"schema":{},"payload":{}}', True),
        (b'{"follower":1,"followee":2}', True),
        (b'{"op":"insert","src":1}', False),
        (b"{", False),
        (None, False),
    ],
)
def test_the_agents_reason_points_to_ingest_for_its_formats(value, points):
    assert ("`cutwater ingest`" in ingest_advice(value)) == points
