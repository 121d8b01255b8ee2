"""A Kafka of one node, or of several brokers and a controller apart, so that any broker may be stopped."""

import base64
import tempfile
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from cutwater.errors import UsageError
from cutwater.local_kafka.node import LIGHT_JVM_OPTIONS, Node, free_port, writing_in
from cutwater.local_kafka.properties import DATA_FOLDER, Controller, cluster_properties, node_properties

_CLUSTER_FILE = "cutwater-cluster.txt"
"""In the folder of a cluster of several brokers: its id, and how many they are."""
_HEAP = "-Xmx1g"  # as in Kafka's own start script
_HIGHEST_PORT = 65535


class LocalKafka:
    """Runs `nodes` brokers, on `port` and the ports after it, or with no `port` on free ones.

    With no `directory` the data is temporary, and is deleted on leaving the `with` block. `properties`
    override every node's settings, except that listeners are added. `controller_proxy` maps the controller's
    port to the one at which the brokers are to reach it.
    """

    def __init__(
        self,
        directory: Path | None = None,
        port: int | None = None,
        properties: Mapping[str, str] = {},
        nodes: int = 1,
        controller_proxy: Callable[[int], int] = lambda port: port,
    ) -> None:
        ports = list(range(port, port + nodes)) if port else []
        if ports and ports[-1] > _HIGHEST_PORT:
            raise UsageError(f"{nodes} brokers need the ports up to {ports[-1]}. Choose a lower --port.")
        while len(ports) <= nodes:
            ports.append(free_port(*ports))
        self._held = ExitStack()
        folder = directory or self._held.enter_context(tempfile.TemporaryDirectory(prefix="cutwater-kafka-"))
        self.directory, own_port = Path(folder).absolute(), ports.pop()
        cluster_id, shared = _cluster_id(self.directory, nodes), {**cluster_properties(nodes), **properties}
        controller = Controller(1 if nodes == 1 else 0, own_port, controller_proxy(own_port))
        jvm = [_HEAP] if nodes == 1 else ["-Xmx512m", *LIGHT_JVM_OPTIONS]

        def node(name: str, number: int, port: int | None) -> Node:
            home = self.directory if nodes == 1 else self.directory / name
            settings = node_properties(number, port, controller, shared)
            return Node(home, port or own_port, settings, cluster_id, jvm, is_temporary=not directory)

        self.brokers = [node(f"broker-{number}", number, port) for number, port in enumerate(ports, 1)]
        self.controller = self.brokers[0] if nodes == 1 else node("controller", controller.node, None)
        """While it runs, so does the cluster. A broker that is killed stays away, as on a real cluster."""
        self.address = ",".join(broker.address for broker in self.brokers)

    def __enter__(self) -> Self:
        others = [broker for broker in self.brokers if broker is not self.controller]
        with self._held, ThreadPoolExecutor(len(self.brokers)) as threads:
            for node in self.controller, *others:  # so the controller outlasts the brokers' shutdowns
                # Temporary data is about to go, so a clean shutdown would only be slower.
                self._held.callback(node.kill if node.is_temporary else node.stop)
            self.controller.start()
            list(threads.map(Node.start, others))
            self._held = self._held.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()


def _cluster_id(directory: Path, nodes: int) -> str:
    """Return the id with which to format a node. Several brokers share one, which their folder stores."""
    path = directory / _CLUSTER_FILE
    new_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
    if nodes == 1 and not path.exists():
        return new_id
    if (directory / DATA_FOLDER).exists():
        raise UsageError(f"{directory} holds a single broker. Leave out --nodes, or pass another --dir.")
    with writing_in(directory):
        if not path.exists():
            path.write_text(f"{new_id} {nodes}\n")
        cluster_id, _, stored = path.read_text().strip().partition(" ")
    if stored != str(nodes):
        raise UsageError(f"{directory} holds a cluster of {stored} brokers. Pass --nodes {stored}.")
    return cluster_id
