import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cutwater.partitioners.adjacency import degrees_of, lists_of
from cutwater.steps import finished
from tests.partitioners.threads import split_finely

VERTICES = 600
vertices = st.sampled_from([0, 1, 2, 3, 255, 256, 300, 599])


@given(st.lists(st.tuples(vertices | st.just(-1), vertices, st.integers(0, 9))), st.sampled_from([1, 3]))
def test_a_list_has_its_neighbours_or_their_values_in_the_order_of_the_edges(rows, threads):
    table, edges = np.array(rows, np.int32).reshape(-1, 3), [row for row in rows if row[0] >= 0]
    proper = table[table[:, 0] != table[:, 1]]
    with split_finely(threads):
        degrees = finished(degrees_of(table, VERTICES))
        starts, members, _ = finished(lists_of(degrees, np.array_split(table, 3)))
        values = finished(lists_of(degrees, [proper], proper[:, 2])).members
    links = list(zip(members.tolist(), values.tolist(), strict=True))
    assert degrees.edges == len(edges)
    for vertex in {end for edge in edges for end in edge[:2]}:
        wanted = [(u + v - vertex, w) for u, v, w in edges if u != v and vertex in (u, v)]
        assert links[starts[vertex] : starts[vertex + 1]] == wanted
        assert degrees.loops[vertex] == sum(u == v == vertex for u, v, _ in edges)
