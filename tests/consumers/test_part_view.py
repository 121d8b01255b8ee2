from contextlib import closing

import pytest

from cutwater.consumers import commit_feed
from cutwater.consumers.commit_feed import CommitFeed
from cutwater.consumers.part_view import PartView
from cutwater.consumers.parts import ChecksumMismatch
from cutwater.consumers.tables import pairs_of
from cutwater.kafka import reader as reader_module
from cutwater.kafka.reader import Reader
from tests.streams import plain
from tests.streams.graphs import PATIENCE, mixed_stream


def opened(graph):
    with Reader.open(graph.cluster, graph.topics) as reader:
        view = PartView(reader)
    return view, closing(CommitFeed(graph.cluster, view.position, None, is_counted=False))


def held(view):
    parts = ((part, pairs_of(edges.live())) for part, edges in view.parts.items())
    return {key: (part, value) for part, pairs in parts for key, value in zip(*pairs, strict=True)}


@pytest.mark.parametrize("read_ahead", [20_000, 500], ids=["roomy", "paused"])
def test_it_joins_at_the_newest_commit_and_shows_each_one_after(graph, monkeypatch, read_ahead):
    monkeypatch.setattr(commit_feed, "_READ_AHEAD", read_ahead)
    values = mixed_stream(8000)
    graph.send(values[:2000])
    first = graph.run(k=4, algorithm="cg-dgp", live=True, batch_size=500)
    view, unopened = opened(graph)
    with unopened as feed:
        assert (view.position.commits, feed.next(0.05)) == ((first,), None)
        graph.send(values[2000:])
        last = graph.run(batch_size=500)
        [events] = plain.read(graph.bootstrap, [graph.topics.events]).values()
        model = plain.Model(undirected=False)
        for number in range(first.number + 1, last.number + 1):
            view.advance(step := feed.next(PATIENCE))
            assert step.commit.number == number
            while events and events[0].offset() < step.commit.input_offsets[0]:
                model.apply(events.popleft())
            assert held(view).keys() == model.edges.keys()
    assert held(view) == graph.last_values(4)


def test_it_stays_as_it_was_if_a_part_is_not_what_the_commit_says(graph):
    graph.run(k=1, algorithm="hash")
    view, unopened = opened(graph)
    with unopened as feed:
        graph.tamper()
        view.advance(feed.next(PATIENCE))  # the commit before the stray record
        before = held(view), view.position
        with pytest.raises(ChecksumMismatch):
            view.advance(feed.next(PATIENCE))
    assert (held(view), view.position) == before


def test_a_reader_that_starts_decodes_only_the_newest_commit_records(graph, monkeypatch):
    graph.send([plain.insert(vertex, 0) for vertex in range(40)])
    graph.run(k=1, algorithm="hash", batch_size=1)
    decode, numbers = reader_module.decode_commit, set()

    def counting(*arguments):
        numbers.add((commit := decode(*arguments)).number)
        return commit

    monkeypatch.setattr(reader_module, "decode_commit", counting)
    with opened(graph)[1] as feed:
        assert (feed.next(0.5), numbers) == (None, {40})
