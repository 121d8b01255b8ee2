import json

from confluent_kafka import Message
from hypothesis import given
from hypothesis import strategies as st

from cutwater.producers.live.decoding.decoder import Decoder
from cutwater.producers.live.decoding.uniform import UniformObjects
from cutwater.producers.live.ingest.fields import column_of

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
