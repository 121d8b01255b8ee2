"""A standalone Spark cluster on this machine, whose workers each have a network namespace and a link.

The master and the driver share one more namespace, with the switch. The machine's own has no part in it.
"""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import click

from cutwater.local_kafka.tether import tethered

_SWITCH, _MASTER_PORT = "10.213.0.1", 7077
_EXECUTOR_MEMORY = "3g"


class SparkCluster:
    def __init__(self, workers: int, folder: Path) -> None:
        self._folder, self._hub = folder, f"cutwater-{os.getpid()}-hub"
        self._workers = {f"cutwater-{os.getpid()}-{n}": f"10.213.0.{n + 2}" for n in range(workers)}
        self._master = f"spark://{_SWITCH}:{_MASTER_PORT}"

    def shape(self, rate: str) -> None:
        """Limit each worker's link in both directions to a rate as `tc` spells it."""
        queue = "tbf", "rate", rate, "burst", "64k", "latency", "50ms"
        for number, worker in enumerate(self._workers):
            for namespace, device in (worker, "link"), (self._hub, f"port{number}"):
                _run("tc", "-n", namespace, "qdisc", "replace", "dev", device, "root", *queue)

    def shell(self, *words: object) -> list[object]:
        """The command of a `spark-shell` that has an executor with one core on each worker."""
        settings = {
            "spark.driver.host": _SWITCH,
            "spark.driver.bindAddress": _SWITCH,
            "spark.executor.memory": _EXECUTOR_MEMORY,
            "spark.cores.max": len(self._workers),
            "spark.scheduler.minRegisteredResourcesRatio": 1,
            "spark.scheduler.maxRegisteredResourcesWaitingTime": "600s",
            "spark.locality.wait": "60s",  # so that a task waits for the executor that has its part
            "spark.shuffle.reduceLocality.enabled": "false",
        }
        flags = (word for key, value in settings.items() for word in ("--conf", f"{key}={value}"))
        return [*self._inside(self._hub, _SWITCH), "spark-shell", "--master", self._master, *flags, *words]

    def _start(self, stack: ExitStack) -> None:
        for namespace in self._hub, *self._workers:
            _run("ip", "netns", "add", namespace)
            stack.callback(_run, "ip", "netns", "delete", namespace)
            _run("ip", "-n", namespace, "link", "set", "lo", "up")
        _run("ip", "-n", self._hub, "link", "add", "switch", "up", "type", "bridge")
        _run("ip", "-n", self._hub, "address", "add", f"{_SWITCH}/24", "dev", "switch")
        self._serve(stack, self._hub, _SWITCH, "master.Master", "--port", _MASTER_PORT)
        for number, (worker, address) in enumerate(self._workers.items()):
            port, peer = (f"port{number}", "up", "master", "switch"), ("name", "link", "netns", worker)
            _run("ip", "-n", self._hub, "link", "add", *port, "type", "veth", "peer", *peer)
            _run("ip", "-n", worker, "address", "add", f"{address}/24", "dev", "link")
            _run("ip", "-n", worker, "link", "set", "dev", "link", "up")
            resources = "--cores", 1, "--memory", _EXECUTOR_MEMORY, "--work-dir", self._folder / worker
            self._serve(stack, worker, address, "worker.Worker", *resources, self._master)

    def _serve(self, stack: ExitStack, namespace: str, address: str, main: str, *words: object) -> None:
        command = *self._inside(namespace, address), "spark-class", f"org.apache.spark.deploy.{main}"
        log = self._folder / f"{namespace}.log"
        stack.enter_context(
            tethered(list(map(str, (*command, "--host", address, *words))), self._folder, log)
        )

    def _inside(self, namespace: str, address: str) -> tuple[str, ...]:
        names = (
            f"SPARK_LOCAL_IP={address}",
            f"SPARK_LOCAL_HOSTNAME={address}",
            f"SPARK_LOCAL_DIRS={self._folder}",
        )
        return "ip", "netns", "exec", namespace, "env", *names


def require_programs() -> None:
    if os.geteuid() or not all(map(shutil.which, ("ip", "tc", "spark-class"))):
        raise click.ClickException(
            "This needs root, iproute2, and Spark's programs on PATH: `pip install pyspark`."
        )


@contextmanager
def spark_cluster(workers: int) -> Iterator[SparkCluster]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        (cluster := SparkCluster(workers, Path(folder)))._start(stack)
        yield cluster


def _run(*words: str) -> None:
    if (done := subprocess.run(words, capture_output=True, text=True)).returncode:
        raise click.ClickException(f"`{' '.join(words)}` failed: {done.stderr.strip()}")
