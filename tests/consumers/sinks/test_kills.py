"""`cutwater sink` in a process of its own, beside a running agent."""

import random
import signal
import time
from urllib.parse import quote

import pytest

from tests.consumers.sinks.databases import check_against_its_commit, published_masters
from tests.faults.agents import SPRUNG, Agent, Trap
from tests.streams import plain
from tests.streams.graphs import as_733

pytestmark = pytest.mark.long

KILLS = 10
INJECTION = "'}) DETACH DELETE n //"


def start(graph, url, log, *flags, trap=None):
    return Agent(["sink", graph.name, url, "-b", graph.bootstrap, *flags], log, trap)


def with_login(database):
    """A forked process lacks the test's environment."""
    server = getattr(database, "server", None)
    return database.url.replace("//", f"//neo4j:{quote(server.PASSWORD)}@") if server else database.url


def test_ten_kills_and_a_resize_leave_the_database_equal_to_the_parts(graph, database, shared, tmp_path):
    values, draw, numbers = [plain.insert(INJECTION, 701), *as_733(shared)], random.Random(0), []
    share = len(values) // KILLS + 1
    with graph.running(k=4, undirected=True, live=True, batch_size=1000, vertices=True):
        graph.await_events(0)
        for kill in range(KILLS):
            written = Trap("after", "consumers.sinks.sync:Sync._write", 1 + (not kill), "tell")
            with start(graph, with_login(database), tmp_path / f"{kill}.log", trap=written) as sink:
                sink.await_that(lambda: "Resumed at" in sink.log or "Loaded commit" in sink.log)
                graph.send(values[kill * share : (kill + 1) * share])
                sink.await_that(lambda: SPRUNG in sink.log)
                time.sleep(draw.uniform(0, 1))  # while it has more to write
                assert sink.status is None and "Comparing" not in sink.log, sink.log
            if kill == KILLS // 2:
                graph.resize(6)
            number, edges, _ = settled_content(database)
            check_against_its_commit(graph, number, edges)
            numbers.append(number)
        graph.await_events(len(values))
    with start(graph, with_login(database), tmp_path / "last.log", "--until-idle") as sink:
        assert sink.wait() == 0, sink.log
    _, edges, masters = database.content()
    assert (edges, masters) == (graph.placed_edges(6), published_masters(graph))
    assert (len(edges), INJECTION in masters) == (12_572 + 1, True)
    assert numbers == sorted(set(numbers))


def settled_content(database):
    """Neo4j may be applying a killed sink's last transaction. Taking that one's lock waits for it."""
    if hasattr(database, "server"):
        database.ask("MATCH (c:Cutwater) SET c.id = 0")
    return database.content()


def test_ladybug_keeps_all_of_a_transaction_or_none_wherever_the_kill_comes(graph, ladybug, tmp_path):
    graph.send([plain.insert(vertex, "hub") for vertex in range(20)])
    graph.run(k=2, algorithm="hash", vertices=True)
    with start(graph, ladybug.url, tmp_path / "first.log", "--until-idle") as sink:
        assert sink.wait() == 0, sink.log
    graph.send([plain.delete_vertex("hub"), plain.insert(1, 2)])
    last = graph.run()
    for call in range(1, 30):
        trap = Trap("after", "consumers.sinks.ladybug:Ladybug._ask", call)
        with start(graph, ladybug.url, tmp_path / f"{call}.log", "--until-idle", trap=trap) as sink:
            status = sink.wait()
        number, edges, _ = ladybug.content()
        check_against_its_commit(graph, number, edges)
        if number == last.number:
            break
    assert (status, number) == (-signal.SIGKILL, last.number)


@pytest.mark.needs("mvn")
def test_a_sink_waits_for_neo4j_and_stops_for_a_wrong_login_or_another_sink(graph, neo4j, tmp_path):
    def await_edges(count):
        sink.await_that(lambda: neo4j.ask("MATCH ()-[e]->() RETURN count(e)") == [[(count,)]])

    with graph.running(k=2, algorithm="hash"):
        graph.send([plain.insert(1, 2)])
        graph.await_events(1)
        with start(graph, neo4j.url.replace("//", "//neo4j:wrong-one@"), tmp_path / "login.log") as sink:
            assert (sink.wait(), "refused the login" in sink.log, "wrong-one" in sink.log) == (1, True, False)
        with start(graph, with_login(neo4j), tmp_path / "first.log") as sink:
            await_edges(1)
            neo4j.server.kill()
            graph.send([plain.insert(2, 3)])
            sink.await_that(lambda: sink.log.count("Trying again") > 5)
            neo4j.server.start()
            await_edges(2)
            with start(graph, with_login(neo4j), tmp_path / "second.log") as second:
                second.await_that(lambda: "Resumed at" in second.log)
                graph.send([plain.insert(3, 4)])
                assert (sink.wait(), "Another sink has taken over" in sink.log) == (1, True)
                second.await_that(lambda: len(neo4j.ask("MATCH ()-[e]->() RETURN 1")[0]) == 3)
                second.stop()
    assert neo4j.content()[1] == graph.placed_edges(2)
