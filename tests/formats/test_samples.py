"""Whatever an earlier version stored must still be read, and give the same graph."""

import base64
import json
import tarfile
from pathlib import Path

import pyarrow.parquet
import pytest

from cutwater.consumers.positions import decode_position
from cutwater.consumers.sinks.sync import decode_state
from cutwater.kafka.provisioning import COMPACTED, create_topics
from cutwater.partitioners.engine import Engine
from cutwater.schemas.record_batch import records_of
from cutwater.schemas.records.commits import decode_commit
from cutwater.schemas.records.control import Resize, decode_command
from cutwater.schemas.records.part_records import checksum, keys_of, props_of, read_records
from cutwater.schemas.records.replica_deltas import DeltaRecord
from cutwater.schemas.records.routed_chunks import decode_chunk
from cutwater.state.rocksdb.store import Store
from tests.formats.sample import BACKUP, CURRENT, HERE, SHARDED, SINK, WINDOW
from tests.streams import plain

SAMPLES, SHARDED_SAMPLES = (sorted(HERE.glob(names)) for names in ("commits-*", "sharded-*"))


def rows_of(sample):
    return list(map(json.loads, (sample / "topics.jsonl").read_bytes().splitlines()))


def placed(engine):
    return {
        key: part
        for edges in engine.graph.assignment()
        for key, part in zip(keys_of(edges).split(), edges.new.tolist(), strict=True)
    }


def test_todays_formats_have_a_sample():
    assert (
        CURRENT in SAMPLES and SHARDED in SHARDED_SAMPLES and all(map(Path.exists, (BACKUP, SINK, WINDOW)))
    ), "run python -m tests.formats.sample"


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_a_samples_folder_and_its_topics_each_give_the_graph_of_its_last_commit(sample, tmp_path):
    topics = {}
    for row in rows_of(sample):
        record = [text and text.encode() for text in (row["key"], row["value"])]
        topics.setdefault(row["topic"], []).append(record)
    last = [decode_commit(value, "the sample") for _, value in topics["commits"]][-1]

    rebuilt, parts, props = Engine(last.settings), {}, {}
    for number, part in enumerate(last.parts):
        records = topics[f"part-{number}"]
        rebuilt.restore(read_records(records_of(*zip(*records, strict=True))), number)
        rebuilt.finish_restore()
        live = {key: value for key, value in dict(records).items() if value}
        assert (len(live), checksum(live)) == (part.edges, part.checksum)
        parts |= dict.fromkeys(live, number)
        props |= {key: props_of(key, value) for key, value in live.items() if value != key}
    assert placed(rebuilt) == parts

    with tarfile.open(sample / "state.tar.gz") as archive:
        for member in archive:
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    with Store(tmp_path) as store:
        stored, arrays = store.last_checkpoint()
        loaded, journal = Engine.from_snapshot(last.settings, arrays), list(store.journal(stored.number))
        for _, changes in journal:
            loaded.replay(changes)
        assert (journal[-1][0], placed(loaded)) == (last, parts)
        assert props and {key: store.props(parts[key], key) for key in props} == props


@pytest.mark.parametrize("sample", SHARDED_SAMPLES, ids=lambda path: path.name)
def test_a_sharded_samples_deltas_chunks_and_command_agree_with_its_last_commits(sample):
    def values(topic, partition=0):
        return [
            row["value"] for row in rows_of(sample) if (row["topic"], row["partition"]) == (topic, partition)
        ]

    commits = [decode_commit(value.encode(), "the sample") for value in values("commits")]
    lasts = {commit.shard: commit for commit in commits}
    listener, events, rejects = Engine(lasts[0].settings), 0, 0
    for shard, last in lasts.items():
        for value in values("replicas", shard)[last.exchange.first_serial : last.exchange.serial]:
            listener.apply_deltas(DeltaRecord.decode(base64.b64decode(value), "the sample").deltas())
        for value in values("routed", shard):
            piece = decode_chunk(base64.b64decode(value), last.input_id, "the sample").chunk
            events, rejects = events + piece.events.size, rejects + len(piece.rejects)
    assert (listener.graph.vertex_count, listener.graph.replica_count) == (
        lasts[0].vertices,
        lasts[0].replicas,
    )
    assert events == sum(last.totals.events for last in lasts.values())
    assert rejects == sum(last.rejected for last in lasts.values()) > 0
    assert [decode_command(value.encode()) for value in values("control")] == [Resize(k=lasts[0].settings.k)]
    assert any(commit.task and commit.task.kind == "resize" for commit in commits)


@pytest.mark.parametrize("sample", sorted(HERE.glob("backup-*")), ids=lambda path: path.name)
def test_a_samples_backup_is_restored_whole_and_the_graph_goes_on(sample, graph):
    assert graph.cli("restore", sample).returncode == 0
    rows = pyarrow.parquet.read_table(sample).to_pylist()
    graph.send([b'{"op":"insert","src":"new","dst":"newer"}'])
    assert graph.run().edges == len(rows) + 1 > 10
    verdict = graph.verdict(sample)
    assert (verdict.examples, verdict.notes) == ({}, [])


@pytest.mark.parametrize("sample", sorted(HERE.glob("sink-*")), ids=lambda path: path.name)
def test_a_samples_sink_state_and_position_give_their_commits(sample):
    state, stored = decode_state(sample.read_text(), "the sample"), json.loads(sample.read_text())["position"]
    assert (state.parts, state.position) == ((1,), decode_position(json.dumps(stored), "the sample"))
    offsets = [[part["offset"] for part in commit["parts"]] for commit in stored["commits"]]
    assert [[part.offset for part in commit.parts] for commit in state.position.commits] == offsets
    assert state.position.offset == stored["offset"] > 0


@pytest.mark.parametrize("sample", sorted(HERE.glob("replay-window-*")), ids=lambda path: path.name)
def test_a_samples_window_expires_its_edges_in_the_next_replay(sample, graph, tmp_path):
    topics = {"events": graph.topics.events, "replay": graph.topics.source("replay")}
    create_topics(graph.cluster, {topics["replay"]: COMPACTED})
    for name, topic in topics.items():
        rows = [row for row in rows_of(sample) if row["topic"] == name]
        values, keys = [base64.b64decode(row["value"]) for row in rows], [row["key"] for row in rows]
        plain.send(graph.bootstrap, topic, values, keys)
    (tmp_path / "next.csv").write_text("src,dst,time\n6,7,150\n")
    assert "Sent 3 events" in graph.cli("replay", tmp_path / "next.csv", "--window", "100s").stdout
    assert [each["src"] for each in plain.read_json(graph.bootstrap, topics["events"])[3:]] == [
        "1",
        "ann",
        "6",
    ]
