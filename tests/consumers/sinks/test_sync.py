import itertools
import logging

import pytest

from cutwater.consumers.sinks import batches, sync
from cutwater.consumers.sinks.ladybug import Ladybug
from cutwater.consumers.sinks.registry import open_sink
from cutwater.consumers.sinks.sync import Sync
from cutwater.errors import CutwaterError, UsageError
from cutwater.streams import reset
from tests.cli.test_status_and_reset import call
from tests.consumers.sinks.databases import check_against_its_commit, published_masters
from tests.streams import plain
from tests.streams.graphs import Graph, mixed_stream

HOSTILE = (
    "'}) DETACH DELETE n //",
    '"}) DETACH DELETE n //',
    "$id",
    "`",
    "nul\0a",
    "nul\0b",
    "NULL",
    "[1]",
    "1.0",
)


def sink(graph, database, parts=None):
    with open_sink(database.url) as opened:
        return Sync(graph.cluster, graph.topics, opened, parts).run(until_idle=True)


def check(graph, database, k, parts=None, shards=1, has_masters=False):
    reached = sink(graph, database, parts)
    number, edges, masters = database.content()
    assert number == reached.number == graph.await_commit_set(bool).number
    assert edges == {edge for edge in graph.placed_edges(k, shards) if parts is None or edge[-1] in parts}
    published = published_masters(graph, shards) if has_masters else {}
    assert masters == {vertex: published.get(vertex) for vertex in masters}


@pytest.mark.parametrize(("shards", "parts"), [(1, None), (2, (0, 2))])
@pytest.mark.long
def test_it_follows_moves_props_masters_and_resizes_and_text_stays_text(
    graph, database, caplog, shards, parts
):
    values = mixed_stream(4000, vertices=50)
    awkward = [plain.insert(a, b, label=a, props={b: a}) for a, b in itertools.pairwise(HOSTILE)]
    graph.send([*awkward[::2], *values[:1000]])
    graph.run(k=3, live=True, batch_size=300, shards=shards)
    check(graph, database, 3, parts, shards)
    graph.send([*awkward[1::2], *values[1000:2000]])
    graph.run(vertices=True, batch_size=300)
    check(graph, database, 3, parts, shards, has_masters=True)
    for k, more in (4, values[2000:3000]), (2, [plain.delete_vertex(HOSTILE[1]), *values[3000:]]):
        graph.send(more)
        with graph.running(batch_size=300):
            graph.resize(k)
        graph.run()
        check(graph, database, k, parts, shards, has_masters=True)
    graph.run(vertices=False)
    check(graph, database, 2, parts, shards)
    assert "Comparing" not in caplog.text


def test_it_writes_only_what_differs_where_it_cannot_follow(graph, database, caplog, monkeypatch):
    def check_reconciled(cause, k, parts=None):
        caplog.clear()
        check(graph, database, k, parts, has_masters=True)
        assert f"since {cause}" in caplog.text

    monkeypatch.setattr(reset, "_SESSION_SECONDS", 0)
    values = mixed_stream(1500, vertices=30)
    graph.send(values[:500])
    graph.run(k=3, algorithm="hdrf", vertices=True)
    check(graph, database, 3, (0, 1), has_masters=True)
    check_reconciled("--parts has changed", 3, (1, 2))
    check_reconciled("--parts has changed", 3)
    database.ask(
        "MATCH (a)-[e:EDGE]->(b) WITH a, b, e LIMIT 1 CREATE (a)-[:EDGE {part: e.part, label: e.label}]->(b)"
    )
    check_reconciled("something else has changed its edges", 3)
    graph.send(values[500:])
    graph.run(batch_size=200)
    graph.compact(graph.topics.commits)
    check_reconciled("Kafka cannot give each commit", 3)
    call(graph, "reset", "--yes")
    graph.run(k=2, algorithm="hash", vertices=True)
    check_reconciled("the graph was reset", 2)


def test_a_load_that_is_cut_short_stores_no_commit_and_is_not_repeated(graph, ladybug, monkeypatch):
    monkeypatch.setattr(batches, "_ROWS", 100)
    monkeypatch.setattr(sync, "_SLICE_ROWS", 50)
    graph.send([plain.insert(vertex, vertex % 7) for vertex in range(450)])
    graph.run(k=2, algorithm="hash")
    sizes, write = [], Ladybug.write

    def counting(sink, batch):
        if len(sizes) == 2:
            sizes.append(0)
            raise CutwaterError("a crash")
        sizes.append(len(batch.added) + len(batch.removed))
        write(sink, batch)

    monkeypatch.setattr(Ladybug, "write", counting)
    with pytest.raises(CutwaterError, match="a crash"):
        sink(graph, ladybug)
    number, edges, _ = ladybug.content()
    assert (number, len(edges)) == (None, sum(sizes))
    check(graph, ladybug, 2)
    assert sum(sizes) == 450
    check_against_its_commit(graph, *ladybug.content()[:2])


def test_a_database_with_other_content_and_a_missing_part_are_refused(graph, database, tmp_path):
    graph.send([plain.insert(1, 2)])
    graph.run(k=2, algorithm="hash")
    with pytest.raises(UsageError, match="no part 2"):
        sink(graph, database, (0, 2))
    sink(graph, database)
    (other := Graph(graph.bootstrap, f"{graph.name}-2", tmp_path)).run(k=1, algorithm="hash")
    with pytest.raises(CutwaterError, match=f"holds the graph '{graph.name}'"):
        sink(other, database)
    database.ask("MATCH (c:Cutwater) DELETE c")
    with pytest.raises(CutwaterError, match="Vertex nodes that no sink wrote"):
        sink(other, database)
    assert database.content()[1] == graph.placed_edges(2)


def test_the_log_of_a_private_ladybug_file_is_private(ladybug, tmp_path):
    with open_sink(ladybug.url):
        pass
    (tmp_path / "graph.lbug").chmod(0o600)
    with open_sink(ladybug.url) as opened:
        opened.take_over()
        modes = {file.name: file.stat().st_mode & 0o777 for file in tmp_path.iterdir()}
    assert modes == {"graph.lbug": 0o600, "graph.lbug.wal": 0o600}


@pytest.mark.parametrize(
    "url",
    ["graph.lbug", "http://u:secret@h", "ladybug:", "bolt://u:secret@h:x", "bolt://u:secret/x@h", "bolt:h"],
)
def test_a_bad_url_is_refused_and_its_password_is_not_shown(url, caplog):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(UsageError) as refusal:
        open_sink(url)
    assert "secret" not in str(refusal.value) + caplog.text
