"""A graph on a broker: filling its input, and running its agent in a process of its own."""

import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import click

from benchmarks.frame.options import ROOT
from benchmarks.frame.process import Run, measure
from cutwater.consumers.verify.parts import verify
from cutwater.consumers.verify.verdict import Verdict
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.provisioning import EXPIRING, create_topics
from cutwater.kafka.reader import Reader
from cutwater.local_kafka import LocalBroker
from cutwater.schemas.events import EventBatch
from cutwater.schemas.records.commit_set import CommitSet
from cutwater.schemas.records.event_json import encode
from cutwater.schemas.topics import Topics

bootstrap_option = click.option(
    "-b", "--bootstrap", help="A cluster to fill with test topics, in place of a local broker."
)


class Agent(NamedTuple):
    process: subprocess.Popen[bytes]
    log_file: IO[bytes]

    @property
    def log(self) -> str:
        return Path(self.log_file.name).read_text()

    def require_alive(self) -> None:
        if self.process.poll() is not None:
            raise click.ClickException(f"The agent ended: {self.log[-1000:]}")

    def await_line(self, words: str) -> None:
        while words not in self.log:
            self.require_alive()
            time.sleep(0.05)


class Graph:
    def __init__(self, cluster: Cluster, folder: Path) -> None:
        self.cluster, self.topics = cluster, Topics(f"benchmark-{uuid.uuid4().hex[:8]}")
        self.state = folder / self.topics.name
        create_topics(cluster, {self.topics.events: EXPIRING})
        self._producer = cluster.producer(tuning={"queue.buffering.max.messages": 0})
        self._producer.list_topics(self.topics.events)

    def send(self, batches: Iterable[EventBatch]) -> None:
        """With no keys and no transactions, so that an event's offset is its number."""
        for batch in batches:
            records = [{"value": value} for value in encode(batch)[1]]
            self._producer.flush()
            if self._producer.produce_batch(self.topics.events, records, 0) < len(records):
                raise click.ClickException("The producer turned events away.")
        self._producer.flush()

    def newest(self) -> CommitSet:
        with Reader.open(self.cluster, self.topics) as reader:
            return reader.require_commit_set()

    def run(self, *flags: object) -> Run:
        """`cutwater run --until-idle`."""
        return measure(*self._command(self.state, *flags, "--until-idle"))

    def run_together(self, workers: int, *flags: object) -> list[Run]:
        """The same, in so many processes at once."""
        with ThreadPoolExecutor(workers) as threads:
            return list(threads.map(lambda _: self.run(*flags), range(workers)))

    def await_commit_set(self, holds: Callable[[CommitSet], bool], *agents: Agent) -> CommitSet:
        with Reader.open(self.cluster, self.topics) as reader:
            while not ((commit_set := reader.newest_commit_set()) and holds(commit_set)):
                for agent in agents:
                    agent.require_alive()
                time.sleep(0.2)
        return commit_set

    def verified(self) -> Verdict:
        with Reader.open(self.cluster, self.topics) as reader:
            verdict = verify(reader)
        if not verdict.passed:
            raise click.ClickException(f"verify failed: {verdict.examples}")
        return verdict

    @contextmanager
    def running(self, *flags: object, state: Path | None = None, code: Path = ROOT) -> Iterator[Agent]:
        """`cutwater run` of the checkout in `code`, which is killed when the block ends."""
        with (
            tempfile.NamedTemporaryFile() as log,
            subprocess.Popen(self._command(state or self.state, *flags), cwd=code, stderr=log) as process,
        ):
            try:
                yield Agent(process, log)
            finally:
                process.kill()

    def _command(self, state: Path, *flags: object) -> list[str]:
        words = "run", self.topics.name, "-b", self.cluster.bootstrap, "--state-dir", state, *flags
        return [sys.executable, "-m", "cutwater", *map(str, words)]


@contextmanager
def new_graphs(bootstrap: str | None) -> Iterator[Callable[[], Graph]]:
    """Gives a function that makes an empty graph, on a local broker unless a cluster is named."""
    with ExitStack() as stack:
        cluster = Cluster(bootstrap or stack.enter_context(LocalBroker()).address)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        yield lambda: Graph(cluster, folder)
