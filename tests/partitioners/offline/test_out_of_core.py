import tempfile
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cutwater.embedded.measures import measures_of
from cutwater.embedded.run import feed
from cutwater.errors import CutwaterError, UsageError
from cutwater.partitioners import stored_lists
from cutwater.partitioners.offline.out_of_core import OutOfCore, dense_top
from cutwater.partitioners.registry import ALGORITHMS, DEFAULT_ALGORITHM
from cutwater.schemas.events import DELETE, DELETE_VERTEX, INSERT, Event, batch_of, batch_of_pairs
from tests.partitioners import oracle
from tests.partitioners.one_pass.test_one_pass import SHUFFLED
from tests.partitioners.oracle import parts_of, rows_of

out_of_core = pytest.mark.parametrize(
    "algorithm", [row.name for row in ALGORITHMS.values() if row.out_of_core]
)
BY_VERTEX = "heistream-edge", "cuttana", "fennel", "ldg"


def engine_for(algorithm, k=4):
    """The default places a backlog as it does with no edge table only at its lowest effort."""
    return oracle.engine_for(algorithm, k, **({"effort": "low"} if algorithm == DEFAULT_ALGORITHM else {}))


def rows(run, placed):
    return sorted((edge, part) for each in placed for edge, _, part, _ in rows_of(run.changes_of(each)))


def figures(graph):
    return graph.replicas.loads.tolist(), graph.vertex_count, graph.replica_count


@out_of_core
@pytest.mark.parametrize("live", [False, True])
def test_a_stream_read_once_gets_the_parts_that_the_engine_gives(algorithm, live):
    events = [Event(INSERT, *edge, "likes" * (i > 700 and i % 3 == 0)) for i, edge in enumerate(SHUFFLED)]
    batches = [batch_of(events[start : start + 333]) for start in range(0, len(events), 333)]
    engine = engine_for(algorithm, 6)
    if live and algorithm in (*BY_VERTEX, DEFAULT_ALGORITHM):
        with pytest.raises(UsageError, match="Leave out --live"):
            OutOfCore(engine.settings, 250, live)
        return
    feed(engine, batches, 250, live)
    run = OutOfCore(engine.settings, 250, live)
    assert rows(run, run.place_events(iter(batches))) == sorted(parts_of(engine).items())
    assert figures(run.graph) == figures(engine.graph)
    assert run.graph.edges.slots.top == 0


@out_of_core
def test_numbers_that_are_their_own_slots_get_the_parts_that_the_engine_gives(algorithm):
    order = {end: 3 * (rank + 1) // 2 for rank, end in enumerate(dict.fromkeys(np.ravel(SHUFFLED)))}
    pairs = np.array([[order[u], order[v]] for u, v in SHUFFLED], np.uint32)
    engine = engine_for(algorithm, 6)
    feed(engine, [batch_of_pairs(*pairs.T)], 250)
    run, chunks = OutOfCore(engine.settings, 250), np.split(pairs, [10, 20, 700, 750])
    placed = run.place_numbers(lambda: chunks, len(pairs), dense_top(chunks, len(pairs)))
    assert rows(run, placed) == sorted(parts_of(engine).items())
    assert figures(run.graph) == figures(engine.graph)


@given(
    st.sets(st.tuples(*[st.integers(0, 25)] * 2), max_size=120),
    st.sampled_from(BY_VERTEX),
    st.booleans(),
    st.randoms(),
)
def test_edges_in_any_order_are_sorted_on_disk_in_small_pieces(edges, algorithm, undirected, random):
    edges = sorted({tuple(sorted(edge)) for edge in edges} if undirected else edges)
    random.shuffle(edges)
    batches = [batch_of_pairs(*np.array(edges[at : at + 16]).T) for at in range(0, len(edges), 16)]
    options = {"heistream-edge": {"buffer-size": 4}, "cuttana": {"queue-size": 5}}.get(algorithm, {})
    engine = oracle.engine_for(
        algorithm, 3, undirected=undirected and algorithm != "heistream-edge", **options
    )
    feed(engine, batches)
    run = OutOfCore(engine.settings)
    with mock.patch.object(stored_lists, "_SORTED_AT_ONCE", 9):
        assert rows(run, run.place_events(iter(batches))) == sorted(parts_of(engine).items())
    assert (
        algorithm == "heistream-edge"
        or run.partitioner.measured._asdict().items() <= measures_of(engine).items()
    )


@pytest.mark.parametrize(
    ("pairs", "top"),
    [
        ([[0, 0]], 1),
        ([[1, 2], [3, 5]], 6),
        ([[0, 1], [2, 2**32 - 1]], None),
        ([[0, 300]] * 1000, None),
        ([[i, i + 1] for i in range(50)] + [[0, 150]], None),
    ],
)
def test_ids_are_dense_only_if_they_use_half_of_their_range(pairs, top):
    assert dense_top(np.array_split(np.array(pairs, np.uint32), min(len(pairs), 7)), len(pairs)) == top


@pytest.mark.parametrize("algorithm", ["hdrf", "2ps-l"])
@pytest.mark.parametrize("op", [DELETE, DELETE_VERTEX])
def test_a_delete_is_refused_with_its_place(algorithm, op):
    insert, run = Event(INSERT, "a", "b"), OutOfCore(engine_for(algorithm).settings, 2)
    with pytest.raises(CutwaterError, match=r"Event 4 is a delete.*Leave that flag out"):
        list(run.place_events([batch_of([insert, insert]), batch_of([insert, Event(op, "a", "b")])]))


def test_a_temporary_folder_that_cannot_be_written_is_explained(monkeypatch, tmp_path):
    run = OutOfCore(engine_for("2ps-l").settings)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    with pytest.raises(CutwaterError, match="Set TMPDIR"):
        list(run.place_events([batch_of([Event(INSERT, "a", "b")])]))
