import pytest

from cutwater.consumers import part_view
from cutwater.consumers.part_view import ChecksumMismatch, PartView
from tests.streams import plain
from tests.streams.graphs import PATIENCE, mixed_stream


@pytest.mark.parametrize("read_ahead", [20_000, 500], ids=["roomy", "paused"])
def test_it_joins_at_the_newest_commit_and_shows_each_one_after(graph, monkeypatch, read_ahead):
    monkeypatch.setattr(part_view, "_READ_AHEAD", read_ahead)
    values = mixed_stream(8000)
    graph.send(values[:2000])
    first = graph.run(k=4, algorithm="cg-dgp", live=True, batch_size=500)
    with PartView.open(graph.cluster, graph.topics) as copy:
        assert (copy.commit_set.commits, copy.advance(0.05)) == ([first], None)
        graph.send(values[2000:])
        last = graph.run(batch_size=500)
        [events] = plain.read(graph.bootstrap, [graph.topics.events]).values()
        model = plain.Model(undirected=False)
        for number in range(first.number + 1, last.number + 1):
            assert copy.advance(PATIENCE).number == number
            while events and events[0].offset() < copy.commit_set.input_offsets[0]:
                model.apply(events.popleft())
            assert sorted(key for part in copy.parts for key in part) == sorted(model.edges)
        assert {
            key: (i, value) for i, part in enumerate(copy.parts) for key, value in part.items()
        } == graph.last_values(4)


def test_it_notices_a_part_that_is_not_what_the_commit_says(graph):
    graph.run(k=1, algorithm="hash")
    with PartView.open(graph.cluster, graph.topics) as copy:
        graph.tamper()
        copy.advance(PATIENCE)  # the commit before the stray record
        with pytest.raises(ChecksumMismatch):
            copy.advance(PATIENCE)
