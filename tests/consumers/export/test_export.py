import json

from tests.streams import plain


def test_the_newest_commit_is_written_with_escapes_and_labels(graph, tmp_path):
    graph.send([plain.insert("a\tb", 2**63, label="x\\\n"), plain.insert(1, "042"), plain.insert(5, 6)])
    graph.run(k=3, algorithm="hash")
    graph.send([plain.delete(5, 6)])
    graph.run()
    parts = {json.loads(key)["src"]: part for key, (part, _) in graph.last_values(3).items()}
    assert graph.cli("export", tmp_path / "out.tsv").returncode == 0
    assert sorted(line.split("\t") for line in (tmp_path / "out.tsv").read_text().splitlines()) == [
        ["1", "042", str(parts["1"])],
        [r"a\tb", "9223372036854775808", str(parts["a\tb"]), r"x\\\n"],
    ]


def test_a_part_that_fails_its_checksum_leaves_the_old_file(graph, tmp_path):
    graph.run(k=1, algorithm="hash")
    number = graph.tamper()["number"]
    (folder := tmp_path / "out").mkdir()
    (folder / "out.tsv").write_text("old")
    result = graph.cli("export", folder / "out.tsv")
    assert (result.returncode, f"does not hold what commit {number} says" in result.stderr) == (1, True)
    assert [path.read_text() for path in folder.iterdir()] == ["old"]


def test_a_graph_with_no_commit_is_an_error(graph):
    result = graph.cli("export", "-")
    assert (result.returncode, result.stdout) == (1, "")
    assert "has no commit" in result.stderr
