"""Files that are replayed one after another with a window give the graph of their concatenation."""

import itertools
import random

import pytest

from cutwater.errors import CutwaterError
from cutwater.graph_io import ReadOptions, read_events
from cutwater.producers.replay import replay
from cutwater.producers.replay_position import CheckedFile
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event
from cutwater.schemas.records import event_packs, window_records
from tests.producers.test_order import edges_after, edges_in
from tests.streams import plain

WINDOW = 100
_WORDS = {INSERT: "insert", DELETE: "delete", DELETE_VERTEX: "delete_vertex"}


def history(seed, size=1200):
    draw, ids = random.Random(seed), [*map(str, range(12)), *(f"user-{n}" for n in range(12))]
    times = itertools.accumulate(draw.choice([0, 0, 1, 1]) for _ in range(size))
    ops = draw.choices([INSERT, DELETE, DELETE_VERTEX], [90, 9, 1], k=size)
    return [
        (time, Event(op, draw.choice(ids), "" if op == DELETE_VERTEX else draw.choice(ids)))
        for time, op in zip(times, ops, strict=True)
    ]


def in_window(rows, undirected=False, now=None):
    """An edge that is there at the end was inserted within the last window."""
    now = rows[-1][0] if now is None else now
    return edges_after([event for time, event in rows if now - WINDOW < time <= now], undirected)


@pytest.fixture
def send(graph, tmp_path):
    def send(rows, undirected=False, until=None, **how):
        lines = (f"{_WORDS[event.op]},{event.src},{event.dst},{time}\n" for time, event in rows)
        (path := tmp_path / "day.csv").write_text("op,src,dst,time\n" + "".join(lines))
        events = read_events(path, ReadOptions(window=WINDOW, until=until), undirected=undirected)
        return replay(events, graph.topics, graph.cluster, identity=CheckedFile(events), **how)

    return send


def sent_edges(graph, undirected=False):
    [records] = plain.read(graph.bootstrap, [graph.topics.events]).values()
    return edges_after(event_packs.decode([each.value() for each in records]).events.events(), undirected)


@pytest.mark.parametrize("undirected", [False, True])
def test_daily_files_give_the_graph_of_their_concatenation(graph, send, undirected, monkeypatch):
    monkeypatch.setattr(window_records, "_CHUNK_EDGES", 20)
    rows, cuts = history(undirected), [0, 300, 340, 400, 900, 1150, 1200]
    for start, end in itertools.pairwise(cuts):
        send(rows[start:end], undirected)
        assert sent_edges(graph, undirected) == in_window(rows[:end], undirected)
        if end in (340, 1200):  # so that some ids are found in the parts, and some in the input
            graph.run(k=2, algorithm="hash", undirected=undirected)
    assert edges_in(graph) == in_window(rows, undirected)
    [stored] = plain.read(graph.bootstrap, [graph.topics.source("replay")]).values()
    assert not any(b"user-" in (each.value() or b"") for each in stored)


def test_an_interrupted_replay_resumes_the_window_too(graph, send, monkeypatch):
    monkeypatch.setattr("cutwater.producers.replay._TRANSACTION_EVENTS", 90)
    rows = history(2)
    send(rows[:600])

    def interrupt(done):
        if done > 100:
            raise KeyboardInterrupt

    with pytest.raises(CutwaterError, match="to resume"):
        send(rows[600:800], report=interrupt)
    graph.run(k=2, algorithm="hash")
    assert send(rows[600:800]).resumed_at > 100
    assert sent_edges(graph) == in_window(rows[:800])
    send(rows[800:900], until=str(rows[850][0]))
    assert sent_edges(graph) == in_window(rows, now=rows[850][0])


def test_a_log_may_be_sent_again_once_it_has_grown_but_no_file_may_go_back(graph, send):
    rows = history(3)
    for end in 500, 500, 800:
        send(rows[:end])
        assert sent_edges(graph) == in_window(rows[:end])
    with pytest.raises(CutwaterError, match="goes back in time"):
        send(rows[:400])
    assert sent_edges(graph) == in_window(rows[:800])


def test_a_new_graph_refuses_the_direction_that_the_replay_did_not_assume(graph, send):
    send(rows := history(4, 400))
    for start in lambda: graph.run(k=2, undirected=True), lambda: send(rows, undirected=True):
        with pytest.raises(CutwaterError, match="Run this without --undirected"):
            start()
    graph.run(k=2, algorithm="hash")
    assert edges_in(graph) == in_window(rows)


def test_one_line_from_the_future_stops_a_window_until_it_is_corrected(tmp_path):
    def events(time):
        (path := tmp_path / "log.csv").write_text(f"src,dst,time\n1,2,10\n2,3,{time}\n3,4,12\n")
        return [
            event.op for batch in read_events(path, ReadOptions(window=WINDOW)) for event in batch.events()
        ]

    with pytest.raises(CutwaterError, match="event 3 is dated 1970-01-01T00:00:12 UTC, after one dated"):
        events(150)
    assert events(11) == events(13) == [INSERT] * 3
