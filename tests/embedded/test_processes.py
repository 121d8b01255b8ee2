"""The engine gives the same parts in a copy, in a forked child, and after the main thread has ended."""

import copy
import pickle

import pytest

from cutwater import LivePartitioner, partition
from cutwater.embedded import live as live_module
from cutwater.errors import CutwaterError
from cutwater.partitioners.planning import edge_draft, presets, refining
from cutwater.partitioners.registry import ALGORITHMS
from tests.embedded.growth import EDGES, PLANNERS, digest_of_the_rest, digests_of_calls, planning, send
from tests.processes import after_main, printed

IMPORT = "from tests.embedded.growth import *\n"
BEGIN = IMPORT + "lives = list(map(planning, PLANNERS))\n"
FINISH = "print(*map(digest_of_the_rest, lives), *digests_of_calls())\n"


@pytest.fixture(scope="module")
def digests():
    return " ".join(map(str, [*map(digest_of_the_rest, map(planning, PLANNERS)), *digests_of_calls()]))


@pytest.mark.parametrize(
    "program",
    [BEGIN + after_main(FINISH), pytest.param(after_main(BEGIN + FINISH), marks=pytest.mark.long)],
    ids=["begun", "not imported"],
)
def test_a_thread_goes_on_after_the_main_thread_has_ended(program, digests):
    assert printed(program) == [digests]


def test_parent_and_child_go_on_from_a_fork_during_a_plan(digests):
    fork = "assert not os.fork() or os.wait()[1] == 0\n"
    start_pool = 'cutwater.partition(EDGES, 4, effort="low")\n'
    assert printed(IMPORT + start_pool + BEGIN + fork + FINISH) == [digests, digests]


@pytest.mark.long
def test_another_process_goes_on_from_a_pickle(tmp_path, digests):
    (path := tmp_path / "lives").write_bytes(pickle.dumps(list(map(planning, PLANNERS))))
    load = f"import pickle\nlives = pickle.load(open({str(path)!r}, 'rb'))\n"
    assert printed(IMPORT + load + FINISH) == [digests]


@pytest.mark.parametrize("algorithm", PLANNERS)
def test_a_copy_at_any_step_of_a_plan_gives_the_same_changes_and_leaves_the_original_alone(
    algorithm, monkeypatch
):
    for name in "_EDGES", "_VERTICES":  # so that each step of a plan takes many commits
        preset = getattr(presets, name)
        monkeypatch.setattr(presets, name, preset._replace(live=preset.live._replace(work_per_event=500)))
    monkeypatch.setattr(edge_draft, "_STEP_ROWS", 200)
    monkeypatch.setattr(refining, "_STEP_WORK", 300)
    untouched, original, copied = (planning(algorithm) for _ in range(3))
    for start in range(1000, len(EDGES), 5):
        for live in untouched, original, copied:
            send(live, start, 5)
        copied = pickle.loads(pickle.dumps(copied))
        if start % 100 == 0:
            copied = copy.deepcopy(original)
        assert list(copied.commit()) == list(original.commit()) == list(untouched.commit())
    assert copied.measures() == untouched.measures()


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_copy_of_any_algorithm_grows_as_the_original_does(algorithm):
    original = LivePartitioner(7 if algorithm == "pds" else 4, algorithm)
    copied = copy.copy(original)
    for start, size in (0, 100), (100, 10), (110, 600), (710, 10):
        for live in original, copied:
            send(live, start, size)
        assert list(copied.commit(backlog=True)) == list(original.commit(backlog=True))
        copied = pickle.loads(pickle.dumps(copied))


def test_results_can_be_pickled():
    result, live = partition(EDGES, 4, "hdrf"), LivePartitioner(4, "hdrf")
    send(live, 0)
    copied, changes = pickle.loads(pickle.dumps((result, original := live.commit())))
    assert (repr(copied), list(changes)) == (repr(result), list(original))


def test_a_pickle_of_another_version_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(live_module, "version", lambda _: "0.0.1")
        pickled = pickle.dumps(LivePartitioner())
    with pytest.raises(CutwaterError, match=r"pickled by Cutwater 0\.0\.1"):
        pickle.loads(pickled)
