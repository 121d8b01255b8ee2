"""Folders that give their files a column, as Hive's do, and the tables of Delta Lake, Iceberg and Hudi."""

import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cutwater.errors import CutwaterError
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event
from tests.graph_io.test_containers import zipped
from tests.graph_io.test_formats import parquet
from tests.graph_io.test_forms import ROWS, edges_left, events


def partitioned(folder, records, keys, kind="parquet"):
    table = pa.Table.from_pylist(records)
    pyarrow.dataset.write_dataset(table, folder, format=kind, partitioning=keys, partitioning_flavor="hive")
    return folder


def saved(folder, files):
    for name, content in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


@settings(max_examples=30, derandomize=True)
@given(
    ROWS,
    st.sampled_from([["op"], ["label"], ["label", "op"], ["date", "op"], ["op", "date"], ["date"]]),
    st.sampled_from(["parquet", "csv"]),
    st.sampled_from([None, 4]),
)
def test_a_table_with_times_gives_the_same_graph_however_it_is_partitioned(
    tmp_path_factory, drawn, keys, kind, window
):
    stream = [
        (op, str(src), *(("", "") if op == DELETE_VERTEX else (str(dst), label or "")), day)
        for day, (src, dst, op, label, _) in enumerate([(0, 1, INSERT, "a b/c", 0), *drawn], 1)
    ]
    if "op" in keys:
        stream = [each for each in stream if each[0] != DELETE_VERTEX]
    words = "insert", "delete", "delete_vertex"
    records = [
        {"src": src, "dst": dst, "op": words[op], "label": label or None, "date": f"2024-03-{day:02}"}
        for op, src, dst, label, day in stream
    ]
    folder = partitioned(tmp_path_factory.mktemp("table"), records, keys, kind)
    found = events(folder, window=window and f"{window}d")
    recent = (each for each in stream if each[0] or not window or each[4] + window > stream[-1][4])
    assert edges_left(found) == edges_left(recent)
    assert window or sorted(found) == sorted(Event(*each[:4]) for each in stream)


def test_with_no_times_the_deletes_follow_the_inserts_unless_an_edge_may_have_come_back(tmp_path):
    rows = [(1, 2, "insert"), (2, 3, "insert"), (1, 2, "delete"), (1, 2, "insert")]
    records = [{"src": src, "dst": dst, "op": op, "seq": at} for at, (src, dst, op) in enumerate(rows)]
    assert edges_left(events(partitioned(tmp_path / "a", records[:3], ["op"]))) == {("2", "3", "")}
    with pytest.raises(CutwaterError, match=r"which of them came last.*--time"):
        events(folder := partitioned(tmp_path / "b", records, ["op"]))
    assert edges_left(events(folder, time="seq")) == {("1", "2", ""), ("2", "3", "")}


def test_a_key_that_is_also_in_the_files_still_orders_them(tmp_path):
    frame = pl.DataFrame({"src": [1, 2, 1], "dst": [2, 3, 2], "op": ["insert", "insert", "delete"]})
    frame.write_parquet(tmp_path, partition_by="op")
    assert events(tmp_path) == events(frame)


def test_vertex_deletes_with_no_place_among_the_inserts_are_refused(tmp_path):
    records = [{"src": 1, "dst": 2, "op": "add", "label": "x"}, {"src": 2, "op": "delete_vertex"}]
    for key in "op", "label":
        with pytest.raises(CutwaterError, match="as one file, in their order"):
            events(partitioned(tmp_path / key, records, [key]))
    pl.DataFrame(records).write_csv(path := tmp_path / "one.csv")
    assert events(path) == [Event(INSERT, "1", "2", "x"), Event(DELETE_VERTEX, "2")]


def test_a_key_is_picked_as_a_column_is(tmp_path):
    files = {
        "how=add/source=web/k=x/0.jsonl": '{"from":1,"to":2}\n',
        "how=del/source=app/k=x/0.jsonl": '{"from":1,"to":2}',
    }
    assert events(saved(tmp_path / "a", files), label="k", source="from", target="to") == [
        Event(INSERT, "1", "2", "x"),
        Event(DELETE, "1", "2", "x"),
    ]
    folder = saved(tmp_path / "b", {"op=conv/label=x/0.csv": "1,2\n"})
    with pytest.raises(CutwaterError, match=r'"op=conv" has neither.*--op none'):
        events(folder)
    assert events(folder, op="none") == [Event(INSERT, "1", "2", "x")]
    assert events(folder, op="none", label="none") == [Event(INSERT, "1", "2")]


def test_a_year_and_a_month_are_one_time(tmp_path):
    files = {f"year=2024/month={month}/0.csv": f"src,dst\n{month},0\n" for month in (2, 9, 10)}
    assert edges_left(events(saved(tmp_path, files), window="45d")) == {("9", "0", ""), ("10", "0", "")}


@pytest.mark.parametrize("others", [{}, {"weight": 5}])
def test_an_end_in_the_folders_is_refused(tmp_path, others):
    folder = partitioned(
        tmp_path / "a", [{"src": 1, "dst": 2} | others, {"src": 2, "dst": 3} | others], ["src"]
    )
    with pytest.raises(CutwaterError, match=r"polars.read_parquet\(FOLDER\).write_parquet\(FILE\)"):
        events(folder)
    pl.read_parquet(folder).write_parquet(path := tmp_path / "a.parquet")
    assert events(path) == [Event(INSERT, "1", "2"), Event(INSERT, "2", "3")]


@pytest.mark.parametrize(
    ("kind", "log", "inner"),
    [
        ("Delta Lake", "_delta_log/00000000000000000000.json", "date=2024-01-31"),
        ("Iceberg", "metadata/v1.metadata.json", "data"),
        ("Hudi", ".hoodie/hoodie.properties", "region=eu/day=1"),
    ],
)
def test_a_table_that_keeps_its_deleted_rows_is_refused(tmp_path, kind, log, inner):
    old, new = parquet(src=[1], dst=[2]), parquet(src=[2], dst=[3])
    files = {f"t/{log}": "{}", f"t/{inner}/0.parquet": old, f"t/{inner}/1.parquet": new}
    saved(tmp_path, files | {"t.zip": zipped(files), "rows.parquet": new})
    for path, member in ("t", None), ("t", "*.parquet"), (f"t/{inner}", None), ("t.zip", None):
        with pytest.raises(CutwaterError, match=f"{kind} keeps deleted rows.*one plain Parquet file"):
            events(tmp_path / path, member=member)
    assert events(tmp_path / "rows.parquet") == [Event(INSERT, "2", "3")]
