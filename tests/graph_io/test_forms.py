"""The same rows give the same graph in every form: as text, Parquet, JSON, a data frame or a list."""

import csv
import datetime
import io
import json
import re
import uuid
from decimal import Decimal

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import cutwater
from cutwater.errors import BadArgument, CutwaterError
from cutwater.graph_io.graphs import events_for, read_graph
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event

HEADERS = [
    ("src", "dst", "op", "label", "time"),
    ("Source", "TARGET", "Operation", "Label", "Created At"),
    ("from_dock_id", "to_dock_id", "op", "edge_label", "timestamp"),
    ("followerId", "followeeId", "action", "label", "ts"),
    (":START_ID", ":END_ID", "op", ":TYPE", "date"),
    ("head", "tail", "op", "relation", "event_time"),
]
WORDS = [("insert", "delete"), ("ADD", "Remove"), ("follow", "unfollow"), ("+", "-"), (1, -1)]
IDS = [[0, 1, 2, 30, 400], ["ann", "b,en", "cy d", "é;", 'q"x'], [uuid.UUID(int=7**n) for n in range(41, 46)]]
DATES = [
    lambda moment: moment,
    lambda moment: int(moment.timestamp()),
    lambda moment: int(moment.timestamp()) * 1000,
    lambda moment: moment.astimezone(datetime.timezone(datetime.timedelta(hours=2))).isoformat(),
    *(lambda moment, way=way: moment.strftime(way) for way in ("%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M")),
    lambda moment: moment.strftime("%d %b %Y %H:%M"),
]
START = datetime.datetime(2024, 3, 13, tzinfo=datetime.UTC)


def as_csv(header, rows, delimiter=","):
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows([header, *rows] if header else rows)
    return text.getvalue()


def forms(folder, header, rows, delimiter=","):
    """Each form of a table, by a name for it."""
    records = [dict(zip(header, row, strict=True)) for row in rows]
    table = pa.Table.from_pylist(records)
    (folder / "a.csv").write_text(as_csv(header, rows, delimiter))
    (folder / "a.jsonl").write_text("".join(json.dumps(each, default=str) + "\n" for each in records))
    (folder / "a.json").write_text(json.dumps(records, default=str, indent=1))
    (folder / "rows.json").write_text(json.dumps([header, *rows], default=str))
    pq.write_table(table, folder / "a.parquet")
    files = {name: folder / name for name in ("a.csv", "a.jsonl", "a.json", "rows.json", "a.parquet")}
    frames = {"pandas": pd.DataFrame(records), "polars": pl.DataFrame(records), "arrow": table}
    return files | frames | {"dicts": records, "tuples": [header, *rows]}


def events(graph, **arguments):
    return list(read_graph(graph, arguments, to_send=True).events.events())


def edges_left(stream):
    edges = set()
    for op, src, dst, label, *_ in stream:
        if op == DELETE_VERTEX:
            edges = {edge for edge in edges if src not in edge[:2]}
        else:
            (edges.add if op == INSERT else edges.discard)((src, dst, label))
    return edges


ROWS = st.lists(
    st.tuples(
        *[st.integers(0, 4)] * 2,
        st.sampled_from([INSERT, INSERT, INSERT, DELETE, DELETE_VERTEX]),
        st.sampled_from(["knows", "pays", None]),
        st.integers(0, 3),
    ),
    max_size=12,
)


@settings(max_examples=40, derandomize=True)
@given(
    ROWS,
    *map(st.sampled_from, (HEADERS, WORDS, IDS, DATES, ",;\t|")),
    st.permutations(range(5)),
    st.sampled_from([None, 5]),
)
def test_one_table_gives_one_graph_in_every_form(
    tmp_path_factory, drawn, header, words, ids, spelled, delimiter, order, window
):
    rows, stream, hour = [], [], 0
    for src, dst, op, label, step in [(0, 1, INSERT, "knows", 0), (1, 2, DELETE, "pays", 1), *drawn]:
        op, hour = DELETE if op == DELETE_VERTEX and words[0] == 1 else op, hour + step
        dst, label = (None, None) if op == DELETE_VERTEX else (ids[dst], label)
        row = (
            ids[src],
            dst,
            (*words, "delete_vertex")[op],
            label,
            spelled(START + datetime.timedelta(hours=hour)),
        )
        rows.append(tuple(row[at] for at in order))
        stream.append((op, str(ids[src]), "" if dst is None else str(dst), label or "", hour))
    expected = edges_left(each for each in stream if each[0] or not window or each[4] + window > hour)
    header = tuple(header[at] for at in order)
    for name, form in forms(tmp_path_factory.mktemp("forms"), header, rows, delimiter).items():
        found = events(form, window=window and f"{window}h")
        assert edges_left(found) == expected, name
        assert window or found == [Event(*each[:4]) for each in stream], name


def outcome(graph, **arguments):
    try:
        return events(graph, **arguments)
    except (CutwaterError, ValueError):
        return "refused"


@pytest.mark.parametrize(
    "rows",
    [
        [("a", "road", "b"), ("b", "road", "c"), ("c", "rail", "a")],
        [(1, "likes", 7), (2, "likes", 7), (2, "owns", 8)],
        [("add", "a", "b"), ("add", "b", "c"), ("remove", "a", "b")],
        [("a", "b", "insert"), ("b", "c", "insert"), ("a", "b", "delete")],
        [(1, 2, 0.5), (2, 3, 1.5), (3, 1, 2.5), (3, 4, 0.5)],
        [(1, 2, 1), (2, 3, 1), (1, 2, -1), (3, 1, 1)],
        [("2024-01-01", 1, 2), ("2024-01-02", 2, 3), ("2024-01-03", 3, 1)],
        [(1, 2, "add", 1_700_000_000), (2, 3, "add", 1_700_000_001), (1, 2, "remove", 1_700_000_002)],
        [(0, 1, 1, 0), (1, 0, 1, 0), (1, 1, 0, 1), (0, 0, 1, 0)],
        [(0, 0, 1, 2, 3), (1, 2, 2, 3, 4)],
    ],
)
def test_rows_with_no_header_give_what_their_file_gives(tmp_path, rows):
    (path := tmp_path / "rows.csv").write_text(as_csv(None, rows))
    for form in rows, pd.DataFrame(rows):
        assert outcome(form) == outcome(path)


def test_a_third_column_of_strings_is_the_label_where_no_name_says_otherwise():
    for word in "knows", "follow":
        rows = [("a", "b", word), ("b", "c", word)]
        for form in rows, np.array(rows), pd.DataFrame(rows):
            assert events(form) == [Event(INSERT, *row) for row in rows]
    assert events(pl.DataFrame({"u": ["a"], "v": ["b"], "what": ["x"]})) == [Event(INSERT, "a", "b", "x")]
    assert events(pl.DataFrame({"src": ["a"], "dst": ["b"], "what": ["x"]})) == [Event(INSERT, "a", "b")]


def test_a_few_rows_whose_middle_may_be_a_relation_need_their_ends_named():
    rows = [("gus", "game", "likes"), ("hal", "game", "owns")]
    with pytest.raises(BadArgument, match="source=1, target=3, label=2"):
        events(rows)
    assert events(rows, source=1, target=3, label=2) == [Event(INSERT, a, c, b) for a, b, c in rows]
    assert events(rows, source=1, target=2) == [Event(INSERT, *row) for row in rows]


def test_named_tuples_and_a_frame_s_index_have_names_too():
    frame = pd.DataFrame({"weight": [3, 4], "dst": [2, 3], "src": [1, 2], "n": [5, 6]})
    for form in frame.set_index(["src", "dst"]), frame.itertuples():
        assert events(form) == [Event(INSERT, "1", "2"), Event(INSERT, "2", "3")]


ONE = uuid.UUID("0b5e1d2c-9a77-4c1e-8f00-00000000abcd")


@pytest.mark.parametrize(
    ("column", "text"),
    [
        (pa.array([ONE.bytes], pa.uuid()), str(ONE)),
        (pa.array([ONE.bytes], pa.binary(16)), str(ONE)),
        (pa.array([uuid.UUID(int=1).bytes]), str(uuid.UUID(int=1))),
        (pa.array(["zoë".encode()]), "zoë"),
        (pa.array([b"\xff\x00\x1a"]), "ff001a"),
        (pa.array([Decimal(120)], pa.decimal128(38, 10)), "120"),
        (pa.array([Decimal(0)], pa.decimal128(38, 10)), "0"),
        (pa.array([Decimal("12.50")]), "12.50"),
        (pa.array([datetime.date(2024, 1, 31)]), "2024-01-31"),
        (pa.array([datetime.datetime(2024, 1, 31, 12)]), "2024-01-31 12:00:00"),
        (pa.array(["x"]).dictionary_encode(), "x"),
        (pa.array([-3.0]), "-3"),
        (pa.array([{"id": 7, "name": "Ann"}]), "7"),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_an_id_of_any_type_is_spelled_alike_in_parquet_and_in_frames(tmp_path, column, text):
    pq.write_table(table := pa.table({"src": column, "dst": [1], "w": [2]}), path := tmp_path / "a.parquet")
    mixed = [(column[0].as_py(), 1), ("z", 1), (2**70, 1)]
    for form in path, table, pd.read_parquet(path), pl.read_parquet(path), table.to_pylist(), mixed:
        assert events(form)[0] == Event(INSERT, text, "1"), type(form)


@given(st.lists(st.binary(min_size=1, max_size=17) | st.text(min_size=1).map(str.encode), min_size=1))
def test_bytes_are_spelled_one_by_one(ids):
    def spelled(value):
        text = value.decode(errors="replace")
        if text.encode() == value and not re.search("[\0-\x08\x7f]", text):
            return text
        return str(uuid.UUID(bytes=value)) if len(value) == 16 else value.hex()

    assert [event.src for event in events([(each, 1) for each in ids])] == list(map(spelled, ids))


def test_props_come_with_inserts_in_every_form_that_has_them(tmp_path):
    rows = [
        (1, 2, "add", {"w": 1}),
        (2, 3, "add", None),
        (3, 4, "add", {"tag": "x"}),
        (1, 2, "del", {"w": 2}),
    ]
    header = "src", "dst", "op", "props"
    as_text = [(*row[:3], row[3] and json.dumps(row[3], separators=(",", ":"))) for row in rows]
    for given_rows in rows, as_text:
        for name, form in forms(tmp_path, header, given_rows).items():
            found = [event.props and json.loads(event.props) for event in events(form)]
            assert (name == "a.csv" and given_rows is rows) or found == [{"w": 1}, b"", {"tag": "x"}, b""], (
                name
            )
    for bad in "red", '{"a":1},"b":2', "[1]", 5:
        with pytest.raises(BadArgument, match="row 0: its props are not one JSON object"):
            events(frame := pd.DataFrame({"src": [1], "dst": [2], "props": [bad]}))
        assert len(cutwater.partition(frame, 2, "hash").edge_parts) == 1


@pytest.mark.parametrize("delimiter", ",\t")
def test_props_in_text_are_kept_byte_for_byte_and_a_bad_one_is_a_bad_line(tmp_path, delimiter):
    rows = [(1, 2, '{"a": 1.50, "b": "é\\n"}'), (2, 3, ""), (3, 4, "{}"), (4, 5, '{"a":NaN}')]
    (path := tmp_path / "a.csv").write_text(as_csv(("src", "dst", "props"), rows, delimiter))
    with pytest.raises(CutwaterError, match="line 5: its props are not one JSON object"):
        events(path)
    with pytest.warns(UserWarning, match="Skipped 1 bad line"):
        assert [event.props.decode() for event in events(path, skip_bad=True)] == [row[2] for row in rows[:3]]


def test_a_column_of_props_that_holds_no_json_is_ignored_in_text(tmp_path):
    for props in ["red", "blue"], [{}, {"w": 1}]:  # pandas writes a dictionary with single quotes
        pd.DataFrame({"src": [1, 2], "dst": [2, 3], "props": props}).to_csv(path := tmp_path / "a.csv")
        assert events(path) == [Event(INSERT, "1", "2"), Event(INSERT, "2", "3")]


def test_a_vertex_delete_has_its_id_in_the_source_or_else_in_id(tmp_path):
    own = [{"op": "insert", "src": 1, "dst": 2}, {"op": "delete_vertex", "id": 2}]
    numbered = [{"id": 8, "op": "insert", "src": 1, "dst": 2}, {"id": 9, "op": "delete_vertex", "src": 2}]
    for records in own, numbered:
        (path := tmp_path / "a.json").write_text(json.dumps(records))
        for form in records, pd.DataFrame(records), path:
            assert events(form) == [Event(INSERT, "1", "2"), Event(DELETE_VERTEX, "2")]


def test_a_field_counts_though_the_first_records_lack_it(tmp_path):
    first, last = '{"from":1,"to":2}\n' * 300, '{"from":1,"to":2,"label":"x","props":{"w":1}}\n'
    (path := tmp_path / "a.jsonl").write_text(first + last)
    assert events(path)[-1] == Event(INSERT, "1", "2", "x", b'{"w":1}')
    path.write_text(first + '{"from":1,"to":2,"op":"delete"}\n')
    with pytest.raises(CutwaterError, match="missing op"):
        events(path)


def test_rows_with_deletes_give_the_edges_that_are_left():
    frame = pd.DataFrame({"src": [1, 2, 1], "dst": [2, 3, 2], "op": ["add", "add", "remove"]})
    result = cutwater.partition(frame, 2, "hash")
    assert (result.edges.tolist(), len(result.edge_parts), result.vertex_ids.tolist()) == (
        [[2, 3]],
        1,
        [2, 3],
    )
    assert cutwater.partition(frame[:2], 2, "hash").edges is None
    live = cutwater.LivePartitioner(2, "hash")
    live.insert_many(frame)
    assert [(change.src, change.dst) for change in live.commit()] == [("2", "3")]


def test_delete_many_refuses_rows_that_have_both_ops():
    frame = pd.DataFrame({"src": [1, 2], "dst": [2, 3], "op": ["add", "remove"], "props": [{"w": 1}, None]})

    def deletes(rows, **arguments):
        return [event for batch in events_for(rows, DELETE, arguments) for event in batch.events()]

    with pytest.raises(ValueError, match='op="none"'):
        deletes(frame)
    both = [Event(DELETE, "1", "2"), Event(DELETE, "2", "3")]
    assert deletes(frame, op="none") == deletes(frame[:1]) + deletes(frame[1:]) == both


RATINGS = {"userId": [1, 1, 2], "movieId": [1, 2, 2], "rating": [4.0, 3.5, 5.0]}
SIDED = ["source:1>target:1", "source:1>target:2", "source:2>target:2"]
SIGNED = [(1, 2, 1), (2, 3, 1), (1, 2, -1)]


@pytest.mark.parametrize(
    ("graph", "advice", "expected"),
    [
        (pd.DataFrame(RATINGS), "bipartite=True", SIDED),
        (pa.table(RATINGS), "bipartite=False", ["1>1", "1>2", "2>2"]),
        (scipy.sparse.coo_array(([1] * 3, ([1, 1, 2], [1, 2, 2])), shape=(3, 5)), "bipartite=True", SIDED),
        (SIGNED, "op=3", ["2>3"]),
        (pd.DataFrame(SIGNED), "op=2", ["2>3"]),
        (SIGNED, "op='none'", ["1>2", "2>3"]),
        (pd.DataFrame({"src": [1], "dst": [2], "op": ["conv"]}), "op='none'", ["1>2"]),
        (pd.DataFrame([(0.5, 1, 2), (1.5, 2, 3), (2.5, 3, 1)]), "source=1, target=2", ["1>2", "2>3", "3>1"]),
    ],
)
def test_following_a_refusal_s_advice_gives_the_graph(graph, advice, expected):
    with pytest.raises(BadArgument, match=re.escape(advice)):
        cutwater.partition(graph, 2, "hash")
    arguments = eval(f"dict({advice})")
    assert sorted(f"{src}>{dst}" for src, dst, _ in edges_left(events(graph, **arguments))) == expected
    assert cutwater.partition(graph, 2, "hash", **arguments).measures["edges"] == len(expected)


def test_the_sides_of_a_bipartite_graph_are_kept_apart_in_every_form(tmp_path):
    rows = [(1, 1), (1, 2), (2, 2)]
    ids = ["source:1", "source:2", "target:1", "target:2"]
    for form in (
        rows,
        np.array(rows),
        np.array(rows).T[:, [0, 1, 2, 2]],
        *forms(tmp_path, ("src", "dst"), rows).values(),
    ):
        assert cutwater.partition(form, 2, "hash", bipartite=True).vertex_ids.tolist() == ids
    for name, form in forms(tmp_path, (":START_ID(User)", ":END_ID(Film)"), rows).items():
        assert events(form)[0] == Event(INSERT, "User:1", "Film:1"), name
    assert len(cutwater.partition(scipy.sparse.eye_array(2, 3), 2, "hash", bipartite=True).vertex_ids) == 5
    with pytest.raises(BadArgument, match="Leave out bipartite"):
        cutwater.partition(nx.path_graph(3), bipartite=True)


def test_bad_rows_of_an_object_can_be_skipped():
    with pytest.warns(UserWarning, match="Skipped 2 bad rows"):
        result = cutwater.partition([(1, 2), (None, 3), (2.5, 4), (2, "x")], 2, "hash", skip_bad=True)
    assert result.edges.tolist() == [[1, 2], [2, "x"]]


def test_a_file_with_no_rows_is_an_error_but_an_empty_object_is_an_empty_graph(tmp_path):
    table = pa.table({"src": [1], "dst": [2], "op": ["add"], "t": [1]})[:0]
    pq.write_table(table, tmp_path / "a.parquet")
    (tmp_path / "a.json").write_text("[\n]\n")
    for path in tmp_path.iterdir():
        with pytest.raises(CutwaterError, match="no e"):
            events(path)
    for form in [], table, table.to_pandas(), pl.from_arrow(table), pd.DataFrame():
        assert events(form) == []
