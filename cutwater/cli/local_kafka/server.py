"""Starts and stops one Kafka process, on a folder and a port that it has to itself."""

import base64
import fcntl
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
import uuid
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from cutwater.cli.local_kafka.jars import fetch_jars, pinned_jars
from cutwater.cli.local_kafka.properties import (
    CONTROLLER_LOG4J,
    DATA_FOLDER,
    HOST,
    LOG4J,
    controller_properties,
    properties_text,
    server_properties,
)
from cutwater.cli.local_kafka.tether import tethered
from cutwater.cli.local_kafka.toolchain import find_java
from cutwater.errors import CutwaterError

# Both are many times the usual wait, to allow for a busy machine and a large log to recover.
_START_SECONDS = 180
_STOP_SECONDS = 30

_READY = "Kafka Server started"
_SESSIONS_CHECKED = "Processed maybeFenceStaleBroker"
# The controller checks eight times in a session's length, so these outlast any session twice over.
_SESSION_CHECKS = 16
_CLEAN_STOP_FILE = ".kafka_cleanshutdown"
_SERVER_FILE = "cutwater-broker.properties"
_LOG4J_FILE = "cutwater-log4j2.properties"

# The heap limit is that of Kafka's own start script.
_JVM_OPTIONS = (
    "-Xms128m",
    "-Xmx1g",
    "-XX:-UsePerfData",
    "-XX:+ExitOnOutOfMemoryError",
    f"-Dlog4j2.configurationFile={_LOG4J_FILE}",
)
# For a JVM that lives a second or two. The broker itself keeps the optimising compiler.
_BRIEF_JVM_OPTIONS = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")


class LocalBroker:
    """A single-node Apache Kafka on loopback. It can be stopped or killed, and started again with its data.

    With no `directory` the data is temporary, and is deleted on leaving the `with` block. With no `port` a
    free one is taken. `properties` override the server's settings, except that listeners are added.
    """

    def __init__(
        self, directory: Path | None = None, port: int | None = None, properties: Mapping[str, str] = {}
    ) -> None:
        self._temporary = None if directory else tempfile.TemporaryDirectory(prefix="cutwater-kafka-")
        self.directory = Path(self._temporary.name if self._temporary else str(directory)).absolute()
        self.port = port or free_port()
        self._properties = dict(properties)
        self._process: subprocess.Popen[bytes] | None = None
        self._held = ExitStack()

    @property
    def address(self) -> str:
        return f"{HOST}:{self.port}"

    @property
    def log(self) -> Path:
        """Kafka's warnings and errors since the last start."""
        return self.directory / "cutwater-broker.log"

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

    def start(self) -> None:
        """Return once the broker serves clients."""
        with ExitStack() as held:
            self._claim_directory(held)
            self._check_port()
            java = [str(find_java()), *_JVM_OPTIONS]
            java += ["-cp", os.pathsep.join(map(str, fetch_jars(pinned_jars())))]
            data = self.directory / DATA_FOLDER
            if not data.exists():
                self._format(java)
            elif not (data / _CLEAN_STOP_FILE).exists():
                self._end_crashed_session(java)
            self._write_settings(self._server_properties())
            command = [*java, "kafka.Kafka", _SERVER_FILE]
            process = held.enter_context(tethered(command, self.directory, self.log))
            self._await_line(process, _READY)
            self._process, self._held = process, held.pop_all()

    def wait(self) -> None:
        """Block while the broker runs, and raise if it ends without being told to."""
        if process := self._process:
            status = process.wait()
            if self._process is not process:
                return
            if status < 0:
                raise CutwaterError(f"the local Kafka was killed by signal {-status}. Start it again.")
            raise self._failure(f"ended with status {status}")

    def stop(self) -> None:
        """Shut down cleanly, so that the next start has nothing to recover."""
        process, self._process = self._process, None
        with self._held, suppress(subprocess.TimeoutExpired):
            if process:
                process.terminate()
                process.wait(_STOP_SECONDS)

    def kill(self) -> None:
        """End the broker with SIGKILL, as a crash would."""
        self._process = None
        self._held.close()

    def _claim_directory(self, held: ExitStack) -> None:
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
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

    def _server_properties(self) -> dict[str, str]:
        return server_properties(self.port, free_port(besides=self.port), self._properties)

    def _write_settings(self, properties: Mapping[str, str], log4j: Mapping[str, str] = LOG4J) -> None:
        (self.directory / _SERVER_FILE).write_text(properties_text(properties))
        (self.directory / _LOG4J_FILE).write_text(properties_text(log4j))
        self.log.write_bytes(b"")

    def _format(self, java: list[str]) -> None:
        """Format beside the data folder and rename, so that an interrupted start leaves no half of one."""
        data, partial = self.directory / DATA_FOLDER, self.directory / f"{DATA_FOLDER}.partial"
        shutil.rmtree(partial, ignore_errors=True)
        self._write_settings(self._server_properties() | {"log.dirs": partial.name})
        cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        tool = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster}", f"--config={_SERVER_FILE}"]
        with tethered([*java, *_BRIEF_JVM_OPTIONS, *tool], self.directory, self.log) as process:
            if process.wait() != 0:
                raise self._failure("could not format its folder")
        partial.rename(data)

    def _end_crashed_session(self, java: list[str]) -> None:
        """Run the controller alone until it has fenced the broker that crashed.

        Otherwise the new broker leads its partitions until the old session ends, and then for a moment
        nobody does. A transaction coordinator takes such a partition for deleted and skips its commit marker,
        which hides a committed transaction from readers.
        """
        self._write_settings(controller_properties(free_port(besides=self.port)), CONTROLLER_LOG4J)
        command = [*java, *_BRIEF_JVM_OPTIONS, "kafka.Kafka", _SERVER_FILE]
        with tethered(command, self.directory, self.log) as process:
            self._await_line(process, _SESSIONS_CHECKED, _SESSION_CHECKS)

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
        where = "" if self._temporary else f" See {self.log}."
        return CutwaterError(f"the local Kafka {what}: {causes[-1].rstrip('.')}.{where}")


def free_port(besides: int | None = None) -> int:
    """A loopback port on which nothing listens just now."""
    with socket.create_server((HOST, 0)) as first, socket.create_server((HOST, 0)) as second:
        return next(port for probe in (first, second) if (port := probe.getsockname()[1]) != besides)
