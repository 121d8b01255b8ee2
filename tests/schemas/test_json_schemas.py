"""The JSON Schemas that we ship describe what is on the topics, and what the agent accepts."""

import json
from importlib.resources import files

from hypothesis import given, settings
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from cutwater.schemas.records import event_json
from tests.formats.test_samples import SAMPLES, SHARDED_SAMPLES, rows_of
from tests.streams import plain
from tests.streams.graphs import mixed_stream

SCHEMAS = {
    path.name[:-5]: json.loads(path.read_text()) for path in (files("cutwater.schemas") / "json").iterdir()
}
OF_TOPICS = {
    "part-0": ("edge-key", "part"),
    "edges": ("edge-key", "edge"),
    "vertices": ("vertex-key", "vertex"),
    "commits": (None, "commit"),
    "rejected": (None, "reject"),
}


def check(name, texts):
    Draft202012Validator.check_schema(SCHEMAS[name])
    validator, records = Draft202012Validator(SCHEMAS[name]), list(map(json.loads, filter(None, texts)))
    for record in records:
        validator.validate(record)
    assert not validator.is_valid(dict.fromkeys(records[0], 0.5))
    return {field for record in records for field in record}


def test_every_record_that_an_agent_writes_is_valid_and_no_listed_field_is_unused(graph):
    graph.send([*mixed_stream(400, vertices=20, bad=0.1), b"\xff"])
    graph.run(k=2, algorithm="fennel", edges=True)
    for suffix, names in OF_TOPICS.items():
        [records] = plain.read(graph.bootstrap, [f"{graph.name}.{suffix}"]).values()
        for name, texts in zip(
            names, ([r.key() for r in records], [r.value() for r in records]), strict=True
        ):
            if name:
                unused = SCHEMAS[name]["properties"].keys() - check(name, texts)
                assert unused <= {"exchange", "gaps", "restored", "topic"}
    assert SCHEMAS.keys() == {"event", *(name for names in OF_TOPICS.values() for name in names if name)}


def test_the_commits_of_earlier_releases_are_valid():
    rows = [row for sample in (*SAMPLES, *SHARDED_SAMPLES) for row in rows_of(sample)]
    assert "exchange" in check("commit", [row["value"] for row in rows if row["topic"] == "commits"])


_values = st.sampled_from(["a", "", "x" * 8193, 7, -(2**63), 2**64 - 1, 2**64, 1.5, None, True, {}, []])
_fields = {name: st.just("a") | _values for name in ("src", "dst", "id", "label", "props", "other")}
_op = st.sampled_from(["insert", "delete", "delete_vertex", "upsert"])


@settings(max_examples=500)
@given(st.fixed_dictionaries({"op": _op}, optional=_fields))
def test_an_event_is_valid_just_if_the_agent_accepts_it(event):
    _, rejects = event_json.decode([json.dumps(event).encode()])
    assert Draft202012Validator(SCHEMAS["event"]).is_valid(event) == (not rejects)
