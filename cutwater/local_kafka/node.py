"""Starts and stops one Kafka process, on a folder and a port that it has to itself."""

import base64
import fcntl
import os
import re
import shutil
import socket
import subprocess
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from pathlib import Path

from cutwater.errors import CutwaterError
from cutwater.local_kafka.jars import fetch_jars, pinned_jars
from cutwater.local_kafka.java import find_java
from cutwater.local_kafka.properties import DATA_FOLDER, HOST, LOG4J, properties_text
from cutwater.local_kafka.tether import tethered
from cutwater.state.permissions import private_folder

# Both are many times the usual wait, to allow for a busy machine and a large log to recover.
_START_SECONDS = 180
_STOP_SECONDS = 30

_READY = "Kafka Server started"
_SERVER_FILE = "cutwater-broker.properties"
_LOG4J_FILE = "cutwater-log4j2.properties"

_JVM_OPTIONS = (
    "-Xms128m",
    "-XX:-UsePerfData",
    "-XX:+ExitOnOutOfMemoryError",
    f"-Dlog4j2.configurationFile={_LOG4J_FILE}",
)
LIGHT_JVM_OPTIONS = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")
"""For a JVM that lives a second or two, or shares the machine with others: it starts sooner."""


class Node:
    """A Kafka process on loopback. It can be stopped or killed, and started again with its data."""

    def __init__(
        self,
        directory: Path,
        port: int,
        properties: Mapping[str, str],
        cluster_id: str,
        jvm_options: Sequence[str],
        is_temporary: bool,
    ) -> None:
        self.directory, self.port, self._is_temporary = directory.absolute(), port, is_temporary
        self._properties, self._cluster_id, self._jvm_options = properties, cluster_id, jvm_options
        self.process: subprocess.Popen[bytes] | None = None
        self._held = ExitStack()

    @property
    def address(self) -> str:
        return f"{HOST}:{self.port}"

    @property
    def log(self) -> Path:
        """The file with Kafka's warnings and errors since the last start."""
        return self.directory / "cutwater-broker.log"

    def start(self) -> None:
        """Return once the node serves."""
        with ExitStack() as held:
            self._check_port()
            self._claim_directory(held)
            java = [str(find_java()), *_JVM_OPTIONS, *self._jvm_options]
            java += ["-cp", os.pathsep.join(map(str, fetch_jars(pinned_jars())))]
            self._prepare_data(java)
            process = held.enter_context(self._launch(java, self._properties))
            self._await_line(process, _READY)
            self.process, self._held = process, held.pop_all()

    def wait(self) -> None:
        """Block while the node runs, and raise if it ends without being told to."""
        if process := self.process:
            status = process.wait()
            if self.process is not process:
                return
            if status < 0:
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
        try:
            if not self.directory.exists():
                private_folder(self.directory)
            lock = held.enter_context((self.directory / "cutwater-broker.lock").open("w"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CutwaterError(
                f"another broker is using {self.directory}. Stop it, or choose another folder with --dir."
            ) from None
        except OSError as error:
            raise CutwaterError(
                f"cannot write to {self.directory}: {error.strerror}. Choose another folder with --dir."
            ) from error

    def _check_port(self) -> None:
        try:
            socket.create_server((HOST, self.port)).close()
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise CutwaterError(
                f"cannot listen on {self.address}: {cause}. Choose another port with --port."
            ) from error

    def _prepare_data(self, java: list[str]) -> None:
        if not (self.directory / DATA_FOLDER).exists():
            self._format(java)

    def _launch(
        self, java: list[str], properties: Mapping[str, str], log4j: Mapping[str, str] = LOG4J
    ) -> AbstractContextManager[subprocess.Popen[bytes]]:
        self._write_settings(properties, log4j)
        return tethered([*java, "kafka.Kafka", _SERVER_FILE], self.directory, self.log)

    def _write_settings(self, properties: Mapping[str, str], log4j: Mapping[str, str] = LOG4J) -> None:
        (self.directory / _SERVER_FILE).write_text(properties_text(properties))
        (self.directory / _LOG4J_FILE).write_text(properties_text(log4j))
        self.log.write_bytes(b"")

    def _format(self, java: list[str]) -> None:
        """Format beside the data folder and rename, so that an interrupted start leaves no half of one."""
        data, partial = self.directory / DATA_FOLDER, self.directory / f"{DATA_FOLDER}.partial"
        shutil.rmtree(partial, ignore_errors=True)
        self._write_settings({**self._properties, "log.dirs": partial.name})
        tool = ["kafka.tools.StorageTool", "format", f"--cluster-id={self._cluster_id}", "-c", _SERVER_FILE]
        with tethered([*java, *LIGHT_JVM_OPTIONS, *tool], self.directory, self.log) as process:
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
        where = "" if self._is_temporary else f" See {self.log}."
        return CutwaterError(f"the local Kafka {what}: {causes[-1].rstrip('.')}.{where}")


def new_cluster_id() -> str:
    return base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")


def free_port(*besides: int) -> int:
    """A loopback port on which nothing listens just now."""
    while True:
        with socket.create_server((HOST, 0)) as probe:
            if (port := int(probe.getsockname()[1])) not in besides:
                return port
