import gzip
import json
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from click.testing import CliRunner

from cutwater import cores
from cutwater.cli.main import cutwater
from cutwater.errors import CutwaterError, UsageError
from cutwater.partitioners.registry import ALGORITHMS

PAIRS = np.unique(np.random.default_rng(0).integers(3000, size=(150_000, 2)), axis=0).astype("<u4")
"""More than a block of the reader, and than a batch of the writer."""

both_ways = pytest.mark.parametrize("flags", [(), ("--assume-simple",)], ids=["in memory", "out of core"])


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def call(*arguments):
    return CliRunner().invoke(cutwater, list(map(str, arguments)), catch_exceptions=False).stdout


def partition(*arguments):
    return json.loads(call("partition", *arguments, "--json"))


def check_result(rows, summary, pairs):
    np.testing.assert_array_equal(rows[np.lexsort(rows.T[1::-1]), :2], pairs)
    replicas = np.unique(rows[:, :2] * summary["k"] + rows[:, 2:])
    assert (summary["edges"], summary["vertices"]) == (len(pairs), len(np.unique(pairs)))
    assert summary["rf"] == pytest.approx(len(replicas) / summary["vertices"])
    assert summary["imbalance"] == pytest.approx(np.bincount(rows[:, 2]).max() * summary["k"] / len(pairs))


@both_ways
@pytest.mark.parametrize("algorithm", ["hdrf", "2ps-l"])
@pytest.mark.parametrize("kind", ["text", "pairs", "sparse pairs", "compressed pairs"])
def test_the_result_holds_each_edge_once_and_the_summary_agrees_with_it(tmp_path, flags, algorithm, kind):
    pairs = PAIRS * np.uint32(1_400_000) if kind == "sparse pairs" else PAIRS
    content = (
        ("%d %d\n" * len(pairs) % tuple(pairs.ravel().tolist())).encode()
        if kind == "text"
        else pairs.tobytes()
    )
    (tmp_path / "in").write_bytes(gzip.compress(content, 1) if kind == "compressed pairs" else content)
    given = ("--format", "pairs") if kind == "sparse pairs" else ()
    summary = partition("in", "-k", 70, "-a", algorithm, "-o", "out", *flags, *given)
    check_result(np.loadtxt("out", np.int64, delimiter="\t"), summary, pairs)
    assert summary["imbalance"] < 1.031


@both_ways
def test_binary_output_is_a_file_of_pairs_for_each_part(tmp_path, flags):
    PAIRS.tofile("in")
    summary = partition("in", "-k", 5, "-a", "2ps-l", "-o", "parts", "--output-format", "pairs", *flags)
    assert sorted(path.name for path in (tmp_path / "parts").iterdir()) == [f"part-{i}.bin" for i in range(5)]
    parts = [np.fromfile(f"parts/part-{i}.bin", "<u4").reshape(-1, 2).astype(np.int64) for i in range(5)]
    check_result(np.vstack([np.insert(own, 2, i, axis=1) for i, own in enumerate(parts)]), summary, PAIRS)
    with pytest.raises(UsageError, match=r"holds part-4\.bin, from a larger k"):
        partition("in", "-k", 4, "-o", "parts", "--output-format", "pairs")


@pytest.mark.parametrize(
    ("record", "named"),
    [
        ('"src": "al"', "id 'al'"),
        ('"src": 4294967296', "id '4294967296'"),
        ('"src": 1, "label": "7"', "label '7'"),
    ],
)
def test_what_a_pair_cannot_hold_is_refused_and_no_part_is_left(tmp_path, record, named):
    (tmp_path / "in").write_text(f'{{"op": "insert", "dst": 2, {record}}}\n')
    with pytest.raises(CutwaterError, match=named):
        partition("in", "-a", "hdrf", "-o", "parts", "--output-format", "pairs")
    assert not list((tmp_path / "parts").iterdir())


@both_ways
def test_ids_and_labels_are_written_as_given_with_escapes(tmp_path, flags):
    edges = [{"src": "a\tb", "dst": "042", "label": "x\\y\n"}, {"src": "é", "dst": 2**63 - 1}]
    (tmp_path / "in").write_text("".join(json.dumps({"op": "insert", **edge}) + "\n" for edge in edges))
    lines = call("partition", "in", "-k", 1, "-a", "2ps-l", "-o", "-", *flags)
    assert Counter(lines.splitlines()) == Counter(["a\\tb\t042\t0\tx\\\\y\\n", "é\t9223372036854775807\t0"])


def test_deletes_and_repeats_are_applied_and_counted(tmp_path):
    (tmp_path / "in").write_text("op,src,dst\ninsert,a,b\ninsert,b,a\ninsert,c,d\ndelete,d,c\ndelete,x,y\n")
    summary = partition("in", "-k", 1, "-a", "hdrf", "--undirected", "--batch-size", 2, "-o", "out")
    assert (tmp_path / "out").read_text() == "a\tb\t0\n"
    assert (summary["events"], summary["edges"], summary["missing_deletes"]) == (5, 1, 1)


@both_ways
@pytest.mark.parametrize("algorithm", ["hdrf", "2ps-l"])
def test_a_graph_with_no_edges_gives_an_empty_result(tmp_path, flags, algorithm):
    (tmp_path / "in").write_text("%%MatrixMarket matrix coordinate pattern general\n3 3 0\n")
    assert partition("in", "-a", algorithm, "-o", "out", *flags)["edges"] == 0
    assert (tmp_path / "out").read_text() == ""


@both_ways
def test_a_bad_line_leaves_the_earlier_result_as_it_was(tmp_path, flags):
    (tmp_path / "in").write_text("1 2\n" * 400_000 + "3\n")
    (tmp_path / "out").write_text("earlier")
    with pytest.raises(CutwaterError, match="line 400001"):
        partition("in", "-a", "hdrf", "-o", "out", *flags)
    assert {path.name for path in tmp_path.iterdir()} == {"in", "out"}
    assert (tmp_path / "out").read_text() == "earlier"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-a hdrf --polish", "--polish does not apply to hdrf"),
        ("-a cg-dgp --assume-simple", "does not apply to cg-dgp. It applies to: .*2ps-l"),
        ("--output-format pairs", "Give -o a folder"),
        ("-o -", "both write to standard output"),
    ],
)
def test_flags_that_do_not_go_together_are_refused_before_the_file_is_read(flags, message):
    with pytest.raises(UsageError, match=message):
        partition("missing", *flags.split())


def test_several_passes_work_on_standard_input_and_need_no_compiler_once_cached(pytestconfig):
    script = "import sys; from cutwater.cli.main import cutwater; cutwater(standalone_mode=False); "
    script += "print('numba.np.linalg' in sys.modules)"
    command = [sys.executable, "-c", script, "partition", "-", "-k1", "-a2ps-l", "--assume-simple", "-o-"]
    for _ in range(2):
        done = subprocess.run(
            command, input="a b\nb c\n", capture_output=True, text=True, cwd=pytestconfig.rootpath
        )
    assert done.stdout == "a\tb\t0\nb\tc\t0\nFalse\n"
    assert "2 edges and 3 vertices" in done.stderr


def test_algorithms_lists_every_row_with_its_paper_promise_and_options():
    sections = ["".join(section.split()) for section in call("algorithms").split("\n\n")]
    for row, section in zip(ALGORITHMS.values(), sections, strict=True):
        for words in (row.name, row.paper, row.promise, *(f"--{option.name}" for option in row.options)):
            assert "".join(words.split()) in section


def test_a_vertex_with_no_edge_gets_a_part_too(tmp_path):
    (tmp_path / "a.graph").write_text("6 4\n2 3\n1 3\n1 2 5\n\n3\n\n")
    summary = partition("a.graph", "-k", 2, "-a", "fennel", "--undirected", "--vertex-output", "parts")
    ids, parts = np.loadtxt("parts", int).T
    assert sorted(ids) == [1, 2, 3, 4, 5, 6] and np.bincount(parts).tolist() == [3, 3]
    assert (summary["vertices"], summary["vertex_imbalance"]) == (4, 1)


def test_the_summary_says_that_a_part_is_empty(tmp_path):
    (tmp_path / "ring").write_text("0 1\n1 2\n2 0\n")
    assert partition("ring", "-k", 4)["empty_parts"] == 1
    assert "no edge is on 1 of the 4 parts" in CliRunner().invoke(cutwater, "partition ring -k 4").stderr


def test_threads_limits_the_cores_and_changes_no_part(monkeypatch):
    monkeypatch.setattr(cores, "_process_limit", None)
    PAIRS[:20_000].tofile("edges.bin")
    rfs = set()
    for threads in 1, 3:
        rfs.add(partition("edges.bin", "--threads", threads)["rf"])
        assert cores.cores().count == threads
    assert len(rfs) == 1
