"""A Kafka of one node, which is both broker and controller."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Self

from cutwater.errors import UsageError
from cutwater.local_kafka.node import LIGHT_JVM_OPTIONS, Node, free_port, new_cluster_id
from cutwater.local_kafka.properties import (
    CLUSTER_FILE,
    CONTROLLER_LOG4J,
    DATA_FOLDER,
    controller_properties,
    server_properties,
)

_HEAP = "-Xmx1g"  # as in Kafka's own start script
_CLEAN_STOP_FILE = ".kafka_cleanshutdown"
_SHORT_SESSIONS = {"broker.heartbeat.interval.ms": "10", "broker.session.timeout.ms": "80"}
_SESSIONS_CHECKED = "Processed maybeFenceStaleBroker"
# The controller checks eight times in a session's length, so these outlast any session twice over.
_SESSION_CHECKS = 16


class LocalBroker(Node):
    """With no `directory` the data is temporary, and is deleted on leaving the `with` block.

    With no `port` a free one is taken. `properties` override the server's settings, except that listeners
    are added.
    """

    def __init__(
        self, directory: Path | None = None, port: int | None = None, properties: Mapping[str, str] = {}
    ) -> None:
        self._temporary = None if directory else tempfile.TemporaryDirectory(prefix="cutwater-kafka-")
        folder, port = Path(self._temporary.name if self._temporary else str(directory)), port or free_port()
        if (folder / CLUSTER_FILE).exists():
            raise UsageError(
                f"{folder} holds a cluster of several brokers. Pass its --nodes, or another --dir."
            )
        settings = server_properties(port, free_port(port), properties)
        super().__init__(folder, port, settings, new_cluster_id(), [_HEAP], is_temporary=not directory)

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._temporary:
            self.kill()  # The data is about to go, so a clean shutdown would only be slower.
            self._temporary.cleanup()
        else:
            self.stop()

    def _prepare_data(self, java: list[str]) -> None:
        data = self.directory / DATA_FOLDER
        if data.exists() and not (data / _CLEAN_STOP_FILE).exists():
            self._end_crashed_session(java)
        super()._prepare_data(java)

    def _end_crashed_session(self, java: list[str]) -> None:
        """Run the controller alone until it has fenced the broker that crashed.

        Otherwise the new broker leads its partitions until the old session ends, and then for a moment
        nobody does. A transaction coordinator takes such a partition for deleted and skips its commit marker,
        which hides a committed transaction from readers.
        """
        alone = controller_properties(int(self._properties["node.id"]), free_port(self.port))
        with self._launch([*java, *LIGHT_JVM_OPTIONS], alone | _SHORT_SESSIONS, CONTROLLER_LOG4J) as process:
            self._await_line(process, _SESSIONS_CHECKED, _SESSION_CHECKS)
