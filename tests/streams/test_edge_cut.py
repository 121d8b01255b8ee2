"""`edge-cut` through Kafka: its vertices' parts are published, recovered, resized and shown."""

import json
import shutil
from collections import Counter

import pytest

from cutwater.schemas.records.control import Rebalance, Resize, encode_command
from tests.streams import plain
from tests.streams.commit.test_vertex_parts import EDGES, exported, inserts, published
from tests.streams.commit.test_vertex_topic import fail_after, small_commits, verdict_on  # noqa: F401
from tests.streams.graphs import mixed_stream
from tests.streams.web.agents import serving

EDGE_CUT = "edge-cut"


def check(graph, commit):
    """Recount the commit's cut and the cap on vertices from the topics. Returns each vertex's part."""
    own, settings = published(graph), commit.settings
    edges = [(json.loads(key), part) for key, (part, _) in graph.last_values(settings.k).items()]
    assert all(part == own[edge["src"]] for edge, part in edges)
    assert commit.cut.edges == sum(own[edge["src"]] != own[edge["dst"]] for edge, _ in edges)
    assert max(Counter(own.values()).values()) <= settings.cap(len(own))
    assert verdict_on(graph).passed
    return own


def test_no_vertex_changes_its_part_when_the_state_folder_is_lost(graph, tmp_path):
    graph.send(inserts(EDGES))
    commit = graph.run(k=4, algorithm=EDGE_CUT, live=True, batch_size=20)
    own = check(graph, commit)
    assert commit.totals.moves and exported(graph, tmp_path)[0] == own
    shutil.rmtree(graph.state_dir)
    graph.send(inserts(EDGES[:1]))
    rebuilt = graph.run(options={"migration-budget": 0.0})
    assert sum(own[vertex] != part for vertex, part in check(graph, rebuilt).items()) == 0


@pytest.mark.usefixtures("small_commits")
@pytest.mark.parametrize("loses_state", [True, False])
@pytest.mark.long
def test_the_parts_stay_true_through_deletes_and_crashes_within_a_batch(graph, monkeypatch, loses_state):
    values = mixed_stream(2500, vertices=150)
    graph.send(values[:500])
    fail_after(monkeypatch, graph, 3, k=4, algorithm=EDGE_CUT)
    check(graph, graph.run())
    graph.send(values[500:])
    for commits in 2, 5, 9:
        fail_after(monkeypatch, graph, commits, batch_size=400)
        if loses_state:
            shutil.rmtree(graph.state_dir)
    check(graph, graph.run(batch_size=400))
    graph.check()


@pytest.mark.long
def test_it_takes_over_from_another_algorithm_and_is_resized(graph):
    graph.send(inserts(EDGES))
    graph.run(k=4, algorithm="ldg")
    for command, k in (Rebalance(moves=1000, algorithm=EDGE_CUT), 4), (Resize(k=6), 6), (Resize(k=3), 3):
        plain.send(graph.bootstrap, graph.topics.control, [encode_command(command)])
        commit = graph.run()
        assert (commit.settings.algorithm, commit.settings.k) == (EDGE_CUT, k)
        assert len(set(check(graph, commit).values())) == k
        assert commit.cut.edges < len(EDGES) * (1 - 1 / k) * 0.7
    graph.check()


def test_it_does_not_take_over_from_an_algorithm_that_places_edges(graph, caplog):
    graph.send(inserts(EDGES))
    graph.run(k=4, algorithm="hash")
    plain.send(
        graph.bootstrap, graph.topics.control, [encode_command(Rebalance(moves=9, algorithm=EDGE_CUT))]
    )
    assert graph.run().settings.algorithm == "hash"
    assert "`hash` has given them no parts" in caplog.text


def test_status_and_metrics_show_the_cut(graph):
    graph.send(inserts(EDGES))
    cut = graph.run(k=4, algorithm=EDGE_CUT).cut
    assert f"{cut.edges} edges ({cut.edges / len(EDGES):.1%})" in graph.cli("status").stdout
    with serving(graph) as client:
        client.await_ready()
        assert client.get("/v1/status")[1]["cut"]["edges"] == cut.edges
        assert f'cutwater_cut_edges{{graph="{graph.name}"}} {cut.edges}.0' in client.request("/metrics")[1]
