"""The samples hold replays that were interrupted after five events. Commit 9be157c wrote version 1's."""

import json
from contextlib import closing

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from cutwater.errors import CutwaterError
from cutwater.graph_io import ReadOptions, read_events
from cutwater.producers.replay import replay
from cutwater.producers.replay_position import CheckedFile
from cutwater.schemas.records import event_packs
from tests.formats.sample import HERE
from tests.streams import plain

INTERRUPTED = {
    case: sample
    for path in HERE.glob("replay-position-*/interrupted.json")
    for case, sample in json.loads(path.read_bytes()).items()
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "edges.csv"


@pytest.fixture
def restore(graph, path):
    """Puts a sample's file on the disk, and its records and its position in Kafka."""

    def restore(case, records=None):
        sample = INTERRUPTED[case]
        path.write_bytes(sample["file"].encode("cp1252"))
        graph.send([each.encode() for each in (sample["records"] if records is None else records)])
        position = TopicPartition(graph.topics.events, 0, sample["offset"], sample["metadata"])
        with closing(graph.cluster.consumer(graph.name + sample["group"])) as group:
            group.commit(offsets=[position], asynchronous=False)

    return restore


@pytest.fixture
def run(graph, path):
    def run(start=None, report=lambda done: None, **flags):
        file = read_events(path, ReadOptions(**flags))
        return replay(
            file, graph.topics, graph.cluster, identity=CheckedFile(file), start=start, report=report
        )

    return run


def in_topic(graph):
    [records] = plain.read(graph.bootstrap, [graph.topics.events]).values()
    return list(event_packs.decode([each.value() for each in records]).events.events())


def in_file(path, **flags):
    return [event for batch in read_events(path, ReadOptions(**flags)) for event in batch.events()]


def interrupt(done):
    raise CutwaterError("Stopped.")


@pytest.mark.parametrize(
    ("case", "flags"),
    [("plain", {}), ("props", {}), ("window", {"window": 2.0}), ("header", {"header": False})],
)
def test_a_position_without_a_checksum_resumes_if_the_file_reads_as_it_did(
    graph, path, restore, run, case, flags
):
    restore(case)
    assert run(**flags).resumed_at == 5
    assert in_topic(graph) == in_file(path, **flags)


def test_a_file_that_now_needs_its_encoding_resumes_with_that_one_alone(graph, path, restore, run):
    restore("code page")
    with pytest.raises(CutwaterError, match=r"has sent 5 events.*such as --encoding"):
        run(encoding="cp1251")
    with pytest.raises(CutwaterError, match="Stopped"):
        run(encoding="cp1252", report=interrupt)
    assert run(encoding="cp1252").resumed_at == 5
    assert in_topic(graph) == in_file(path, encoding="cp1252")


def test_a_header_that_was_sent_as_an_edge_stops_a_resume_though_an_older_log_has_the_next_edge(
    graph, path, restore, run
):
    restore("header", ['{"op":"insert","src":"eve","dst":"fay"}', *INTERRUPTED["header"]["records"]])
    with pytest.raises(CutwaterError, match=r"No event was sent.*--start 0"):
        run(header=True)
    assert run(header=True, start=0).resumed_at == 0
    assert in_topic(graph)[6:] == in_file(path, header=True)
    assert run(header=True).resumed_at == 0


def test_the_sent_events_are_found_on_several_kafka_partitions_among_other_records(graph, restore, run):
    admin, records = graph.cluster.admin(), INTERRUPTED["plain"]["records"]
    admin.create_partitions([NewPartitions(graph.topics.events, 2)])[graph.topics.events].result()
    restore("plain", [records[1], "nonsense", records[3], '{"op":"insert","src":1,"dst":2}'])
    with pytest.raises(CutwaterError, match="has sent 5 events"):
        run()
    graph.send([each.encode() for each in records[::2]], partition=1)
    assert run().resumed_at == 5


def test_a_checksum_resumes_with_no_look_at_the_topic_and_other_flags_start_anew(restore, run):
    restore("checksum", records=[])
    assert run(source="2", target="1").resumed_at == 0
    assert run().resumed_at == 5
