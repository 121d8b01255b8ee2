from collections import Counter, defaultdict
from itertools import islice
from zlib import crc32

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.schemas.encoded_ids import text_of
from cutwater.schemas.events import DELETE_VERTEX, batch_of
from cutwater.state.replicas import COUNTS_START, DEGREE, HEAD
from tests.partitioners.oracle import (
    apply_changes,
    apply_events,
    commits,
    engine_for,
    parts_of,
    social_events,
)
from tests.partitioners.planning.shards import Shards

PLUS = "cg-dgp-plus"

algorithms = st.sampled_from([PLUS, "hash", "hdrf"])
part_counts = st.sampled_from([1, 2, 3, 4, 5, 8, 63, 64, 65, 130, 1024])
epsilons = st.sampled_from([0.0, 0.03, 0.5])
shard_counts = st.sampled_from([1, 1, 3])
steps = st.sampled_from([1, 5, 1000])


class Watched(Shards):
    """Shards with a plain model of the graph and a plain reader of their commits."""

    def __init__(self, algorithm, k, count=1, epsilon=None):
        self.parts, self.model = [{} for _ in range(count)], [{} for _ in range(count)]
        super().__init__(engine_for(algorithm, k, epsilon=epsilon).settings, count, self.read)

    def read(self, shard, changes):
        apply_changes(self.parts[shard], changes)

    def send(self, events, backlog=False):
        count = len(self.engines)
        split = [
            [each for each in events if each.op == DELETE_VERTEX or crc32(each.src.encode()) % count == shard]
            for shard in range(count)
        ]
        for model, own in zip(self.model, split, strict=True):
            apply_events(model, own, False)
        self.apply([batch_of(own) for own in split], backlog)
        return self

    def is_balanced(self, shard):
        settings, loads = self.engines[shard].partitioner.settings, Counter(self.parts[shard].values())
        return all(part < settings.k and loads[part] <= settings.cap(loads.total()) for part in loads)

    def check_whole(self):
        assert [set(parts) for parts in self.parts] == [set(model) for model in self.model]

    def check_state(self):
        """Every shard's replicas are those of a recount of all the shards' edges."""
        counts = defaultdict(Counter)
        for parts in self.parts:
            for (src, dst, _), part in parts.items():
                for end in {src, dst}:
                    counts[end][part] += 1
        for engine, parts in zip(self.engines, self.parts, strict=True):
            ids, replicas = engine.graph.ids, engine.graph.replicas
            assert parts_of(engine) == parts
            assert +Counter(dict(enumerate(engine.loads.tolist()))) == Counter(parts.values())
            assert (engine.graph.vertex_count, engine.graph.replica_count) == (
                len(counts),
                sum(map(len, counts.values())),
            )
            for slot in np.flatnonzero(ids.uses):
                expected = counts[text_of(ids.encoded_ids[slot], ids.text).decode()]
                on = np.flatnonzero(np.unpackbits(replicas.bits[slot, HEAD:].view("u1"), bitorder="little"))
                block = replicas.counts[replicas.fields[slot, COUNTS_START] :][: len(on)]
                assert dict(zip(on.tolist(), block.tolist(), strict=True)) == expected
                assert replicas.fields[slot, DEGREE] == expected.total()

    def follow(self, work, batches=(), every=1):
        """Do the work with a batch after every few steps. A shard that is done must stay balanced."""
        batches, shares = list(batches), {}
        for step, repartition in enumerate(work):
            assert shares.get(repartition, 0) <= repartition.share <= 1
            shares[repartition] = repartition.share
            for events in batches[step // every :][: step % every == 0]:
                self.send(events)
            self.check_whole()
            for shard, engine in enumerate(self.engines):
                assert engine.partitioner.share < 1 or self.is_balanced(shard)
            yield step
        assert set(shares.values()) == {1}
        self.check_state()

    def finish(self, work, batches=(), every=1):
        """Returns the moves that it took."""
        before = self.moves
        for _ in self.follow(work, batches, every):
            pass
        return self.moves - before


def social(algorithm, k, count=1, events=6000):
    return Watched(algorithm, k, count).send(social_events(events, 600, delete_share=0), backlog=True)


def traffic(batches, size, seed=1):
    events = social_events(batches * size, 640, seed)
    return [events[start : start + size] for start in range(0, len(events), size)]


@given(
    algorithms, part_counts, part_counts, epsilons, shard_counts, commits, commits, steps, st.integers(1, 9)
)
def test_a_resize_under_any_events_keeps_a_whole_graph_and_ends_balanced(
    algorithm, old, new, epsilon, count, before, during, most, every
):
    shards = Watched(algorithm, old, count, epsilon)
    for events in before:
        shards.send(events)
    shards.finish(shards.resize(new, most), during, every)
    assert all(map(shards.is_balanced, range(count)))
    assert {len(engine.loads) for engine in shards.engines} == {new}


@given(
    algorithms,
    part_counts,
    epsilons,
    shard_counts,
    commits,
    commits,
    steps,
    st.integers(0, 60),
    st.integers(1, 9),
)
def test_a_rebalance_under_any_events_keeps_a_cap_that_held_and_ends_balanced(
    algorithm, k, epsilon, count, before, during, most, moves, every
):
    shards = Watched(algorithm, k, count, epsilon)
    for events in before:
        shards.send(events)
    balanced = list(filter(shards.is_balanced, range(count)))
    for _ in shards.follow(shards.rebalance(moves, most), during, every):
        assert all(map(shards.is_balanced, balanced))
    assert all(map(shards.is_balanced, range(count)))


@given(algorithms, part_counts, epsilons, shard_counts, commits, steps, st.integers(0, 60))
def test_a_rebalance_keeps_to_its_moves_and_loses_nothing_unless_the_cap_forces_it(
    algorithm, k, epsilon, count, before, most, moves
):
    shards = Watched(algorithm, k, count, epsilon)
    for events in before:
        shards.send(events)
    forced, rf = shards.fewest_moves(k), shards.rf
    assert shards.finish(shards.rebalance(moves, most)) <= moves + forced
    assert forced or shards.rf <= rf


@pytest.mark.parametrize("count", [1, 4])
def test_growing_and_shrinking_under_load_move_few_edges_and_keep_the_quality(count):
    shards = social(PLUS, 8, count)
    for k in 12, 8:
        fewest = shards.fewest_moves(k)
        assert shards.finish(shards.resize(k, 200), traffic(20, 10, k), 3) <= 1.5 * fewest
        assert shards.rf < 1.1 * social(PLUS, k, count).rf


@pytest.mark.parametrize(("old", "new"), [(8, 12), (12, 8)])
def test_a_resize_that_is_killed_again_and_again_moves_about_as_much(old, new):
    shards = social(PLUS, old)
    fewest, kills = shards.fewest_moves(new), 0
    while not shards.is_balanced(0) or not kills:
        goal, kills = shards.moves + fewest // 4, kills + 1
        next((None for _ in shards.resize(new, 50) if shards.moves >= goal), None)
    shards.finish(shards.resize(new, 50))
    assert kills >= 4
    assert shards.moves <= 1.5 * fewest


def test_a_step_moves_about_as_many_edges_as_it_is_asked():
    shards = social(PLUS, 12)
    totals = [shards.moves for _ in shards.resize(8, 40)]
    assert 40 <= np.diff(totals).max() <= 100


@pytest.mark.parametrize("algorithm", ["hash", "hdrf", "2ps-l", "fennel"])
def test_more_moves_buy_more_and_enough_reach_the_default(algorithm):
    rfs = []
    for moves in 0, 1000, 6000:
        shards = social(algorithm, 8)
        forced = shards.fewest_moves(8)
        assert shards.finish(shards.rebalance(moves, 1000)) <= max(moves, forced)
        rfs.append(shards.rf)
    assert rfs[0] > rfs[1] >= rfs[2]
    assert rfs[2] < 1.05 * social(PLUS, 8).rf


def test_planning_publishes_nothing():
    shards = social(PLUS, 8)
    assert all(repartition.share < 0.5 for repartition in islice(shards.resize(12, 10), 5))
    assert shards.moves == 0
