from collections import defaultdict

import networkx as nx
import numpy as np
import pytest

from cutwater.embedded.measures import measures_of
from cutwater.jit import kernel
from cutwater.partitioners.triparts.leader import high_threshold
from cutwater.partitioners.triparts.maps import map_high_degrees, may_hold
from cutwater.schemas.encoded_ids import text_of
from cutwater.schemas.events import DELETE, INSERT, Event
from tests.partitioners.oracle import commit, engine_for, parts_of, social_events


@kernel
def look_up(filters, key, word):
    return may_hold(filters, key, word)


@kernel
def map_high(high, replicas, threshold):
    map_high_degrees(high, replicas, threshold)


def clustered_inserts():
    edges = np.array(nx.powerlaw_cluster_graph(600, 8, 0.9, seed=1).edges)
    return [Event(INSERT, str(u), str(v)) for u, v in np.random.default_rng(1).permutation(edges)]


def parts_in(words):
    return set(np.flatnonzero(np.unpackbits(np.array(words).view(np.uint8), bitorder="little")).tolist())


def slots_of(engine):
    ids = engine.graph.ids
    return {text_of(ids.encoded_ids[slot], ids.text).decode(): slot for slot in np.flatnonzero(ids.uses)}


@pytest.mark.parametrize("k", [3, 70])
def test_a_sync_makes_the_maps_true_after_inserts_and_deletes(k):
    engine, events = engine_for("triparts", k), social_events(6000, 200)
    for start in range(0, len(events), 2000):
        commit(engine, events[start : start + 2000])
    engine.partitioner.sync(1)
    maps, graphs = engine.partitioner.maps, defaultdict(nx.MultiGraph)
    map_high(maps.high[: engine.graph.ids.slots.top], engine.graph.replicas, 4.0)
    for (src, dst, _), part in parts_of(engine).items():
        graphs[part].add_edge(src, dst)
    triangles = {part: nx.triangles(nx.Graph(graph)) for part, graph in graphs.items()}
    assert maps.triangles.any()
    assert maps.high.any()
    wrong = 0
    for name, slot in slots_of(engine).items():
        on = {part for part, graph in graphs.items() if name in graph}
        assert parts_in(maps.triangles[slot]) == {part for part in on if triangles[part][name]}
        assert parts_in(maps.high[slot]) == {part for part in on if len(graphs[part].edges(name)) > 4}
        key = engine.graph.ids.keys[slot]
        maybe = parts_in([look_up(maps.filters, key, word) for word in range((k + 63) // 64)])
        assert on <= maybe
        wrong += len(maybe - on)
    assert wrong < 0.02 * k * engine.graph.vertex_count


def test_a_vertex_that_is_gone_leaves_nothing_in_the_maps():
    engine, events = engine_for("triparts"), clustered_inserts()
    commit(engine, events, backlog=True)
    maps = engine.partitioner.maps
    assert maps.triangles.any()
    assert maps.high.any()
    commit(engine, [event._replace(op=DELETE) for event in events])
    assert not maps.triangles.any()
    assert not maps.high.any()


@pytest.mark.parametrize("variant", ["B", "BH", "BT", "BTH"])
def test_a_variant_keeps_only_its_own_maps_and_holds_the_thresholds(variant):
    engine, events = engine_for("triparts", 8, variant=variant), clustered_inserts()
    commit(engine, events, backlog=True)
    maps, loads = engine.partitioner.maps, np.zeros(8, int)
    assert (maps.triangles.any(), maps.high.any()) == ("T" in variant, "H" in variant)
    placed, cap = parts_of(engine), engine.settings.cap(len(events))
    for _, src, dst, *_ in events:
        assert loads[placed[src, dst, ""]] < high_threshold(loads.min(), cap) <= cap
        loads[placed[src, dst, ""]] += 1


def test_the_maps_keep_more_triangles_than_the_filters_alone_or_the_baselines():
    def kept(algorithm, **options):
        engine = engine_for(algorithm, 8, **options)
        commit(engine, clustered_inserts(), backlog=True)
        return measures_of(engine, triangles=True)["triangles_kept"]

    assert kept("triparts") > max(kept("triparts", variant="B"), kept("hdrf"), kept("dbh"))
