import json
import random
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest
from click.testing import CliRunner

from cutwater.cli.main import cutwater
from cutwater.errors import CutwaterError, UsageError

# A triangle on part 0, and one with a side on each part.
ASSIGNMENT = "a\tb\t0\na\tc\t0\nb\tc\t0\nd\tb\t1\nd\tc\t1\n"
MEASURES = {
    "k": 2,
    "edges": 5,
    "vertices": 4,
    "rf": 1.5,
    "imbalance": 1.2,
    "replica_imbalance": 1.0,
    "edges_cut": 2,
    "edge_cut": 0.4,
    "communication_volume": 3,
    "vertex_imbalance": 1.5,
    "degree_imbalance": 1.6,
    "triangles": 2,
    "triangles_kept": 1,
}


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {0: "a\\b", 1: "é"}
    edges = nx.relabel_nodes(nx.powerlaw_cluster_graph(200, 4, 0.5, seed=1), names).edges
    Path("graph.txt").write_text("".join(f"{u} {v}\n" for u, v in edges))


def call(line):
    return CliRunner().invoke(cutwater, line.split(), catch_exceptions=False).stdout


def summary(line):
    return json.loads(call(f"{line} --json"))


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (ASSIGNMENT, ""),
        (ASSIGNMENT.replace("\n", "\tlikes\n"), ""),
        (ASSIGNMENT.replace("\t", " "), "--part 3"),
        ("src,dst,block\n" + ASSIGNMENT.replace("\t", ","), "--part block"),
        (ASSIGNMENT, "--vertex-parts homes"),
        (ASSIGNMENT.replace("\t0", "").replace("\t1", ""), "--part none --vertex-parts homes"),
    ],
)
def test_each_form_of_an_assignment_gives_the_measures_worked_out_on_paper(text, flags):
    Path("parts").write_text(text)
    Path("homes").write_text("a\t0\nb\t0\nc\t0\nd\t1\n")
    assert summary(f"evaluate parts {flags}") == pytest.approx(MEASURES)


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\n"), ("utf-16", "\r\n"), ("utf-8", "\r")])
def test_vertex_parts_that_an_editor_has_saved_give_the_same_measures(encoding, end):
    Path("parts").write_text(ASSIGNMENT)
    Path("homes").write_text("a\t0\nb\t0\nc\t0\nd\t1\n", encoding, newline=end)
    assert summary("evaluate parts --vertex-parts homes") == pytest.approx(MEASURES)


def test_the_text_shows_the_measures_and_k_counts_empty_parts():
    Path("parts").write_text(ASSIGNMENT)
    text = call("evaluate parts -k 4")
    assert all(words in text for words in ("on 4 parts", "2.400", "2 (40.0%)", "1 of 2"))
    assert "triangles" not in call("evaluate parts --no-triangles")


@pytest.mark.parametrize("algorithm", ["cuttana", "triparts"])
def test_evaluate_agrees_with_the_report_of_partition(algorithm):
    out, back = ("--vertex-output homes", "--vertex-parts homes") if algorithm == "cuttana" else ("", "")
    made = summary(f"partition graph.txt -k 4 -a {algorithm} --undirected -o parts {out}")
    measured = summary(f"evaluate parts {back}")
    assert ("edge_cut" in made, "triangles" in made) == (algorithm == "cuttana", algorithm == "triparts")
    both = made.keys() & measured.keys()
    assert {name: made[name] for name in both} == pytest.approx({name: measured[name] for name in both})


def test_triangles_are_counted_or_not_as_asked():
    assert "triangles kept" in call("partition graph.txt -a hdrf --triangles")
    assert "triangles kept" not in call("partition graph.txt -a triparts --no-triangles")


@pytest.mark.parametrize(
    ("text", "homes", "flags", "message"),
    [
        ("", "", "", "parts has no edges"),
        ("a\tb\t0\nb c 1\n", "", "", r'parts line 2: .* "b c 1"\. Lines must be .* --part names a column\.$'),
        ("a\tb\t0\nb\tc\t-1\n", "", "", r"parts line 2: expected a part in column 3\. Lines must be"),
        ("a\tb\t0\nb\tc\t2\n", "", "-k 2", "parts edge 2: its part is no number from 0 to 1"),
        ("a\tb\t99999999999\n", "", "", "parts edge 1: its part is no number from 0 to 16,383"),
        ("1 2 0\n2 3 x\n", "", "--part 3", "parts edge 2: its part is no number"),
        ("a\tb\t0\n", "a\t0\n", "--vertex-parts homes", "homes gives the vertex 'b' no part"),
        ("a\tb\t0\n", "a\t0\nb\t0\na\t1\n", "--vertex-parts homes", "the vertex 'a' two parts"),
        ("a\tb\t0\n", "a\t0\nb\n", "--vertex-parts homes", "homes line 2: expected a vertex id, a tab"),
        ('{"op": "delete", "src": 1, "dst": 2}\n', "", "--part none --vertex-parts homes", "has deletes"),
    ],
)
def test_a_bad_assignment_is_refused_with_its_place(text, homes, flags, message):
    Path("parts").write_text(text)
    Path("homes").write_text(homes)
    with pytest.raises(CutwaterError, match=message):
        call(f"evaluate parts {flags}")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("partition graph.txt -a hdrf --vertex-output homes", "does not apply to hdrf.*cuttana, fennel, ldg"),
        ("partition graph.txt -a fennel --sub-partitions 4", "does not apply to fennel"),
        ("partition graph.txt -a cuttana --variant B", "does not apply to cuttana"),
        ("partition graph.txt -a heistream-edge --subset-size 2", "only with --mode r-subset"),
        ("partition graph.txt -a ldg -o same --vertex-output ./same", "a file of its own"),
        ("partition graph.txt -a hdrf --assume-simple --triangles", "keeps no edges"),
        ("evaluate graph.txt --part none", "--vertex-parts"),
    ],
)
def test_a_flag_that_does_not_apply_is_an_error(line, message):
    with pytest.raises(UsageError, match=message):
        call(line)


@pytest.mark.parametrize("k", [1, 5, 200, 16_384])
def test_the_replicas_of_any_rows_match_a_recount(k):
    draw = random.Random(k)
    rows = [(draw.randrange(30), draw.randrange(30), draw.randrange(k)) for _ in range(400)]
    Path("parts").write_text("".join(f"{u}\t{v}\t{part}\n" for u, v, part in rows))
    replicas, found = {(end, row[2]) for row in rows for end in row[:2]}, summary(f"evaluate parts -k {k}")
    assert (found["edges"], found["vertices"], found["rf"]) == (400, 30, len(replicas) / 30)
    assert found["imbalance"] == max(Counter(row[2] for row in rows).values()) * k / 400
    assert found["replica_imbalance"] == max(Counter(p for _, p in replicas).values()) * k / len(replicas)


def test_bipartite_keeps_the_two_columns_of_a_table_apart():
    Path("parts").write_text("src,dst,block\n1,1,0\n1,2,1\n2,1,1\n")
    assert summary("evaluate parts --part block --no-bipartite")["vertices"] == 2
    assert summary("evaluate parts --part block --bipartite")["vertices"] == 4
