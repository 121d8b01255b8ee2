"""The Kafka that tests share: one that is named, or Apache's image, or the local broker."""

import functools
import os
import socket
import socketserver
import threading
from contextlib import ExitStack, closing, contextmanager

from cutwater.local_kafka import LocalKafka
from cutwater.local_kafka.jars import KAFKA_VERSION
from cutwater.local_kafka.node import free_port
from cutwater.local_kafka.properties import HOST, Controller, cluster_properties, node_properties


@contextmanager
def kafka():
    """Gives HOST:PORT."""
    if port := os.environ.get(SharedKafka.VARIABLE):
        with socket.create_connection((HOST, int(port))) as asking, asking.makefile() as answer:
            outcome, _, address = answer.read().partition(" ")
        assert outcome == "ready", f"Kafka did not start: {address}"
        yield address
    else:
        with _own_kafka() as address:
            yield address


class SharedKafka:
    """Starts Kafka at the first connection to `port`, and answers each with its address."""

    VARIABLE = "CUTWATER_TEST_KAFKA_PORT"

    def __init__(self):
        self._held = ExitStack()
        self._server = socketserver.TCPServer((HOST, 0), lambda asking, *_: asking.sendall(self._answer))
        self.port = self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    @functools.cached_property
    def _answer(self):
        try:
            return f"ready {self._held.enter_context(_own_kafka())}".encode()
        except Exception as failure:
            return f"failed {failure}".encode()

    def close(self):
        self._server.shutdown()
        self._server.server_close()
        self._held.close()


@contextmanager
def _own_kafka():
    if address := os.environ.get("CUTWATER_TEST_BOOTSTRAP"):
        yield address
    elif docker_answers():
        with kafka_container() as address:
            yield address
    else:
        with LocalKafka() as broker:
            yield broker.address


def docker_answers():
    import docker

    try:
        with closing(docker.from_env(timeout=5)) as client:
            return client.ping()
    except (docker.errors.DockerException, OSError):
        return False


@contextmanager
def kafka_container():
    """Apache's own image, with the local broker's version and settings."""
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.wait_strategies import LogMessageWaitStrategy

    port = free_port()
    properties = node_properties(1, port, Controller(1, 9093, 9093), cluster_properties(1)) | {
        "log.dirs": "/tmp/kafka-logs",
        "listeners": f"PLAINTEXT://:{port},CONTROLLER://localhost:9093",
        "advertised.listeners": f"PLAINTEXT://{HOST}:{port}",
        "controller.quorum.voters": "1@localhost:9093",
    }
    container = DockerContainer(f"apache/kafka:{KAFKA_VERSION}")
    container.ports[str(port)] = (HOST, port)  # with_bind_ports would publish it on every interface.
    for key, value in properties.items():
        container.with_env("KAFKA_" + key.upper().replace(".", "_"), value)
    with container.waiting_for(LogMessageWaitStrategy("Kafka Server started")):
        yield f"{HOST}:{port}"
