"""Lookups, the survey and the sample, against a recount of the engine's assignment."""

import random
from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import resolve
from cutwater.schemas.encoded_ids import text_of
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event, batch_of
from cutwater.schemas.records.part_records import EdgeKey
from cutwater.schemas.settings import Request
from cutwater.state.queries import statistics
from cutwater.state.queries.lookups import find_parts, find_vertices
from cutwater.state.queries.sample import MEMBERS, NEIGHBOURHOODS, Sample

IDS = ["1", "9", "10", "01", "a", "é", "\uffff", "𝄞"]
ids = st.sampled_from(IDS)
events = st.builds(
    Event,
    st.sampled_from([INSERT] * 4 + [DELETE, DELETE_VERTEX]),
    ids,
    ids,
    st.sampled_from(["", "x"]),
    st.just(b""),
)


def engine_of(**request):
    return Engine(resolve(Request(algorithm="hash", **request), None))


def feed(engine, batch):
    engine.stage(batch_of(batch))
    engine.assign_parts()
    engine.discard_changes()


def recount(engine):
    placed, vertices = {}, defaultdict(list)
    for changes in engine.graph.assignment():
        for *encoded_ids, part in zip(
            changes.src, changes.dst, changes.label, changes.new.tolist(), strict=True
        ):
            edge = tuple(text_of(encoded, changes.text).decode() for encoded in encoded_ids)
            placed[edge] = part
            for end in set(edge[:2]):
                vertices[end].append(part)
    return placed, {vertex: (sorted(set(parts)), len(parts)) for vertex, parts in vertices.items()}


@given(st.lists(st.lists(events, max_size=25), max_size=4), st.sampled_from([1, 5, 64, 200]), st.booleans())
def test_every_view_agrees_with_a_recount(batches, k, undirected):
    engine = engine_of(k=k, undirected=undirected)
    graph, sample = engine.graph, Sample(engine.graph)
    asked = [(src, dst, label) for src in IDS for dst in IDS for label in ("", "x", "y")]
    for batch in [], *batches:
        feed(engine, batch)
        placed, vertices = recount(engine)
        if undirected:
            placed |= {(dst, src, label): part for (src, dst, label), part in placed.items()}
        assert find_parts(graph, [EdgeKey(*edge) for edge in asked]) == [placed.get(edge) for edge in asked]
        found = filter(None, find_vertices(graph, IDS))
        assert {each.id: (each.parts, each.degree) for each in found} == vertices
        assert graph.ids.slots.taken == len(vertices)

        ranks = sorted(((len(parts), degree) for parts, degree in vertices.values()), reverse=True)
        assert [(len(each.parts), each.degree) for each in statistics.most_replicated(graph, 3)] == ranks[:3]
        drawn = sample.draw()
        assert bool(drawn.edges) <= bool(placed)
        for src, dst, part, _ in drawn.edges:
            ends = drawn.vertices[src].id, drawn.vertices[dst].id
            assert part in (placed.get((*ends, "")), placed.get((*ends, "x")))


@pytest.mark.parametrize("sampled", [10**6, 2000])
def test_the_rf_expected_of_hashing_is_what_hashing_gives(monkeypatch, sampled):
    monkeypatch.setattr(statistics, "_SAMPLED_VERTICES", sampled)
    draw, engine = random.Random(0), engine_of(k=16)
    feed(engine, [Event(INSERT, *(str(int(9000 * draw.random() ** 2)) for _ in "uv")) for _ in range(40_000)])
    assert statistics.hashing_rf(engine.graph) == pytest.approx(engine.graph.rf, rel=0.03)


def test_the_sample_finds_communities_and_holds_still():
    draw, engine = random.Random(0), engine_of(k=4)
    pairs = [(u, u // 30 * 30 + draw.randrange(30)) for u in range(3000) for _ in range(8)]
    pairs += [(u, draw.randrange(3000)) for u in range(3000)]
    feed(engine, [Event(INSERT, str(u), str(v)) for u, v in pairs])
    sample = Sample(engine.graph)
    *_, before, after = (sample.draw() for _ in range(12))
    assert len(after.vertices) == NEIGHBOURHOODS * MEMBERS
    assert len(after.edges) > 4 * len(after.vertices)  # vertices taken at random would have under one each
    assert len(set(map(str, before.vertices)) - set(map(str, after.vertices))) <= NEIGHBOURHOODS
