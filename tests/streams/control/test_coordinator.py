import itertools
import json
import shutil
import subprocess
import sys
import threading
from contextlib import closing, contextmanager

import pytest

from cutwater.consumers import follow
from cutwater.consumers.verify.parts import verify
from cutwater.errors import CutwaterError, UsageError
from cutwater.kafka.reader import Reader
from cutwater.schemas.records.control import Rebalance, Resize, encode_command
from cutwater.streams import warm_up
from cutwater.streams.commit.transaction import Committer
from cutwater.streams.control import client, coordinator
from cutwater.streams.control.client import send_command
from cutwater.streams.control.tasks import rounds_for
from tests.streams import plain
from tests.streams.graphs import PATIENCE, ROOT, mixed_stream


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(coordinator, "MOST_MOVES", 150)


def order(graph, wanted):
    return send_command(graph.cluster, graph.topics, lambda _: wanted)


@contextmanager
def flowing(graph):
    stop = threading.Event()

    def send():
        for seed in itertools.count(1):
            graph.send(mixed_stream(40, seed=seed))
            if stop.wait(0.1):
                return

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def check(graph, capped=True):
    with graph.workers(1, until_idle=True):
        pass
    with Reader.open(graph.cluster, graph.topics) as reader:
        verdict = verify(reader)
    assert (verdict.examples, verdict.notes) == ({}, [])
    return graph.check(capped)


@pytest.mark.parametrize("shards", [1, 2])
@pytest.mark.long
def test_a_reader_has_a_whole_graph_while_k_goes_up_down_and_up_under_load(graph, shards):
    graph.send(mixed_stream(3000))
    with graph.workers(1, shards=shards, k=4, vertices=True) as running:
        graph.await_commit_set(lambda cut: cut.edges, running)
        updates = follow(graph.name, graph.bootstrap, timeout=PATIENCE)
        first = next(updates)
        with flowing(graph):
            for k in 6, 3, 5:
                _, after = order(graph, Resize(k=k))
                assert len(after.loads) == k and max(after.loads) < after.settings.cap(after.edges) + shards
    commits, held, ks = check(graph), {}, []
    with closing(updates):
        for update in itertools.chain([first], itertools.islice(updates, len(commits) - 1 - first.commit)):
            for edge in update.removed:
                assert held.pop(edge[:3]) == edge.part
            for edge in update.added:
                assert held.setdefault(edge[:3], edge.part) == edge.part < update.k
            newest = {commit["shard"]: commit for commit in commits[: update.commit + 1]}
            assert len(held) == sum(part["edges"] for commit in newest.values() for part in commit["parts"])
            ks.append(update.k)
    assert [k for k, _ in itertools.groupby(ks)] == [4, 6, 3, 5]


@pytest.mark.parametrize(("k", "keeps_folder"), [(6, True), (2, True), (2, False)])
def test_a_resize_that_is_cut_short_goes_on_under_the_old_command(graph, monkeypatch, k, keeps_folder):
    graph.send(mixed_stream(3000))
    graph.run(k=4)
    plain.send(graph.bootstrap, graph.topics.control, [encode_command(Resize(k=k))])
    commit, steps = Committer.commit, iter(range(2))

    def failing(committer, draft, output):
        if output.changes.size and next(steps, None) is None:
            raise RuntimeError("cut short")
        return commit(committer, draft, output)

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="cut short"):
        patch.setattr(Committer, "commit", failing)
        graph.run(k=4)
    assert json.loads(graph.cli("status", "--json").stdout)["task"]["k"] == k
    if not keeps_folder:
        shutil.rmtree(graph.state_dir)
    last = graph.run(k=4, epsilon=0.05)
    assert (last.settings.k, last.task, last.totals.budget) == (k, None, last.totals.events)
    assert last.settings.epsilon == 0.05
    graph.send(mixed_stream(500, seed=1))
    check(graph)
    with pytest.raises(UsageError, match=f"k = {k}, but 7"):
        graph.run(k=7)


@pytest.mark.long
def test_shards_that_are_cut_short_go_on_from_their_turn_within_the_same_moves(graph, monkeypatch):
    graph.send(mixed_stream(3000))
    with graph.workers(1, until_idle=True, shards=2, k=4):
        pass
    plain.send(graph.bootstrap, graph.topics.control, [encode_command(Resize(k=6))])
    commit, cuts = Committer.commit, [2, None]  # at the end of a later turn, and at the end of the task

    def failing(committer, draft, output):
        if (draft.shard, draft.tasks, draft.task and draft.task.turns) == (1, 1, cuts[0]):
            raise RuntimeError("cut short")
        return commit(committer, draft, output)

    with monkeypatch.context() as patch:
        patch.setattr(Committer, "commit", failing)
        while cuts:
            with pytest.raises(RuntimeError, match="cut short"), graph.workers(1, until_idle=True):
                pass
            del cuts[0]
    commits = check(graph)
    for shard in range(2):
        own = [each for each in commits if each["shard"] == shard]
        during = [each for each in own if each["task"]]
        turns = [turn for turn, _ in itertools.groupby(each["task"]["turns"] for each in during)]
        assert turns == [0, 1, 2, 3]
        assert during[-1]["totals"]["moves"] - during[0]["totals"]["moves"] <= during[0]["task"]["moves"]
        assert (len(own[-1]["parts"]), own[-1]["task"]) == (6, None)


@pytest.mark.parametrize(("algorithm", "shards"), [("hash", 2), ("fennel", 1)])
@pytest.mark.long
def test_a_rebalance_goes_by_turns_keeps_to_its_moves_and_goes_on_with_the_default(graph, algorithm, shards):
    graph.send([plain.insert(f"{i}/{u}", f"{i}/{v}") for u in range(9) for v in range(u) for i in range(60)])
    with graph.workers(1, shards=shards, k=4, algorithm=algorithm, live=True) as running:
        graph.await_commit_set(lambda cut: cut.edges == 2160 and cut.is_in_sync, running)
        with pytest.raises(UsageError, match=f"Cannot resize with `{algorithm}`.*rebalance` first"):
            order(graph, Resize(k=5))
        done = graph.cli("rebalance", "--moves", 900)
        assert "runs cg-dgp-plus from commit" in done.stdout, done.stderr
    graph.send(mixed_stream(500))
    with graph.workers(1, until_idle=True, algorithm=algorithm):
        pass
    commits = check(graph, capped=False)
    during = [commit for commit in commits if commit["task"]]
    moves = {each["shard"]: each["totals"]["moves"] - each["task"]["moves_before"] for each in during}
    turns = dict.fromkeys((each["task"]["turns"], each["shard"]) for each in during if each["task"]["turns"])
    assert list(turns) == list(itertools.product(range(1, rounds_for(shards) + 1), range(shards)))
    assert sum(moves.values()) <= 900 and during[-1]["replicas"] <= during[0]["replicas"]
    assert algorithm == "fennel" or during[-1]["replicas"] < 0.75 * during[0]["replicas"]
    assert commits[-1]["settings"]["algorithm"] == "cg-dgp-plus"


def test_a_bad_command_is_refused_and_the_stream_goes_on(graph, caplog, monkeypatch):
    bad = [b"{", b'{"op":"resize","k":0}', b'{"op":"resize","k":2,"version":2}', None]
    plain.send(
        graph.bootstrap, graph.topics.control, [*bad, encode_command(Rebalance(moves=1, algorithm="x"))]
    )
    graph.send(mixed_stream(100))
    last = graph.run(k=3, algorithm="hdrf")
    assert (last.settings.k, last.tasks, last.control_offset, last.input_offsets) == (3, 0, 5, (100,))
    assert caplog.text.count("Refused the command") == 5
    monkeypatch.setattr(client, "_STARTING_SECONDS", 0)
    with pytest.raises(CutwaterError, match="No agent of"):
        order(graph, Resize(k=5))


def test_events_flow_while_a_resize_waits_for_its_kernels(graph, monkeypatch):
    is_compiling, is_done = threading.Event(), threading.Event()
    monkeypatch.setattr(warm_up, "warm_up_task", lambda *_: (is_compiling.set(), is_done.wait(PATIENCE)))
    with graph.running(k=2, live=True), graph.commits() as wait:
        plain.send(graph.bootstrap, graph.topics.control, [encode_command(Resize(k=3))])
        assert is_compiling.wait(PATIENCE)
        graph.send(mixed_stream(100, bad=0))
        assert graph.await_events(100)["tasks"] == 0
        is_done.set()
        wait(lambda commit: commit["settings"]["k"] == 3 and not commit["task"])


_LATE_KERNELS = """
import sys, threading
from cutwater import jit_cache
from cutwater.schemas.records.control import Rebalance, Resize
from cutwater.streams.control.client import send_command
from tests.streams.graphs import Graph, mixed_stream
from pathlib import Path

is_ordered, load = False, jit_cache._load_cached

def noting(load_overload, *others):
    if is_ordered and threading.current_thread().name.startswith("engine"):
        print(load_overload.__self__._py_func.__qualname__)
    return load(load_overload, *others)

jit_cache._load_cached = noting
graph = Graph(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
graph.send(mixed_stream(3000))
with graph.running(k=4, algorithm="hdrf"):
    graph.await_events(3000)
    is_ordered = True
    for order in Resize(k=6), Resize(k=3), Rebalance(moves=5000, algorithm="cg-dgp-plus"):
        send_command(graph.cluster, graph.topics, lambda _: order)
"""


@pytest.mark.long
def test_no_kernel_of_a_resize_or_a_rebalance_is_compiled_on_the_thread_that_places_events(graph):
    words = sys.executable, "-c", _LATE_KERNELS, graph.bootstrap, graph.name, graph.state_dir
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
