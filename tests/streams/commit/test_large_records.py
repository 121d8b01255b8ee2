"""Batches and commits are bounded in bytes, so that memory does not grow with the size of the records."""

import functools
import random
import shutil

import pytest

from cutwater.kafka import reader
from cutwater.schemas.events import INSERT, Event, batch_of, rebatch
from cutwater.streams.commit.transaction import Committer
from tests.streams import plain

BOUND = 8 << 20
"""As docs/architecture.md has it. A batch or a commit ends with the record that reaches it."""
RECORD = 400_000


@functools.cache
def large_props(count=60):
    text = random.Random(0).randbytes(RECORD // 2).hex()
    return [plain.insert(i, i // 4, props={"text": text}) for i in range(count)]


def long_ids(count=850):
    return [plain.insert(f"{i:08000}", f"{i // 4:08000}", label="x" * 8000) for i in range(count)]


@pytest.fixture
def commit_bytes(monkeypatch):
    """The bytes of the values in each commit that the agent makes."""
    sizes, commit = [], Committer.commit

    def measured(committer, draft, output):
        sizes.append(sum(len(value or b"") for part in output.records for value in part.values))
        return commit(committer, draft, output)

    monkeypatch.setattr(Committer, "commit", measured)
    return sizes


@pytest.mark.parametrize(
    ("events", "manner"),
    [
        (large_props, {"algorithm": "2ps-l"}),
        (large_props, {"algorithm": "hdrf"}),
        (large_props, {"algorithm": "hdrf", "shards": 2}),
        (long_ids, {"algorithm": "2ps-l"}),
    ],
    ids=["backlog", "live", "shards", "long ids"],
)
def test_large_records_go_out_in_commits_of_bounded_size(graph, commit_bytes, events, manner):
    graph.send(events())
    with graph.workers(1, until_idle=True, k=3, **manner):
        pass
    assert sum(commit_bytes) > 2 * BOUND and max(commit_bytes) < BOUND + RECORD + 100_000
    graph.check()


@pytest.mark.long
def test_a_rebuild_and_a_resize_carry_large_props_in_commits_of_bounded_size(graph, commit_bytes):
    graph.send(large_props())
    graph.run(k=8, algorithm="hdrf")
    shutil.rmtree(graph.state_dir)
    commit_bytes.clear()
    plain.send(graph.bootstrap, graph.topics.control, [b'{"op":"resize","k":1}'])
    graph.run()
    assert sum(commit_bytes) > BOUND and max(commit_bytes) < BOUND + RECORD + 100_000
    graph.check()


def test_a_span_of_large_records_comes_in_chunks_of_bounded_size(graph):
    graph.send(large_props())
    with reader.Reader.open(graph.cluster, graph.topics) as source:
        chunks = [sum(map(len, chunk)) for chunk in source.read_range(graph.topics.events, 0, 0, 60)]
    assert sum(chunks) == sum(map(len, large_props())) and max(chunks) < BOUND + RECORD


def test_a_batch_of_a_file_ends_early_when_its_text_is_large():
    events = [Event(INSERT, str(i), "0", "", b'{"a":"%b"}' % (b"x" * RECORD)) for i in range(100)]
    batches = list(rebatch((batch_of([event]) for event in events), 1000))
    assert [event for batch in batches for event in batch.events()] == events
    assert max(len(batch.text) for batch in batches) < BOUND + RECORD + 100
