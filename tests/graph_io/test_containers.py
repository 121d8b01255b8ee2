"""Folders, archives, NumPy's files, workbooks and NetworkX's documents, each as its own tool writes it."""

import datetime
import gzip
import io
import json
import re
import sys
import tarfile
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pytest
import scipy.sparse

from cutwater.errors import CutwaterError
from cutwater.graph_io import ReadOptions, read_events
from cutwater.schemas.encoded_ids import text_of
from tests.graph_io.test_formats import parquet

PATH = ["1>2", "2>3", "3>4"]


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def npy(array):
    return saved(lambda file: np.save(file, np.asarray(array)))


def npz(**arrays):
    return saved(lambda file: np.savez(file, **arrays))


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def zipped(files):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return file.getvalue()


def tarred(files, mode="w:bz2"):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode=mode) as archive:
        for name, content in files.items():
            (member := tarfile.TarInfo(name)).size = len(as_bytes(content))
            archive.addfile(member, io.BytesIO(as_bytes(content)))
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


@pytest.fixture(params=["folder", "zip", "tar"])
def read_files(request, tmp_path, read):
    def read_folder(files, **options):
        for name, content in files.items():
            (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(as_bytes(content))
        batches = read_events(tmp_path, ReadOptions(**options))
        return [f"{event.src}>{event.dst}" for batch in batches for event in batch.events()]

    pack = {"zip": zipped, "tar": tarred}.get(request.param)
    return (lambda files, **options: read(pack(files), **options)) if pack else read_folder


@pytest.mark.parametrize(
    "files",
    [
        {"x/README.md": "Cite us", "x/meta.x": "name: x", "x/out.x": "% asym unweighted\n1 2\n2 3\n3 4\n"},
        {
            "part-9.csv": "src,dst\n1,2\n2,3\n",
            "part-10.csv": "src,dst\n3,4\n",
            "part-2.csv": "",
            "_SUCCESS": "",
        },
        {"part-0.csv": "src,dst\n1,2\n2,3\n", "part-1.csv": "dst,src\n4,3\n", ".part-0.csv.crc": b"\0\1"},
        {"part-0.gz": gzip.compress(b"1 2\n"), "part-1.gz": gzip.compress(b"2 3\n3 4\n")},
        {"d=1/0.parquet": parquet(src=[1, 2], dst=[2, 3]), "d=2/0.parquet": parquet(src=[3], dst=[4])},
    ],
)
def test_the_one_data_file_or_all_the_part_files_are_read_in_order(read_files, files):
    assert read_files(files) == PATH


def test_different_data_files_need_member(read_files):
    files = {"edges.csv": "1,2\n2,3\n3,4\n", "nodes.csv": "1,5\n2,6\n"}
    with pytest.raises(CutwaterError, match=r'"edges.csv", "nodes.csv". Name one with --member'):
        read_files(files)
    assert read_files(files, member="edges.csv") == read_files(files, member="ed*") == PATH


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"part-0": "1 2\n2 3\n3 4\n", "part-1": "4 5\n6\n"}, "part-1 line 2"),
        (
            {"part-0": "src,dst,w\n1,2,5\n2,3,5\n", "part-1": "id,from,to\n1,2,3\n"},
            "part-1 is not laid out as",
        ),
        ({"part-0": "1 2\n", "_temporary/0/part-1": "2 3\n"}, "has not finished"),
        ({"README": "Nothing"}, "no data files"),
    ],
)
def test_files_that_are_no_whole_table_are_refused(read_files, files, cause):
    with pytest.raises(CutwaterError, match=cause):
        read_files(files)


@pytest.mark.parametrize("archive", [zipped({"a": "1 2\n" * 500}), tarred({"a": "1 2\n" * 500}, "w")])
def test_an_archive_that_is_cut_short_is_refused(read, archive):
    with pytest.raises(CutwaterError, match="Get a whole copy"):
        read(archive[:1_500])


MATRIX = scipy.sparse.coo_array(([1, 1, 1], ([1, 2, 3], [2, 3, 4])), shape=(5, 5))


@pytest.mark.parametrize(
    "content",
    [
        npy([[1, 2], [2, 3], [3, 4]]),
        npy(np.array([[1, 2], [2, 3], [3, 4]], ">u2", order="F")),
        npy([["1", "2"], ["2", "3"], ["3", "4"]]),
        npy(np.array([(2, 1), (3, 2), (4, 3)], [("dst", int), ("src", int)])),
        npz(x=np.zeros((5, 7)), edge_index=[[1, 2, 3], [2, 3, 4]]),
        npz(source=[1, 2, 3], target=[2, 3, 4], weights=[0.5]),
        *(
            saved(lambda file, kind=kind: scipy.sparse.save_npz(file, MATRIX.asformat(kind)))
            for kind in ("csr", "csc", "coo")
        ),
        workbook(edges=[["Source", "Target", "Weight"], [1, 2, 0.5], [2, 3, 1], [3.0, 4, 2]]),
    ],
    ids=lambda _: "",
)
def test_arrays_and_workbooks_give_their_edges(read, content):
    assert read(content) == PATH


@pytest.mark.parametrize(
    ("content", "flag", "value"),
    [
        (npy([[1, 2, 3], [2, 3, 4]]), "format", "edge-index"),
        (npy(MATRIX.toarray()), "format", "matrix"),
        (npz(train=[[1, 2], [2, 3], [3, 4]], test=[[5, 6]]), "member", "train"),
        (workbook(nodes=[[1, "a"]], links=[[1, 2], [2, 3], [3, 4]]), "member", "links"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_array_or_a_sheet_in_doubt_needs_a_flag(read, content, flag, value):
    with pytest.raises(CutwaterError, match=f"--{flag}"):
        read(content)
    assert read(content, **{flag: value}) == PATH


def test_no_pickle_is_loaded(read):
    with pytest.raises(CutwaterError, match="unsafe to load"):
        read(npy(np.array([[1, "a"], [2, None], [3, 4]], object)))


def test_a_workbook_s_dates_are_times_and_its_rounded_ids_are_refused(read):
    day = datetime.datetime.fromisoformat
    rows = [["src", "dst", "date"], [1, 2, day("2024-01-01")], [2, 3, day("2024-03-01T12:30")]]
    assert read(workbook(edges=rows), window=86_400.0) == ["1>2", "-1>2", "2>3"]
    with pytest.raises(CutwaterError, match="row 13"):
        read(workbook(edges=[*([n, n + 1] for n in range(12)), [1, 1234567890123456789]]))


WRITERS = {
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "gml": nx.write_gml,
    "node-link": lambda graph, file: file.write(json.dumps(nx.node_link_data(graph), indent=1).encode()),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("graph_type", [nx.Graph, nx.DiGraph])
def test_a_document_gives_its_edges_its_direction_and_all_its_vertices(opened, read, kind, graph_type):
    graph = graph_type([("a <b>", "é", {"label": "knows"}), ("é", "7")])
    graph.add_node("alone")
    content = saved(lambda file: WRITERS[kind](graph, file))
    assert read(content) == read(gzip.compress(content)) == ["a <b>>é:knows", "é>7"]
    file = opened(content)
    ids, text = file.named_vertices()
    assert (file.format, file.undirected) == (kind, graph_type is nx.Graph)
    assert [text_of(each, text).decode() for each in ids] == list(graph)


@pytest.mark.parametrize(
    ("module", "content", "extra"),
    [("networkx", "graph [\n]", "networkx"), ("python_calamine", workbook(a=[[1, 2]]), "workbook")],
    ids=[
        "networkx",
        "workbook",
    ],
)
def test_a_missing_extra_is_named(read, monkeypatch, module, content, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(CutwaterError, match=re.escape(f'pip install ".[{extra}]"')):
        read(content)
