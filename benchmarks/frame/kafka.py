"""A graph on a broker, which a benchmark drives through the `cutwater` command."""

import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import NamedTuple

import click
import pyarrow as pa

from benchmarks.frame.graphs import write_csv
from benchmarks.frame.process import ROOT, Run, cutwater, require
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.reader import Reader
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.topics import Topics

_PATIENCE_SECONDS, _POLL_SECONDS = 1_200, 0.05


class Agent(NamedTuple):
    process: subprocess.Popen[bytes]
    log_file: Path

    @property
    def log(self) -> str:
        return self.log_file.read_text()

    def await_line(self, words: str) -> None:
        self.wait_until(lambda: words in self.log)

    def wait_until(self, holds: Callable[[], object]) -> None:
        """Wait for a condition, and fail if the agent ends or takes too long."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not holds():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise click.ClickException(f"The agent ended or hangs. Its log: {self.log[-1000:]}")
            time.sleep(_POLL_SECONDS)


class Graph:
    def __init__(self, bootstrap: str, folder: Path) -> None:
        self.bootstrap, self.name = bootstrap, f"benchmark-{uuid.uuid4().hex[:8]}"
        self.cluster, self.topics, self.state = Cluster(bootstrap), Topics(self.name), folder / self.name
        self._folder = folder

    def command(self, action: str, *words: object) -> Run:
        """Run `cutwater ACTION NAME WORDS` on the graph's cluster."""
        return cutwater(action, self.name, *words, "-b", self.bootstrap)

    def replay(self, events: pa.Table, *flags: object) -> Run:
        return self.command("replay", write_csv(events, self._folder / "events.csv"), *flags)

    def run(self, *flags: object) -> Run:
        """Run the agent until it has taken every event that waits."""
        return self.command("run", "--state-dir", self.state, "--until-idle", *flags)

    def run_together(self, workers: int, *flags: object) -> list[Run]:
        """Run so many workers at once, on a shard each, until they have taken every event that waits."""
        with ThreadPoolExecutor(workers) as threads:
            return list(threads.map(lambda _: self.run(*flags, "--shards", workers), range(workers)))

    @contextmanager
    def running(self, *flags: object, state: Path | None = None) -> Iterator[Agent]:
        """Run the agent in the background, and kill it when the block ends."""
        with self._in_background("run", "--state-dir", state or self.state, *flags) as agent:
            yield agent

    def sending(self, file: Path, *flags: object) -> AbstractContextManager[Agent]:
        """Replay a file in the background, until the block ends."""
        return self._in_background("replay", file, *flags)

    @contextmanager
    def _in_background(self, action: str, *flags: object) -> Iterator[Agent]:
        words = action, self.name, *flags, "-b", self.bootstrap
        command = sys.executable, "-m", "cutwater", *map(str, words)
        with tempfile.NamedTemporaryFile() as log, subprocess.Popen(command, cwd=ROOT, stderr=log) as process:
            try:
                yield Agent(process, Path(log.name))
            finally:
                process.kill()

    def newest(self) -> CommitSet:
        with Reader.open(self.cluster, self.topics) as reader:
            return reader.require_commit_set()

    def committed(self, events: int) -> CommitSet:
        """The newest commit, which must cover so many events."""
        newest = self.newest()
        require(
            newest.totals.events == events, f"{newest.totals.events:,} of {events:,} events are committed."
        )
        return newest

    def await_events(self, count: int, agent: Agent) -> None:
        with Reader.open(self.cluster, self.topics) as reader:
            agent.wait_until(lambda: (newest := reader.newest_commit_set()) and newest.totals.events >= count)
