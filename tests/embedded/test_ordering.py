import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cutwater.embedded.ordering import sorted_order, stable_order
from cutwater.schemas.events import batch_of_pairs

_IDS = st.integers(0, 5) | st.integers(2**31 - 3, 2**31 + 1)


@given(st.lists(st.integers(0, 3) | st.integers(0, 2**63 - 1) | st.integers(0, 7).map(lambda n: n << 60)))
def test_keys_of_any_width_are_in_the_order_of_a_stable_sort(keys):
    assert stable_order(np.array(keys, np.int64)).tolist() == sorted(range(len(keys)), key=keys.__getitem__)


@given(st.lists(st.tuples(_IDS, _IDS), min_size=1), st.booleans())
def test_edges_are_sorted_by_their_ids(edges, undirected):
    order = sorted_order(batch_of_pairs(*np.array(edges).T), undirected)
    keys = [sorted(edge) if undirected else edge for edge in edges]
    assert (keys if order is None else [keys[i] for i in order]) == sorted(keys)
