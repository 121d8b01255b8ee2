"""The whole product on a Kafka of its own, which leaves nothing behind: to a stream's end, or live."""

import itertools
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from msgspec import structs

from cutwater.consumers.verify.parts import verify
from cutwater.consumers.verify.verdict import Verdict
from cutwater.embedded.run import feed
from cutwater.errors import CutwaterError
from cutwater.graph_io import EventFile
from cutwater.kafka.cluster import Cluster
from cutwater.kafka.provisioning import create_graph_topics
from cutwater.kafka.reader import Reader
from cutwater.local_kafka import LocalKafka
from cutwater.partitioners.engine import Engine
from cutwater.partitioners.registry import ALGORITHMS, resolve
from cutwater.producers.generator import MAX_EVENTS, social_stream
from cutwater.producers.pace import at_rate
from cutwater.producers.replay import check_pace, replay
from cutwater.schemas.events import EventBatch
from cutwater.schemas.progress import Progress, reported
from cutwater.schemas.settings import Request
from cutwater.schemas.topics import Topics
from cutwater.streams import worker
from cutwater.streams.config import WorkerConfig, settings_on_kafka
from cutwater.streams.supervisor import Outcome
from cutwater.web.listener import listen, url_of

TOPICS = Topics("demo")
_EVENTS = 1_000_000
_STEADY_EDGES, _DRIFT = 24_000, 0.05
"""The endless stream's shape: at the default rate, communities show in seconds and it grows for a minute."""


@dataclass(frozen=True)
class Demo:
    """A demo of the events in a file, or of a generated stream. `say` tells the user of each step."""

    file: EventFile | None
    request: Request
    progress: Progress
    say: Callable[[str], None]
    stop_on_signals: Callable[[], AbstractContextManager[threading.Event]]

    def run(self) -> tuple[Outcome, float, Verdict]:
        """Send the events, run the agent, and verify. Returns its outcome, hashing's RF and the verdict."""
        settings = settings_on_kafka(self.request, None)
        events = self.file or social_stream(_EVENTS, seed=settings.seed)
        hashed = self._hashed(events)
        with self._local_graph(self.request.live or ALGORITHMS[settings.algorithm].migrates) as config:
            self.say(f"Sending {hashed.totals.events:,} events to {TOPICS.events}.")
            with self.progress("Sending", hashed.totals.events, "events") as report:
                replay(events, TOPICS, config.cluster, report=report)
            self.say(f"Partitioning into {settings.k} parts with {settings.algorithm}.")
            with self.stop_on_signals() as stop:
                outcome = worker.run(replace(config, until_idle=True, stop=stop))
            if outcome is None or stop.is_set():
                raise KeyboardInterrupt
            self.say("Verifying the part topics against the input.")
            with config.cluster.connected(), Reader.open(config.cluster, TOPICS) as reader:
                return outcome, hashed.graph.rf, verify(reader, self.progress)

    def watch(self, rate: float, port: int | None, show_url: Callable[[str], None]) -> None:
        """Run the agent with its page until a signal, and send it the events at a rate."""
        check_pace(rate, None)
        seed = settings_on_kafka(self.request, None).seed
        events = self.file or social_stream(MAX_EVENTS, edges=_STEADY_EDGES, drift=_DRIFT, seed=seed)
        if self.file:
            self._hashed(events)

        def send() -> None:
            """Wait for the agent's first commit, so that the page shows the first edges."""
            with config.cluster.connected(), Reader.open(config.cluster, TOPICS) as reader:
                while reader.newest_commit() is None:
                    if stop.wait(0.1):
                        return
            self.say(f"Sending {rate:,g} events a second. Ctrl-C stops it all. The page is at")
            show_url(url_of(listener))
            paced = itertools.takewhile(lambda _: not stop.is_set(), at_rate(events, rate))
            _, sent = replay(paced, TOPICS, config.cluster)
            if not stop.is_set():
                self.say(f"All {sent:,} events are sent. The page stays until Ctrl-C.")

        with listen(port=port) as listener, self._local_graph(live=True) as config:
            self.say(f"Starting the agent of the graph {TOPICS.name}, on {config.cluster.bootstrap}.")
            with self.stop_on_signals() as stop, ThreadPoolExecutor(1, "feed") as thread:
                sending = thread.submit(send)
                sending.add_done_callback(lambda sent: stop.set() if sent.exception() else None)
                try:
                    worker.run(replace(config, stop=stop, listener=listener))
                finally:
                    stop.set()
                sending.result()

    def _hashed(self, events: Iterable[EventBatch]) -> Engine:
        """Place the events by hashing, to compare with. This also finds a bad line before Kafka starts."""
        engine = Engine(resolve(structs.replace(self.request, algorithm="hash", options={})))
        feed(engine, reported(events, self.progress("Hashing, to compare", None, "events")))
        for warning in self.file.warnings() if self.file else ():
            self.say(warning)
        if self.file and not engine.totals.events:
            raise CutwaterError(f"{self.file.name} holds no events. Give a file of edges, or none.")
        return engine

    @contextmanager
    def _local_graph(self, live: bool) -> Iterator[WorkerConfig]:
        """Start a Kafka with the graph's topics, and give the settings of an agent for it."""
        self.say("Starting Apache Kafka.")
        with LocalKafka() as broker, tempfile.TemporaryDirectory(prefix="cutwater-state-") as state:
            create_graph_topics(cluster := Cluster(broker.address), TOPICS)
            request = structs.replace(self.request, live=live)
            yield WorkerConfig(cluster, TOPICS, request, Path(state), progress=self.progress)
