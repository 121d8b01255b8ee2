import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.schemas.events import INSERT, Event, batch_of
from cutwater.state.arrays import compact, union
from cutwater.state.vertices import Vertices
from tests.partitioners.oracle import commit, engine_for, parts_of

blocks = st.tuples(st.lists(st.integers(0, 2**31 - 1), max_size=9), st.integers(0, 5), st.integers(0, 300))


@given(st.lists(blocks, max_size=12), st.randoms())
def test_compaction_keeps_every_block_and_leaves_no_hole(drawn, random):
    pool, starts = [], np.zeros(len(drawn), np.int64)
    for block in random.sample(range(len(drawn)), len(drawn)):
        content, spare, hole = drawn[block]
        starts[block] = len(pool) + hole
        pool += [7] * hole + content + [7] * spare
    pool, sizes = np.array(pool, np.int32), np.array([len(each[0]) for each in drawn], np.int32)
    rooms = sizes + np.array([each[1] for each in drawn], np.int32)
    top = compact(pool, starts, sizes, rooms, len(pool))
    assert [pool[at : at + size].tolist() for at, size in zip(starts, sizes, strict=True)] == [
        each[0] for each in drawn
    ]
    cells = [cell for start, room in zip(starts, rooms, strict=True) for cell in range(start, start + room)]
    assert sorted(cells) == list(range(top)) and (rooms >= sizes).all() and (pool >= 0).all()


@pytest.mark.parametrize("prefix", ["", "user-"])
def test_ids_with_the_same_tag_keep_their_own_slots(prefix):
    numbers = np.unique(np.random.default_rng(0).integers(2**31, 2**62, 200_000))
    batch, graph = batch_of(Event(INSERT, f"{prefix}{each}", "0") for each in numbers.tolist()), Vertices(1)
    slots = graph.slots_of_ids(batch.src, batch.text)
    tags = graph.ids.index[graph.ids.index[:, 1] > 0, 0]
    assert len(np.unique(tags)) < len(tags) == len(numbers)
    assert slots.tolist() == graph.find_slots(batch.src, batch.text).tolist() == list(range(len(numbers)))


def test_the_first_label_may_come_late_and_survives_a_checkpoint():
    engine, plain = engine_for("hdrf"), [Event(INSERT, str(each), "hub") for each in range(500)]
    for events in plain, [Event(INSERT, "7", "hub", "likes")], plain:
        commit(engine, batch_of(events))
        engine = engine.from_snapshot(engine.settings, engine.snapshot())
    assert set(parts_of(engine)) == {(each.src, "hub", "") for each in plain} | {("7", "hub", "likes")}


@given(st.lists(st.lists(st.integers(-3, 40), max_size=30), min_size=1, max_size=3))
def test_a_union_has_each_number_once_and_in_order(lists):
    found = union(*(np.array(each * 2, np.int32).reshape(-1, 2) for each in lists))
    assert (found.tolist(), found.dtype) == (sorted(set().union(*lists)), np.int32)
