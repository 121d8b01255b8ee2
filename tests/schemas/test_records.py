import zlib

import pytest

from cutwater.consumers.tables import pairs_of
from cutwater.errors import CutwaterError
from cutwater.schemas.encoded_ids import MAX_LENGTH
from cutwater.schemas.record_batch import SAME_AS_KEY, TOMBSTONE, records_of

# On each side of the sizes at which MessagePack takes a longer header.
LENGTHS = 0, 1, 255, 256, 65_535, 65_536


@pytest.mark.parametrize("count", [0, 1, 15, 16, 65_535, 65_536])
def test_any_number_of_records_comes_back(count):
    keys = [b"%d" % number for number in range(count)]
    values = [key + b"\xc0" * (number % 2) for number, key in enumerate(keys)]
    records = records_of(keys, values)
    assert pairs_of(records) == (keys, values)
    assert records.crc.tolist() == list(map(zlib.crc32, keys))


def test_keys_and_values_of_any_length_come_back():
    pairs = [(b"k" * key, b"k" * value) for key in LENGTHS for value in LENGTHS]
    assert list(zip(*pairs_of(records_of(*zip(*pairs, strict=True))), strict=True)) == pairs


def test_nulls_and_values_that_equal_their_keys_take_no_text():
    records = records_of([b"a", b"b", None, None], [b"a", None, b"", None])
    assert records.value.tolist() == [SAME_AS_KEY, TOMBSTONE, SAME_AS_KEY, TOMBSTONE]
    assert records.text.tobytes() == b"ab"


def test_a_record_too_long_to_be_ours_is_refused():
    with pytest.raises(CutwaterError, match="Cutwater did not write it"):
        records_of([b"a"], [bytes(MAX_LENGTH + 1)])
