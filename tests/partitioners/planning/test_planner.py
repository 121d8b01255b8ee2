import logging

import networkx as nx
import numpy as np
import pytest
from msgspec.structs import replace

import cutwater
from cutwater.embedded.run import feed
from cutwater.errors import BadArgument
from cutwater.partitioners.planning import presets
from cutwater.partitioners.planning.schedule import Schedule, Standing
from cutwater.schemas.events import batch_of_pairs, rebatch
from cutwater.state.snapshot import prefaulted_columns
from tests.partitioners.oracle import check_state, commit, engine_for, parts_of
from tests.partitioners.planning.shards import Shards
from tests.partitioners.threads import split_finely

PLUS, PLANNERS = "cg-dgp-plus", ["cg-dgp-plus", "edge-cut"]
_CAVES = np.array(nx.relaxed_caveman_graph(300, 8, 0.1, seed=1).edges)
CAVES = np.random.default_rng(1).permutation(_CAVES)
"""Small communities in no order, which searches scatter over the parts, and plans gather."""


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(presets, "_LARGE", 1)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("algorithm", PLANNERS)
def test_one_two_and_eight_threads_give_the_same_parts(algorithm, live, size):
    found = []
    for threads in 1, 2, 8:
        with split_finely(threads):
            result = cutwater.partition(
                CAVES[:5000], 8, algorithm, live=live, batch_size=1000, threads=threads
            )
        found.append(result.edge_parts.tolist())
    assert found[0] == found[1] == found[2]


@pytest.mark.parametrize("threads", [0, -1, 1.5, True, 10**6])
def test_a_bad_number_of_threads_is_refused(threads):
    for call in (
        lambda: cutwater.partition(CAVES, threads=threads),
        lambda: cutwater.LivePartitioner(threads=threads),
    ):
        with pytest.raises(BadArgument, match="threads must be"):
            call()


@pytest.mark.parametrize("batch", [100, 4000])
@pytest.mark.parametrize("algorithm", PLANNERS)
def test_plans_are_made_at_any_size_of_graph_and_of_commit(algorithm, batch, size, caplog):
    with caplog.at_level(logging.DEBUG, "cutwater.partitioners.planning"):
        feed(engine_for(algorithm, 8), [batch_of_pairs(*CAVES.T)], batch, live=True)
    assert max(each.args[1] for each in caplog.records) > len(CAVES) / 3


def test_a_plan_of_regions_is_published_within_the_cap_and_the_budget(monkeypatch):
    live = presets._LARGE_EDGES.live
    monkeypatch.setattr(
        presets, "_EDGES", presets._EDGES._replace(live=live._replace(plans=live.plans[:1], search_work=0))
    )
    engine, phases = engine_for(PLUS, 8), []
    for batch in rebatch([batch_of_pairs(*CAVES.T)], 50):
        commit(engine, batch)
        phases.append((engine.partitioner.is_planning, engine.partitioner.is_migrating))
        assert engine.loads.max() <= engine.settings.cap(engine.graph.edge_count)
        assert engine.totals.moves <= engine.totals.events
    assert phases.count((False, True)) > 5 and set(phases) == {(False, False), (True, False), (False, True)}
    check_state(engine, parts_of(engine))


@pytest.mark.parametrize("rows", [0, 100, 2 * len(CAVES)])
def test_a_snapshot_is_the_same_in_columns_that_were_prepared_for_any_size(rows):
    feed(engine := engine_for("hdrf", 8), [batch_of_pairs(*CAVES.T)], 500, live=True)
    arrays = engine.snapshot(prefaulted_columns(rows, rows // 2))
    for column in "src", "dst", "part":
        assert arrays[f"edges.{column}"].tolist() == engine.graph.rows[column].tolist()


def test_without_memory_for_a_plan_it_warns_once_and_goes_on(caplog):
    engine = engine_for(PLUS, 8)
    engine.partitioner.spare_bytes = 0
    feed(engine, [batch_of_pairs(*CAVES.T)], 500, live=True)
    assert engine.graph.edge_count == len(CAVES) and caplog.text.count("Skipping a plan") == 1


@pytest.mark.parametrize(("moves", "is_saved_for"), [(70_000, True), (95_000, False)])
def test_a_plan_that_is_too_dear_is_saved_up_for_if_that_is_soon_done(moves, is_saved_for):
    schedule, live, standing = (
        Schedule(1.0),
        presets._LARGE_EDGES.live,
        Standing(100_000, 150_000, 0.0, 65_000),
    )
    schedule.note(100_000)
    schedule.begin(0, standing)
    schedule.note_too_dear(standing, moves)
    schedule.end(standing, has_gained=False)
    assert schedule.is_saving_up == is_saved_for
    assert schedule.due(live, standing, is_idle=False) == (None if is_saved_for else 1)
    assert schedule.due(live, standing._replace(savings=80_000), is_idle=False) == (0 if is_saved_for else 1)


@pytest.mark.parametrize(("level", "is_due"), [(0.34, False), (0.36, True)])
def test_a_plan_is_due_early_once_rf_has_drifted(level, is_due):
    schedule, standing = Schedule(1.0), Standing(100_000, 150_000, 0.3, 90_000)
    schedule.rest(standing)
    schedule.note(5_000)
    due = schedule.due(presets._LARGE_EDGES.live, standing._replace(level=level), is_idle=False)
    assert due == (0 if is_due else None)


@pytest.mark.parametrize("live", [False, True])
def test_shards_that_plan_jointly_come_nearer_to_one_shard_and_keep_their_caps(live):
    settings, rfs = engine_for(PLUS, 8).settings, []
    for count, shards in (1, 1), (4, 4), (4, 1):
        graph = Shards(replace(settings, shards=shards), count)
        for batch in rebatch([batch_of_pairs(*CAVES.T)], 200 if live else len(CAVES)):
            graph.apply(graph.split(batch), backlog=not live)
            assert all(each.loads.max() <= settings.cap(each.graph.edge_count) for each in graph.engines)
        graph.finish_moving()
        rfs.append(graph.rf)
    alone, jointly, apart = rfs
    assert jointly < min(1.04 * alone, apart)
