from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import resolve
from cutwater.schemas.encoded_ids import text_of
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event, batch_of
from cutwater.schemas.settings import Request
from cutwater.schemas.shards import shard_of
from cutwater.state import replica_deltas
from cutwater.state.queries.lookups import find_vertices
from cutwater.state.replica_deltas import deltas_since, pending_deltas

IDS = [*map(str, range(8)), "a", "é"]
ids = st.sampled_from(IDS)
ops = st.sampled_from([INSERT, INSERT, INSERT, DELETE, DELETE_VERTEX])
events = st.builds(Event, ops, ids, ids, props=st.just(b""))


@pytest.mark.parametrize("algorithm", ["cg-dgp-plus", "cg-dgp", "triparts", "hdrf"])
@given(st.lists(st.lists(events, max_size=25), max_size=6))
def test_every_shard_counts_the_whole_graphs_replicas_and_keeps_no_other_name(algorithm, batches):
    settings = resolve(Request(k=3, algorithm=algorithm, shards=3))
    engines = [Engine(settings) for _ in range(3)]
    for number, batch in enumerate(batches):
        restarted = engines[number % 3] = Engine.from_snapshot(settings, engines[number % 3].snapshot())
        usual, replica_deltas._SORTED_EDGES = replica_deltas._SORTED_EDGES, 2
        for other in (each for each in engines if each is not restarted):
            restarted.apply_deltas(deltas_since(other.graph))
        replica_deltas._SORTED_EDGES = usual
        for shard, engine in enumerate(engines):
            own = [each for each in batch if each.op == DELETE_VERTEX or shard_of(3, *each[1:3]) == shard]
            engine.stage(
                batch_of(each._replace(dst="") if each.op == DELETE_VERTEX else each for each in own)
            )
            engine.assign_parts()
            told = pending_deltas(engine.graph)
            engine.discard_changes()
            for other in (each for each in engines if each is not engine):
                other.apply_deltas(told)

        parts = defaultdict(list)
        for edges in (edges for engine in engines for edges in engine.graph.assignment()):
            for src, dst, part in zip(edges.src, edges.dst, edges.new.tolist(), strict=True):
                for end in {text_of(src, edges.text).decode(), text_of(dst, edges.text).decode()}:
                    parts[end].append(part)
        for engine in engines:
            found = {each.id: (each.degree, each.parts) for each in find_vertices(engine.graph, IDS) if each}
            assert found == {vertex: (len(each), sorted(set(each))) for vertex, each in parts.items()}
            assert (engine.graph.vertex_count, engine.graph.replica_count) == (
                len(parts),
                sum(len(set(v)) for v in parts.values()),
            )
