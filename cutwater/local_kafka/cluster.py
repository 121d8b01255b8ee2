"""A Kafka of several brokers. Its controller is a process of its own, so any of them may be stopped."""

import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from cutwater.errors import CutwaterError, UsageError
from cutwater.local_kafka.node import LIGHT_JVM_OPTIONS, Node, free_port, new_cluster_id
from cutwater.local_kafka.properties import (
    CLUSTER_FILE,
    CONTROLLER_ID,
    DATA_FOLDER,
    broker_properties,
    cluster_defaults,
    controller_properties,
)
from cutwater.state.permissions import private_folder

_JVM_OPTIONS = ("-Xmx512m", *LIGHT_JVM_OPTIONS)
_HIGHEST_PORT = 65535


class LocalCluster:
    """Runs several brokers as `LocalBroker` runs one, on `port` and the ports after it.

    `properties` go to every node. `controller_proxy` maps the controller's port to the one at which the
    brokers are to reach it.
    """

    def __init__(
        self,
        nodes: int,
        directory: Path | None = None,
        port: int | None = None,
        properties: Mapping[str, str] = {},
        controller_proxy: Callable[[int], int] = lambda port: port,
    ) -> None:
        ports = list(range(port, port + nodes)) if port else []
        if ports and ports[-1] > _HIGHEST_PORT:
            raise UsageError(f"{nodes} brokers need the ports up to {ports[-1]}. Choose a lower --port.")
        while len(ports) <= nodes:
            ports.append(free_port(*ports))
        self._held, self._is_temporary = ExitStack(), directory is None
        folder = directory or self._held.enter_context(tempfile.TemporaryDirectory(prefix="cutwater-kafka-"))
        self.directory = Path(folder).absolute()
        cluster_id, shared = _cluster_id(self.directory, nodes), {**cluster_defaults(nodes), **properties}

        def node(name: str, port: int, own: dict[str, str]) -> Node:
            return Node(
                self.directory / name, port, own | shared, cluster_id, _JVM_OPTIONS, self._is_temporary
            )

        *ports, own_port = ports
        reached_at = controller_proxy(own_port)
        self.controller = node(
            "controller", own_port, controller_properties(CONTROLLER_ID, own_port, reached_at)
        )
        self.brokers = [
            node(f"broker-{number}", port, broker_properties(number, nodes, port, reached_at))
            for number, port in enumerate(ports, 1)
        ]

    @property
    def address(self) -> str:
        return ",".join(broker.address for broker in self.brokers)

    def __enter__(self) -> Self:
        end = Node.kill if self._is_temporary else Node.stop
        with self._held, ThreadPoolExecutor(len(self.brokers)) as threads:
            for node in self.controller, *self.brokers:  # so the controller outlasts the brokers' shutdowns
                self._held.callback(end, node)
            self.controller.start()
            list(threads.map(Node.start, self.brokers))
            self._held = self._held.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def wait(self) -> None:
        """Block while the controller runs. A broker that is killed stays away, as on a real cluster."""
        self.controller.wait()


def _cluster_id(directory: Path, nodes: int) -> str:
    """Read the id of the folder's cluster, or store a new one."""
    if (directory / DATA_FOLDER).exists():
        raise UsageError(f"{directory} holds a single broker. Leave out --nodes, or pass another --dir.")
    path = directory / CLUSTER_FILE
    try:
        if not directory.exists():
            private_folder(directory)
        if not path.exists():
            path.write_text(f"{new_cluster_id()} {nodes}\n")
        cluster_id, _, stored = path.read_text().strip().partition(" ")
    except OSError as error:
        raise CutwaterError(
            f"cannot write to {directory}: {error.strerror}. Choose another folder with --dir."
        ) from error
    if stored != str(nodes):
        raise UsageError(f"{directory} holds a cluster of {stored} brokers. Pass --nodes {stored}.")
    return cluster_id
