import itertools
import json
import zlib

import pytest

from cutwater.consumers import Edge, commit_feed, follow, follow_arrow
from cutwater.consumers.parts import as_arrays
from cutwater.errors import CutwaterError, UsageError
from cutwater.kafka.cluster import timed_out
from cutwater.producers.generator import social_stream
from cutwater.schemas.records import event_json
from cutwater.streams import reset
from tests.cli.test_status_and_reset import call
from tests.streams import plain
from tests.streams.graphs import PATIENCE


def take(edges, update):
    assert edges >= set(update.removed)
    edges -= set(update.removed)
    assert edges.isdisjoint(update.added)
    edges |= set(update.added)


def figures(edges, part):
    keys = [b'{"src":"%b","dst":"%b"}' % (e.src.encode(), e.dst.encode()) for e in edges if e.part == part]
    return len(keys), sum(map(zlib.crc32, keys)) % 2**32


def test_readers_that_join_during_heavy_migration_match_every_commit_record(graph):
    values = [v for batch in social_stream(9000, edges=2500, drift=1.0) for v in event_json.encode(batch)[1]]
    seen = []
    with graph.running(k=4, algorithm="cg-dgp", live=True, batch_size=150):
        graph.send(values[:1500])
        graph.await_events(1500)
        graph.send(values[1500:4500])
        readers = [
            (parts, follow(graph.name, graph.bootstrap, parts=parts, timeout=PATIENCE))
            for parts in (None, [3, 1])
        ]
        firsts = [next(updates) for _, updates in readers]
        graph.send(values[4500:])
        last = graph.await_events(len(values))
        for (parts, updates), update in zip(readers, firsts, strict=True):
            edges, numbers = set(), []
            while True:
                take(edges, update)
                assert len({edge[:3] for edge in edges}) == len(edges), "an edge on two parts"
                seen.append((update.commit, parts or range(4), [figures(edges, part) for part in range(4)]))
                numbers.append(update.commit)
                if update.commit == last["number"]:
                    break
                update = next(updates)
            updates.close()
            assert numbers == list(range(numbers[0], last["number"] + 1))
    commits = plain.read_json(graph.bootstrap, graph.topics.commits)
    for number, parts, found in seen:
        stated = [(part["edges"], part["checksum"]) for part in commits[number]["parts"]]
        assert found == [stated[part] if part in parts else (0, 0) for part in range(4)]
    assert last["totals"]["moves"] - commits[firsts[1].commit]["totals"]["moves"] > 200


def test_new_props_come_as_a_removal_and_an_addition_and_silence_ends_it(graph):
    graph.send([plain.insert("a", 1, label="x", props={"n": 1}), plain.insert(2, 3)])
    graph.run(k=1, algorithm="hash")
    updates = follow(graph.name, graph.bootstrap, timeout=1)
    before = Edge("a", "1", "x", json.dumps({"n": 1}), 0)
    assert set(next(updates).added) == {before, Edge("2", "3", None, None, 0)}
    graph.send([plain.insert("a", 1, label="x")])
    graph.run()
    [update] = updates
    assert (update.removed, update.added) == ([before], [before._replace(props=None)])
    with pytest.raises(UsageError, match=r"no part 1\. .* from 0 to 0"):
        next(follow(graph.name, graph.bootstrap, parts=[1]))


@pytest.mark.parametrize("read", [follow, follow_arrow])
def test_a_reader_that_has_to_connect_again_misses_no_commit(graph, monkeypatch, read):
    graph.run(k=2, algorithm="hash")
    first = next(updates := read(graph.name, graph.bootstrap))
    graph.send([plain.insert(vertex, "hub") for vertex in range(4)])
    last = graph.run(batch_size=1)
    take, calls = commit_feed.CommitFeed._take, itertools.count(1)

    def failing(*arguments):
        if next(calls) % 4 == 0:  # between the two parts of a commit
            raise timed_out("the test has cut the link")
        return take(*arguments)

    monkeypatch.setattr(commit_feed.CommitFeed, "_take", failing)
    seen = [(update.commit, len(update.added)) for update in itertools.islice(updates, 4)]
    updates.close()
    assert seen == [(number, 1) for number in range(first.commit + 1, last.number + 1)]


def test_a_reader_that_misses_a_tombstone_leaps_to_the_newest_commit(graph, monkeypatch):
    graph.send([plain.insert(1, 2), plain.insert(3, 4), plain.insert(5, 6)])
    graph.run(k=1, algorithm="hash")
    updates, edges = follow(graph.name, graph.bootstrap, timeout=PATIENCE), set()
    take(edges, next(updates))
    graph.send([plain.delete(1, 2), plain.delete(3, 4), plain.insert(7, 8), plain.insert(9, 9)])
    last = graph.run(batch_size=3)
    monkeypatch.setattr(commit_feed, "as_arrays", lambda records: as_arrays(records[1:]))
    take(edges, update := next(updates))
    updates.close()
    assert (update.commit, sorted(edge.src for edge in edges)) == (last.number, ["5", "7", "9"])


@pytest.mark.parametrize("runs_again", [False, True])
def test_a_reader_is_told_of_a_reset_and_is_not_advised_to_make_another(graph, monkeypatch, runs_again):
    monkeypatch.setattr(reset, "_SESSION_SECONDS", 0)
    graph.send([plain.insert(1, 2)])
    graph.run(k=1, algorithm="hash")
    updates = follow(graph.name, graph.bootstrap, timeout=20)
    next(updates)
    assert "Reset" in call(graph, "reset", "--yes")
    if runs_again:
        graph.send([plain.insert(i, 0) for i in range(5)])
        graph.run(k=2, algorithm="hash", batch_size=1)
    with pytest.raises(CutwaterError, match="was reset while it was being read") as failure:
        next(updates)
    assert "cutwater reset" not in str(failure.value)
