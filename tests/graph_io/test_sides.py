"""A bipartite graph's sides stay apart, in every format and at every size of block."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.errors import CutwaterError
from cutwater.graph_io.sides import kept_apart
from cutwater.schemas.encoded_ids import text_of
from cutwater.schemas.events import DELETE_VERTEX, INSERT, Event, batch_of
from tests.graph_io.test_advice import APART, MERGED
from tests.graph_io.test_containers import npy, zipped
from tests.graph_io.test_formats import BANNER, pairs, parquet
from tests.graph_io.test_layouts import partition

FORMS = {
    "plain": ("1 1\n1 2\n2 1\n", {}),
    "header": ("item,user\n1,1\n2,1\n1,2\n", {"source": "user", "target": "item"}),
    "floats": ("1.0 1.0\n1.0 2.0\n2.0 1.0\n", {}),
    "konect": ("% bip unweighted\n% 3 2 2\n1 1\n1 2\n2 1\n", {}),
    "square": (BANNER + "general\n2 2 3\n1 1 1\n1 2 1\n2 1 1\n", {}),
    "oblong": (BANNER + "general\n2 3 3\n1 1 1\n1 2 1\n2 1 1\n", {}),
    "adjacency": ("1 1 2\n2 1\n", {"format": "adjacency"}),
    "matrix": (",1,2\n1,1,1\n2,1,0\n", {"format": "matrix"}),
    "edge-index": ("1 1 2\n1 2 1\n", {"format": "edge-index"}),
    "jsonl": ('{"src":1,"dst":1}\n{"src":1,"dst":2}\n{"src":2,"dst":1}\n', {}),
    "pairs": (pairs(1, 1, 1, 2, 2, 1), {}),
    "parquet": (parquet(a=[1, 1, 2], b=[1, 2, 1]), {}),
    "npy": (npy([[1, 1], [1, 2], [2, 1]]), {}),
    "parts": (zipped({"part-0": "1 1\n1 2\n", "part-1": "2 1\n"}), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_flag_decides_whether_equal_ids_are_one_vertex(read, form):
    content, options = FORMS[form]
    assert read(content, bipartite=True, **options) == APART
    assert read(content, bipartite=False, **options) == MERGED


def test_the_command_keeps_the_sides_of_binary_pairs_apart(tmp_path):
    (path := tmp_path / "pairs").write_bytes(FORMS["pairs"][0])
    assert partition(path, "--bipartite").split() == APART


@pytest.mark.parametrize(
    ("content", "events"),
    [
        (":TYPE,:END_ID(Film),:START_ID(Person)\nSAW,1,1\n", ["Person:1>Film:1:SAW"]),
        (":START_ID(Person)|:END_ID(Person)\n1|2\n", ["1>2"]),
        ("a:START_ID,b:END_ID(Film)\n1,1\n", ["1>Film:1"]),
        ("% bip unweighted\n1 1\n", ["source:1>target:1"]),
        ("user_id,friend_id\n1,2\n2,1\n", ["1>2", "2>1"]),
        ("paper_id,cited_paper_id\n1,2\n2,2\n", ["1>2", "2>2"]),
        ("employee_id,manager_id\n1,2\n2,2\n", ["1>2", "2>2"]),
        ("user,item\nu1,i1\nu2,i1\n", ["u1>i1", "u2>i1"]),
        ("user,item\n1,101\n2,101\n", ["1>101", "2>101"]),
    ],
)
def test_a_table_that_shows_its_sides_needs_no_flag(read, content, events):
    assert read(content) == events


def test_a_matrix_has_vertices_with_no_edge_on_each_side(opened):
    ids = opened(BANNER + "general\n1 2 1\n1 1 1\n", bipartite=True).named_vertices()
    assert [text_of(each, ids.text) for each in ids.encoded] == [b"source:1", b"target:1", b"target:2"]


@pytest.mark.parametrize(
    "content", ["3 2\n2\n1 3\n2\n", BANNER + "symmetric\n2 2 1\n2 1 1\n", "*Vertices 2\n*Arcs\n1 2\n"]
)
def test_a_format_with_one_list_of_vertices_has_no_sides(read, content):
    with pytest.raises(CutwaterError, match="Leave out --bipartite"):
        read(content, bipartite=True)
    assert read(content)


def test_an_id_that_its_side_makes_too_long_is_an_error(read):
    with pytest.raises(CutwaterError, match="over the limit"):
        read(f"a {'b' * 8_190}\n", bipartite=True)


ids = st.integers(0, 2**63 - 1).map(str) | st.text("a0é:", min_size=1, max_size=30)


@given(st.lists(st.tuples(ids, ids | st.just(""), ids), max_size=8))
def test_only_the_ids_change(rows):
    events = [Event(INSERT, *row, b"{}") if row[1] else Event(DELETE_VERTEX, row[0]) for row in rows]
    batch = batch_of(events)
    before = np.copy(batch.src)
    expected = [each._replace(src=f"a:{each.src}", dst=each.dst and f"b:{each.dst}") for each in events]
    assert list(kept_apart(batch, ("a", "b")).events()) == expected
    assert np.array_equal(batch.src, before)
