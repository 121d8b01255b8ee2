"""What `run` refuses, each in one line."""

import socket

import pytest

from cutwater.kafka.provisioning import create_topics
from tests.streams import plain
from tests.streams.graphs import cutwater


def one_line(result, status):
    assert result.returncode == status, result.stderr
    [line] = result.stderr.splitlines()
    return line


def test_an_unreachable_broker(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        result = cutwater("run", "g", "-b", address, "--state-dir", tmp_path)
    assert f"Cannot reach Kafka at {address}" in one_line(result, 1)


@pytest.mark.parametrize("name", ["a b", "../up", "", "é", "x" * 201])
def test_a_bad_name(bootstrap, tmp_path, name):
    assert "cannot name a graph" in one_line(
        cutwater("run", name, "-b", bootstrap, "--state-dir", tmp_path), 2
    )


def test_a_locked_state_folder_and_other_settings_leave_the_owner_undisturbed(graph, tmp_path):
    with graph.process("-k", "3", "-a", "hdrf") as owner:
        graph.await_events(0)
        assert "locked by another agent" in one_line(graph.cli("run", "--state-dir", graph.state_dir), 1)
        assert "k = 3, but 4" in one_line(graph.cli("run", "-k", "4", "--state-dir", tmp_path / "other"), 2)
        graph.send([plain.insert(1, 2)])
        graph.await_events(1)
        owner.terminate()
        assert "Resumed" not in owner.communicate(timeout=60)[1]


def test_too_many_parts(graph):
    assert "at most 1,024" in one_line(graph.cli("run", "-k", "1025", "--state-dir", graph.state_dir), 2)


def test_parts_left_by_an_earlier_graph(graph):
    create_topics(graph.cluster, {graph.topics.part(1): {"retention.ms": "-1"}})
    plain.send(graph.bootstrap, graph.topics.part(1), [b"old"])
    result = graph.cli("run", "-a", "hdrf", "--state-dir", graph.state_dir)
    assert result.returncode == 1
    assert "part-1 holds records" in result.stderr.splitlines()[-1]
