import gzip
import re

import click
import networkx as nx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.cli.options.files import file_options
from cutwater.errors import CutwaterError, UsageError
from cutwater.graph_io import source
from cutwater.graph_io.recognise import FORMATS
from cutwater.schemas.assignment import render_edges
from cutwater.schemas.events import DELETE, INSERT, Event, batch_of

BANNER = "%%MatrixMarket matrix coordinate real "


def parquet(**columns):
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table(columns), sink)
    return sink.getvalue().to_pybytes()


def pairs(*ids, kind="<u4"):
    return np.array(ids, kind).tobytes()


@pytest.mark.parametrize(
    ("content", "kind", "events"),
    [
        (BANNER + "general\n% note\n3 3 2\n1 2 .5\n3 1 -1\n", "mtx", ["1>2", "3>1"]),
        (BANNER + "general\n2 3 2\n1 1 .5\n2 3 1\n", "mtx", ["1>3", "2>5"]),
        ("% note\n4 2\n2 3\n1\n% note\n1\n\n", "metis", ["1>2", "1>3"]),
        ("3 2 011\n5 2 7 3 8\n5 1 7\n5 1 8\n", "metis", ["1>2", "1>3"]),
        ("3 2\n\n3 2\n2\n", "metis", ["2>3", "2>2"]),
        ("3 2\n1 2\n2 3\n", "edges", ["3>2", "1>2", "2>3"]),
        ('{"op":"insert","src":1,"dst":"b"}\r\n\n {"op":"DELETE_VERTEX","id":1}', "jsonl", ["1>b", "-1"]),
        ('{"Target":2,"Source":"a","label":"x"}\n', "jsonl", ["a>2:x"]),
        ('{"from":1,"to":2,"action":"remove"}\n', "jsonl", ["-1>2"]),
        (pairs(1, 2, 70_000, 0), "pairs", ["1>2", "70000>0"]),
        (pairs(0xFEFF, 2, 10, 3), "pairs", ["65279>2", "10>3"]),
        (parquet(w=[0.5, 1], dst=[2, -3], src=["042", "42"]), "parquet", ["042>2", "42>-3"]),
        (parquet(a=[1.0, 2.0], b=np.array([2**64 - 1, 1], np.uint64)), "parquet", [f"1>{2**64 - 1}", "2>1"]),
        (
            parquet(op=["Insert", "delete_vertex"], src=[1, 1], dst=[2, None], label=["x", None]),
            "parquet",
            ["1>2:x", "-1"],
        ),
        (gzip.compress(parquet(a=pa.array(["x"]).dictionary_encode(), b=[1])), "parquet", ["x>1"]),
    ],
    ids=lambda value: value if value in ("mtx", "metis", "edges", "jsonl", "pairs", "parquet") else "",
)
def test_a_format_is_recognised_by_content_alone(opened, read, content, kind, events):
    assert opened(content).format == kind
    assert read(content) == events


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (BANNER + "general\n3 3 3\n1 2 .5\n", "promises 3 entries, but 1 follow"),
        ("%%MatrixMarket matrix array real general\n2 2\n1\n", "coordinate format"),
        ("4 4\n2 3 4\n1\n1\n", "promises 4 edges"),
        ("4 2\n2\n\n1 4\n3\n", "not listed at both its ends"),
        ("3 2\n2 9\n1\n1\n", "line 2: expected the neighbours of one of 3 vertices"),
        ('{"op":"insert","src":1,"dst":2}\n\n{"op":"insert","src":1}\n', "line 3: missing field dst"),
        ('{"op":"insert","src":1,"dst":2}\n{"src":1,"dst":2}\n', "line 2: missing field op"),
        ('{"op":"upsert","src":1,"dst":2}\n', "line 1: unknown op 'upsert'"),
        ('[\n  {"op":"insert","src":1,"dst":2}\n', "as one JSON array"),
        (pairs(1, 2, 3), "ends 4 bytes into a pair"),
        (pairs(1, 2, 3, 4, kind="<u8"), "as if the ids had 64 bits"),
        (np.random.default_rng(1).bytes(4_096), "--format pairs"),
        (parquet(src=[1, None], dst=[2, 3]), "row 2: an id is null or empty"),
        (parquet(src=[1.5], dst=[2]), "no string or exact integer"),
        (parquet(src=[1], dst=[2])[:-9], "cannot read it as Parquet"),
        ("<?xml version='1.0'?>\n<graphml>\n", "cannot read it as GraphML"),
        ("<?xml version='1.0'?>\n<svg/>\n", "XML"),
        ("4 10\n2 3 4\n1 3\n1 2 4\n1 3\n", "counts each edge twice"),
        ("1000000000000 2\n2\n1 3\n2\n", "promises 1,000,000,000,000 vertices"),
        ("6 9\n2 3 4\n1 3 5\n1 2 6\n1 5 2\n4 6 3\n5 4 1\n", "2 lists 5, but 5 does not list 2"),
        ('{"op":"insert","src":1,"dst":2,"props":{"w":NaN}}\n', "line 1: not valid JSON: JSON has no NaN"),
        ("p sp 3 3\na 1 2 5\n", "promises 3 edges, but 1 follow"),
        ("p sp 3 1\na 1 7 5\n", "promises 3 vertices"),
        ("*Vertices 2\n*Arcs\n1 2\n1 3\n", "line 4: expected the numbers of vertices from 1 to 2"),
        ("*Vertices 2\n*Matrix\n0 1\n1 0\n", "line 2: expected one network of arcs or edges"),
        ("(0, 0) (1, 0) {}\n(0, 0) (0, 1) {}\n", "a piece of an id"),
        ("digraph G {\na -> b\n}\n", "DOT"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_file_that_is_damaged_or_no_graph_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(CutwaterError, match=f"broken.graph.*{re.escape(cause)}"):
        read(content, "broken.graph")


def test_a_cycle_that_is_both_metis_and_an_edge_list_needs_a_name_or_a_flag(read):
    triangle = "3 3\n2 3\n1 3\n1 2\n"
    with pytest.raises(CutwaterError, match="--format metis or --format edges"):
        read(triangle)
    assert read(triangle, "triangle.graph") == read(triangle, format="metis") == ["1>2", "1>3", "2>3"]


def test_the_help_lists_every_format(opened):
    command = click.command()(file_options(lambda read_options: None))
    [listed] = [option.help for option in command.params if option.name == "format"]
    assert set(re.findall(r"[a-z-]+", listed)) - {"or"} == set(FORMATS)
    with pytest.raises(UsageError, match="--format must be one of edges, "):
        opened("1 2\n", format="csv")


@pytest.mark.parametrize("seed", range(8))
def test_metis_gives_its_edges_wherever_blocks_end_unless_one_is_listed_one_way(read, monkeypatch, seed):
    monkeypatch.setattr(source, "BLOCK_BYTES", 50)
    graph = nx.convert_node_labels_to_integers(nx.gnm_random_graph(30, 60, seed), 1)
    lists, lead, weight = nx.to_dict_of_lists(graph), "70 " * (seed % 2), " 9" * (seed // 2 % 2)

    def content():
        lines = [lead + " ".join(f"{other}{weight}" for other in others) for others in lists.values()]
        return "\r\n".join([f"30 60 {seed % 2}{seed // 2 % 2}", *lines[:9], "% a note", *lines[9:], ""])

    assert read(content(), format="metis") == [f"{u}>{v}" for u in lists for v in lists[u] if u < v]
    hub = max(graph, key=graph.degree)
    lists[hub][0] = min(nx.non_neighbors(graph, hub))
    with pytest.raises(CutwaterError, match="not listed at both its ends"):
        read(content(), format="metis")


def test_a_file_says_whether_it_is_undirected(opened):
    contents = BANNER + "symmetric\n2 2 0\n", BANNER + "general\n2 2 0\n", "% sym unweighted\n", "1 2\n"
    assert [opened(content).undirected for content in contents] == [True, False, True, False]


def test_binary_pairs_come_as_arrays_that_a_kernel_can_take(opened):
    ids = np.random.default_rng(1).integers(2**31, size=(300_000, 2)).astype("<u4")
    arrays = list(opened(ids.tobytes()).pairs())
    assert len(arrays) > 1
    assert all(array.flags.writeable and array.flags.c_contiguous for array in arrays)
    assert np.array_equal(np.concatenate(arrays), ids)


def test_json_lines_keep_props_byte_for_byte(opened):
    [batch] = opened('{"op":"insert","src":1,"dst":2,"props":{ "a":1.50}}\n{"op":"Delete","src":1,"dst":2}\n')
    assert list(batch.events()) == [Event(INSERT, "1", "2", "", b'{ "a":1.50}'), Event(DELETE, "1", "2")]


names = st.text('a1 \t\n\r\\"#/\0é\ufeff', min_size=1, max_size=4)


@given(st.lists(st.tuples(names, names, names | st.just(""), st.integers(0, 16_383)), min_size=1, max_size=8))
def test_an_export_is_read_back_exactly(opened, rows):
    events, parts = [Event(INSERT, *row[:3]) for row in rows], [row[3] for row in rows]
    batch = batch_of(events)
    text = render_edges(batch.src, batch.dst, batch.label, np.array(parts, np.int16), batch.text)
    [(batch, read_parts)] = opened(bytes(text), format="export").with_extra()
    assert (list(batch.events()), read_parts.tolist()) == (events, parts)
