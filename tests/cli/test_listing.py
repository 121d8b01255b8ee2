import json

from tests.streams import plain
from tests.streams.graphs import cutwater


def test_a_mistyped_name_is_said_to_be_new_and_list_shows_both(graph, tmp_path):
    (edges := tmp_path / "edges.txt").write_text("1 2\n2 3\n")
    graph.send([plain.insert(5, 6)])
    first = graph.cli("run", "-k", 2, "-a", "hdrf", "--until-idle", "--state-dir", graph.state_dir)
    assert f"The graph {graph.name} is new" in first.stderr
    assert "is new" not in graph.cli("replay", edges).stderr
    typo = graph.name[:-1]
    said = cutwater("replay", typo, edges, "-b", graph.bootstrap).stderr
    assert f"The graph {typo} is new on this cluster. Did you mean {graph.name}?" in said

    listed = {
        row.pop("name"): row for row in json.loads(cutwater("list", "-b", graph.bootstrap, "--json").stdout)
    }
    assert listed[graph.name] == {
        "algorithm": "hdrf",
        "k": 2,
        "edges": 1,
        "lag": 3,
        "agents": 0,
        "note": None,
    }
    assert listed[typo]["note"] == "only an input topic: no agent has run"
