import base64

import pytest

from cutwater.schemas.records.topic_records import recogniser_for
from cutwater.schemas.topics import Topics
from tests.formats.test_samples import SAMPLES, SHARDED_SAMPLES, rows_of

TOPICS = Topics("g")


@pytest.mark.parametrize("sample", SAMPLES + SHARDED_SAMPLES, ids=lambda path: path.name)
def test_every_record_that_a_release_stored_is_known_as_ours(sample):
    for row in rows_of(sample):
        key, value = ((row[field] or "").encode() for field in ("key", "value"))
        value = base64.b64decode(value) if row["topic"] in ("routed", "replicas") else value
        assert recogniser_for(TOPICS, f"g.{row['topic']}")(key, value), row


@pytest.mark.parametrize(
    ("topic", "key", "value"),
    [
        ("events", b"", b'{"op":"delete","id":7}'),
        ("events", b"", b'{"op":"transfer","src":"a","dst":"b"}'),
        ("commits", b"0", b'{"version":1,"sha":"9f2"}'),
        ("rejected", b"", b'{"partition":0,"offset":3,"reason":"no stock"}'),
        ("control", b"", b'{"op":"resize","width":640}'),
        ("vertices", b'{"id":"7"}', b'{"id":"7","name":"Ann"}'),
        ("vertices", b'{"id":7}', b""),
        ("part-0", b'{"src":"a","dst":"b"}', b'{"src":"a","dst":"b","weight":2}'),
        ("edges", b'{"src":"a","dst":"b"}', b'{"src":"a","dst":"b"}'),
        ("routed", b"", b"\x81\xa7version\x01"),
        ("source.ingest", b"placed", b"{}"),
    ],
)
def test_another_programs_record_is_not_though_it_is_much_alike(topic, key, value):
    assert not recogniser_for(TOPICS, f"g.{topic}")(key, value)
