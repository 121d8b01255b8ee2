import json

import networkx as nx

from cutwater.consumers import snapshot
from tests.streams import plain
from tests.streams.graphs import mixed_stream


def test_arrays_and_a_multigraph_hold_what_a_plain_consumer_has(graph):
    graph.send([*mixed_stream(600, vertices=20), plain.insert("nul\0", "2020-01-01")])
    last = graph.run(k=3, algorithm="hdrf")
    wanted = {}
    for part, value in graph.last_values(3).values():
        edge = json.loads(value)
        key = edge.pop("src"), edge.pop("dst"), edge.pop("label", "")
        wanted[key] = {"part": part, **edge}
    whole = snapshot(graph.name, graph.bootstrap)
    assert (whole.commit, list(whole.ids)) == (last.number, sorted({end for e in wanted for end in e[:2]}))
    multigraph = whole.to_networkx()
    assert type(multigraph) is nx.MultiDiGraph
    assert dict(multigraph.edges) == wanted
    assert (whole.to_scipy() != nx.to_scipy_sparse_array(multigraph, whole.ids)).nnz == 0
    assert set(zip(*whole.to_arrow().to_pydict().values(), strict=True)) == graph.placed_edges(3)
    some = snapshot(graph.name, graph.bootstrap, parts=[2])
    assert dict(some.to_networkx().edges) == {e: data for e, data in wanted.items() if data["part"] == 2}


def test_an_undirected_graph_is_symmetric_and_an_empty_one_is_empty(graph):
    graph.run(k=2, algorithm="hash", undirected=True)
    empty = snapshot(graph.name, graph.bootstrap)
    assert (empty.to_scipy().shape, len(empty.to_networkx()), len(empty.to_arrow())) == ((0, 0), 0, 0)
    graph.send([plain.insert("b", "a"), plain.insert("c", "c")])
    graph.run()
    taken = snapshot(graph.name, graph.bootstrap)
    assert taken.to_scipy().toarray().tolist() == [[0, 1, 0], [1, 0, 0], [0, 0, 1]]
    assert type(taken.to_networkx()) is nx.Graph
