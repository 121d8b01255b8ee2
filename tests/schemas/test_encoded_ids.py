import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cutwater.schemas.assignment import render_edges
from cutwater.schemas.events import batch_of_pairs
from cutwater.state.vertices import Vertices

AT_A_NEW_LENGTH = [10**digits + step for digits in range(19) for step in (-1, 0, 1)] + [2**63 - 1]
numbers = st.sampled_from(AT_A_NEW_LENGTH) | st.integers(0, 2**63 - 1) | st.integers(0, 200)


@given(st.lists(st.tuples(numbers, numbers), min_size=20))
def test_numbers_of_every_length_are_sorted_and_spelled_as_their_text_is(pairs):
    vertices = Vertices(1)
    src, dst, label, text = vertices.ids_of(*vertices.slots_of(batch_of_pairs(*np.array(pairs).T), True))
    lines = bytes(render_edges(src, dst, label, np.zeros(len(pairs), np.int16), text)).decode().splitlines()
    assert lines == ["\t".join([*sorted(map(str, pair)), "0"]) for pair in pairs]
