import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from cutwater.embedded.measures import measures_of
from cutwater.embedded.run import feed, polish
from cutwater.errors import UsageError
from cutwater.partitioners.registry import resolve
from cutwater.partitioners.tasks import repartition_for
from cutwater.schemas.events import DELETE, INSERT, Event, batch_of
from cutwater.schemas.settings import Request
from tests.partitioners.cg_dgp.test_plus import PLUS, holding
from tests.partitioners.oracle import check_state, commit, commits, engine_for, parts_of, publish_all


def check(engine, bound=0.1):
    parts, k = parts_of(engine), engine.settings.k
    sizes = Counter(part for _, part in {(end, part) for edge, part in parts.items() for end in edge[:2]})
    most, mean = max(sizes.values(), default=0), sizes.total() / k
    assert measures_of(engine)["replica_imbalance"] == pytest.approx(most / mean if mean else 0)
    assert most <= max((1 + bound) * mean, math.ceil(mean) + 2)
    assert engine.loads.max() <= engine.settings.cap(len(parts))


def cliques_and_paths():
    """As many edges in each, but the paths have ten times the vertices."""
    edges = [(f"c{c}-{u}", f"c{c}-{v}") for c in range(16) for u in range(20) for v in range(u)]
    edges += [(f"p{p}-{u}", f"p{p}-{u + 1}") for p in range(4) for u in range(760)]
    return [Event(INSERT, *edge) for edge in edges]


@given(stream=commits, k=st.sampled_from([1, 2, 5, 70]), backlog=st.booleans())
def test_it_holds_at_every_commit_of_any_small_stream(stream, k, backlog):
    engine = engine_for(PLUS, k, vertex_epsilon=0.1)
    for number, events in enumerate(stream):
        commit(engine, events, backlog and not number)
        check(engine)


def test_a_backlog_and_polish_mix_dense_and_sparse_regions_at_little_cost():
    free, bound = engine_for(PLUS, 8), engine_for(PLUS, 8, vertex_epsilon=0.1)
    for engine in free, bound:
        feed(engine, [batch_of(cliques_and_paths())])
    check(bound)
    polish(bound)
    check(bound)
    assert measures_of(free)["replica_imbalance"] > 1.5
    assert bound.graph.rf < 1.03 * free.graph.rf


@pytest.mark.parametrize("is_shuffled", [True, False])
def test_it_holds_at_every_commit_while_the_graph_grows_and_shrinks(is_shuffled):
    engine, events = engine_for(PLUS, 8, vertex_epsilon=0.1), cliques_and_paths()
    if is_shuffled:
        events = [events[i] for i in np.random.default_rng(0).permutation(len(events))]
    events += [each._replace(op=DELETE) for each in cliques_and_paths()[2000:5000]]
    for start in range(0, len(events), 150):
        commit(engine, events[start : start + 150])
        check(engine)
    check_state(engine, parts_of(engine))


def test_a_graph_that_was_made_without_it_comes_within_it_though_no_event_comes():
    free = engine_for(PLUS, 8)
    feed(free, [batch_of(cliques_and_paths())])
    engine = holding(parts_of(free), k=8, vertex_epsilon=0.1)
    while engine.improve():
        publish_all(engine)
    publish_all(engine)
    check(engine)


@pytest.mark.parametrize(("kind", "k"), [("resize", 5), ("resize", 12), ("rebalance", 8)])
def test_it_holds_after_a_task(kind, k):
    engine = engine_for(PLUS, 8, vertex_epsilon=0.1)
    feed(engine, [batch_of(cliques_and_paths())], 500, live=True)
    settings = replace(engine.settings, k=k)
    engine.reconfigure(replace(settings, k=max(k, 8)))
    engine.override_partitioner(task := repartition_for(kind, engine.graph, settings, 3000))
    while not task.proceed(settings.cap(engine.graph.edge_count), 500):
        publish_all(engine)
    publish_all(engine)
    engine.reconfigure(settings)
    check(engine)


def test_it_is_stored_only_if_asked_for_and_is_refused_on_shards():
    assert "vertex-epsilon" not in resolve(Request()).options
    stored = resolve(Request(options={"vertex-epsilon": 0.0}))
    assert resolve(Request(), stored).options["vertex-epsilon"] == 0
    with pytest.raises(UsageError, match="cannot hold on shards"):
        resolve(Request(shards=2, options={"vertex-epsilon": 0.1}))
