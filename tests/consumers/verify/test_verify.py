import pytest

from cutwater.partitioners.registry import ALGORITHMS
from cutwater.schemas.settings import Settings
from cutwater.streams.input import batches
from tests.streams import plain

EDGE, OTHER = b'{"src":"1","dst":"2"}', b'{"src":"8","dst":"9"}'


def fill(graph, first):
    graph.send([plain.insert(vertex, "hub") for vertex in range(first, first + 30)])
    graph.run(k=2, algorithm="hash")


@pytest.mark.parametrize(
    ("elsewhere", "key", "value", "kind"),
    [
        (False, EDGE, None, "edges that are on no part"),
        (True, EDGE, EDGE, "edges that are on two parts"),
        (False, OTHER, OTHER, "edges that the input does not have"),
        (False, EDGE, EDGE[:-1] + b',"props":{}}', "edges with a wrong value"),
        (False, b"\xff", b"junk", "parts with a key that is no edge"),
    ],
)
def test_tampering_is_found_both_before_and_after_a_commit_covers_it(graph, elsewhere, key, value, kind):
    graph.send([plain.insert(1, 2)])
    fill(graph, 100)
    assert graph.verdict().passed
    part = graph.last_values(2)[EDGE][0] ^ elsewhere
    with graph.running():
        graph.send([plain.insert(3, 4)])
        graph.await_events(32)
        plain.send(graph.bootstrap, graph.topics.part(part), [value], [key])
        assert list(graph.verdict().counts) == ["parts with records that no commit covers"]
        graph.send([plain.insert(vertex, "hub") for vertex in range(200, 230)])
        graph.await_events(62)
    assert kind in graph.verdict().counts


def test_the_command_shows_what_differs_and_exits_with_1(graph):
    fill(graph, 0)
    plain.send(graph.bootstrap, graph.topics.part(1), [OTHER], [OTHER])
    result = graph.cli("verify")
    assert result.returncode == 1
    assert f"{graph.topics.part(1)} offset" in result.stdout
    assert result.stderr == f"cutwater: {graph.name} is wrong at commit 1.\n"


def test_an_agent_that_loses_an_event_is_found_out(graph, monkeypatch):
    decode = batches.decode
    monkeypatch.setattr(batches, "decode", lambda records, _: decode(records[1:]))
    fill(graph, 0)
    assert set(graph.verdict().counts) == {
        "edges that are on no part",
        "wrong figures in the commit record",
    }


def test_a_wrong_rf_and_a_broken_cap_are_found_out(graph, monkeypatch):
    with monkeypatch.context() as faulty:
        faulty.setattr("cutwater.state.graph.Graph.replica_count", 1)
        fill(graph, 0)
    assert list(graph.verdict().counts) == ["wrong figures in the commit record"]
    monkeypatch.setitem(ALGORITHMS, "hash", ALGORITHMS["cg-dgp"])
    monkeypatch.setattr(Settings, "cap", lambda settings, edges: edges // 2 - 1)
    assert "parts over the cap" in graph.verdict().counts


def test_it_says_what_it_could_not_check(graph):
    fill(graph, 0)
    graph.send([plain.insert(1, 2)])
    for note in "came after this commit", "no longer has its history":
        verdict = graph.verdict()
        assert verdict.passed
        assert [note in each for each in verdict.notes] == [True]
        graph.delete_input_before(5)
