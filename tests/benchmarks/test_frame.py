import gzip
import math
import pkgutil
import re
import sys

import click
import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks import __main__ as command
from benchmarks import quality
from benchmarks.frame import pages
from benchmarks.frame.graphs import find_graph, mixed_stream
from benchmarks.frame.process import measure, require

EDGES = np.random.default_rng(0).permutation(np.argwhere(np.tri(100, k=-1)))[:4000]


def test_the_actor_graph_joins_each_pair_of_a_cast_once(tmp_path):
    (tmp_path / "graphs").mkdir()
    (tmp_path / "graphs" / "actor-casts.txt.gz").write_bytes(gzip.compress(b" 7\n 2 0 1 2\n 1 0\n 5 1\n"))
    assert find_graph("actor", tmp_path).edges.tolist() == [[0, 1], [0, 2], [1, 2], [1, 5]]


def test_peak_memory_is_the_programs_own_and_not_its_parents():
    ballast = np.ones(200 << 20, np.uint8)
    run = measure(sys.executable, "-c", "held = b'x' * (50 << 20); print('time (s): 1.5e-2')")
    assert 50 << 20 < run.peak_bytes < ballast.nbytes / 2
    assert run.figure("time (s)") == 0.015


def test_a_program_that_fails_stops_the_benchmark():
    with pytest.raises(click.ClickException, match="failed: no such graph"):
        measure(sys.executable, "-c", "raise SystemExit('no such graph')")


@pytest.fixture
def benchmarks(monkeypatch, tmp_path):
    """Runs the command with no data folder, and without compiling the kernels that it does not use."""
    monkeypatch.setattr(command, "compile_kernels", lambda: None)
    return lambda *words: CliRunner().invoke(command.main, [*words, "--data", str(tmp_path / "absent")])


@pytest.fixture
def mine(tmp_path):
    (path := tmp_path / "mine.txt").write_text("".join(f"{u} {v}\n" for u, v in EDGES))
    return str(path)


def test_each_table_replaces_what_is_between_its_marks_and_a_failed_one_loses_no_other(
    benchmarks, tmp_path, monkeypatch
):
    marked = "<!-- table: {} -->\nold\n<!-- end -->\n"
    (page := tmp_path / "page.md").write_text("text\n".join(map(marked.format, ["default", "options"])))
    monkeypatch.setattr(pages, "PAGES", [page])
    monkeypatch.setattr(quality, "default", lambda _: require(False, "An edge is lost."))
    monkeypatch.setattr(quality, "options", lambda _: [("Name", "RF", "Edges"), ("x", 1.5, 1000)])
    done = benchmarks("default", "options", "--write")
    assert done.exit_code == 1 and "An edge is lost." in done.stderr and "failed: default" in done.stderr
    failed, written = page.read_text().split("text\n")
    assert failed == marked.format("default") and "old" not in written
    assert "| Name |    RF | Edges |\n| ---- | ----: | ----: |\n| x    | 1.500 | 1,000 |\n" in written
    assert "`python -m benchmarks options`" in written


def test_figures_of_other_graphs_are_never_written(benchmarks, mine):
    refused = benchmarks("graphs", "-g", mine, "--write")
    assert refused.exit_code == 2 and "Leave out --write" in refused.stderr
    assert re.search(r"mine +\| +100 \| +4,000 \|", benchmarks("graphs", "-g", mine).stdout)


def test_the_pages_have_a_place_for_each_table_and_the_results_no_other_table():
    names = []
    for page in pages.PAGES:
        place = re.compile(r"<!-- table: (\S+) -->.*?<!-- end -->", re.DOTALL)
        names += place.findall(page.read_text())
        assert page.parent.name != "results" or "\n|" not in place.sub("", page.read_text()), page
    assert sorted(names) == sorted(command.TABLES)
    assert all(callable(pkgutil.resolve_name(f"benchmarks.{each}")) for each in command.TABLES.values())


def test_a_mixed_stream_inserts_each_edge_once_and_deletes_a_fifth_after_they_came(mine, tmp_path):
    live = set()
    for event in mixed_stream([find_graph(mine, tmp_path)] * 2).to_pylist():
        edge = event["src"], event["dst"]
        assert (edge in live) == (event["op"] == "delete")
        live ^= {edge}
    assert len(live) == 2 * len(EDGES) * 4 // 5


def test_any_file_of_events_becomes_the_simple_graph_that_it_leaves(tmp_path):
    rows = "op,from,to", "add,b,a", "add,a,b", "add,c,c", "add,c,d", "add,a,d", "remove,c,d"
    (tmp_path / "follows.csv").write_text("\n".join(rows))
    graph = find_graph(str(tmp_path / "follows.csv"), tmp_path)
    assert (graph.name, graph.edges.tolist()) == ("follows", [[0, 1], [0, 2]])
    assert math.isnan(graph.recorded_rf(32, "ne"))
    with pytest.raises(click.UsageError, match="-g FILE"):
        find_graph("twitter", tmp_path)


@pytest.mark.long
@pytest.mark.parametrize("table", ["headline", "algorithms", "default", "deletes", "files", "readers"])
def test_a_table_is_measured_on_a_users_edge_list_with_no_data_folder(benchmarks, mine, bootstrap, table):
    done = benchmarks(table, "-g", mine, "-b", bootstrap)
    assert done.exit_code == 0 and re.search(r"\| +\d+\.\d+ \|", done.stdout), done.output
