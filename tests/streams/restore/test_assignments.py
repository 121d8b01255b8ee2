"""Another tool's assignment as a graph's start."""

import json
import random
import time

import pytest

from cutwater.errors import CutwaterError
from tests.cli.test_status_and_reset import call
from tests.streams import plain
from tests.streams.graphs import mixed_stream

_draw = random.Random(0)
EDGES = sorted({tuple(sorted(_draw.sample(range(1, 61), 2))) for _ in range(400)})


def parts_of(graph, k, shards=1):
    return {tuple(json.loads(key).values()): part for key, (part, _) in graph.last_values(k, shards).items()}


@pytest.mark.parametrize("shards", [1, 3])
def test_uneven_edge_parts_stay_as_they_are_and_the_graph_goes_on(graph, tmp_path, shards, caplog):
    given = {(str(u), f"v{v}"): min(u % 5, 2) for u, v in EDGES}
    (path := tmp_path / "parts.csv").write_text(
        "src,dst,block\n" + "".join(f"{u},{v},{p}\n" for (u, v), p in given.items())
    )
    call(graph, "restore", str(path), "--part", "block", "--shards", str(shards))
    assert "--epsilon is" in caplog.text
    call(graph, "backup", str(tmp_path / "backup"))
    with graph.running():
        time.sleep(1)  # for idle work
    assert parts_of(graph, 3, shards) == given
    graph.send(mixed_stream(1000))
    graph.run()
    verdict = graph.verdict(tmp_path / "backup")
    assert (verdict.examples, verdict.notes) == ({}, [])


def test_metiss_partition_gives_each_vertex_its_part_and_each_edge_that_of_its_first_id(graph, tmp_path):
    neighbours = [[u + v - each for u, v in EDGES if each in (u, v)] for each in range(1, 61)]
    (metis := tmp_path / "g.graph").write_text(
        f"60 {len(EDGES)}\n" + "".join(" ".join(map(str, each)) + "\n" for each in neighbours)
    )
    (parts := tmp_path / "g.graph.part.4").write_text("".join(f"{vertex % 4}\n" for vertex in range(1, 61)))
    call(graph, "restore", str(metis), "--vertex-parts", str(parts))
    graph.send([plain.insert("new", 1)])
    assert graph.run().settings.undirected
    found = parts_of(graph, 4)
    assert len(found) == len(EDGES) + 1 and all(part == int(src) % 4 for (src, _), part in found.items())
    vertices = {each["id"]: each["part"] for each in plain.read_json(graph.bootstrap, graph.topics.vertices)}
    assert all(vertices[str(vertex)] == vertex % 4 for vertex in range(1, 61))
    assert graph.verdict().passed


@pytest.mark.parametrize(
    ("edges", "vertices", "flags", "words"),
    [
        ("1\t2\t0\n2\t1\t1\n", None, ["--undirected"], "on both part . and part ., in either direction"),
        ("1\t2\t0\n2\t3\t2\n", None, ["-k", "2"], "edge 2: its part is no number from 0 to 1"),
        ("1\t2\t0\n", None, ["-a", "ldg"], "give their parts with --vertex-parts"),
        ("1\t2\t5000\n", None, [], "at most 1,024"),
        ("1 2\n2 3\n", "1\t0\n2\t1\n", [], "gives the vertex '3' no part"),
        ("1 2 +1\n1 2 -1\n", "0\n1\n", [], "has deletes"),
    ],
)
def test_a_bad_assignment_is_refused_before_anything_is_written(
    graph, tmp_path, edges, vertices, flags, words
):
    (tmp_path / "edges").write_text(edges)
    (tmp_path / "vertices").write_text(vertices or "")
    with pytest.raises(CutwaterError, match=words):
        call(
            graph,
            "restore",
            str(tmp_path / "edges"),
            *flags,
            *[f"--vertex-parts={tmp_path}/vertices"] * bool(vertices),
        )
    assert graph.topics.part(0) not in graph.cluster.admin().list_topics(timeout=30).topics
