import zlib

import msgspec
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event, batch_of
from cutwater.schemas.records.event_json import key_of
from cutwater.schemas.topics import Topics
from cutwater.streams.input.batches import Batch
from cutwater.streams.input.order_watch import OrderWatch

ids = st.sampled_from(["1", "2", "ann"])
scopes = st.sampled_from([b"", *(b'{"partition":%d,"of":2,"hash":"crc32"}' % each for each in range(2))])
events = st.builds(Event, st.sampled_from([INSERT, DELETE]), ids, ids, st.just(""), st.just(b"")) | st.builds(
    lambda vertex, scope: Event(DELETE_VERTEX, vertex, props=scope), ids, scopes
)
records = st.tuples(events, st.integers(0, 1), st.integers(0, 3))


def covers(delete, insert):
    is_pair = (delete.op, insert.op) == (DELETE_VERTEX, INSERT) and delete.src in insert[1:3]
    home = zlib.crc32(key_of(insert)) % 2
    return is_pair and (not delete.props or msgspec.json.decode(delete.props)["partition"] == home)


@given(st.lists(st.lists(records, min_size=1, max_size=6), max_size=4))
def test_doubts_equal_a_count_over_all_pairs(batches):
    watch = OrderWatch(Topics("g"), False, 256)
    for batch in batches:
        own, partitions, times = zip(*batch, strict=True)
        watch.note(Batch(batch_of(own), [], (), 0, 0, np.array(partitions, np.int32), np.array(times)))
    applied = [record for batch in batches for record in batch]
    assert watch.doubts.count == sum(
        any(
            p != partition and t >= time and (covers(e, event) or covers(event, e))
            for e, p, t in applied[:at]
        )
        for at, (event, partition, time) in enumerate(applied)
    )
