"""The part on which an algorithm has placed a vertex reaches `NAME.vertices`, lookups and exports."""

import dataclasses
import json
import shutil

import pytest

from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.records.control import Rebalance, encode_command
from tests.streams import plain
from tests.streams.commit.test_vertex_topic import check_vertices, fail_after, small_commits, verdict_on  # noqa: F401
from tests.streams.graphs import cutwater, mixed_stream
from tests.streams.web.agents import serving

EDGES = sorted({(u, (u * u + step) % 97 + 1) for u in range(1, 60) for step in (0, 7, 20)})
EDGES += [(1, leaf) for leaf in range(100, 160)]
"""Many vertices are only ever a second id, and more leaves than fit are placed away from their only edge."""


def inserts(edges):
    return [plain.insert(u, v) for u, v in edges]


def partitioned(folder, *flags):
    """Each vertex's part, from `cutwater partition`, and its summary."""
    (folder / "edges.txt").write_text("".join(f"{u} {v}\n" for u, v in EDGES))
    done = cutwater("partition", folder / "edges.txt", *flags, "--vertex-output", folder / "own", "--json")
    rows = map(str.split, (folder / "own").read_text().splitlines())
    return {vertex: int(part) for vertex, part in rows}, json.loads(done.stdout)


def exported(graph, folder):
    done = graph.cli("export", folder / "parts", "--format", "metis", "--ids", folder / "ids")
    assert done.returncode == 0, done.stderr
    ids, parts = ((folder / name).read_text().splitlines() for name in ("ids", "parts"))
    return dict(zip(ids, map(int, parts), strict=True)), done.stderr


def published(graph):
    return {vertex: record.get("part") for vertex, record in check_vertices(graph).items()}


@pytest.mark.parametrize("algorithm", ["cuttana", "ldg"])
def test_the_topic_lookups_and_exports_give_the_algorithms_own_parts_after_a_rebuild(
    graph, tmp_path, algorithm
):
    own, summary = partitioned(tmp_path, "-k", 4, "-a", algorithm)
    graph.send(inserts(EDGES))
    graph.run(k=4, algorithm=algorithm)
    parts, said = exported(graph, tmp_path)
    assert parts == own == published(graph)
    assert f"{summary['edges_cut']:,} ({summary['edge_cut']:.1%})" in said
    assert f"vertex imbalance    {summary['vertex_imbalance']:.3f}" in said
    assert any(record["part"] not in record["parts"] for record in check_vertices(graph).values())

    shutil.rmtree(graph.state_dir)
    backwards = [(v, u) for u, v in EDGES]
    with serving(graph) as client:
        client.await_ready()
        assert {vertex: client.get("/v1/vertex", id=vertex)[1]["part"] for vertex in own} == own
        graph.send(inserts(backwards))
        client.await_records(2 * len(EDGES))
    assert published(graph) == own
    assert all(part == own[json.loads(key)["src"]] for key, (part, _) in graph.last_values(4).items())


@pytest.mark.usefixtures("small_commits")
def test_the_parts_stay_true_through_deletes_crashes_within_a_batch_and_rebuilds(graph, monkeypatch):
    values = mixed_stream(1500, vertices=120)
    graph.send(values[:500])
    fail_after(monkeypatch, graph, 3, k=4, algorithm="fennel")
    graph.run()
    graph.send(values[500:])
    fail_after(monkeypatch, graph, 4, batch_size=200)
    shutil.rmtree(graph.state_dir)
    graph.run(batch_size=200)
    own = published(graph)
    assert None not in own.values()
    assert all(part == own[json.loads(key)["src"]] for key, (part, _) in graph.last_values(4).items())
    assert verdict_on(graph).passed


@pytest.mark.parametrize("had_topic", [True, False])
def test_a_graph_of_release_0_1_gains_the_parts_that_its_state_folder_holds(
    graph, monkeypatch, tmp_path, had_topic
):
    own, _ = partitioned(tmp_path, "-k", 4, "-a", "cuttana")
    graph.send(inserts(EDGES))
    with monkeypatch.context() as patch:
        patch.setitem(
            ALGORITHMS, "cuttana", dataclasses.replace(ALGORITHMS["cuttana"], places_vertices=False)
        )
        graph.run(k=4, algorithm="cuttana", vertices=had_topic)
    guessed, said = exported(graph, tmp_path)
    assert guessed != own and "Warning: no topic holds the parts of" in said
    graph.run()
    assert published(graph) == own
    assert "Warning" not in exported(graph, tmp_path)[1]


def test_an_algorithm_that_places_edges_leaves_the_field_out_and_its_export_states_its_cut(graph, tmp_path):
    graph.send(inserts(EDGES))
    graph.run(k=4, algorithm="fennel")
    plain.send(
        graph.bootstrap, graph.topics.control, [encode_command(Rebalance(moves=100, algorithm="hdrf"))]
    )
    graph.run()
    assert set(published(graph).values()) == {None}
    parts, said = exported(graph, tmp_path)
    assert parts == {vertex: record["master"] for vertex, record in check_vertices(graph).items()}
    assert f"edges cut           {sum(parts[str(u)] != parts[str(v)] for u, v in EDGES)} " in said
    fullest = max(map(list(parts.values()).count, range(4)))
    assert f"vertex imbalance    {fullest * 4 / len(parts):.3f}" in said


def test_an_empty_graph_exports_no_vertices(graph, tmp_path):
    graph.run(k=4, algorithm="cuttana")
    assert exported(graph, tmp_path)[0] == {}


def test_the_export_of_enron_cuts_what_cuttana_cut(graph, shared, tmp_path):
    [path] = (shared / "data/graphs").glob("enron*")
    summary = json.loads(cutwater("partition", path, "-k", 8, "-a", "cuttana", "--json").stdout)
    assert graph.cli("replay", path).returncode == 0
    graph.run(k=8, algorithm="cuttana")
    assert f"{summary['edges_cut']:,} ({summary['edge_cut']:.1%})" in exported(graph, tmp_path)[1]
    assert summary["edge_cut"] < 0.3
