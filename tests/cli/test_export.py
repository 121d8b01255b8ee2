import json

import numpy as np
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.cli.commands.export import export
from cutwater.errors import UsageError
from cutwater.partitioners.tournament import fill_lightest
from tests.streams import plain
from tests.streams.commit.test_vertex_topic import check_vertices
from tests.streams.graphs import mixed_stream


def run(graph, out, *flags):
    export.main([graph.name, str(out), "-b", graph.bootstrap, *map(str, flags)], standalone_mode=False)


def numbers(path):
    return list(map(int, path.read_text().splitlines()))


def test_parquet_has_a_folder_for_each_part_and_never_replaces_files(graph, tmp_path):
    graph.send(mixed_stream(300))
    last = graph.run(k=3, algorithm="hdrf")
    run(graph, out := tmp_path / "out", "--format", "parquet")
    rows = pyarrow.parquet.read_table(out).to_pylist()
    found = [row | {"props": json.loads(row["props"] or "null")} for row in rows]
    wanted = [
        {"label": None, "props": None, "part": part} | json.loads(value)
        for part, value in graph.last_values(3).values()
    ]
    assert len(found) == len(wanted) and all(row in found for row in wanted)
    assert json.loads((out / "_commit.json").read_text())["number"] == last.number
    with pytest.raises(UsageError, match="not an empty folder"):
        run(graph, out, "--format", "parquet")
    assert sorted(path.name for path in out.iterdir()) == ["_commit.json", "part=0", "part=1", "part=2"]


def test_line_i_has_the_published_master_of_vertex_i(graph, tmp_path):
    graph.send([plain.insert(u, v) for u in range(1, 30) for v in range(u + 2, 31, 3) if 7 not in (u, v)])
    graph.run(k=3, algorithm="hash", vertices=True, batch_size=20)
    masters = {int(vertex): value["master"] for vertex, value in check_vertices(graph).items()}
    run(graph, tmp_path / "metis", "--format", "metis")
    run(graph, tmp_path / "dgl", "--format", "dgl", "--vertex-count", 90)
    metis, dgl = numbers(tmp_path / "metis"), numbers(tmp_path / "dgl/_N.txt")
    assert (len(metis), np.bincount(dgl).tolist()) == (30, [30, 30, 30])
    assert masters == {v: metis[v - 1] for v in masters} == {v: dgl[v] for v in masters}
    meta = json.loads((tmp_path / "dgl/partition_meta.json").read_text())
    assert meta == {"algo_name": "metis", "num_parts": 3, "version": "1.0.0"}
    with pytest.raises(UsageError, match="take 30 lines"):
        run(graph, tmp_path / "short", "--format", "metis", "--vertex-count", 29)


def test_ids_that_are_no_line_numbers_are_refused_or_listed(graph, tmp_path):
    (out := tmp_path / "out").mkdir()
    graph.send([plain.insert(0, 10**12), plain.insert(9, 10)])
    graph.run(k=4, algorithm="hdrf")
    with pytest.raises(UsageError, match=r"from 1, and '0' is an id\. Pass --ids"):
        run(graph, out / "parts", "--format", "metis")
    with pytest.raises(UsageError, match="only 4 have an edge"):
        run(graph, out / "parts", "--format", "dgl")
    assert not list(out.iterdir())
    graph.send([plain.insert("a\nb", "a\nb")])
    graph.run()
    run(graph, out / "parts", "--format", "metis", "--ids", out / "ids")
    assert (out / "ids").read_text().splitlines() == ["0", "9", "10", str(10**12), r"a\nb"]
    part = {json.loads(key)["src"]: part for key, (part, _) in graph.last_values(4).items()}
    assert numbers(out / "parts") == [part[src] for src in ("0", "9", "9", "0", "a\nb")]


@given(st.lists(st.integers(0, 9), min_size=1, max_size=5), st.integers(0, 30))
def test_vertices_with_no_edge_level_the_parts(loads, more):
    filled = np.array(loads) + fill_lightest(np.array(loads), more)
    for _ in range(more):
        loads[loads.index(min(loads))] += 1
    assert sorted(filled) == sorted(loads)
