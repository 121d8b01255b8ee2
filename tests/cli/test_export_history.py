import json
from datetime import UTC, datetime

import pyarrow.parquet
import pytest

from cutwater.errors import CutwaterError, Overtaken, UsageError
from cutwater.graph_io import read_events
from tests.cli.test_export import run
from tests.streams import plain
from tests.streams.graphs import mixed_stream


def exported(graph, out, *flags):
    run(graph, out, "--format", "parquet", *flags)
    rows = pyarrow.parquet.read_table(out).to_pylist()
    return {(row["src"], row["dst"], row["label"]): json.loads(row["props"] or "null") for row in rows}


def model_at(graph, offsets):
    """The graph at these offsets of the input, one for each shard."""
    found, records = {}, plain.read(graph.bootstrap, [graph.topics.events])[graph.topics.events]
    for shard, offset in enumerate(offsets):
        model = plain.Model(False, shard, len(offsets))
        for record in (each for each in records if each.offset() < offset):
            model.apply(record)
        found |= {plain.edge_of(key, 0, key)[:3]: props for key, props in model.edges.items()}
    return found


@pytest.mark.parametrize("shards", [1, 2])
def test_each_earlier_commit_is_the_model_at_its_offsets(graph, tmp_path, shards):
    graph.send(mixed_stream(900))
    with graph.workers(1, until_idle=True, k=3, live=True, batch_size=150, shards=shards):
        pass
    offsets, checked = {}, 0
    for number, commit in enumerate(plain.read_json(graph.bootstrap, graph.topics.commits)):
        offsets[commit["shard"]] = commit["input_offsets"][0]
        if len(offsets) < shards:
            with pytest.raises(CutwaterError, match="not every shard"):
                run(graph, "-", "--commit", number)
        elif any(offsets.values()):
            model = model_at(graph, [offsets[shard] for shard in range(shards)])
            assert exported(graph, tmp_path / str(number), "--commit", number) == model
            checked += 1
    assert checked > 3
    with pytest.raises(CutwaterError, match=f"Its newest is {number}"):
        run(graph, "-", "--commit", number + 1)


def test_a_time_gives_the_last_commit_by_then_whatever_came_later(graph, tmp_path):
    before = datetime.now(UTC).isoformat()
    graph.send(values := mixed_stream(600)[:300])
    graph.run(k=4)
    then, parts = datetime.now().astimezone().isoformat(), graph.placed_edges(4)
    graph.send(mixed_stream(600)[300:])
    with graph.running():
        graph.resize(2)
        graph.await_commit_set(lambda commit_set: commit_set.settings.k == 2)
    out = tmp_path / "then"
    assert exported(graph, out, "--at", then) == model_at(graph, [len(values)])
    assert {tuple(row.values()) for row in pyarrow.parquet.read_table(out).to_pylist()} == parts
    events = (event for batch in read_events(out) for event in batch.events())
    assert {(*each[1:3], each.label or None, each.props.decode() or None) for each in events} == {
        each[:4] for each in parts
    }
    assert exported(graph, tmp_path / "now", "--at", "2999-01-01") == model_at(graph, [600])
    with pytest.raises(CutwaterError, match="had no complete commit yet"):
        run(graph, "-", "--at", before)
    with pytest.raises(UsageError, match="is no time"):
        run(graph, "-", "--at", "yesterday")


@pytest.mark.parametrize("compacted", ["parts", "commits"])
@pytest.mark.long
def test_a_graph_that_compaction_has_overtaken_is_said_to_be_gone(graph, tmp_path, compacted):
    graph.send([plain.insert(n, n + 1) for n in range(20)])
    old, then = graph.run(k=2, algorithm="hash"), datetime.now(UTC).isoformat()
    graph.send([plain.delete(n, n + 1) for n in range(10)])
    graph.run()
    graph.compact(*(graph.topics.parts(2) if compacted == "parts" else [graph.topics.commits]))
    for flags in ("--commit", old.number), ("--at", then):
        with pytest.raises(Overtaken, match="no longer has"):
            run(graph, tmp_path / "out", *flags)
    assert not (tmp_path / "out").exists()
