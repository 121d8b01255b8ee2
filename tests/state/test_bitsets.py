import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from cutwater.jit import kernel
from cutwater.state.bitsets import set_bits


@kernel
def list_parts(bitset, out):
    size = 0
    for word in range(len(bitset)):
        for part in set_bits(word, bitset[word]):
            out[size] = part
            size += 1
    return size


@given(st.sets(st.integers(0, 191)))
@example({63, 191})
@example(set(range(192)))
def test_a_loop_meets_each_part_of_a_bitset_once_and_rising(parts):
    bitset = np.packbits(np.isin(np.arange(192), list(parts)), bitorder="little").view(np.int64)
    out = np.empty(192, np.int64)
    assert out[: list_parts(bitset, out)].tolist() == sorted(parts)
