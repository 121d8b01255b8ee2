import json
import re
import subprocess
import sys
import threading
from collections import Counter, defaultdict

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import cutwater
from cutwater.cli.main import cutwater as command
from cutwater.errors import BadArgument, CutwaterError
from cutwater.partitioners.registry import ALGORITHMS

EDGES = np.random.default_rng(0).permutation(np.array(nx.powerlaw_cluster_graph(300, 3, 0.5, seed=1).edges))


class Tensor:
    """What is used of a PyTorch tensor."""

    def __init__(self, array):
        self._array = np.array(array)

    def __array__(self, dtype=None, copy=None):
        return self._array

    def detach(self):
        return self

    cpu = detach


def matrix_of(edges, size=300):
    return scipy.sparse.coo_array((np.ones(len(edges)), edges.T), shape=(size, size))


def forms(edges, folder):
    """Each form of a graph, with its edges in the order that it has them."""
    columns = {"dst": edges[:, 1], "weight": np.ones(len(edges)), "src": edges[:, 0]}
    np.savetxt(path := folder / "edges.txt", edges, "%d")
    tables = pd.DataFrame(columns), pl.DataFrame(columns), pl.LazyFrame(columns), pa.table(columns)
    texts = edges.astype(str), pd.DataFrame(edges.astype(str), dtype="category")
    for form in edges, edges.astype(np.uint16), edges.T, Tensor(edges.T), edges.tolist(), *tables, *texts:
        yield form, edges
    yield from ((path, edges), (str(path), edges))
    for matrix in matrix_of(edges), matrix_of(edges).tocsr(), scipy.sparse.csc_matrix(matrix_of(edges)):
        yield (
            matrix,
            np.column_stack(matrix.nonzero() if matrix.format != "csc" else matrix.tocoo().nonzero()),
        )
    yield (graph := nx.DiGraph(edges.tolist())), np.array(graph.edges)


def replicas_of(edges, parts):
    found = defaultdict(set)
    for (src, dst), part in zip(edges, parts, strict=True):
        found[src].add(part)
        found[dst].add(part)
    return found


def rf_of(edges, parts):
    replicas = replicas_of(edges, parts)
    return sum(map(len, replicas.values())) / max(len(replicas), 1)


@pytest.mark.parametrize("algorithm", ["cg-dgp-plus", "edge-cut", "hash"])
@pytest.mark.parametrize("undirected", [False, True])
def test_every_form_gives_the_same_parts_each_in_its_own_order(tmp_path, algorithm, undirected):
    first = cutwater.partition(EDGES, 4, algorithm, undirected=undirected)
    part_of = dict(zip(map(tuple, EDGES.tolist()), first.edge_parts.tolist(), strict=True))
    assert first.rf == pytest.approx(rf_of(part_of, part_of.values()))
    for form, edges in forms(EDGES, tmp_path):
        result = cutwater.partition(form, 4, algorithm, undirected=undirected)
        assert result.rf == first.rf, type(form)
        assert result.edge_parts.tolist() == [part_of[src, dst] for src, dst in edges.tolist()], type(form)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_agrees_with_the_command_on_a_sorted_file(tmp_path, algorithm):
    k, edges = 7 if algorithm == "pds" else 4, np.unique(EDGES, axis=0)
    np.savetxt(path := tmp_path / "edges.txt", edges, "%d")
    flags = f"partition {path} -k {k} -a {algorithm} -o {tmp_path / 'out'} --seed 3 --json"
    summary = json.loads(CliRunner().invoke(command, flags).stdout)
    result = cutwater.partition(edges, k, algorithm, seed=3)
    assert result.measures | {"seconds": 0} == summary | {"seconds": 0}
    assert result.edge_parts.tolist() == np.loadtxt(tmp_path / "out", int)[:, 2].tolist()


IDS = st.sampled_from([0, 1, 2, 10, -3, 2**40, 2**64, "a", "07", "é\t"])


@given(
    st.lists(st.tuples(IDS, IDS), max_size=40),
    st.sampled_from(["cg-dgp-plus", "edge-cut", "hdrf", "fennel"]),
    st.booleans(),
    st.booleans(),
)
def test_the_result_is_that_of_the_caller_s_own_edges_and_ids(edges, algorithm, undirected, live):
    result = cutwater.partition(edges, 3, algorithm, undirected=undirected, live=live, batch_size=7)
    keys = [frozenset(edge) if undirected else edge for edge in edges]
    assert len(set(zip(keys, result.edge_parts, strict=True))) == len(set(keys)) == result.measures["edges"]
    replicas = replicas_of(edges, result.edge_parts.tolist())
    part_of = dict(zip(result.vertex_ids.tolist(), result.vertex_parts.tolist(), strict=True))
    assert part_of.keys() == replicas.keys() and len(part_of) == len(result.vertex_ids)
    assert result.rf == pytest.approx(rf_of(edges, result.edge_parts))
    if ALGORITHMS[algorithm].places_vertices:
        cut = {key for key, (src, dst) in zip(keys, edges, strict=True) if part_of[src] != part_of[dst]}
        assert result.measures["edges_cut"] == len(cut)
        assert all(
            part in map(part_of.get, edge) for edge, part in zip(edges, result.edge_parts, strict=True)
        )
    else:
        assert all(part in replicas[vertex] for vertex, part in part_of.items())


def test_any_node_of_networkx_is_a_vertex_in_the_graph_s_order_with_or_without_edges():
    graph = nx.MultiGraph(nx.grid_2d_graph(6, 6))
    graph.add_nodes_from([frozenset([1]), 1, "1", 2.5, *range(100, 104)])
    graph.add_edges_from([((0, 0), (0, 1)), (1, "1")])
    result = cutwater.partition(graph, 4, "edge-cut", balance="vertices", epsilon=0)
    part_of = dict(zip(result.vertex_ids, result.vertex_parts, strict=True))
    assert list(part_of) == list(graph) and Counter(part_of.values()) == dict.fromkeys(range(4), 11)
    assert result.edge_parts.tolist() == [part_of[src] for src, _ in graph.edges()]
    assert result.measures["vertex_imbalance"] == 1


@pytest.mark.parametrize(
    ("graph", "arguments", "ids"),
    [
        ([(5, 2), (2, -1)], {}, [-1, 2, 5]),
        ([("b", "10"), ("9", "a")], {}, ["9", "10", "a", "b"]),
        (pd.DataFrame({"user": [2, 1], "tag": ["x", "x"]}), {"source": "user", "target": "tag"}, [1, 2, "x"]),
        (Tensor([[0, 1], [3, 3]]), {}, [0, 1, 2, 3]),
        (matrix_of(np.array([[1, 2]]), 4), {}, [0, 1, 2, 3]),
        ([(0, 2)], {"vertices": 4}, [0, 1, 2, 3]),
        ([("a", "b")], {"vertices": ["c", "b", "a"]}, ["c", "b", "a"]),
        (np.empty((0, 2)), {"vertices": 2}, [0, 1]),
    ],
)
def test_the_vertices_are_listed_as_the_caller_spells_them(graph, arguments, ids):
    result = cutwater.partition(graph, 2, **arguments)
    assert result.vertex_ids.tolist() == ids and len(result.vertex_parts) == len(ids)
    assert set(result.vertex_parts.tolist()) <= {0, 1}


def test_a_file_gives_its_rows_or_after_deletes_the_edges_that_are_left(tmp_path):
    (path := tmp_path / "log.csv").write_text("src,dst,t\nb,a,1\nc,a,2\nb,a,3\nd,b,50\n")
    assert cutwater.partition(path, undirected=True).edges.tolist() == list(
        map(list, ["ba", "ca", "ba", "db"])
    )
    result = cutwater.partition(path, 2, time="t", window="47.5s")
    assert sorted(result.edges.tolist()) == [["b", "a"], ["d", "b"]] and len(result.edge_parts) == 2
    assert result.vertex_ids.tolist() == ["a", "b", "d"]
    (path := tmp_path / "a.graph").write_text("4 2\n2\n1 3\n2\n\n")
    with pytest.warns(UserWarning, match="undirected=True"):
        assert cutwater.partition(path, 2, "fennel").vertex_ids.tolist() == [1, 2, 3, 4]


def test_a_file_s_refusal_says_how_to_pass_its_flag(tmp_path):
    (path := tmp_path / "lists").write_text("1 2 3 4\n2 1\n3 1 4\n")
    with pytest.raises(CutwaterError, match=r"(?s)--format adjacency.*In Python"):
        cutwater.partition(path)
    assert len(cutwater.partition(path, format="adjacency").edge_parts) == 6


@pytest.mark.parametrize(
    ("graph", "arguments", "cause"),
    [
        (EDGES, {"k": 0}, "k must be from 1"),
        (EDGES, {"k": 2.5}, "k must be an integer"),
        (np.zeros((4, 5), int), {}, "found (4, 5)"),
        (np.zeros(6, int), {}, "found (6,)"),
        (np.eye(5, dtype=int), {}, "scipy.sparse"),
        (scipy.sparse.eye_array(3, 4), {}, "is square"),
        (EDGES + 0.5, {}, "row 0: an id or label is no string or exact integer"),
        (pd.DataFrame({"src": [1, None], "dst": [2, 3]}), {}, "row 1: an id is null"),
        (pl.DataFrame({"src": ["a", "b"], "dst": ["b", None]}), {}, "row 1: an id is null"),
        (np.array([[1, 2], [2, np.nan], [3, 4]]), {}, "row 1: an id is null"),
        ([(1, "a"), ("b", 2.5)], {}, "row 1: an id or label is no string"),
        (
            nx.to_pandas_adjacency(nx.cycle_graph(5)),
            {},
            "may be an adjacency matrix. If so, give each edge a row",
        ),
        (pd.DataFrame(EDGES), {"source": "from", "target": 1}, "no column 'from'"),
        ({1: [2]}, {}, "found dict"),
        (EDGES, {"algorithm": "metis"}, "There is no algorithm 'metis'"),
        (EDGES, {"balance_weight": 2}, "balance_weight does not apply to cg-dgp-plus"),
        (EDGES, {"migration_budgt": 2}, "Did you mean migration_budget?"),
        (EDGES, {"algorithm": "2ps-l", "clustering_passes": 1.5}, "must be an integer"),
        (EDGES, {"algorithm": "hdrf", "polish": True}, "polish does not apply to hdrf"),
        (EDGES, {"batch_size": 0}, "batch_size must be at least 1"),
        (EDGES, {"delimiter": ";"}, "this graph is no path"),
        (EDGES, {"vertices": 299}, "'299' is an end of an edge"),
        ([(1, 2)], {"vertices": [1, 2, 1]}, "each id once"),
        (EDGES, {"edge_parts": [0, 1]}, "edge_parts has the shape (2,)"),
        ([(1, 2)], {"edge_parts": [8]}, "edge_parts[0] is 8"),
        ([(1, 2), (2, 1)], {"edge_parts": [0, 1], "undirected": True}, "on both part 0 and part 1"),
        ([(1, 2)], {"edge_parts": [0], "algorithm": "hash"}, "edge_parts does not apply to hash"),
        ([(1, 2)], {"vertex_parts": {"1": 0}}, "names no vertex of the graph"),
    ],
)
def test_a_bad_call_names_the_cause(graph, arguments, cause):
    with pytest.raises(BadArgument, match=re.escape(cause)):
        cutwater.partition(graph, **arguments)


@pytest.mark.parametrize("budget", [0, 0.1, 1])
def test_a_start_is_improved_within_the_budget(budget):
    start = np.arange(len(EDGES)) % 4
    result = cutwater.partition(EDGES, 4, edge_parts=start, migration_budget=budget)
    assert result.measures["moves"] == np.count_nonzero(result.edge_parts != start) <= budget * len(EDGES)
    assert result.rf == pytest.approx(rf_of(EDGES, result.edge_parts))
    assert (result.rf < rf_of(EDGES, start)) == (budget > 0)
    assert result.measures["imbalance"] < 1.04


@pytest.mark.parametrize("budget", [0, 1])
def test_a_start_of_vertices_too(budget):
    start = np.arange(302) % 4
    terms = {"balance": "vertices", "migration_budget": budget, "vertices": 302}
    result = cutwater.partition(EDGES, 4, "edge-cut", vertex_parts=start, **terms)
    cut, before = (np.count_nonzero(np.diff(each[EDGES])) for each in (result.vertex_parts, start))
    assert cut == result.measures["edges_cut"] and result.vertex_parts[300:].tolist() == [0, 1]
    assert cut < 0.7 * before if budget else result.vertex_parts.tolist() == start.tolist()


@pytest.mark.parametrize("algorithm", ["fennel", "cuttana", "hdrf", "2ps-l", "triparts", "heistream-edge"])
def test_an_algorithm_that_moves_nothing_places_only_what_the_start_leaves_out(algorithm):
    if ALGORITHMS[algorithm].places_vertices:
        start = {vertex: vertex % 4 for vertex in range(0, 300, 3)}
        parts = cutwater.partition(EDGES, 4, algorithm, vertex_parts=start).vertex_parts
    else:
        start = {row: row % 4 for row in range(500)}
        given = [start.get(row, -1) for row in range(len(EDGES))]
        parts = cutwater.partition(EDGES, 4, algorithm, edge_parts=given).edge_parts
    assert {at: parts[at] for at in start} == start and set(parts.tolist()) == {0, 1, 2, 3}


def test_the_summary_says_what_a_reader_would_not_expect():
    result = cutwater.partition([(0, 1), (0, 1), (1, 2)], 4, "fennel", vertices=5)
    for text in repr(result), re.sub("<.*?>", " ", result._repr_html_()):
        words = " ".join(text.split())
        assert "2 edges and 5 vertices on 4 parts, by fennel" in words and f"factor {result.rf:.3f}" in words
        assert "repeated edges 1 isolated vertices 2" in words and "parts with no edge" in words


def test_an_interrupted_call_leaves_no_thread_though_a_notebook_keeps_the_traceback(monkeypatch):
    def interrupt(engine, batch):
        raise KeyboardInterrupt

    monkeypatch.setattr("cutwater.embedded.call.DEFAULT_BATCH_SIZE", 10)
    monkeypatch.setattr("cutwater.embedded.run.DEFAULT_BATCH_SIZE", 10)
    monkeypatch.setattr("cutwater.partitioners.engine.Engine.stage", interrupt)
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt) as kept:
        cutwater.partition(EDGES, 4)
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive(), kept


def test_the_import_is_light_and_the_call_loads_neither_kafka_nor_a_data_frame_library():
    script = """
import sys, cutwater
assert not {"numpy", "numba", "pyarrow"} & sys.modules.keys()
import numpy
cutwater.partition(numpy.array([[1, 2], [2, 3], [3, 1]]), 2, "hash")
assert not {"torch", "polars", "networkx", "confluent_kafka", "faust"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
