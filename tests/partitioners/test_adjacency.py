import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cutwater.partitioners.adjacency import weighted_neighbourhoods

VERTICES = 12
vertices = st.integers(0, VERTICES - 1)


@given(edges=st.lists(st.tuples(vertices, vertices, st.integers(1, 9))), first=st.integers(0, 3))
def test_a_list_has_its_neighbours_and_their_weights_in_the_order_of_the_edges(edges, first):
    table = np.array(edges, np.int32).reshape(-1, 3)
    starts, members, weights = weighted_neighbourhoods(table[:, :2], table[:, 2].copy(), VERTICES, first)
    links = list(zip(members.tolist(), weights.tolist(), strict=True))
    for vertex in range(VERTICES):
        wanted = [(u + v - vertex, w) for u, v, w in edges if u != v and first <= vertex in (u, v)]
        assert links[starts[vertex] : starts[vertex + 1]] == wanted
