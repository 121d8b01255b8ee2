import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cutwater.schemas import packed
from cutwater.schemas.encoded_ids import text_of
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event, batch_of
from cutwater.schemas.records import routed_chunks
from cutwater.schemas.records.commits import Reject
from cutwater.schemas.records.replica_deltas import DeltaRecord, ReplicaDeltas, delta_columns
from cutwater.schemas.records.routed_chunks import (
    BLOCK,
    RoutedChunk,
    decode_chunk,
    encode_chunk,
    split_by_shard,
)
from cutwater.schemas.shards import shard_of

ids = st.text(min_size=1, max_size=6) | st.integers(0, 2**63 - 1).map(str)
events = st.one_of(
    st.builds(Event, st.just(INSERT), ids, ids, st.sampled_from(["", "é"]), st.sampled_from([b"", b"{}"])),
    st.builds(Event, st.just(DELETE), ids, ids),
    st.builds(Event, st.just(DELETE_VERTEX), ids),
)


@given(st.lists(events, max_size=40), st.integers(2, 5))
def test_each_shard_gets_its_edges_and_every_vertex_delete_in_order(stream, shards):
    start, reject = 3 * BLOCK + 7, Reject(1, 3 * BLOCK + 8, "why", b"\xff")
    offsets = (7 + 2 * np.arange(len(stream))).astype(np.int32)
    whole = RoutedChunk(1, start, start + 100, batch_of(stream), offsets, [reject])
    usual, routed_chunks.RECORD_BYTES = routed_chunks.RECORD_BYTES, 400
    try:
        sent = [list(encode_chunk(chunk, "input")) for chunk in split_by_shard(whole, shards)]
    finally:
        routed_chunks.RECORD_BYTES = usual
    for shard, values in enumerate(sent):
        got = [decode_chunk(value, "input", "").chunk for value in values]
        assert [chunk.start for chunk in got] + [start + 100] == [start] + [chunk.end for chunk in got]
        assert [
            (chunk.offset_of(i), each) for chunk in got for i, each in enumerate(chunk.events.events())
        ] == [
            (start + 2 * i, each)
            for i, each in enumerate(stream)
            if each.op == DELETE_VERTEX or shard_of(shards, each.src, each.dst) == shard
        ]
        assert [each for chunk in got for each in chunk.rejects] == [reject] * (shard == 4 % shards)
        assert max(map(len, values)) <= 400 and decode_chunk(values[0], "another", "") is None


def test_the_shard_rule_is_the_documented_one():
    assert [shard_of(256, "a"), shard_of(256, "42"), shard_of(256, "a", "42")] == [0x43, 0x88, 0x88]


@given(st.lists(st.tuples(ids, st.integers(0, 1023), st.integers(-9, 9)), max_size=40))
def test_replica_deltas_come_back_whole_from_records_of_bounded_size(rows):
    named = batch_of([Event(DELETE_VERTEX, row[0]) for row in rows])
    parts, edges = (np.array([row[i] for row in rows], kind) for i, kind in ((1, np.int16), (2, np.int32)))
    usual, packed.RECORD_BYTES = packed.RECORD_BYTES, 100
    try:
        columns = list(delta_columns(ReplicaDeltas(named.src, parts, edges, named.text)))
    finally:
        packed.RECORD_BYTES = usual
    values = [DeltaRecord(serial=0, snapshot=False, columns=each).encode() for each in columns]
    got = [DeltaRecord.decode(value, "").deltas() for value in values]
    assert all(len(value) < 250 for value in values)
    assert rows == [
        (text_of(encoded, each.text).decode(), *rest)
        for each in got
        for encoded, *rest in zip(*each[:3], strict=True)
    ]
