import os
import subprocess

import pytest

from cutwater.local_kafka.jars import fetch_jars, pinned_jars
from cutwater.local_kafka.java import find_java
from tests.streams import plain
from tests.streams.graphs import ROOT, mixed_stream


@pytest.mark.needs("javac")
def test_the_java_client_keeps_a_part_at_every_commit_while_edges_move(graph):
    values = mixed_stream(3000)
    graph.send(values[:1000])
    first = graph.run(k=3, algorithm="cg-dgp", live=True, batch_size=250)
    jars = os.pathsep.join(map(str, fetch_jars(pinned_jars())))
    words = [
        find_java(),
        "-cp",
        jars,
        ROOT / "examples/java/FollowPart.java",
        graph.bootstrap,
        graph.name,
        "1",
    ]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as java:
        try:
            lines = (line for line in java.stdout if line.startswith("commit"))
            shown = [next(lines)]
            graph.send(values[1000:])
            last = graph.run(batch_size=250)
            shown += [next(lines) for _ in range(first.number, last.number)]
        finally:
            java.kill()
    commits = plain.read_json(graph.bootstrap, graph.topics.commits)[first.number :]
    assert shown == [f"commit {each['number']}: {each['parts'][1]['edges']} edges\n" for each in commits]
    assert last.totals.moves > first.totals.moves
