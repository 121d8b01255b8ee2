import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.graph_io import ReadOptions, read_events, window
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event, batch_of

ids = st.sampled_from(["1", "2", "ann", "bob"])
labels = st.sampled_from(["", "", "x"])
events = (
    st.builds(Event, st.just(INSERT), ids, ids, labels, st.sampled_from([b"", b"{}"]))
    | st.builds(Event, st.sampled_from([INSERT, DELETE]), ids, ids, labels, st.just(b""))
    | ids.map(lambda vertex: Event(DELETE_VERTEX, vertex))
)


def plain_window(timed_events, length, undirected):
    seen, out = {}, []
    for event, now in timed_events:
        for key, (last, then) in list(seen.items()):
            if then + length > now:
                break
            out.append((last._replace(op=DELETE, props=b""), then + length))
            del seen[key]
        key = (frozenset if undirected else tuple)([event.src, event.dst]), event.label
        seen.pop(key, None)
        if event.op == INSERT:
            seen[key] = event, now
        out.append((event, now))
    return out


def flattened(batches):
    return [pair for batch, times in batches for pair in zip(batch.events(), times.tolist(), strict=True)]


@given(
    steps=st.lists(st.tuples(events, st.integers(0, 2)), max_size=40),
    length=st.integers(1, 12),
    size=st.integers(1, 9),
    undirected=st.booleans(),
    waits=st.booleans(),
)
def test_an_edge_is_deleted_once_it_has_not_been_seen_for_the_window(steps, length, size, undirected, waits):
    log, times = [event for event, _ in steps], np.cumsum([gap for _, gap in steps], dtype=float)
    batches = [(batch_of(log[at : at + size]), times[at : at + size]) for at in range(0, len(log), size)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(window, "_FREE_REBUILD", -10 if waits else 100)
        patch.setattr(window, "_OUTPUT_EVENTS", 5)
        slid = flattened(window.slide(batches, float(length), undirected))
    assert slid == plain_window(zip(log, times.tolist(), strict=True), length, undirected)


def test_a_real_log_slides_as_the_oracle_does(shared):
    path, day = shared / "data/streams/college-messages.txt.gz", 86_400.0
    slid = flattened(read_events(path, ReadOptions(window=day)).with_extra())
    assert slid == plain_window(flattened(read_events(path, timed=True).with_extra()), day, False)
    assert any(event.op == DELETE for event, _ in slid)
