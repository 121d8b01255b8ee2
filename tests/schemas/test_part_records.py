import json
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.schemas.changes import NOWHERE, ChangeBatch
from cutwater.schemas.events import DELETE, INSERT, Event, batch_of
from cutwater.schemas.limits import MAX_ID_BYTES
from cutwater.schemas.record_batch import records_of
from cutwater.schemas.records.part_records import ForeignRecord, gains, keys_of, read_records, records_by_part

ids = st.text(min_size=1, max_size=12) | st.integers(-5, 2**64 - 1).map(str)
edges = st.lists(st.tuples(ids, ids, st.just("") | ids), max_size=20)


def changes_of(named, old=None, new=None):
    batch, size = batch_of(Event(INSERT, *edge) for edge in named), len(named)
    parts = np.array(old or [NOWHERE] * size, np.int16), np.array(new or [0] * size, np.int16)
    return ChangeBatch(*batch[1:4], *parts, np.zeros(size, np.uint8), np.zeros(size, np.int32), batch.text)


def plain_key(src, dst, label=""):
    fields = {"src": src, "dst": dst} | ({"label": label} if label else {})
    return json.dumps(fields, separators=(",", ":"), ensure_ascii=False).encode()


@given(edges)
def test_keys_are_compact_json_and_their_hashes_are_crc_32(named):
    keys = keys_of(changes_of(named))
    assert keys.split() == [plain_key(*edge) for edge in named]
    assert keys.hashes.tolist() == [zlib.crc32(key) for key in keys.split()]


def test_every_ascii_character_and_the_longest_ids_go_there_and_back():
    named = [("".join(map(chr, range(128))), "\x7f\u2028"), ("\x00" * MAX_ID_BYTES,) * 3]
    keys = keys_of(changes_of(named)).split()
    assert keys == [plain_key(*edge) for edge in named]
    assert list(read_records(records_of(keys, keys)).events()) == [Event(INSERT, *edge) for edge in named]


@given(edges, st.data())
def test_records_read_back_as_the_events_that_they_stand_for(named, data):
    props = [data.draw(st.sampled_from([None, b"", b"{}", b'{"a":\n"}"}'])) for _ in named]
    keys = [plain_key(*edge) for edge in named]
    values = [
        each and key[:-1] + b',"props":' + each + b"}" if each != b"" else key
        for key, each in zip(keys, props, strict=True)
    ]
    wanted = [
        Event(DELETE if each is None else INSERT, *edge, each or b"")
        for edge, each in zip(named, props, strict=True)
    ]
    assert list(read_records(records_of(keys, values)).events()) == wanted


def test_a_move_is_a_null_and_a_value_and_an_unchanged_row_is_nothing():
    changes = changes_of(
        [(name, "z") for name in "abcde"], old=[NOWHERE, 0, 3, 3, 3], new=[0, 3, NOWHERE, 3, 3]
    )
    keys = keys_of(changes)
    a, b, c, d, _ = keys.split()
    found = records_by_part(changes, keys, gains(changes, keys.hashes, 4), {1: b"{}"}, unchanged=[4])
    assert found == [
        (0, [b, a], [None, a], 0, zlib.crc32(a) - zlib.crc32(b)),
        (3, [c, b, d], [None, b'{"src":"b","dst":"z","props":{}}', d], 0, zlib.crc32(b) - zlib.crc32(c)),
    ]


@pytest.mark.parametrize(
    ("key", "value"), [(None, b"x"), (b"", b"x"), (b"[]", b"[]"), (plain_key("a", "b"), b"{}")]
)
def test_a_record_that_no_agent_wrote_is_refused(key, value):
    with pytest.raises(ForeignRecord):
        read_records(records_of([key], [value]))
