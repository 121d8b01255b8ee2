import zlib

from hypothesis import given
from hypothesis import strategies as st

from cutwater.consumers.tables import pairs_of
from cutwater.schemas import record_batch as records_module
from cutwater.schemas.record_batch import concatenate, records_of
from cutwater.state.last_values import LastValues

SAME_CRC = b"plumless", b"buckeroo"
keys = st.sampled_from([b"", b"\0", b"1", b"12", *SAME_CRC]) | st.binary(max_size=3)
values = st.sampled_from([None, b"", b"1", b"long" * 40])
batches = st.lists(st.tuples(keys, values) | keys.map(lambda key: (key, key)), max_size=30)


def arrays(batch):
    return records_of([key for key, _ in batch], [value for _, value in batch])


def pairs(records):
    return list(zip(*pairs_of(records), strict=True))


@given(st.lists(batches, max_size=8), st.integers(0, 20))
def test_it_holds_what_a_dictionary_holds_in_the_same_order(stream, expected):
    assert len(set(map(zlib.crc32, SAME_CRC))) == 1
    table, plain = LastValues(expected), {}
    for batch in stream:
        live = [(key, value) for key, value in batch if value is not None]
        assert pairs(table.lacking(arrays(live))) == [each for each in live if each not in plain.items()]
        found, before = table.find(arrays(batch)), [(key, plain[key]) for key, _ in batch if key in plain]
        table.apply(arrays(batch))
        assert pairs(found) == before
        for key, value in batch:
            plain[key] = value
            if value is None:
                del plain[key]
        assert pairs(table.live()) == list(plain.items())
        assert table.totals == (len(plain), sum(map(zlib.crc32, plain)) % 2**32)
    assert pairs(LastValues.of([concatenate(list(map(arrays, stream)))]).live()) == list(plain.items())


def test_chunks_have_every_record_and_only_their_own_text(monkeypatch):
    monkeypatch.setattr(records_module, "BATCH_BYTES", 100)
    batch = [(b"%02d" % number, b"v" * number) for number in range(1, 90)]
    chunks = list(arrays(batch).chunks())
    assert [pair for chunk in chunks for pair in pairs(chunk)] == batch
    assert max(len(chunk.text) for chunk in chunks) < 200
