import itertools
import json

from hypothesis import given
from hypothesis import strategies as st

from cutwater.consumers.verify.oracle import LastEvents, expected_graph, key_of
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event, batch_of

ids = st.sampled_from(["9", "10", "é"])
events = st.one_of(
    st.builds(Event, st.just(INSERT), ids, ids, st.just(""), st.sampled_from([b"", b"{}"])),
    st.builds(lambda src, dst: Event(DELETE, src, dst), ids, ids),
    ids.map(lambda vertex: Event(DELETE_VERTEX, vertex)),
)


def graph_after(ordered, undirected):
    graph = {}
    for event in ordered:
        edge = tuple(sorted(event[1:3], key=str.encode)) if undirected else event[1:3]
        if event.op == INSERT:
            graph[edge] = event.props
        else:
            graph = {
                e: props
                for e, props in graph.items()
                if (e != edge if event.op == DELETE else event.src not in e)
            }
    return graph


def interleavings(partitions):
    for order in set(itertools.permutations([i for i, each in enumerate(partitions) for _ in each])):
        sources = list(map(iter, partitions))
        yield [next(sources[i]) for i in order]


@given(
    st.lists(events, max_size=30).map(lambda one: [one]) | st.tuples(*[st.lists(events, max_size=3)] * 2),
    st.booleans(),
)
def test_an_edge_may_end_in_just_the_ways_that_some_order_gives(partitions, undirected):
    histories = [LastEvents(undirected, {} if len(partitions) == 1 else None) for _ in partitions]
    for history, each in zip(histories, partitions, strict=True):
        history.apply(batch_of(each), [(0, 0)] * len(each))
    outcomes, choices, _ = expected_graph(histories, {})
    found = {
        tuple(json.loads(key).values()): choices.get(key, {outcome}) for key, outcome in outcomes.items()
    }
    orders = partitions if len(partitions) == 1 else interleavings(partitions)
    graphs = [graph_after(order, undirected) for order in orders]
    for edge in set(found).union(*graphs):
        assert found.get(edge, {None}) == {graph.get(edge) for graph in graphs}


edge_events = events.filter(lambda event: event.op != DELETE_VERTEX)


@given(st.lists(st.tuples(events, st.integers(0, 2)), max_size=20), st.lists(edge_events, max_size=5))
def test_distinct_timestamps_leave_one_outcome_after_a_backup(stream, earlier):
    before = graph_after(earlier, False)
    histories = [LastEvents(False, None) for _ in range(3)]
    for time, (event, partition) in enumerate(stream):
        histories[partition].apply(batch_of([event]), [(time, time)])
    outcomes, choices, split = expected_graph(
        histories, {key_of(*edge, ""): props for edge, props in before.items()}
    )
    found = {tuple(json.loads(key).values()): props for key, props in outcomes.items() if props is not None}
    assert (found, choices) == (graph_after([*earlier, *(event for event, _ in stream)], False), {})
    places = {(key_of(event.src, event.dst, ""), partition) for event, partition in stream if event.dst}
    assert set(split) == {
        key for key, partition in places if any(k == key and p != partition for k, p in places)
    }
