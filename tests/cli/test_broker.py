import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from confluent_kafka.admin import AdminClient, NewTopic

from cutwater.local_kafka.jars import fetch_jars, pinned_jars
from cutwater.local_kafka.node import free_port

BROKER = [sys.executable, "-m", "cutwater", "broker"]


@contextmanager
def running_broker(port, *options, **environment):
    command = [*BROKER, "--port", str(port), *options]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=os.environ | environment
    ) as process:
        try:
            assert process.stdout.readline() == f"127.0.0.1:{port}\n"
            yield process
        finally:
            process.kill()


def refusal(*options):
    """The one line that a broker prints when it cannot start."""
    result = subprocess.run([*BROKER, *options], capture_output=True, text=True, timeout=60)
    assert result.returncode == 1
    [line] = result.stderr.splitlines()
    return line


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def create_topic(port):
    admin = AdminClient({"bootstrap.servers": f"127.0.0.1:{port}"})
    admin.create_topics([NewTopic("kept", 1, 1)])["kept"].result()


@pytest.mark.long
def test_a_folder_has_one_broker_at_a_time_and_keeps_its_topics_on_another_port(tmp_path):
    folder = str(tmp_path / "käfka, with a space")
    with running_broker(port := free_port(), "--dir", folder) as process:
        create_topic(port)
        assert f"another broker is using {folder}" in refusal("--port", str(free_port()), "--dir", folder)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
        assert not is_listening(port)

    with running_broker(port := free_port(port), "--dir", folder) as process:
        assert (
            "kept" in AdminClient({"bootstrap.servers": f"127.0.0.1:{port}"}).list_topics(timeout=60).topics
        )
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0


def topics_at(port):
    return AdminClient({"bootstrap.servers": f"127.0.0.1:{port}"}).list_topics(timeout=60).topics


@pytest.mark.long
def test_each_port_keeps_its_topics_in_a_private_folder_unless_the_broker_is_temporary(tmp_path):
    home = {"XDG_DATA_HOME": str(tmp_path)}
    with running_broker(port := free_port(), **home) as process:
        create_topic(port)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    with running_broker(port, **home), running_broker(other := free_port(port), **home):
        assert "kept" in topics_at(port) and "kept" not in topics_at(other)
    with running_broker(free_port(port, other), "--temporary", **home) as process:
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    modes = {folder.name: folder.stat().st_mode & 0o777 for folder in (tmp_path / "cutwater").iterdir()}
    assert modes == {f"kafka-{port}": 0o700, f"kafka-{other}": 0o700}


def test_a_temporary_broker_takes_no_folder(tmp_path):
    result = subprocess.run([*BROKER, "--temporary", "--dir", tmp_path], capture_output=True, text=True)
    assert result.returncode == 2 and "not both" in result.stderr


def test_a_taken_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"cannot listen on 127.0.0.1:{port}" in refusal("--port", str(port))


def test_kafka_runs_with_no_java_on_path_and_dies_with_a_killed_command(tmp_path):
    fetch_jars(pinned_jars())
    with running_broker(port := free_port(), "--dir", str(tmp_path), PATH=str(tmp_path)) as process:
        create_topic(port)
        process.kill()
    deadline = time.monotonic() + 20
    while is_listening(port) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not is_listening(port)


@pytest.mark.long
def test_three_brokers_replicate_each_topic_and_keep_it_in_their_folder(tmp_path):
    port = next(
        port for port in range(20_000, 30_000, 3) if not any(map(is_listening, range(port, port + 3)))
    )
    command = [*BROKER, "--nodes", "3", "--port", str(port), "--dir", tmp_path]
    for is_new in True, False:
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                address = process.stdout.readline().strip()
                assert address == ",".join(f"127.0.0.1:{port + node}" for node in range(3))
                admin = AdminClient({"bootstrap.servers": address})
                if is_new:
                    admin.create_topics([NewTopic("kept", 1)])["kept"].result()
                else:
                    assert len(admin.list_topics(timeout=60).topics["kept"].partitions[0].replicas) == 3
            finally:
                process.send_signal(signal.SIGTERM)
            assert process.wait(120) == 0
    for nodes in "1", "2":
        refused = subprocess.run(
            [*BROKER, "--nodes", nodes, "--dir", tmp_path], capture_output=True, text=True
        )
        assert refused.returncode == 2 and "holds a cluster" in refused.stderr
