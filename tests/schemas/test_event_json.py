import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event, batch_of
from cutwater.schemas.limits import MAX_ID_BYTES, MAX_NESTING, MAX_RECORD_BYTES
from cutwater.schemas.records import event_json
from cutwater.schemas.records.event_json import decode, encode, key_of
from cutwater.schemas.records.event_record import BadRecord, parse_record

quick = settings(max_examples=150)

EDGES_OF_RANGE = [sign * 2**bits + step for sign in (1, -1) for bits in (63, 64) for step in (-1, 0, 1)]
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
values = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(max_size=3), inner), max_leaves=5
)
ids = st.integers() | st.sampled_from([*EDGES_OF_RANGE, "42", "042", "é", "alice"]) | st.text(max_size=4)
objects = st.fixed_dictionaries(
    {"op": st.sampled_from(["insert", "delete", "delete_vertex"]), "src": ids, "dst": ids},
    optional={
        "id": ids,
        "label": st.text(max_size=3) | scalars,
        "props": st.dictionaries(st.text(max_size=3), values, max_size=3) | values,
        "other": values,
    },
)


@st.composite
def records(draw):
    fields = dict(draw(st.permutations(list(draw(objects).items()))))
    text = json.dumps(fields, ensure_ascii=draw(st.booleans()), indent=draw(st.sampled_from([None, 1])))
    return text.encode()


def one_by_one(records):
    events, rejects = [], []
    for position, record in enumerate(records):
        try:
            events.append(parse_record(record))
        except BadRecord as error:
            rejects.append((position, str(error)))
    return events, rejects


def decoded(records):
    batch, rejects = decode(records)
    return list(batch.events()), rejects


def insert_with(field):
    return b'{"op":"insert","src":1,"dst":2,%s}' % field


@quick
@given(st.lists(records() | st.none() | st.binary(max_size=8), max_size=6))
def test_the_kernel_agrees_with_msgspec(records):
    assert decoded(records) == one_by_one(records)


@pytest.mark.parametrize(
    "record",
    [
        '{"op":"insert","src":-10,"dst":"é€😀","label":null,"props":{"a":[1.5e-3,{},[],true,"\\u00e9\\n"]}}',
        '{ "x": {"y": [false, null]}, "id": 18446744073709551615, "op": "delete_vertex" }',
        '{"src":"a","dst":-9223372036854775808,"label":"l","props":null,"op":"delete"}',
    ],
)
def test_the_kernel_agrees_with_msgspec_on_every_slip_of_one_byte(record):
    whole = record.encode()
    slips = [whole[:at] for at in range(len(whole))]
    for at in range(len(whole)):
        slips.append(whole[:at] + whole[at + 1 :])
        slips += [whole[:at] + bytes([byte]) + whole[at + 1 :] for byte in range(256)]
        slips += [whole[:at] + bytes([byte]) + whole[at:] for byte in b'{}[]",:\\-+.0e \x0b']
    assert decoded(slips) == one_by_one(slips)


def test_ordinary_records_never_leave_the_kernel(monkeypatch):
    monkeypatch.delattr(event_json, "parse_record")
    assert decoded(
        [
            b'{"op": "insert", "src": "alice", "dst": 42, "label": "follows", "props": {"since":  [2021]}}',
            '{"dst":"042","src":"é","op":"delete","at":1.5,"label":null}'.encode(),
            b'{"op": "delete_vertex", "id": 18446744073709551615}\n',
        ]
    ) == (
        [
            Event(INSERT, "alice", "42", "follows", b'{"since":  [2021]}'),
            Event(DELETE, "é", "042"),
            Event(DELETE_VERTEX, "18446744073709551615"),
        ],
        [],
    )


@pytest.mark.parametrize(
    ("record", "reason"),
    [
        (None, "the value is null"),
        (b"", "not valid JSON"),
        (b"[1]", "the record must be a JSON object"),
        (b'{"src":1,"dst":2}', "missing field op"),
        (b'{"op":"insert","src":1}', "missing field dst"),
        (b'{"op":"upsert","src":1,"dst":2}', "unknown op 'upsert'"),
        (b'{"op":"a\\n\\u001b"}', r"unknown op 'a\n\x1b'"),
        (b'{"op":"%s"}' % (b"x" * 100_000), "unknown op 'xxx"),
        (b'{"op":"insert","src":1.0,"dst":2}', "src must be a string or an integer, not float"),
        (b'{"op":"insert","src":1,"dst":true}', "dst must be a string or an integer, not bool"),
        (b'{"op":"insert","src":null,"dst":2}', "src must be a string or an integer, not null"),
        (b'{"op":"delete_vertex","id":""}', "id is empty"),
        (b'{"op":"delete_vertex","id":18446744073709551616}', "more than 64 bits"),
        (b'{"op":"delete_vertex","id":-9223372036854775809}', "more than 64 bits"),
        (b'{"op":"delete_vertex","id":%s}' % (b"9" * 10_000), "out of range"),
        (b'{"op":"delete_vertex","id":"\\ud800"}', "not valid JSON"),
        (b'{"op":"delete_vertex","id":"%s"}' % (b"x" * (MAX_ID_BYTES + 1)), "id has 8,193 bytes"),
        (insert_with(b'"label":7'), "label must be a string"),
        (insert_with(b'"props":[]'), "props must be a JSON object"),
        (insert_with(b'"props":{"a":"\xff"}'), "not valid UTF-8"),
        (insert_with(b'"other":"\xed\xa0\x80"'), "not valid UTF-8"),
        (insert_with(b'"other":' + b"[" * 200_000), "nested deeper"),
        (insert_with(b'"other":"%s"' % (b"x" * MAX_RECORD_BYTES)), "over the limit of 524,288"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record_gets_a_short_reason_and_its_neighbours_pass(record, reason):
    good = b'{"op":"delete","src":1,"dst":2}'
    events, [(position, given_reason)] = decoded([good, record, good])
    assert (events, position) == ([Event(DELETE, "1", "2")] * 2, 1)
    assert reason in given_reason
    assert len(given_reason) < 300


def test_props_may_nest_up_to_the_limit():
    deepest, too_deep = (b'{"a":' * depth + b"1" + b"}" * depth for depth in (MAX_NESTING, MAX_NESTING + 1))
    events, rejects = decoded([insert_with(b'"props":' + props) for props in (deepest, too_deep)])
    assert [event.props for event in events] == [deepest]
    assert [position for position, _ in rejects] == [1]


@quick
@given(st.lists(records(), max_size=6))
def test_encoded_events_decode_to_themselves_and_are_keyed_by_the_unordered_pair(records):
    events, _ = one_by_one(records)
    keys, values = encode(batch_of(events))
    assert decoded(values) == (events, [])
    assert [set(json.loads(key)) for key in keys] == [{event.src, event.dst} - {""} for event in events]
    turned = [event._replace(src=event.dst or event.src, dst=event.dst and event.src) for event in events]
    assert encode(batch_of(turned))[0] == keys
    assert [key_of(event) for event in events] == keys
