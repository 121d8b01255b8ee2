"""Records small graphs' state folders and topics as today's code writes them.

    python -m tests.formats.sample

Run it when a format's version goes up. The samples of older versions stay as they are.
"""

import base64
import json
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

from cutwater.consumers import positions
from cutwater.consumers.sinks import sync
from cutwater.consumers.sinks.registry import open_sink
from cutwater.local_kafka import LocalKafka
from cutwater.schemas import packed
from cutwater.schemas.records import commits, control, window_records
from cutwater.state import backups
from cutwater.state.rocksdb.store import FORMAT
from cutwater.streams.control.client import send_command
from cutwater.streams.shard import Shard
from tests.streams import plain
from tests.streams.graphs import Graph, mixed_stream

HERE = Path(__file__).parent
CURRENT = HERE / f"commits-{commits.VERSION}-state-{FORMAT}"
SHARDED = HERE / f"sharded-commits-{commits.VERSION}-packed-{packed.VERSION}-orders-{control.VERSION}"
BACKUP = HERE / f"backup-{backups.VERSION}"
SINK = HERE / f"sink-{sync.VERSION}-position-{positions.VERSION}.json"
WINDOW = HERE / f"replay-window-{window_records.VERSION}"
PARTS, SHARDS, EVENTS = 2, 2, 40
_NOT_STATE = "LOG", "LOCK", "OPTIONS"


def record(graph):
    CURRENT.mkdir()
    graph.send(mixed_stream(EVENTS, vertices=4, bad=0.05))
    graph.run(k=PARTS, algorithm="cg-dgp", live=True, batch_size=20)
    graph.send(mixed_stream(20, vertices=4, seed=1))
    with mock.patch.object(Shard, "flush"):  # so that a journal follows the checkpoint
        graph.run(batch_size=10)
    with tarfile.open(CURRENT / "state.tar.gz", "w:gz") as archive:
        for path in sorted((graph.state_dir / graph.name / "shard-0").iterdir()):
            if not path.name.startswith(_NOT_STATE):
                archive.add(path, path.name)
    topics = [graph.topics.commits, graph.topics.rejected, *graph.topics.parts(PARTS)]
    _save(CURRENT, _rows(graph, topics, 0, bytes.decode))


def record_sharded(graph):
    """What only shards and a resize write. A shard's state folder is like any other."""
    SHARDED.mkdir()
    graph.send(mixed_stream(EVENTS, vertices=4, bad=0.05))
    with graph.workers(1, k=PARTS, shards=SHARDS) as running:
        graph.await_commit_set(lambda cut: cut.input_offsets == (EVENTS,), running)
        send_command(graph.cluster, graph.topics, lambda _: control.Resize(k=PARTS + 1))
        graph.await_commit_set(lambda cut: cut.is_in_sync, running)
    rows = _rows(graph, [graph.topics.commits, graph.topics.control], 0, bytes.decode)
    for shard in range(SHARDS):
        rows += _rows(graph, [graph.topics.replicas, graph.topics.routed], shard, _base64)
    _save(SHARDED, rows)


def record_backup(graph):
    graph.send(mixed_stream(EVENTS, vertices=4, bad=0.05))
    graph.run(k=PARTS, algorithm="fennel")
    assert graph.cli("backup", BACKUP).returncode == 0


def record_sink(graph):
    """The state that a sink stores, which has a reader's position in it."""
    graph.send(mixed_stream(EVENTS, vertices=4))
    graph.run(k=PARTS, shards=SHARDS, edges=True)
    with open_sink(f"ladybug:{graph.state_dir / 'graph.lbug'}") as sink:
        sync.Sync(graph.cluster, graph.topics, sink, (1,)).run(until_idle=True)
        SINK.write_text(sink.state() + "\n")


def record_window(graph):
    WINDOW.mkdir()
    (file := graph.state_dir / "first.csv").write_text(
        "src,dst,label,time\n1,2,,10\nann,3,likes,20\n4,5,,90\n"
    )
    graph.cli("replay", file, "--window", "100s").check_returncode()
    rows = _rows(graph, [graph.topics.events], 0, _base64)
    _save(WINDOW, rows + _rows(graph, [graph.topics.source(window_records.SOURCE)], 0, _base64))


def _base64(value):
    return base64.b64encode(value).decode()


def _rows(graph, topics, partition, write_text):
    return [
        {
            "topic": topic.rpartition(".")[2],
            "partition": partition,
            "offset": each.offset(),
            "key": each.key() and each.key().decode(),
            "value": each.value() and write_text(each.value()),
        }
        for topic, records in plain.read(graph.bootstrap, topics, partition=partition).items()
        for each in records
    ]


def _save(sample, rows):
    lines = (json.dumps(row, ensure_ascii=False) + "\n" for row in rows)
    (sample / "topics.jsonl").write_text("".join(lines), encoding="utf-8")


if __name__ == "__main__":
    with LocalKafka() as broker, tempfile.TemporaryDirectory() as folder:
        makers = {CURRENT: record, SHARDED: record_sharded, BACKUP: record_backup, SINK: record_sink}
        for sample, make in (makers | {WINDOW: record_window}).items():
            if not sample.exists():
                make(Graph(broker.address, sample.stem, Path(folder)))
