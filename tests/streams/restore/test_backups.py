"""A backup, and the graph that is restored from it."""

import shutil

import pyarrow.parquet
import pytest

from cutwater.errors import CutwaterError
from cutwater.schemas.records.control import Resize, encode_command
from cutwater.state.backups import Backup, seal
from cutwater.streams.control import coordinator
from cutwater.streams.restore.writer import TopicWriter
from tests.cli.test_status_and_reset import call
from tests.streams import plain
from tests.streams.graphs import Graph, mixed_stream
from tests.streams.test_topic_guard import delete

ODD_PROPS = b'{"op":"insert","src":"odd","dst":"042","props": { "a" : 1.50,\n"\\u00e9":"\xc3\xa9\\ud800" }}'


@pytest.fixture
def copy(graph):
    return Graph(graph.bootstrap, f"{graph.name}-copy", graph.state_dir)


@pytest.fixture
def saved(graph, tmp_path):
    graph.send(mixed_stream(500))
    graph.run(k=2, algorithm="fennel")
    call(graph, "backup", str(tmp_path / "backup"))
    return tmp_path / "backup"


def vertices_of(graph, shards):
    readings = (
        plain.read(graph.bootstrap, [graph.topics.vertices], partition=shard) for shard in range(shards)
    )
    last = {each.key(): each.value() for found in readings for each in found[graph.topics.vertices]}
    return {key: value for key, value in last.items() if value}


@pytest.mark.parametrize(
    "settings",
    [{"vertices": True}, {"shards": 3, "vertices": True, "undirected": True}, {"algorithm": "cuttana"}],
    ids=["default", "shards", "vertex parts"],
)
@pytest.mark.long
def test_a_restored_graph_has_the_same_records_and_goes_on(graph, copy, tmp_path, monkeypatch, settings):
    monkeypatch.setattr("cutwater.schemas.record_batch.BATCH_BYTES", 2000)
    shards, folder = settings.get("shards", 1), tmp_path / "backup"
    graph.send([*mixed_stream(3000), ODD_PROPS])
    graph.run(k=3, live=True, batch_size=500, **settings)
    call(graph, "backup", str(folder))
    records = graph.last_values(3, shards)
    rows = pyarrow.parquet.read_table(folder).to_pylist()
    assert len(rows) == len(records) and sum(row["props"] is not None for row in rows) > 100

    assert f"Restored {len(records):,} edges" in call(copy, "restore", str(folder))
    assert copy.verdict(folder).examples == {}
    copy.run()
    assert copy.last_values(3, shards) == records and vertices_of(copy, shards) == vertices_of(graph, shards)
    copy.send(mixed_stream(2000, seed=1))
    copy.run()
    verdict = copy.verdict(folder)
    assert (verdict.examples, verdict.notes) == ({}, [])
    assert verdict.commit_set.settings == graph.verdict().commit_set.settings
    assert "--from BACKUP" in copy.verdict().notes[0] and "was restored" in call(copy, "reset", "--yes")


def test_a_graph_that_lost_a_part_goes_on_from_its_backup_with_nothing_lost(graph, saved):
    graph.send(mixed_stream(500, seed=1))
    graph.run()
    delete(graph, graph.topics.part(1))
    with pytest.raises(CutwaterError, match=r"cutwater reset.*cutwater restore"):
        graph.run()
    call(graph, "reset", "--yes")
    assert "from offset 500 of" in call(graph, "restore", str(saved))
    graph.run()
    verdict = graph.verdict()
    assert (verdict.commit_set.input_offsets, verdict.examples, verdict.notes) == ((1000,), {}, [])


def test_a_backup_from_the_middle_of_a_resize_finishes_it(graph, copy, tmp_path, monkeypatch):
    monkeypatch.setattr(coordinator, "MOST_MOVES", 20)
    step = coordinator.Coordinator._step

    def stopping(self, *given):
        step(self, *given)
        if self._shard.publisher.wait().totals.moves > 50:
            raise CutwaterError("A crash.")

    graph.send(mixed_stream(2000))
    graph.run(k=4, algorithm="hdrf")
    plain.send(graph.bootstrap, graph.topics.control, [encode_command(Resize(k=2))])
    with monkeypatch.context() as patch, pytest.raises(CutwaterError, match="A crash"):
        patch.setattr(coordinator.Coordinator, "_step", stopping)
        graph.run()
    call(graph, "backup", str(tmp_path / "backup"))
    call(copy, "restore", str(tmp_path / "backup"))
    assert copy.verdict().commit_set.task
    assert copy.run().settings.k == 2 and copy.verdict(tmp_path / "backup").examples == {}


def test_verify_checks_from_a_backup_once_the_early_input_has_expired(graph, copy, saved):
    graph.send(mixed_stream(500, seed=1))
    graph.run()
    graph.delete_input_before(500)
    checked = graph.cli("verify", "--from", saved)
    assert (checked.returncode, len(checked.stdout.splitlines())) == (0, 1)
    key, (part, _) = next(each for each in graph.last_values(2).items() if each[0] != each[1][1])
    with graph.running():  # so that a commit covers the record
        graph.send([plain.insert("a", "b")])
        graph.await_events(1001)
        plain.send(graph.bootstrap, graph.topics.part(part), [key], [key])
        graph.send([plain.insert(f"c{n}", n) for n in range(20)])
        graph.await_events(1021)
    assert set(graph.verdict(saved).counts) == {"edges with a wrong value"} and graph.verdict().passed
    graph.delete_input_before(501)
    with pytest.raises(CutwaterError, match="no longer has its history since then"):
        graph.verdict(saved)
    copy.run(k=2, algorithm="hash")
    with pytest.raises(CutwaterError, match="does not follow from the backup"):
        copy.verdict(saved)


def test_a_backup_that_is_cut_short_or_altered_in_any_file_is_refused(copy, saved, tmp_path):
    files = sorted(path.relative_to(saved) for path in saved.rglob("*") if path.is_file())
    harms = (
        lambda path: path.unlink(),
        lambda path: path.write_bytes(path.read_bytes()[:-1]),
        lambda path: path.write_bytes(b"%c" % (path.read_bytes()[0] ^ 1) + path.read_bytes()[1:]),
        lambda path: shutil.copy(path, path.with_name("more.parquet")),
    )
    assert len(files) == 5
    for file in files:
        for harm in harms:
            shutil.rmtree(tmp_path / "harmed", ignore_errors=True)
            harm(shutil.copytree(saved, tmp_path / "harmed") / file)
            with pytest.raises(CutwaterError, match="is incomplete or altered"):
                call(copy, "restore", str(tmp_path / "harmed"))
    assert copy.topics.part(0) not in copy.cluster.admin().list_topics(timeout=30).topics


def test_a_backup_whose_hashes_were_renewed_is_still_held_to_its_commit(copy, saved):
    commit_set, path = Backup(saved).commit_set, saved / "part=0/edges.parquet"
    pyarrow.parquet.write_table(pyarrow.parquet.ParquetFile(path).read()[1:], path)
    seal(saved, "other", commit_set)
    with pytest.raises(CutwaterError, match="its edges are not those of commit"):
        call(copy, "restore", str(saved))


def test_an_interrupted_restore_leaves_no_graph_and_its_advice_works(graph, copy, saved, monkeypatch):
    def fail(*_):
        raise KeyboardInterrupt

    with (
        monkeypatch.context() as patch,
        pytest.raises(CutwaterError, match=r"unfinished\. Run `cutwater reset"),
    ):
        patch.setattr(TopicWriter, "_publish", fail)
        call(copy, "restore", str(saved))
    with pytest.raises(CutwaterError, match="a restore is unfinished"):
        copy.run(k=2)
    with pytest.raises(CutwaterError, match="an interrupted restore"):
        call(copy, "restore", str(saved))
    call(copy, "reset", "--yes")
    call(copy, "restore", str(saved))
    assert copy.last_values(2) == graph.last_values(2)
    with pytest.raises(CutwaterError, match="already"):
        call(copy, "restore", str(saved))


def test_a_backup_that_fails_leaves_no_folder(graph, tmp_path):
    graph.run(k=1, algorithm="hash")
    graph.tamper()
    (tmp_path / "out").mkdir()
    with pytest.raises(CutwaterError, match="does not hold what commit"):
        call(graph, "backup", str(tmp_path / "out/backup"))
    assert not list((tmp_path / "out").iterdir())
