import asyncio
import dataclasses
import json
import shutil
import threading
from contextlib import ExitStack

import numpy as np
import pytest

import cutwater
from cutwater.consumers import follow, snapshot
from cutwater.consumers.verify.parts import verify
from cutwater.errors import UsageError
from cutwater.kafka.provisioning import create_topics
from cutwater.kafka.reader import Reader
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.planning.edge_draft import EdgeDraft
from cutwater.producers import Producer
from cutwater.schemas.records import routed_chunks
from cutwater.streams.commit import publisher
from cutwater.streams.commit.transaction import Committer
from cutwater.streams.monitor import Monitor
from cutwater.streams.ownership.membership import Membership
from cutwater.streams.sharded import delta_writer, paced_source, reorder_buffer, router
from cutwater.streams.worker import running_app
from tests.partitioners.planning.test_planner import CAVES
from tests.streams import plain
from tests.streams.graphs import BLOCK, PATIENCE, mixed_stream
from tests.streams.web.agents import serving, until


@pytest.fixture(autouse=True)
def short_blocks_and_generations(monkeypatch):
    monkeypatch.setattr(routed_chunks, "BLOCK", BLOCK)
    monkeypatch.setattr(router, "BLOCK", BLOCK)
    monkeypatch.setattr(delta_writer, "MOST_RECORDS", 2)


def run(graph, workers=1, **request):
    with graph.workers(workers, until_idle=True, **request):
        pass


def check(graph, capped=True):
    """Hold every commit to the plain model, and the last ones' figures and vertices to the whole graph."""
    audit = plain.Audit(graph.bootstrap, graph.name, capped=capped)
    commits, wanted = audit.check(), audit.parts_of_vertices()
    written = {}
    for last in audit.newest:
        assert (last["vertices"], last["replicas"]) == (len(wanted), sum(map(len, wanted.values())))
        if last.get("vertex_topic"):
            [records] = plain.read(graph.bootstrap, [graph.topics.vertices], partition=last["shard"]).values()
            written |= {json.loads(each.key())["id"]: json.loads(each.value() or "null") for each in records}
    if written:
        assert {vertex: set(each["parts"]) for vertex, each in written.items() if each} == wanted
    with Reader.open(graph.cluster, graph.topics) as reader:
        verdict = verify(reader)
    assert (verdict.examples, verdict.notes) == ({}, [])
    return commits


@pytest.mark.parametrize(
    ("algorithm", "capped"), [("cg-dgp-plus", True), ("cg-dgp", True), ("triparts", False), ("hdrf", False)]
)
@pytest.mark.long
def test_shards_are_right_through_a_backlog_live_batches_and_a_lost_folder(graph, algorithm, capped):
    values = mixed_stream(5000)
    graph.send(values[:3000])
    run(graph, 2, shards=3, k=4, algorithm=algorithm, undirected=True, batch_size=300, vertices=True)
    shutil.rmtree(graph.state_dir / graph.name / "worker-0")
    graph.send(values[3000:])
    run(graph, batch_size=300)
    commits = check(graph, capped)
    assert any(commit["target"] and commit["target"]["backlog"] for commit in commits) == (
        algorithm != "hdrf"
    )
    assert commits[-1]["exchange"]["generation"] > 0


def test_shards_that_exchange_deltas_keep_a_community_on_one_part(graph):
    cliques = [[f"{clique}/{member}" for member in range(12)] for clique in range(40)]
    graph.send([plain.insert(u, v) for members in cliques for u in members for v in members if u < v])
    run(graph, shards=4, k=4)
    last = check(graph)[-1]
    assert last["replicas"] / last["vertices"] < 1.25  # each on its own, they would have about 2.5


@pytest.mark.parametrize("live", [False, True], ids=["backlog", "live"])
def test_shards_on_two_workers_follow_a_joint_plan(graph, monkeypatch, live):
    followers, draft = set(), EdgeDraft.of_joint_plan
    place = Engine.assign_planned_backlog
    monkeypatch.setattr(EdgeDraft, "of_joint_plan", lambda *given: followers.add(given[0]) or draft(*given))
    monkeypatch.setattr(
        Engine, "assign_planned_backlog", lambda *given: followers.add(given[0]) or place(*given)
    )
    graph.send([plain.insert(u, v) for u, v in CAVES.tolist()])
    run(graph, 2, shards=3, k=8, live=live, batch_size=500)
    last = check(graph)[-1]
    assert len(followers) >= 3
    assert live or last["replicas"] / last["vertices"] < 1.1 * cutwater.partition(CAVES, 8).rf


def test_shards_keep_in_step_on_packed_events(graph):
    with Producer(graph.name, graph.bootstrap, pack=True) as producer:
        for edges in np.array_split(CAVES, 60):
            producer.insert_many(edges)
            producer.flush()
    run(graph, shards=2, k=8, live=True, algorithm="hdrf")
    offsets = [0, 0]
    for commit in check(graph, capped=False):
        offsets[commit["shard"]] = sum(commit["input_offsets"])
        assert offsets[1] <= offsets[0] + 15


def test_a_shard_reads_the_input_itself_when_no_chunk_comes(graph, monkeypatch):
    send = router.Router._send
    monkeypatch.setattr(router.Router, "_send", lambda self, whole: self._shard and send(self, whole))
    monkeypatch.setattr(reorder_buffer, "TIMEOUT_SECONDS", 0.2)
    large = [plain.insert(1, 2, props={"a": "x" * 500_000}), b"x" * 900_000]
    graph.send(mixed_stream(BLOCK) + large + mixed_stream(2 * BLOCK, seed=1))
    run(graph, shards=2, k=2, algorithm="hdrf")
    check(graph, capped=False)


@pytest.mark.parametrize("live", [False, True], ids=["backlog", "vertex delete"])
@pytest.mark.long
def test_large_work_that_is_cut_short_is_finished_with_the_true_figures(graph, monkeypatch, live):
    monkeypatch.setattr(publisher, "MOST_ROWS", 100)
    star = [plain.insert("hub", leaf) for leaf in range(1500)]
    graph.send(mixed_stream(500) + star)
    if live:
        run(graph, shards=2, k=3, vertices=True)
        graph.send([plain.delete_vertex("hub")])
    commit, pieces_left = Committer.commit, iter(range(3))

    def failing(committer, draft, output):
        if draft.partial and output.changes.size and next(pieces_left, None) is None:
            raise RuntimeError("cut short")
        return commit(committer, draft, output)

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="cut short"):
        patch.setattr(Committer, "commit", failing)
        run(graph, shards=2, k=3, vertices=True)
    run(graph)
    check(graph)


def test_a_worker_that_is_given_a_shard_straight_back_goes_on(graph, monkeypatch):
    graph.send(mixed_stream(100))
    with graph.workers(1, shards=2, k=2, algorithm="hdrf") as running:
        graph.await_commit_set(lambda cut: cut.input_offsets == (100,) and cut.is_in_sync, running)
        owns, answers = Membership.owns, [False]
        monkeypatch.setattr(Membership, "owns", lambda *asked: answers.pop() if answers else owns(*asked))
        until(lambda: not answers)
        graph.send(mixed_stream(100, seed=1))
        graph.await_commit_set(lambda cut: cut.input_offsets == (200,), running)
        assert not running[0].done()


def test_an_input_of_several_kafka_partitions_is_routed_whole(graph):
    create_topics(graph.cluster, {graph.topics.events: {}}, 3)
    for partition in range(3):
        graph.send(mixed_stream(1500, seed=partition), partition)
    run(graph, shards=2, k=4, live=True)
    with Reader.open(graph.cluster, graph.topics) as reader:
        verdict = verify(reader)
    assert (verdict.examples, verdict.commit_set.totals.events + verdict.commit_set.rejected) == ({}, 4500)


def test_readers_status_and_any_workers_lookups_see_the_whole_graph(graph, tmp_path, monkeypatch):
    monkeypatch.setattr(paced_source, "TIMEOUT_SECONDS", 1.0)
    values = mixed_stream(3000, bad=0)
    with ExitStack() as stack:
        clients = [stack.enter_context(serving(graph, shards=2, k=4, live=True)) for _ in range(2)]
        graph.await_commit_set(lambda cut: len({commit.exchange.url for commit in cut.commits}) == 2)
        updates = follow(graph.name, graph.bootstrap, timeout=PATIENCE)
        followed = set(next(updates).added)
        graph.send(values)
        until(lambda: clients[0].await_records(len(values))["rf_commits"])
        seen = None
        while seen != (seen := graph.await_commit_set(lambda cut: cut.is_in_sync).totals.moves):
            until(iter([False] * 30 + [True]).__next__)  # idle work goes on for a moment
        whole = snapshot(graph.name, graph.bootstrap)
        edges = list(zip(whole.ids[whole.src], whole.ids[whole.dst], whole.label, whole.part, strict=True))
        shards = set()
        for client in clients:
            for src, dst, label, part in edges[:: len(edges) // 20]:
                answer = client.get("/v1/edge", src=src, dst=dst, **{"label": label} if label else {})[1]
                assert answer["part"] == part
                parts = sorted({each[3] for each in edges if src in each[:2]})
                assert client.get("/v1/vertex", id=src)[1]["parts"] == parts
                shards.add(answer["shard"])
        assert shards == {0, 1}
        assert clients[0].request("/v1/vertex?id=1", **{"Cutwater-Shard": "other/0"})[0] == 503
        for update in updates:
            followed = followed - set(update.removed) | set(update.added)
            if update.commit >= whole.commit:
                break
        updates.close()
    assert {(each.src, each.dst, each.label, each.part) for each in followed} == set(edges)
    status = json.loads(graph.cli("status", "--json").stdout)
    replicas = {(end, each[3]) for each in edges for end in each[:2]}
    assert (status["edges"], status["replicas"], status["shards"]) == (len(edges), len(replicas), 2)
    assert graph.cli("export", tmp_path / "out").returncode == 0
    assert len((tmp_path / "out").read_bytes().splitlines()) == len(edges)
    assert graph.cli("reset", "--yes", "--state-dir", graph.state_dir).returncode == 0
    left = [topic for topic in graph.cluster.admin().list_topics().topics if topic.startswith(graph.name)]
    assert (left, list(graph.state_dir.iterdir())) == ([graph.topics.events], [])


def test_what_cannot_be_sharded_or_changed_is_refused_with_the_reason(graph):
    with pytest.raises(
        UsageError, match="cuttana cannot run on several shards: it gives each vertex one part"
    ):
        graph.run(shards=2, algorithm="cuttana")
    graph.run(algorithm="hash")
    with pytest.raises(UsageError, match="stored with shards = 1, but 2"):
        graph.run(shards=2)


def test_every_shard_can_wait_for_input_at_once(graph, tmp_path):
    """With asyncio's own few threads, some shards would wait for others' fetches to end."""
    shards = 40
    together = threading.Barrier(shards, timeout=20)

    async def fetch_on_all():
        configs = [dataclasses.replace(graph.config(), shards=shards)] * shards
        async with running_app(configs, tmp_path, Monitor(shards), Membership(configs[0], tmp_path)):
            return await asyncio.gather(*(asyncio.to_thread(together.wait) for _ in range(shards)))

    assert sorted(asyncio.run(fetch_on_all())) == list(range(shards))
