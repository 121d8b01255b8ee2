"""Kills, and state folders that are missing, stale, damaged or foreign."""

import gc
import logging
import shutil
import weakref

import pytest
from confluent_kafka import KafkaError, KafkaException

from cutwater.errors import CutwaterError
from cutwater.kafka.reader import Reader
from cutwater.partitioners.engine import Engine
from cutwater.state.rocksdb import props, store
from cutwater.state.rocksdb.store import Store
from cutwater.streams import catch_up, recovery
from cutwater.streams.commit import publisher
from cutwater.streams.commit.transaction import Committer
from tests.streams import plain
from tests.streams.graphs import Graph, mixed_stream

REBUILDING = "Rebuilding the state"


class Crash(Exception):
    """Ends the agent on the spot, with none of its orderly stop."""


def fail_on_call(monkeypatch, owner, method, number, failure=Crash):
    calls, original = [], getattr(owner, method)

    def failing(*arguments, **named):
        calls.append(None)
        if len(calls) == number:
            raise failure
        return original(*arguments, **named)

    monkeypatch.setattr(owner, method, failing)


@pytest.fixture(autouse=True)
def _hear_the_agent(caplog):
    caplog.set_level(logging.INFO, "cutwater")


@pytest.mark.long
def test_kills_at_random_moments_lose_and_repeat_nothing(graph):
    flags = "-a", "cg-dgp", "--live", "--batch-size", "200"
    graph.send(mixed_stream(20_000))
    graph.kill_repeatedly(flags, kills=5, within=0.15, seed=1)
    graph.run(batch_size=1000)
    graph.check(capped=True)


@pytest.mark.long
def test_kills_in_the_first_passes_and_in_the_publishing_lose_and_repeat_nothing(graph):
    graph.send(mixed_stream(200_000, vertices=20_000, bad=0.06))
    flags = "-a", "2ps-l", "--batch-size", "1000"
    with graph.commits() as wait:
        for published in 0, 1, 30_000:
            with graph.process(*flags):
                wait(lambda commit, least=published: sum(part["edges"] for part in commit["parts"]) >= least)
    assert plain.read_json(graph.bootstrap, graph.topics.commits)[-1]["partial"]
    graph.run()
    assert [commit["partial"] for commit in graph.check()][-2:] == [True, False]


@pytest.mark.parametrize("live", [True, False], ids=["batch", "backlog"])
def test_work_cut_short_after_a_partial_commit_is_finished_even_with_no_state(graph, monkeypatch, live):
    monkeypatch.setattr(publisher, "MOST_ROWS", 300)
    monkeypatch.setattr(catch_up, "_HELD_REJECTS", 10)
    monkeypatch.setattr(props, "HELD_BYTES", 1000)
    graph.send(mixed_stream(6000))
    for keep_state in True, False:
        with monkeypatch.context() as patch, pytest.raises(Crash):
            fail_on_call(patch, Committer, "_ends", 4)
            graph.run(k=4, algorithm="cg-dgp", live=live, batch_size=3000)
        assert plain.read_json(graph.bootstrap, graph.topics.commits)[-1]["partial"]
        if not keep_state:
            shutil.rmtree(graph.state_dir)
    last = graph.run(batch_size=3000)
    graph.check(capped=True)
    assert last.totals.events + last.rejected == 6000


def test_a_crash_between_kafka_and_rocksdb_is_caught_up_from_the_parts(graph, monkeypatch, caplog):
    monkeypatch.setattr(store, "SMALLEST_JOURNAL_BYTES", 0)
    graph.send(mixed_stream(8000))
    for _ in range(3):
        with monkeypatch.context() as patch, pytest.raises(Crash):
            fail_on_call(patch, Store, "append", 4)
            graph.run(k=4, algorithm="cg-dgp", live=True, batch_size=500)
    graph.run(batch_size=500)
    graph.check(capped=True)
    assert REBUILDING not in caplog.text


@pytest.mark.parametrize(
    ("owner", "method"), [(Committer, "_ends"), (Store, "append")], ids=["lost", "committed"]
)
def test_a_commit_of_unknown_outcome_is_settled_by_recovery_without_a_restart(
    graph, monkeypatch, caplog, owner, method
):
    graph.send(mixed_stream(4000))
    fail_on_call(monkeypatch, owner, method, 4, KafkaException(KafkaError(KafkaError._TIMED_OUT)))
    graph.run(k=4, algorithm="cg-dgp", live=True, batch_size=500)
    assert "Recovering from the last commit" in caplog.text
    graph.check(capped=True)


def test_an_owner_that_is_fenced_in_the_middle_of_a_commit_recovers(graph, monkeypatch, caplog):
    send, calls = Committer._send_changes, []

    def fenced_then_send(committer, output):
        calls.append(None)
        if len(calls) == 3:
            committer._producer.produce(graph.topics.part(0), None, b"aborted", 0)
            committer._producer.flush()  # the part is in the transaction, so the fence hits a later record
            rival = graph.cluster.producer({"transactional.id": graph.topics.transactional_id(0)})
            rival.init_transactions(30)
        return send(committer, output)

    monkeypatch.setattr(Committer, "_send_changes", fenced_then_send)
    graph.send(mixed_stream(1500))
    graph.run(k=1, algorithm="hdrf", batch_size=500)
    assert "Recovering from the last commit" in caplog.text
    graph.check()


def test_recoveries_after_a_fence_do_not_keep_the_earlier_graphs_and_clients(graph, monkeypatch):
    start, committers = Committer.__init__, weakref.WeakSet()
    monkeypatch.setattr(Committer, "__init__", lambda *given: committers.add(given[0]) or start(*given))
    with graph.running(k=2, algorithm="hdrf"):
        for number in range(4):
            rival = graph.cluster.producer({"transactional.id": graph.topics.transactional_id(0)})
            rival.init_transactions(30)
            graph.send([plain.insert(number, number + 1)])
            graph.await_events(number + 1)
        gc.collect()
        assert len(committers) == 1


def delete_folder(graph):
    shutil.rmtree(graph.state_dir)


def garble_files(graph):
    for path in graph.state_dir.rglob("*"):
        if path.suffix in (".sst", ".blob"):
            content = path.read_bytes()
            path.write_bytes(content[:100] + bytes(50) + content[150:])


def empty_files(graph):
    for path in graph.state_dir.rglob("*"):
        if path.is_file():
            path.write_bytes(b"")


def take_another_graphs_folder(graph):
    other = Graph(graph.bootstrap, f"{graph.name}-other", graph.state_dir)
    other.send(mixed_stream(500, seed=9))
    other.run(k=4, algorithm="cg-dgp")
    shutil.rmtree(graph.state_dir / graph.name)
    (graph.state_dir / other.name).rename(graph.state_dir / graph.name)


@pytest.mark.parametrize("spoil", [delete_folder, garble_files, empty_files, take_another_graphs_folder])
def test_a_spoiled_state_folder_is_rebuilt_with_every_edge_on_its_part(graph, caplog, spoil):
    graph.send(mixed_stream(5000))
    before = graph.run(k=4, algorithm="cg-dgp", live=True, batch_size=1000)
    parts = graph.last_values(4)
    spoil(graph)
    assert graph.run() == before
    assert caplog.text.count(REBUILDING) == 1
    assert graph.last_values(4) == parts

    graph.send(mixed_stream(3000, seed=1) + [plain.delete_vertex(vertex) for vertex in range(100)])
    assert graph.run(batch_size=1000).edges < before.edges
    assert caplog.text.count(REBUILDING) == 1
    graph.check(capped=True)


@pytest.mark.parametrize("tombstones", ["kept", "gone"])
def test_a_stale_folder_catches_up_unless_it_has_missed_tombstones(
    graph, tmp_path, monkeypatch, caplog, tombstones
):
    graph.send(mixed_stream(3000))
    graph.run(k=4, algorithm="cg-dgp", live=True, batch_size=1000)
    shutil.copytree(graph.state_dir, tmp_path / "backup")
    graph.send(mixed_stream(3000, seed=1) + [plain.delete_vertex(vertex) for vertex in range(20)])
    graph.run(batch_size=1000)
    shutil.rmtree(graph.state_dir)
    shutil.copytree(tmp_path / "backup", graph.state_dir)
    if tombstones == "gone":
        span = Reader.read_part

        def compacted(*arguments):
            last = {record.key(): record for chunk in span(*arguments) for record in chunk}
            return [[record] for record in last.values() if record.value() is not None]

        monkeypatch.setattr(Reader, "read_part", compacted)
    graph.send(mixed_stream(3000, seed=2))
    graph.run(batch_size=1000)
    assert (REBUILDING in caplog.text) == (tombstones == "gone")
    graph.check(capped=True)


def test_a_restart_after_a_clean_stop_reads_neither_parts_nor_journal(graph, monkeypatch):
    graph.send(mixed_stream(2000))
    before = graph.run(k=4, algorithm="hdrf", batch_size=500)
    fail_on_call(monkeypatch, recovery, "read_records", 1)
    fail_on_call(monkeypatch, Engine, "replay", 2)  # one is the rehearsal's
    assert graph.run() == before


def test_parts_that_another_has_written_to_are_not_rebuilt_from(graph):
    stray = b'{"src":"8","dst":"9"}'
    with graph.running(k=1, algorithm="hdrf"):
        graph.await_events(0)
        plain.send(graph.bootstrap, graph.topics.part(0), [stray], [stray])
        graph.send([plain.insert(2, 3)])
        graph.await_events(1)
    delete_folder(graph)
    with pytest.raises(CutwaterError, match="something else has written to them"):
        graph.run()


def test_records_that_follow_the_last_commit_are_undone(graph, caplog):
    graph.send([plain.insert(1, 2, props={"a": 1}), plain.insert(2, 3)])
    graph.run(k=1, algorithm="hdrf", vertices=True)
    plain.send(graph.bootstrap, graph.topics.vertices, [None, b"{}"], [b'{"id":"1"}', b'{"id":"8"}'])
    before, new = graph.last_values(1), b'{"src":"8","dst":"9"}'
    plain.send(graph.bootstrap, graph.topics.part(0), [None, None, new], [*before, new])
    graph.run()
    assert "Undoing records" in caplog.text
    assert graph.last_values(1) == before
    delete_folder(graph)
    assert graph.run().edges == 2


def test_input_that_was_deleted_before_it_was_read_stops_the_agent(graph):
    graph.send([plain.insert(1, 2)])
    graph.run(k=1, algorithm="hdrf")
    graph.send([plain.insert(2, 3), plain.insert(3, 4)])
    graph.delete_input_before(2)
    with pytest.raises(CutwaterError, match="retention deleted it"):
        graph.run()
