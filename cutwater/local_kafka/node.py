"""Starts and stops one Kafka process, on a folder and a port that it has to itself."""

import fcntl
import os
import re
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from cutwater.errors import CutwaterError
from cutwater.local_kafka.jars import fetch_jars, pinned_jars
from cutwater.local_kafka.java import find_java
from cutwater.local_kafka.properties import (
    DATA_FOLDER,
    HOST,
    LOG4J,
    Controller,
    node_properties,
    properties_text,
)
from cutwater.local_kafka.tether import tethered
from cutwater.state.permissions import private_folder

# Both are many times the usual wait, to allow for a busy machine and a large log to recover.
_START_SECONDS = 180
_STOP_SECONDS = 30

_READY = "Kafka Server started"
_SERVER_FILE = "cutwater-broker.properties"
_LOG4J_FILE = "cutwater-log4j2.properties"
_STOP_FILE = ".kafka_cleanshutdown"
_SHORT_SESSIONS = {"broker.heartbeat.interval.ms": "10", "broker.session.timeout.ms": "80"}
# This adds a line for each thing that the controller has done, once it is in the metadata log.
_CONTROLLER_LOG4J = LOG4J | {
    "logger.controller.name": "org.apache.kafka.controller.QuorumController",
    "logger.controller.level": "DEBUG",
}
_SESSIONS_CHECKED = "Processed maybeFenceStaleBroker"
# The controller checks eight times in a session's length, so these outlast any session twice over.
_SESSION_CHECKS = 16

_JVM_OPTIONS = (
    "-Xms128m",
    "-XX:-UsePerfData",
    "-XX:+ExitOnOutOfMemoryError",
    f"-Dlog4j2.configurationFile={_LOG4J_FILE}",
)
LIGHT_JVM_OPTIONS = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")
"""For a JVM that lives a second or two, or shares the machine with others: it starts sooner."""


@dataclass(eq=False)
class Node:
    """A Kafka process on loopback. It can be stopped or killed, and started again with its data."""

    directory: Path
    port: int
    properties: Mapping[str, str]
    cluster_id: str
    jvm_options: Sequence[str]
    is_temporary: bool

    def __post_init__(self) -> None:
        self.address, self._held = f"{HOST}:{self.port}", ExitStack()
        self.process: subprocess.Popen[bytes] | None = None
        self.log = self.directory / "cutwater-broker.log"
        """The file with Kafka's warnings and errors since the last start."""

    def start(self) -> None:
        """Return once the node serves."""
        with ExitStack() as held:
            self._check_port()
            self._claim_directory(held)
            java = [str(find_java()), *_JVM_OPTIONS, *self.jvm_options]
            java += ["-cp", os.pathsep.join(map(str, fetch_jars(pinned_jars())))]
            if not (data := self.directory / DATA_FOLDER).exists():
                self._format(java, data)
            elif self.properties["process.roles"] == "broker,controller" and not (data / _STOP_FILE).exists():
                self._end_crashed_session(java)
            process = held.enter_context(self._launch([*java, "kafka.Kafka"], self.properties))
            self._await_line(process, _READY)
            self.process, self._held = process, held.pop_all()

    def wait(self) -> None:
        """Block while the started node runs, and raise if it ends."""
        assert self.process
        if (status := self.process.wait()) < 0:
            raise CutwaterError(f"the local Kafka was killed by signal {-status}. Start it again.")
        raise self._failure(f"ended with status {status}")

    def stop(self) -> None:
        """Shut down cleanly, so that the next start has nothing to recover."""
        process, self.process = self.process, None
        with self._held, suppress(subprocess.TimeoutExpired):
            if process:
                process.terminate()
                process.wait(_STOP_SECONDS)

    def kill(self) -> None:
        """End the node with SIGKILL, as a crash would."""
        self.process = None
        self._held.close()

    def _claim_directory(self, held: ExitStack) -> None:
        with writing_in(self.directory):
            lock = held.enter_context((self.directory / "cutwater-broker.lock").open("w"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise CutwaterError(
                    f"another broker is using {self.directory}. Stop it, or choose another folder with --dir."
                ) from None

    def _check_port(self) -> None:
        try:
            socket.create_server((HOST, self.port)).close()
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise CutwaterError(
                f"cannot listen on {self.address}: {cause}. Choose another port with --port."
            ) from error

    def _launch(
        self, command: list[str], properties: Mapping[str, str], log4j: Mapping[str, str] = LOG4J
    ) -> AbstractContextManager[subprocess.Popen[bytes]]:
        """Run a command whose last argument is to be a file of these settings."""
        (self.directory / _SERVER_FILE).write_text(properties_text(properties))
        (self.directory / _LOG4J_FILE).write_text(properties_text(log4j))
        self.log.write_bytes(b"")
        return tethered([*command, _SERVER_FILE], self.directory, self.log)

    def _end_crashed_session(self, java: list[str]) -> None:
        """Run the controller alone until it has fenced the broker that crashed.

        Otherwise the new broker leads its partitions until the old session ends, and then for a moment
        nobody does. A transaction coordinator takes such a partition for deleted and skips its commit marker,
        which hides a committed transaction from readers.
        """
        node, port = int(self.properties["node.id"]), free_port(self.port)
        alone = node_properties(node, None, Controller(node, port, port), _SHORT_SESSIONS)
        with self._launch([*java, *LIGHT_JVM_OPTIONS, "kafka.Kafka"], alone, _CONTROLLER_LOG4J) as process:
            self._await_line(process, _SESSIONS_CHECKED, _SESSION_CHECKS)

    def _format(self, java: list[str], data: Path) -> None:
        """Format beside the data folder and rename, so that an interrupted start leaves no half of one."""
        shutil.rmtree(partial := data.with_suffix(".partial"), ignore_errors=True)
        tool = ["kafka.tools.StorageTool", "format", f"--cluster-id={self.cluster_id}", "-c"]
        settings = {**self.properties, "log.dirs": partial.name}
        with self._launch([*java, *LIGHT_JVM_OPTIONS, *tool], settings) as process:
            if process.wait() != 0:
                raise self._failure("could not format its folder")
        partial.rename(data)

    def _await_line(self, process: subprocess.Popen[bytes], line: str, times: int = 1) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while self.log.read_text(errors="replace").count(line) < times:
            if process.poll() is not None:
                raise self._failure("did not start")
            if time.monotonic() > deadline:
                raise self._failure(f"was not ready in {_START_SECONDS} s")
            time.sleep(0.05)

    def _failure(self, what: str) -> CutwaterError:
        """An error that quotes the log, since the log of a temporary broker is gone when the user looks."""
        text = self.log.read_text(errors="replace").strip()
        causes = re.findall(r"(?:Exception|Error): (.+)", text) or text.splitlines() or ["its log is empty"]
        where = "" if self.is_temporary else f" See {self.log}."
        return CutwaterError(f"the local Kafka {what}: {causes[-1].rstrip('.')}.{where}")


@contextmanager
def writing_in(directory: Path) -> Iterator[None]:
    """Create the folder if it is missing, and name it in any error that the block has with its files."""
    try:
        if not directory.exists():
            private_folder(directory)
        yield
    except OSError as error:
        raise CutwaterError(
            f"cannot write to {directory}: {error.strerror}. Choose another folder with --dir."
        ) from error


def free_port(*besides: int) -> int:
    """A loopback port on which nothing listens just now."""
    while True:
        with socket.create_server((HOST, 0)) as probe:
            if (port := int(probe.getsockname()[1])) not in besides:
                return port
